//! How a provider is called: its clusters, and its introspection and userinfo endpoints.

use std::time::Duration;

use serde::Deserialize;

use super::error::about;
use super::form::{As, Entries, PlainOr, Seconds, Secret, seconds};
use crate::collections::Map;
use crate::url::Url;

/// One cluster's name, or for each `host` or `host:port` its cluster.
#[derive(Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline))]
#[serde(try_from = "PlainOr<String, Entries<String, String>>")]
pub struct Clusters {
    for_all: Option<String>,
    by_host: Map<String, String>,
}

impl TryFrom<PlainOr<String, Entries<String, String>>> for Clusters {
    type Error = String;

    fn try_from(written: PlainOr<String, Entries<String, String>>) -> Result<Clusters, String> {
        let (for_all, entries) = match written {
            PlainOr::Plain(name) => (Some(name), Vec::new()),
            PlainOr::Object(Entries(entries)) => (None, entries),
        };
        let mut by_host = Map::default();
        for (host, cluster) in entries {
            if host.contains('/') || Url::parse(&format!("https://{host}")).is_err() {
                return Err(about(
                    &host,
                    "must be named after a host, such as login.example.com or login.example.com:8443",
                ));
            }
            if by_host.insert(host.to_ascii_lowercase(), cluster).is_some() {
                return Err(about(&host, "is repeated in another letter case"));
            }
        }
        Ok(Clusters { for_all, by_host })
    }
}

impl Clusters {
    /// The cluster that the operator named for the URL.
    pub fn named_for(&self, url: &Url) -> Option<&str> {
        let by_host = || {
            self.by_host.get(&format!("{}:{}", url.host, url.port)).or(self.by_host.get(&url.host))
        };
        self.for_all.as_ref().or_else(by_host).map(String::as_str)
    }

    /// That cluster, or else Istio's.
    pub fn for_url(&self, url: &Url) -> String {
        self.named_for(url).map_or_else(|| istio_cluster(url), str::to_owned)
    }
}

/// The cluster that Istio makes for the URL's host.
pub fn istio_cluster(url: &Url) -> String {
    format!("outbound|{}||{}", url.port, url.host)
}

/// An endpoint that is asked about tokens.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline))]
pub struct Lookup {
    /// Discovered if left out.
    pub endpoint: Option<Url>,
    /// How long an answer is reused.
    #[serde(rename = "cache_seconds", default = "seconds::<30>", with = "As::<Seconds<0>>")]
    pub cache: Duration,
}

/// Token introspection (RFC 7662).
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
pub struct Introspection {
    #[serde(rename = "..")]
    pub lookup: Lookup,
    /// The gateway's own client at the provider.
    pub client_id: Option<String>,
    /// Its secret. Without one only `client_id` is sent.
    pub client_secret: Option<Secret>,
    /// How the secret is sent. `api_key` also sends JSON, as the SuperTokens core wants.
    #[serde(default)]
    pub auth: ClientAuth,
    /// Set it where the endpoint calls nothing but access tokens active.
    #[serde(default)]
    pub access_tokens_only: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema, serde::Serialize), schemars(inline))]
#[serde(rename_all = "snake_case")]
pub enum ClientAuth {
    #[default]
    Basic,
    Post,
    Bearer,
    ApiKey,
}

impl Introspection {
    pub(super) fn objection(&self) -> Option<&'static str> {
        match (self.auth, &self.client_id, &self.client_secret) {
            (ClientAuth::Basic | ClientAuth::Post, None, Some(_)) => {
                Some("needs \"client_id\" beside its client_secret")
            }
            (ClientAuth::Bearer, _, None) => {
                Some("needs \"client_secret\", which auth: bearer sends as its token")
            }
            _ => None,
        }
    }
}
