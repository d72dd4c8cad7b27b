//! Envoy's shared data, signature function, statistics and clock, as the engine's traits.

use proxy_wasm::hostcalls;
use proxy_wasm::types::MetricType;

use crate::config::Config;
use crate::host::{Host, Metric, Metrics, SharedStore, SignatureHost};
use crate::metrics::{MetricIds, MetricKind};
use crate::protobuf::push_field;
use crate::time::Time;

/// Envoy ignores the version for a missing key, and its real versions count up from 1. So this one
/// matches exactly when the key is absent; 0 would match always.
const VERSION_OF_ABSENT: u32 = u32::MAX;

pub fn host(config: &Config, seed: u64) -> Host {
    Host {
        store: Box::new(SharedData),
        signatures: Some(Box::new(VerifySignature)),
        metrics: Box::new(Statistics::define(config)),
        seed,
    }
}

/// Without a clock nothing can be said of a token, and the far future makes all of them expired.
pub fn now() -> Time {
    hostcalls::get_current_time().map_or(Time(u64::MAX), Time::from)
}

struct SharedData;

impl SharedStore for SharedData {
    fn read(&self, key: &str) -> Option<(Vec<u8>, u32)> {
        let (value, version) = hostcalls::get_shared_data(key).ok()?;
        Some((value.unwrap_or_default(), version?))
    }

    fn swap(&self, key: &str, version: Option<u32>, value: &[u8]) -> bool {
        hostcalls::set_shared_data(key, Some(value), version.or(Some(VERSION_OF_ABSENT))).is_ok()
    }
}

/// Envoy's foreign function of that name. Its argument and answer are protobuf messages.
struct VerifySignature;

impl SignatureHost for VerifySignature {
    fn verify(&self, hash: &str, key: &[u8], signature: &[u8], message: &[u8]) -> Option<bool> {
        let fields = [hash.as_bytes(), key, signature, message];
        let mut arguments = Vec::with_capacity(fields.iter().map(|field| field.len() + 6).sum());
        for (number, field) in (1_u8..).zip(fields) {
            push_field(&mut arguments, number, field);
        }
        let answer = hostcalls::call_foreign_function("verify_signature", Some(&arguments)).ok()?;
        // Field 1, the result, is true. A false one is left out.
        Some(answer.is_some_and(|answer| answer.starts_with(&[0x08, 0x01])))
    }
}

struct Statistics(MetricIds<u32>);

impl Statistics {
    fn define(config: &Config) -> Statistics {
        let provider_ids = config.providers.iter().map(|provider| provider.id.as_str());
        Statistics(MetricIds::define(provider_ids, |kind, name| {
            let kind =
                if kind == MetricKind::Gauge { MetricType::Gauge } else { MetricType::Counter };
            hostcalls::define_metric(kind, name).ok()
        }))
    }
}

// A lost count is no reason to fail a request.
impl Metrics for Statistics {
    fn count(&self, metric: Metric) {
        let _ = self.0.get(metric).map(|id| hostcalls::increment_metric(id, 1));
    }

    fn set(&self, metric: Metric, value: u64) {
        let _ = self.0.get(metric).map(|id| hostcalls::record_metric(id, value));
    }
}
