//! How DPoP proofs are checked.

use std::time::Duration;

use serde::Deserialize;

use super::form::{AlgorithmName, As, Each, LongSecret, Seconds, Secret, Whole, seconds};
use crate::jose::Algorithms;
use crate::limits;
use crate::url::Url;

/// DPoP (RFC 9449).
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Dpop {
    /// The algorithms accepted in proofs; by default, all.
    #[serde(with = "As::<Each<AlgorithmName<false>>>")]
    pub algorithms: Algorithms,
    /// How far a proof's `iat` may be from now.
    #[serde(rename = "max_age_seconds", with = "As::<Whole<1, 86_400>>")]
    pub max_age: Duration,
    /// Demands a nonce from this gateway in each proof.
    pub nonce: Option<NonceSettings>,
    /// Proofs remembered.
    #[serde(with = "As::<Whole<1, { limits::REPLAY_CAPACITY as u64 }>>")]
    pub replay_capacity: usize,
    /// The top level's setting.
    #[serde(skip)]
    pub public_urls: Vec<Url>,
}

impl Default for Dpop {
    fn default() -> Dpop {
        Dpop {
            algorithms: Algorithms::ASYMMETRIC,
            max_age: Duration::from_secs(60),
            nonce: None,
            replay_capacity: 1_000_000,
            public_urls: Vec::new(),
        }
    }
}

/// Nonces, which derive from a secret and the time.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
pub struct NonceSettings {
    /// At least 16 bytes, the same on all replicas.
    #[serde(with = "As::<LongSecret>")]
    pub secret: Secret,
    /// How long a nonce is accepted.
    #[serde(rename = "lifetime_seconds", default = "seconds::<300>", with = "As::<Seconds<1>>")]
    pub lifetime: Duration,
}
