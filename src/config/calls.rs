//! How a provider is called: its clusters, and its introspection and userinfo endpoints.

use std::time::Duration;

use super::error::{Checked, fault};
use super::read::{Environment, Secret};
use crate::collections::Map;
use crate::json::Value;
use crate::url::Url;

/// A provider's `cluster`.
pub struct Clusters {
    for_all: Option<String>,
    by_host: Map<String, String>,
}

impl Clusters {
    pub(super) fn read(provider: Value<'_>) -> Checked<'_, Clusters> {
        let mut by_host = Map::default();
        for entry in provider.entries("cluster") {
            let host = entry.name().to_ascii_lowercase();
            if host.contains('/') || Url::parse(&format!("https://{host}")).is_err() {
                return fault(
                    entry,
                    "must be named after a host, such as login.example.com or login.example.com:8443",
                );
            }
            if by_host.insert(host, entry.text().to_owned()).is_some() {
                return fault(entry, "is repeated in another letter case");
            }
        }
        Ok(Clusters { for_all: provider.get_str("cluster").map(str::to_owned), by_host })
    }

    /// The cluster that the operator named for the URL.
    pub fn named_for(&self, url: &Url) -> Option<&str> {
        let by_host = || {
            self.by_host.get(&format!("{}:{}", url.host, url.port)).or(self.by_host.get(&url.host))
        };
        self.for_all.as_ref().or_else(by_host).map(String::as_str)
    }

    /// That cluster, or else the one that Istio makes for the URL's host.
    pub fn for_url(&self, url: &Url) -> String {
        self.named_for(url)
            .map_or_else(|| format!("outbound|{}||{}", url.port, url.host), str::to_owned)
    }
}

/// An endpoint that is asked about tokens.
pub struct Lookup {
    /// Discovered if not set.
    pub endpoint: Option<Url>,
    /// How long an answer is reused.
    pub cache: Duration,
}

impl Lookup {
    pub(super) fn read(settings: Value<'_>) -> Checked<'_, Lookup> {
        Ok(Lookup {
            endpoint: settings.get("endpoint").map(Value::url).transpose()?,
            cache: settings.seconds("cache_seconds", 30),
        })
    }
}

/// How the gateway proves itself to the introspection endpoint.
pub enum Credentials {
    None,
    /// A client id and secret, in the `authorization` header.
    Basic(String, Secret),
    /// A client id and secret, in the form.
    Post(String, Secret),
    /// The SuperTokens core takes JSON, and a key if it has one.
    ApiKey(Option<Secret>),
}

/// A provider's `introspection`.
pub struct Introspection {
    pub lookup: Lookup,
    pub credentials: Credentials,
}

impl Introspection {
    pub(super) fn read<'a>(
        settings: Value<'a>,
        environment: Environment<'_>,
    ) -> Checked<'a, Introspection> {
        let secret =
            settings.get("client_secret").map(|secret| secret.secret(environment)).transpose()?;
        let client_id = settings.get_str("client_id").map(str::to_owned);
        let credentials = match (settings.get_str("auth"), client_id, secret) {
            (Some("api_key"), _, secret) => Credentials::ApiKey(secret),
            (_, _, None) => Credentials::None,
            (_, None, Some(_)) => {
                return fault(settings, "needs \"client_id\" beside its client_secret");
            }
            (Some("post"), Some(id), Some(secret)) => Credentials::Post(id, secret),
            (_, Some(id), Some(secret)) => Credentials::Basic(id, secret),
        };
        Ok(Introspection { lookup: Lookup::read(settings)?, credentials })
    }
}
