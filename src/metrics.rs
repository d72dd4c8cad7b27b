//! The counters and gauges, and their names.

use crate::rejection::Code;

/// Where counters and gauges go.
pub trait Metrics: Send {
    /// Adds one to a counter.
    fn count(&self, metric: Metric);
    /// Sets a gauge.
    fn set(&self, metric: Metric, value: u64);
}

/// A counter or gauge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Metric {
    /// A request was forwarded.
    Allowed,
    /// A token was found among the verified ones.
    CacheHit,
    /// A token was not.
    CacheMiss,
    /// The host checked a signature.
    VerifyHost,
    /// The module checked a signature.
    VerifyWasm,
    /// `end_streams` ended a stream.
    StreamEnded,
    /// A figure of the dealings with the hub.
    Hub(HubMetric),
    /// A request was refused.
    Denied(Code),
    /// A request would have been refused.
    ShadowDenied(Code),
    /// A figure of the provider with this index.
    Provider(usize, ProviderMetric),
}

/// A counter or gauge that moves only with a hub.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum HubMetric {
    /// The hub sent a page of revocations, or said that there is no news.
    SyncOk,
    /// It did not.
    SyncFailed,
    /// The hub said whether a proof is new.
    SpendOk,
    /// It did not.
    SpendFailed,
    /// A token passed only by `when_stale: allow`.
    StaleAllowed,
    /// Gauge: the revocations held.
    Revocations,
    /// Gauge: the time since the list was last known to be whole.
    ContactAgeSeconds,
    /// Gauge: 1 if that is too long, or it never was.
    Stale,
}

/// A counter or gauge that each provider has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ProviderMetric {
    /// A key set was fetched.
    JwksFetchOk,
    /// A fetch of the key set or the discovery document failed.
    JwksFetchFailed,
    /// The provider said whether a token is active.
    IntrospectionOk,
    /// It did not.
    IntrospectionFailed,
    /// Gauge: the usable keys.
    Keys,
    /// Gauge: the time since they were fetched.
    KeysAgeSeconds,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MetricKind {
    Counter,
    Gauge,
}

const OF_WORKER: &[(Metric, MetricKind, &str)] = &[
    (Metric::Allowed, MetricKind::Counter, "allowed"),
    (Metric::CacheHit, MetricKind::Counter, "cache.hit"),
    (Metric::CacheMiss, MetricKind::Counter, "cache.miss"),
    (Metric::VerifyHost, MetricKind::Counter, "verify.host"),
    (Metric::VerifyWasm, MetricKind::Counter, "verify.wasm"),
    (Metric::StreamEnded, MetricKind::Counter, "streams_ended"),
    (Metric::Hub(HubMetric::SyncOk), MetricKind::Counter, "hub.sync_ok"),
    (Metric::Hub(HubMetric::SyncFailed), MetricKind::Counter, "hub.sync_failed"),
    (Metric::Hub(HubMetric::SpendOk), MetricKind::Counter, "hub.spend_ok"),
    (Metric::Hub(HubMetric::SpendFailed), MetricKind::Counter, "hub.spend_failed"),
    (Metric::Hub(HubMetric::StaleAllowed), MetricKind::Counter, "hub.stale_allowed"),
    (Metric::Hub(HubMetric::Revocations), MetricKind::Gauge, "hub.revocations"),
    (Metric::Hub(HubMetric::ContactAgeSeconds), MetricKind::Gauge, "hub.contact_age_seconds"),
    (Metric::Hub(HubMetric::Stale), MetricKind::Gauge, "hub.stale"),
];

const OF_PROVIDER: &[(ProviderMetric, MetricKind, &str)] = &[
    (ProviderMetric::JwksFetchOk, MetricKind::Counter, "jwks_fetch_ok"),
    (ProviderMetric::JwksFetchFailed, MetricKind::Counter, "jwks_fetch_failed"),
    (ProviderMetric::IntrospectionOk, MetricKind::Counter, "introspection_ok"),
    (ProviderMetric::IntrospectionFailed, MetricKind::Counter, "introspection_failed"),
    (ProviderMetric::Keys, MetricKind::Gauge, "keys"),
    (ProviderMetric::KeysAgeSeconds, MetricKind::Gauge, "keys_age_seconds"),
];

/// A host's ids of the metrics, all defined at the start so that each shows before its first event.
pub struct MetricIds<Id> {
    of_worker: Vec<Option<Id>>,
    denied: Vec<Option<Id>>,
    shadow_denied: Vec<Option<Id>>,
    of_providers: Vec<Option<Id>>,
}

impl<Id: Copy> MetricIds<Id> {
    /// Calls `define` with each metric's name, which starts with `tokengate.`.
    pub fn define<'a>(
        provider_ids: impl Iterator<Item = &'a str>,
        define: impl Fn(MetricKind, &str) -> Option<Id>,
    ) -> Self {
        let define = |kind, name: &str| define(kind, &format!("tokengate.{name}"));
        let by_code = |group| {
            let counter = |code| define(MetricKind::Counter, &format!("{group}.{code}"));
            Code::ALL.iter().map(counter).collect()
        };
        let of_provider = |id| {
            OF_PROVIDER.iter().map(move |(_, kind, name)| (*kind, format!("provider.{id}.{name}")))
        };
        MetricIds {
            of_worker: OF_WORKER.iter().map(|(_, kind, name)| define(*kind, name)).collect(),
            denied: by_code("denied"),
            shadow_denied: by_code("shadow_denied"),
            of_providers: provider_ids
                .flat_map(of_provider)
                .map(|(kind, name)| define(kind, &name))
                .collect(),
        }
    }

    pub fn get(&self, metric: Metric) -> Option<Id> {
        *match metric {
            Metric::Denied(code) => self.denied.get(code as usize),
            Metric::ShadowDenied(code) => self.shadow_denied.get(code as usize),
            Metric::Provider(index, wanted) => {
                let place = OF_PROVIDER.iter().position(|(known, ..)| *known == wanted)?;
                self.of_providers.get(index * OF_PROVIDER.len() + place)
            }
            _ => self.of_worker.get(OF_WORKER.iter().position(|(known, ..)| *known == metric)?),
        }?
    }
}
