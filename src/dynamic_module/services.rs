//! Shared memory, statistics, signatures, the log and the clock, as the engine's traits.

use std::sync::{Arc, LazyLock};
use std::time::SystemTime;

use super::abi::{self, FilterConfig};
use super::signatures;
use crate::config::Config;
use crate::host::{Host, ParsedKey, SignatureHost};
use crate::memory_store::MemoryStore;
use crate::metrics::{Metric, MetricIds, MetricKind, Metrics};
use crate::time::Time;

/// It outlives every configuration: the library is linked so that it is never unloaded.
static STORE: LazyLock<MemoryStore> = LazyLock::new(MemoryStore::default);

pub fn host(statistics: &Statistics) -> Host {
    let metrics = Box::new(statistics.clone());
    Host { signatures: Some(Box::new(AwsLc)), metrics, ..STORE.host() }
}

pub fn now() -> Time {
    SystemTime::now().into()
}

struct AwsLc;

impl SignatureHost for AwsLc {
    fn verify(&self, _: &str, _: &[u8], _: &[u8], _: &[u8]) -> Option<bool> {
        None
    }

    fn parse_key(&self, algorithm: &str, key: &[u8]) -> Option<ParsedKey> {
        Some(Box::new(signatures::parse_key(algorithm, key)?))
    }
}

#[derive(Clone)]
pub struct Statistics {
    envoy: FilterConfig,
    ids: Arc<MetricIds<usize>>,
}

impl Statistics {
    /// Only while the configuration loads.
    pub fn define(envoy: FilterConfig, config: &Config) -> Statistics {
        let providers = config.providers.iter().map(|provider| provider.id.as_str());
        let ids = MetricIds::define(providers, |kind, name| match kind {
            MetricKind::Counter => envoy.define_counter(name),
            MetricKind::Gauge => envoy.define_gauge(name),
        });
        Statistics { envoy, ids: Arc::new(ids) }
    }
}

impl Metrics for Statistics {
    fn count(&self, metric: Metric) {
        if let Some(id) = self.ids.get(metric) {
            self.envoy.increment(id);
        }
    }

    fn set(&self, metric: Metric, value: u64) {
        if let Some(id) = self.ids.get(metric) {
            self.envoy.set_gauge(id, value);
        }
    }
}

pub struct EnvoyLog;

impl log::Log for EnvoyLog {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        abi::write_log(record.level(), || format!("tokengate: {}", record.args()));
    }

    fn flush(&self) {}
}
