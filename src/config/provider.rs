//! One identity provider: what its tokens must look like.

use std::time::Duration;

use super::calls::{Clusters, Introspection, Lookup};
use super::condition::{Condition, Revoked};
use super::error::{Checked, fault};
use super::issuer::{Issuers, TENANT_PLACEHOLDER};
use super::keys::KeySettings;
use super::preset::Preset;
use super::read::Environment;
use super::{ClaimPath, Route, TokenKind};
use crate::jose::{Algorithm, Algorithms};
use crate::json::Value;
use crate::url::Url;

/// A provider's settings, with its preset's defaults filled in.
pub struct Provider {
    /// Its place in the configuration's list.
    pub index: usize,
    pub id: String,
    pub preset: &'static Preset,
    pub issuers: Issuers,
    pub audience: Vec<String>,
    pub client_ids: Vec<String>,
    pub algorithms: Algorithms,
    pub clock_skew: Duration,
    pub max_token_bytes: usize,
    pub max_lifetime: Option<Duration>,
    pub scope_claims: Vec<ClaimPath>,
    pub tenant_claims: Vec<ClaimPath>,
    pub required_claims: Vec<ClaimPath>,
    /// Whether those come from the preset, and so describe the vendor's JWTs only.
    pub requires_by_preset: bool,
    pub conditions: Vec<Condition>,
    pub revoked: Vec<Revoked>,
    pub rfc9068: bool,
    pub keys: KeySettings,
    pub introspection: Option<Introspection>,
    pub userinfo: Option<Lookup>,
    /// Set if anything is left to discover.
    pub discovery_uri: Option<Url>,
    pub clusters: Clusters,
    pub timeout: Duration,
    /// Whether some tenant maps to it.
    pub has_tenant: bool,
    /// The settings that decide what is fetched and when. Shared records are named after them.
    pub fetch_settings: String,
}

const FETCH_SETTINGS: [&str; 11] = [
    "id",
    "preset",
    "issuer",
    "tenant_ids",
    "cluster",
    "jwks_uri",
    "discovery_uri",
    "jwks_cache_ttl_seconds",
    "jwks_max_stale_seconds",
    "jwks_cooldown_seconds",
    "timeout_seconds",
];

impl Provider {
    pub(super) fn read<'a>(
        index: usize,
        value: Value<'a>,
        environment: Environment<'_>,
    ) -> Checked<'a, Provider> {
        if value.get("audience").or(value.get("client_ids")).is_none() {
            return fault(
                value,
                "needs \"audience\" or \"client_ids\"; without one, a token for any other API would pass",
            );
        }
        if let Some(parameter) = value.entries("claims").find_map(|entry| entry.get("equals_param"))
        {
            return fault(parameter, "works only in a route, which has a path");
        }
        let preset = Preset::named(value.get_str("preset"));
        let claim_paths = |name, default: &[&str]| match value.get(name) {
            Some(list) => list.one_or_many().map(|path| ClaimPath::new(path.text())).collect(),
            None => default.iter().copied().map(ClaimPath::new).collect(),
        };
        let algorithms = read_algorithms(value, preset.algorithms);
        let mut provider = Provider {
            index,
            id: read_id(value)?,
            preset,
            issuers: Issuers::read(value)?,
            audience: value.texts("audience"),
            client_ids: value.texts("client_ids"),
            algorithms,
            clock_skew: value.seconds("clock_skew_seconds", 60),
            max_token_bytes: value
                .whole("max_token_bytes")
                .map_or(preset.max_token_bytes, |bytes| bytes as usize),
            max_lifetime: value.whole("max_lifetime_seconds").map(Duration::from_secs),
            scope_claims: claim_paths("scope_claims", preset.scope_claims),
            tenant_claims: claim_paths("tenant_claims", preset.tenant_claims),
            required_claims: claim_paths("required_claims", preset.required_claims),
            requires_by_preset: value.get("required_claims").is_none(),
            conditions: Condition::read_all(value)?,
            revoked: value.entries("revoked").map(Revoked::read).collect(),
            rfc9068: value.flag("rfc9068").unwrap_or(false),
            keys: KeySettings::read(value, algorithms, environment)?,
            introspection: value
                .get("introspection")
                .map(|settings| Introspection::read(settings, environment))
                .transpose()?,
            userinfo: value.get("userinfo").map(Lookup::read).transpose()?,
            discovery_uri: None,
            clusters: Clusters::read(value)?,
            timeout: value.seconds("timeout_seconds", 5),
            has_tenant: false,
            fetch_settings: FETCH_SETTINGS
                .iter()
                .filter_map(|name| Some(format!("{name}={};", value.get(name)?)))
                .collect(),
        };
        provider.discovery_uri = provider.read_discovery_uri(value)?;
        Ok(provider)
    }

    /// The settings of introspection and userinfo, for those that are on.
    pub fn lookups(&self) -> impl Iterator<Item = &Lookup> {
        self.introspection.iter().map(|settings| &settings.lookup).chain(&self.userinfo)
    }

    /// Whether an opaque token on this route can be shown to the provider.
    pub fn takes_opaque_tokens(&self, route: &Route) -> bool {
        route.token_kind == TokenKind::Access
            && (self.introspection.is_some() || (route.userinfo && self.userinfo.is_some()))
    }

    fn read_discovery_uri<'a>(&self, value: Value<'a>) -> Checked<'a, Option<Url>> {
        let configured = value.get("discovery_uri").map(Value::url).transpose()?;
        let discovers_keys = self.keys.are_fetched && self.keys.uri.is_none();
        if !discovers_keys && self.lookups().all(|lookup| lookup.endpoint.is_some()) {
            return Ok(None);
        }
        let issuer = value.list("issuer").next().unwrap_or(value);
        // Entra ID serves the document for all tenants under `common`.
        let base = issuer.text().replace(TENANT_PLACEHOLDER, "common");
        let derived = || {
            Url::parse(&format!("{}/.well-known/openid-configuration", base.trim_end_matches('/')))
        };
        match configured.map_or_else(derived, Ok) {
            Ok(url) => Ok(Some(url)),
            Err(reason) => fault(
                issuer,
                format!(
                    "{reason}, so nothing can be discovered from it; correct it, or set discovery_uri or jwks_uri"
                ),
            ),
        }
    }
}

fn read_id(provider: Value<'_>) -> Checked<'_, String> {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    match provider.get("id") {
        None => Ok("default".to_owned()),
        Some(id) if id.text().bytes().all(allowed) => Ok(id.text().to_owned()),
        Some(id) => fault(
            id,
            "may hold only letters, digits, '-', '_' and '.', because it becomes part of metric names",
        ),
    }
}

/// The `algorithms` of `owner`, else `default`, else all but HMAC.
pub(super) fn read_algorithms(owner: Value<'_>, default: &[&str]) -> Algorithms {
    match owner.get("algorithms") {
        Some(list) => {
            list.one_or_many().filter_map(|name| Algorithm::from_name(name.text())).collect()
        }
        None if default.is_empty() => Algorithms::ASYMMETRIC,
        None => default.iter().filter_map(|name| Algorithm::from_name(name)).collect(),
    }
}
