//! What the engine needs from whatever runs it: shared memory, counters, calls and, if there is
//! one, a faster signature check.

use std::time::Duration;

use crate::rejection::Code;
use crate::url::Url;

/// Starts the name of every shared record. The number is the records' format: old and new modules
/// overlap in a reload, and must not read each other's.
pub const RECORD_PREFIX: &str = "tokengate/1";

/// Memory that all workers of one process see. It has no delete, so use a fixed set of keys.
pub trait SharedStore: Send {
    /// The value and its version, if the key was ever written.
    fn read(&self, key: &str) -> Option<(Vec<u8>, u32)>;
    /// Writes if the key is still at `version`, or still absent for `None`. False: it was not.
    fn swap(&self, key: &str, version: Option<u32>, value: &[u8]) -> bool;
}

/// Verifies RSASSA-PKCS1-v1_5 and ECDSA signatures outside the module.
pub trait SignatureHost: Send {
    /// The key is a DER SubjectPublicKeyInfo, an ECDSA signature is DER. `None`: no verdict.
    fn verify(&self, hash: &str, key: &[u8], signature: &[u8], message: &[u8]) -> Option<bool>;
}

/// Where counters and gauges go.
pub trait Metrics: Send {
    /// Adds one to a counter.
    fn count(&self, metric: Metric);
    /// Sets a gauge.
    fn set(&self, metric: Metric, value: u64);
}

/// The services of one worker.
pub struct Host {
    /// Shared with the other workers.
    pub store: Box<dyn SharedStore>,
    /// Probed before it is trusted.
    pub signatures: Option<Box<dyn SignatureHost>>,
    /// Counters and gauges.
    pub metrics: Box<dyn Metrics>,
    /// Random, so that no client can aim at one bucket of a hash table.
    pub seed: u64,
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
    /// A request was refused.
    Denied(Code),
    /// A request would have been refused.
    ShadowDenied(Code),
    /// A figure of the provider with this index.
    Provider(usize, ProviderMetric),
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

/// Names a call until its outcome is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CallId(pub u64);

/// An HTTP request for the driver to make. It may hold a token and a secret: never log it.
pub struct Call {
    /// Where to.
    pub url: Url,
    /// The Envoy cluster that reaches the URL's host.
    #[cfg_attr(not(target_arch = "wasm32"), allow(dead_code, reason = "only the filter uses it"))]
    pub cluster: String,
    /// Headers other than pseudo-headers.
    pub headers: Vec<(&'static str, String)>,
    /// With a body the call is a POST, otherwise a GET.
    pub body: Option<Vec<u8>>,
    /// For the whole exchange.
    pub timeout: Duration,
}

impl Call {
    /// A GET with the headers that every call carries.
    pub fn get(url: Url, cluster: String, timeout: Duration) -> Call {
        let headers = vec![
            ("user-agent", concat!("tokengate/", env!("CARGO_PKG_VERSION")).to_owned()),
            ("accept", "application/json, application/jwk-set+json".to_owned()),
            ("accept-encoding", "identity".to_owned()),
        ];
        Call { url, cluster, headers, body: None, timeout }
    }
}

/// A provider's complete response.
pub struct Response {
    /// The HTTP status.
    pub status: u16,
    /// The `cache-control` header, or nothing.
    pub cache_control: String,
    /// The body.
    pub body: Vec<u8>,
}

/// Why a call has no response.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(not(target_arch = "wasm32"), allow(dead_code, reason = "only the filter uses it"))]
pub enum CallError {
    /// Envoy has no cluster of this name.
    UnknownCluster(String),
    /// The call never left, as when the cluster has no healthy host yet.
    NotSent,
    /// The body is over [`crate::limits::RESPONSE_BYTES`].
    TooLarge,
    /// The exchange broke off, for this reason.
    Broken(String),
}

impl std::fmt::Display for CallError {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            CallError::UnknownCluster(name) => write!(formatter, "Envoy has no cluster {name:?}"),
            CallError::NotSent => formatter.write_str("the cluster has no healthy host"),
            CallError::TooLarge => {
                write!(formatter, "the response is over {} bytes", crate::limits::RESPONSE_BYTES)
            }
            CallError::Broken(reason) => formatter.write_str(reason),
        }
    }
}

/// How a call ended.
pub type CallOutcome = Result<Response, CallError>;
