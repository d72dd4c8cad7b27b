//! The listener: its limits, its certificate and its end.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum_server::accept::NoDelayAcceptor;
use axum_server::tls_rustls::{RustlsAcceptor, RustlsConfig};
use log::Level;
use tokio::net::TcpSocket;

use super::routes::{Service, router};

/// Connections that wait to be accepted: after a restart every gateway comes at once.
const BACKLOG: u32 = 4096;
/// For the head of a connection's first request.
const FIRST_REQUEST_TIME: Duration = Duration::from_secs(10);
/// From one answer to the head of the next request: longer than load balancers keep a connection.
const IDLE_TIME: Duration = Duration::from_secs(75);
/// A request's line and headers.
const HEAD_BYTES: u32 = 64 << 10;
/// For requests in flight, once the hub is asked to stop.
const STOP_TIME: Duration = Duration::from_secs(10);
/// How often the certificate's files are read, so that a renewal needs no restart.
const CERTIFICATE_INTERVAL: Duration = Duration::from_secs(60);

/// The PEM files of the listener's certificate chain and key.
pub struct Certificate {
    pub chain: PathBuf,
    pub key: PathBuf,
}

pub fn resolve(listen: &str) -> Result<SocketAddr, String> {
    let address = listen.to_socket_addrs().ok().and_then(|mut addresses| addresses.next());
    address
        .ok_or_else(|| format!("--listen must be HOST:PORT, such as 0.0.0.0:8470, not {listen:?}"))
}

/// Returns when a signal has asked it to, and the requests in flight are answered.
pub async fn serve(
    service: Arc<Service>,
    address: SocketAddr,
    certificate: Option<Certificate>,
) -> Result<(), String> {
    // Each gateway keeps a connection, and the usual soft limit is 1,024 files.
    if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
        log::warn!("cannot raise the limit on open files: {error}");
    }
    let tls = match certificate {
        Some(certificate) => Some(load(certificate).await?),
        None => None,
    };
    let cannot = |error: io::Error| format!("cannot listen on {address}: {error}");
    let listener = bind(address).map_err(cannot)?;
    let bound = listener.local_addr().map_err(cannot)?;

    let reporter = service.clone();
    let mut server = axum_server::from_tcp(listener)
        .map_err(cannot)?
        .handle(service.server.clone())
        .first_request_timeout(FIRST_REQUEST_TIME)
        .accept_error_handler(move |_, error| {
            reporter.refusals.log(Level::Warn, format_args!("a connection failed: {error}"));
        });
    server.http_builder().http1().header_read_timeout(IDLE_TIME).max_buf_size(HEAD_BYTES as usize);
    server.http_builder().http2().keep_alive_interval(IDLE_TIME).max_header_list_size(HEAD_BYTES);

    let (asked_to_stop, stopper) = (stop_signal().map_err(cannot)?, service.clone());
    tokio::spawn(async move {
        asked_to_stop.await;
        log::info!("stopping");
        stopper.server.graceful_shutdown(Some(STOP_TIME));
        stopper.stopping.send_replace(true);
    });
    log::info!("listening on {}://{bound}", if tls.is_some() { "https" } else { "http" });
    let routes = router(service).into_make_service();
    let served = match tls {
        Some(tls) => {
            server.acceptor(RustlsAcceptor::new(tls).acceptor(NoDelayAcceptor)).serve(routes).await
        }
        None => server.acceptor(NoDelayAcceptor).serve(routes).await,
    };
    served.map_err(cannot)
}

fn bind(address: SocketAddr) -> io::Result<std::net::TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)?.into_std()
}

async fn load(Certificate { chain, key }: Certificate) -> Result<RustlsConfig, String> {
    let files = format!("{} with {}", chain.display(), key.display());
    let loaded = RustlsConfig::from_pem_file(&chain, &key).await;
    let tls = loaded.map_err(|error| format!("cannot use the certificate {files}: {error}"))?;
    let renewed = tls.clone();
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(CERTIFICATE_INTERVAL).await;
            if let Err(error) = renewed.reload_from_pem_file(&chain, &key).await {
                log::warn!("keeping the old certificate; cannot use {files}: {error}");
            }
        }
    });
    Ok(tls)
}

#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut term, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = term.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
