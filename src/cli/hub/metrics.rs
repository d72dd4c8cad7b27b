//! What `/metrics` shows.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::{Metric, Registry};

use super::record::source_name;
use super::store::StoreError;
use crate::fleet::protocol::{Source, Spent};

type Labelled = Family<[(&'static str, &'static str); 1], Counter>;

#[derive(Clone, Debug, Hash, PartialEq, Eq, prometheus_client::encoding::EncodeLabelSet)]
struct Answer {
    route: &'static str,
    status: u16,
}

pub struct Metrics {
    registry: Registry,
    pub revocations: Gauge,
    pub store_up: Gauge,
    pub connections: Gauge,
    pub store_resets: Counter,
    stored: Labelled,
    refused: Labelled,
    proofs: Labelled,
    requests: Family<Answer, Counter>,
}

impl Metrics {
    pub fn new(limit: u64) -> Metrics {
        let mut registry = Registry::with_prefix("tokengate_hub");
        let all = &mut registry;
        add::<Gauge>(all, "revocations_limit", "The most revocations that it takes")
            .set(limit.try_into().unwrap_or(i64::MAX));
        let metrics = Metrics {
            revocations: add(all, "revocations", "Revocations in the store"),
            store_up: add(all, "store_up", "Whether the store answers"),
            connections: add(all, "connections", "Open connections"),
            store_resets: add(all, "store_resets", "Times that the store lost revocations"),
            stored: add(all, "revocations_stored", "Revocations that this hub stored"),
            refused: add(all, "revocations_refused", "Sound revocations that it could not store"),
            proofs: add(all, "proofs", "DPoP proofs that gateways brought"),
            requests: add(all, "requests", "Requests that it answered"),
            registry,
        };
        // An alert on an increase misses a series that starts at 1.
        for reason in ["full", "store"] {
            metrics.refused.get_or_create_owned(&[("reason", reason)]);
        }
        metrics
    }

    pub fn count_stored(&self, source: Source) {
        self.stored.get_or_create(&[("source", source_name(source))]).inc();
    }

    pub fn count_refused(&self, error: &StoreError, records: usize) {
        let reason = if matches!(error, StoreError::Full(_)) { "full" } else { "store" };
        self.refused.get_or_create(&[("reason", reason)]).inc_by(records as u64);
    }

    pub fn count_proofs(&self, outcomes: &[Spent]) {
        for (outcome, name) in [(Spent::Now, "spent"), (Spent::Before, "replayed")] {
            let count = outcomes.iter().filter(|each| **each == outcome).count();
            self.proofs.get_or_create(&[("outcome", name)]).inc_by(count as u64);
        }
    }

    pub fn count_request(&self, route: &'static str, status: u16) {
        self.requests.get_or_create(&Answer { route, status }).inc();
    }

    /// In the OpenMetrics form of Prometheus's text.
    pub fn text(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}

fn add<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}
