//! What the engine needs from whatever runs it: shared memory, counters, calls and, if there is
//! one, a faster signature check.

use std::time::Duration;

pub use crate::metrics::{Metric, Metrics, ProviderMetric};
use crate::request::Header;
use crate::url::Url;

/// How the bodies start of the responses that Envoy makes up when it has none from the provider.
const ENVOYS_OWN_BODIES: [&str; 5] = [
    "upstream connect error",
    "upstream request timeout",
    "no healthy upstream",
    "DNS resolution failure",
    "upstream max stream duration",
];
/// Envoy's reasons for a connection that was open and broke.
const RESET_REASONS: [&str; 3] =
    ["connection termination", "remote reset", "remote refused stream reset"];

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

    /// Parses a key once, for a host that can keep it. `algorithm` is any asymmetric JWS `alg`.
    fn parse_key(&self, _algorithm: &str, _key: &[u8]) -> Option<ParsedKey> {
        None
    }
}

/// Says whether a signature, the second argument, is the key's over a message, the first.
pub type ParsedKey = Box<dyn Fn(&[u8], &[u8]) -> bool + Send + Sync>;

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

/// Names a call until its outcome is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CallId(pub u64);

/// An HTTP request for the driver to make. It may hold a token and a secret: never log it.
#[derive(Clone)]
pub struct Call {
    /// Where to.
    pub url: Url,
    /// The Envoy cluster that reaches the URL's host.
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

    /// All of its headers as Envoy takes them, pseudo-headers first.
    pub fn envoy_headers(&self) -> Vec<(&'static str, String)> {
        let pseudo = [
            (":method", if self.body.is_some() { "POST" } else { "GET" }.to_owned()),
            (":scheme", self.url.scheme().to_owned()),
            (":authority", self.url.authority()),
            (":path", self.url.target()),
        ];
        pseudo.into_iter().chain(self.headers.iter().cloned()).collect()
    }
}

/// A provider's complete response.
#[derive(Clone, Default)]
pub struct Response {
    /// The HTTP status.
    pub status: u16,
    /// The `cache-control` header, or nothing.
    pub cache_control: String,
    /// The `retry-after` header, or nothing.
    pub retry_after: String,
    /// The body.
    pub body: Vec<u8>,
}

/// Why a call has no response.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CallError {
    /// Envoy has no cluster of this name.
    UnknownCluster(String),
    /// The call never left, as when the cluster has no healthy host yet.
    NotSent,
    /// The body is over [`crate::limits::RESPONSE_BYTES`].
    TooLarge,
    /// The connection was closed before the response was whole, as a pooled one can be.
    Reset(String),
    /// The exchange failed for another reason.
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
            CallError::Reset(reason) | CallError::Broken(reason) => formatter.write_str(reason),
        }
    }
}

/// How a call ended.
pub type CallOutcome = Result<Response, CallError>;

/// The outcome of a call that Envoy made, whose response may be Envoy's own.
pub fn envoy_outcome(headers: &[Header<'_>], body: Vec<u8>) -> CallOutcome {
    let joined = |wanted: &str| {
        let named = headers.iter().filter(|(name, _)| *name == wanted.as_bytes());
        named.map(|(_, value)| String::from_utf8_lossy(value)).collect::<Vec<_>>().join(",")
    };
    let Ok(status) = joined(":status").parse() else {
        return Err(CallError::Reset("the response was cut off or timed out".to_owned()));
    };
    // Envoy's router adds this header to what it got from upstream, which may be another Envoy.
    let is_envoys = matches!(status, 502..=504)
        && joined("x-envoy-upstream-service-time").is_empty()
        && ENVOYS_OWN_BODIES.iter().any(|start| body.starts_with(start.as_bytes()));
    if !is_envoys {
        let (cache_control, retry_after) = (joined("cache-control"), joined("retry-after"));
        return Ok(Response { status, cache_control, retry_after, body });
    }
    let cause: String = String::from_utf8_lossy(&body).chars().take(300).collect();
    let reason = format!("Envoy got no answer, and reports {status} {cause:?}");
    match RESET_REASONS.iter().any(|reset| cause.contains(reset)) {
        true => Err(CallError::Reset(reason)),
        false => Err(CallError::Broken(reason)),
    }
}
