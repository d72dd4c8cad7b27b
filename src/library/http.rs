//! The engine's calls over real HTTP and HTTPS.

use std::io::ErrorKind;
use std::sync::OnceLock;

use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, http};

use crate::host::{Call, CallError, CallOutcome, Response};
use crate::limits;

/// How a connection ends that the other side had dropped.
const RESETS: [ErrorKind; 4] = [
    ErrorKind::ConnectionReset,
    ErrorKind::ConnectionAborted,
    ErrorKind::BrokenPipe,
    ErrorKind::UnexpectedEof,
];

/// Makes calls straight to their URL; `cluster` means nothing outside Envoy.
#[derive(Default)]
pub struct Client {
    /// Reading the system's certificates is slow, and inline keys never need it.
    agent: OnceLock<Agent>,
}

impl Client {
    /// Blocks for at most the call's time-out.
    pub fn perform(&self, call: &Call) -> CallOutcome {
        let agent = self.agent.get_or_init(new_agent);
        let method = if call.body.is_some() { "POST" } else { "GET" };
        let head =
            http::Request::builder().method(method).uri(call.url.origin() + &call.url.target());
        let head = call.headers.iter().fold(head, |head, (name, value)| head.header(*name, value));
        let sent = match &call.body {
            Some(body) => send(agent, call, head.body(body.as_slice())),
            None => send(agent, call, head.body(())),
        };
        sent.map_err(|error| match error {
            ureq::Error::BodyExceedsLimit(_) => CallError::TooLarge,
            ureq::Error::Io(error) if RESETS.contains(&error.kind()) => {
                CallError::Reset(error.to_string())
            }
            other => CallError::Broken(other.to_string()),
        })
    }
}

fn send(
    agent: &Agent,
    call: &Call,
    request: http::Result<http::Request<impl ureq::AsSendBody>>,
) -> Result<Response, ureq::Error> {
    let mut response =
        agent.run(agent.configure_request(request?).timeout_global(Some(call.timeout)).build())?;
    let joined = |name| {
        let values =
            response.headers().get_all(name).iter().filter_map(|value| value.to_str().ok());
        values.collect::<Vec<_>>().join(",")
    };
    let (cache_control, retry_after) = (joined("cache-control"), joined("retry-after"));
    let body =
        response.body_mut().with_config().limit(limits::RESPONSE_BYTES as u64).read_to_vec()?;
    Ok(Response { status: response.status().as_u16(), cache_control, retry_after, body })
}

/// Trusts the system's roots, or `SSL_CERT_FILE`; on a system that has none, Mozilla's.
fn new_agent() -> Agent {
    let system = rustls_native_certs::load_native_certs().certs;
    let roots: Vec<Certificate<'static>> =
        system.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
    let roots =
        if roots.is_empty() { RootCerts::WebPki } else { RootCerts::new_with_certs(&roots) };
    let tls = TlsConfig::builder().root_certs(roots).build();
    Agent::config_builder()
        .tls_config(tls)
        .max_redirects(0)
        .http_status_as_error(false)
        .build()
        .into()
}
