//! The hub, which carries revocations to every gateway.

use std::time::Duration;

use serde::Deserialize;

use super::calls::istio_cluster;
use super::form::{As, BaseUrl, LongSecret, Seconds, Secret, seconds};
use crate::url::Url;

/// A gateway's link to `tokengate hub`.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
pub struct Hub {
    /// Where the hub is.
    #[serde(with = "As::<BaseUrl>")]
    pub url: Url,
    /// The Envoy cluster for calls to it; by default, Istio's outbound cluster.
    pub cluster: Option<String>,
    /// At least 16 bytes. It lets a gateway read revocations and spend proofs.
    #[serde(with = "As::<LongSecret>")]
    pub secret: Secret,
    /// How long after its last contact with the hub a gateway goes on with what it knows.
    #[serde(rename = "max_stale_seconds", default = "seconds::<300>", with = "As::<Seconds<1>>")]
    pub max_stale: Duration,
    /// After that, `deny` answers 503 to tokens that would pass; `allow` counts them.
    #[serde(default)]
    pub when_stale: WhenStale,
    /// How long a revocation is kept. A JWT that is older is refused.
    #[serde(
        rename = "retention_seconds",
        default = "seconds::<172_800>",
        with = "As::<Seconds<1>>"
    )]
    pub retention: Duration,
    /// Spends each DPoP proof at the hub, so that it works once across all gateways.
    #[serde(default)]
    pub replay: bool,
}

impl Hub {
    /// `cluster`, or else Istio's.
    pub fn cluster_name(&self) -> String {
        self.cluster.clone().unwrap_or_else(|| istio_cluster(&self.url))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema, serde::Serialize), schemars(inline))]
#[serde(rename_all = "snake_case")]
pub enum WhenStale {
    #[default]
    Deny,
    Allow,
}

/// A provider's logout and security event tokens.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
pub struct Events {
    /// Such a token needs one of these in `aud`.
    pub audience: Vec<String>,
}
