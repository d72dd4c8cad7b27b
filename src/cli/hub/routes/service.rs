//! What all routes share.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::http::{HeaderMap, StatusCode};
use axum_server::Handle;
use log::Level;
use tokio::sync::watch;

use super::http::{Failure, has_authorization};
use crate::cli::hub::events::{Revocation, Verifier};
use crate::cli::hub::keeper::now;
use crate::cli::hub::ledger::Ledger;
use crate::cli::hub::logger::Throttle;
use crate::cli::hub::metrics::Metrics;
use crate::cli::hub::record::{ADMIN_SECRET_VARIABLE, Record, source_name};
use crate::cli::hub::store::StoreError;
use crate::config::{Config, Provider};
use crate::fleet::protocol::{Source, issuers_to_revoke};

/// Records of one call that get a line each in the log.
const RECORDS_LOGGED: usize = 10;

/// The `authorization` headers that open the private routes.
pub struct Secrets {
    pub gateways: String,
    pub admin: Option<String>,
}

pub struct Service {
    pub config: Arc<Config>,
    pub verifier: Verifier,
    pub ledger: Ledger,
    pub metrics: Arc<Metrics>,
    pub server: Handle<SocketAddr>,
    /// Turns true when the hub is asked to stop.
    pub stopping: watch::Sender<bool>,
    pub retention_seconds: u32,
    /// For what strangers cause.
    pub refusals: Throttle,
    /// For writes that fail.
    pub failures: Throttle,
    secrets: Secrets,
    /// The most that any provider or route allows.
    clock_skew_seconds: u32,
}

impl Service {
    pub fn new(
        config: Config,
        secrets: Secrets,
        retention_seconds: u32,
        ledger: Ledger,
        metrics: Arc<Metrics>,
    ) -> Service {
        let of_routes = config.routes.iter().filter_map(|route| route.clock_skew);
        let skew =
            config.providers.iter().map(|provider| provider.clock_skew).chain(of_routes).max();
        let config = Arc::new(config);
        Service {
            verifier: Verifier::new(config.clone()),
            config,
            ledger,
            metrics,
            server: Handle::new(),
            stopping: watch::Sender::new(false),
            retention_seconds,
            refusals: Throttle::default(),
            failures: Throttle::default(),
            secrets,
            clock_skew_seconds: skew.unwrap_or_default().as_secs().try_into().unwrap_or(u32::MAX),
        }
    }

    pub fn require_gateway(&self, headers: &HeaderMap) -> Result<(), Failure> {
        self.require(headers, &self.secrets.gateways, "hub.secret")
    }

    pub fn require_admin(&self, headers: &HeaderMap) -> Result<(), Failure> {
        let off = || {
            let reason = format!("The hub was started without {ADMIN_SECRET_VARIABLE}.");
            Failure::new(StatusCode::FORBIDDEN, reason)
        };
        self.require(headers, self.secrets.admin.as_ref().ok_or_else(off)?, ADMIN_SECRET_VARIABLE)
    }

    fn require(&self, headers: &HeaderMap, expected: &str, name: &str) -> Result<(), Failure> {
        if has_authorization(headers, expected) {
            return Ok(());
        }
        self.refusals.log(Level::Warn, format_args!("refused a call without the hub's {name}"));
        Err(Failure::new(StatusCode::UNAUTHORIZED, format!("This is not the hub's {name}.")))
    }

    /// One for each of the provider's issuers. It outlasts every token that it refuses.
    pub fn records(
        &self,
        provider: &Provider,
        tid: Option<&str>,
        &Revocation { kind, id, at }: &Revocation<'_>,
        source: Source,
    ) -> Vec<Record> {
        let span = self.retention_seconds.saturating_add(self.clock_skew_seconds);
        let kept_until = at.max(now()).saturating_add(span);
        let record = |issuer| {
            let (id, tag) = (id.to_owned(), Record::new_tag());
            Record { issuer, kind, id, at, kept_until, source, tag }
        };
        issuers_to_revoke(provider, tid).into_iter().map(record).collect()
    }

    /// Succeeds once they are durable.
    pub async fn store(&self, records: Vec<Record>) -> Result<(), StoreError> {
        let count = records.len();
        let describe = |Record { kind, id, issuer, source, .. }: &Record| {
            format!("{} {id:?} of {issuer:?}, by {}", kind.name(), source_name(*source))
        };
        let lines = match count {
            0 => return Ok(()),
            1..=RECORDS_LOGGED => records.iter().map(describe).collect(),
            _ => vec![format!("{count} ids in one call")],
        };
        let outcome = self.ledger.append(records).await;
        for line in lines {
            match &outcome {
                Ok(()) => log::info!("revoked {line}"),
                Err(error) => {
                    self.failures.log(Level::Error, format_args!("{error}; NOT revoked: {line}"))
                }
            }
        }
        outcome.inspect_err(|error| self.metrics.count_refused(error, count))
    }
}
