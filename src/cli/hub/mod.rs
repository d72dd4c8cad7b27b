//! `tokengate hub`: takes revocations, keeps them in a store, and hands them to gateways.

// Each imports only from those above it.
mod logger;
pub mod record;
mod store;

mod metrics;
mod mirror;

mod keeper;

mod events;
mod ledger;

mod routes;

mod server;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::input;
use super::outcome::{Finding, Outcome};
use crate::config::{Config, Hub};
use crate::fleet::protocol::authorization;
use ledger::Ledger;
use metrics::Metrics;
use record::{ADMIN_SECRET_VARIABLE, admin_secret};
use routes::{Secrets, Service};
use server::Certificate;

const STORE_VARIABLE: &str = "TOKENGATE_STORE";
const DEFAULT_STORE: &str = "tokengate-hub.db";
/// Eleven logouts a second throughout the default retention. Every gateway holds them all.
const DEFAULT_REVOCATIONS: u64 = 2_000_000;
/// Half of what a gateway takes, which also keeps what a store has lost.
const MOST_REVOCATIONS: u64 = 10_000_000;

const HELP: &str = "\
Examples:
  tokengate hub tokengate.yaml --listen 127.0.0.1:8470
  TOKENGATE_STORE=rediss://:PASSWORD@redis.example.com tokengate hub tokengate.yaml --listen 0.0.0.0:8470

`tokengate revoke` works only if TOKENGATE_ADMIN_SECRET is set, to the same value for both.";

#[derive(clap::Args)]
#[command(after_help = HELP)]
pub struct Arguments {
    /// The gateways' configuration, with `hub`
    config: PathBuf,
    /// Where to serve
    #[arg(long, value_name = "HOST:PORT")]
    listen: String,
    /// A file, or a redis:// or rediss:// URL [default: $TOKENGATE_STORE, else tokengate-hub.db]
    #[arg(long, value_name = "PATH|URL")]
    store: Option<String>,
    /// Acknowledge a write only when this many Redis replicas have it
    #[arg(long, value_name = "N", default_value_t = 0)]
    replicas: u16,
    /// Refuse new revocations while the store holds this many
    #[arg(long, value_name = "N", default_value_t = DEFAULT_REVOCATIONS)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=MOST_REVOCATIONS))]
    max_revocations: u64,
    /// Serve HTTPS with this certificate chain, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let Arguments { config, listen, store, replicas, max_revocations, tls_cert, tls_key } =
        arguments;
    let (config, hub) = load(&config)?;
    let secrets = secrets(&hub)?;
    let address = server::resolve(&listen)?;
    let certificate = tls_cert.zip(tls_key).map(|(chain, key)| Certificate { chain, key });
    let place = store.or_else(|| Some(std::env::var_os(STORE_VARIABLE)?.to_string_lossy().into()));
    let store = store::open(place.as_deref().unwrap_or(DEFAULT_STORE), replicas)?;
    let retention_seconds = u32::try_from(hub.retention.as_secs()).unwrap_or(u32::MAX);
    logger::install();

    std::thread::scope(|threads| {
        let (name, metrics) = (store.name(), Arc::new(Metrics::new(max_revocations)));
        let ledger = Ledger::open(
            threads,
            store.clone(),
            metrics.clone(),
            max_revocations,
            retention_seconds,
        )
        .map_err(|error| format!("{name}: {error}"))?;
        log::info!("{name} holds {} revocations", ledger.count());
        for risk in store.risks() {
            log::warn!("{risk}, so it can lose revocations");
        }
        if config.providers.iter().all(|provider| provider.events.is_none()) {
            log::warn!("no provider has events.audience, so the hub takes no logouts or events");
        }
        if secrets.admin.is_none() {
            log::info!("{ADMIN_SECRET_VARIABLE} is not set, so `tokengate revoke` is refused");
        }
        let service = Arc::new(Service::new(config, secrets, retention_seconds, ledger, metrics));
        let runtime =
            tokio::runtime::Runtime::new().map_err(|error| format!("cannot start: {error}"))?;
        runtime.block_on(server::serve(service, address, certificate)).map(|()| Finding::Yes)
    })
}

/// As the filter loads it: no stand-in for a secret will do.
fn load(path: &Path) -> Result<(Config, Hub), String> {
    let loaded = Config::load(&input::read(path)?, &|name| std::env::var(name).ok());
    let mut config = loaded.map_err(|error| input::located(path, &error))?;
    let hub = config.hub.take().ok_or_else(|| lacks_hub(path))?;
    Ok((config, hub))
}

pub fn lacks_hub(path: &Path) -> String {
    format!("{} needs \"hub\", with its url and secret", input::name(path))
}

fn secrets(hub: &Hub) -> Result<Secrets, String> {
    let (gateways, admin) = (hub.secret.expose(), admin_secret()?);
    if admin.as_deref() == Some(gateways.trim()) {
        return Err(format!(
            "{ADMIN_SECRET_VARIABLE} must differ from hub.secret, which every gateway has"
        ));
    }
    Ok(Secrets {
        gateways: authorization(gateways.as_bytes()),
        admin: admin.map(|secret| authorization(secret.as_bytes())),
    })
}
