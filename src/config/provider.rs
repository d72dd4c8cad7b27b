//! One identity provider: what its tokens must look like.

use std::time::Duration;

use serde::Deserialize;

use super::calls::{Clusters, Introspection, Lookup};
use super::claim_path::ClaimPath;
use super::condition::{self, Condition, Conditions, Revoked, RevokedValues};
use super::error::{Checked, fault};
use super::form::{AlgorithmName, As, Each, OrEmpty, Seconds, Whole, all_but_hmac, count, seconds};
use super::hub::Events;
use super::issuer::{Issuers, TENANT_PLACEHOLDER};
use super::keys::KeySettings;
use super::preset::{Preset, PresetName};
use super::reader::Context;
use super::route::{Route, TokenKind};
use crate::jose::{Algorithm, Algorithms};
use crate::json::Value;
use crate::limits;
use crate::url::Url;

pub const DEFAULT_ID: &str = "default";

type TokenBytes = Whole<1, { limits::TOKEN_BYTES as u64 }>;

/// An identity provider.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
pub struct Provider {
    /// Names the provider in routes, headers and metrics.
    #[serde(default = "default_id")]
    pub id: String,
    /// Defaults for one vendor's tokens; `oidc` sets none.
    #[serde(default = "Preset::none", with = "As::<PresetName>")]
    pub preset: &'static Preset,
    /// The `iss` values, compared exactly. `{tenantid}` stands for the token's `tid`.
    issuer: Vec<String>,
    /// The `tid` values that `{tenantid}` may take, or `"*"`.
    #[serde(default)]
    tenant_ids: Vec<String>,
    /// A token needs one of these in `aud`.
    #[serde(default)]
    pub audience: Vec<String>,
    /// For an issuer that serves one application and writes no `aud`. A token with one is refused.
    #[serde(default)]
    pub no_audience: bool,
    /// A token must be issued to one of these clients.
    #[serde(default)]
    pub client_ids: Vec<String>,
    /// The Envoy cluster for calls, or one for each URL host; by default, Istio's outbound cluster.
    #[serde(rename = "cluster", default)]
    pub clusters: Clusters,
    /// Where the discovery document is; by default, below the first issuer.
    // Once loaded, it is set only if anything is left to discover.
    pub discovery_uri: Option<Url>,
    #[serde(rename = "..")]
    pub keys: KeySettings,
    /// The accepted algorithms; by default, all but HMAC.
    #[serde(default = "all_but_hmac", with = "As::<Each<AlgorithmName<true>>>")]
    pub algorithms: Algorithms,
    /// Leeway for `exp`, `nbf` and `iat`.
    #[serde(rename = "clock_skew_seconds", default = "seconds::<60>", with = "As::<Seconds<0>>")]
    pub clock_skew: Duration,
    /// The longest token.
    #[serde(default = "count::<{ limits::DEFAULT_TOKEN_BYTES }>", with = "As::<TokenBytes>")]
    pub max_token_bytes: usize,
    /// Refuses a token that is valid for longer than this from now.
    #[serde(rename = "max_lifetime_seconds", default, with = "As::<Seconds<1>>")]
    pub max_lifetime: Option<Duration>,
    /// For each call to the provider.
    #[serde(rename = "timeout_seconds", default = "seconds::<5>", with = "As::<Whole<1, 3600>>")]
    pub timeout: Duration,
    /// The claims that hold scopes; by default, the preset's.
    #[serde(default, with = "As::<OrEmpty<ClaimPath>>")]
    pub scope_claims: Vec<ClaimPath>,
    /// The first of these claims is the token's tenant; by default, the preset's.
    #[serde(default, with = "As::<OrEmpty<ClaimPath>>")]
    pub tenant_claims: Vec<ClaimPath>,
    /// Claims that must be present and not null.
    #[serde(default, with = "As::<OrEmpty<ClaimPath>>")]
    pub required_claims: Vec<ClaimPath>,
    /// Conditions that every token must meet.
    #[serde(rename = "claims", default, with = "As::<Conditions>")]
    pub conditions: Vec<Condition>,
    /// For a claim, the values that are refused.
    #[serde(default, with = "As::<RevokedValues>")]
    pub revoked: Vec<Revoked>,
    /// Demands `typ: at+jwt` and the claims of RFC 9068.
    #[serde(default)]
    pub rfc9068: bool,
    /// Asks the provider about opaque tokens, and on `introspect` routes.
    pub introspection: Option<Introspection>,
    /// Shows opaque tokens to the userinfo endpoint on `userinfo` routes.
    pub userinfo: Option<Lookup>,
    /// Lets the hub take the provider's logout and security event tokens.
    pub events: Option<Events>,

    /// Its place in the configuration's list.
    #[serde(skip)]
    pub index: usize,
    #[serde(skip)]
    pub issuers: Issuers,
    /// Whether the required claims come from the preset, and so describe the vendor's JWTs only.
    #[serde(skip)]
    pub requires_by_preset: bool,
    /// Whether some tenant maps to it.
    #[serde(skip)]
    pub has_tenant: bool,
    /// The settings that decide what is fetched and when. Shared records are named after them.
    #[serde(skip)]
    pub fetch_settings: String,
}

const FETCH_SETTINGS: &str = "id preset issuer tenant_ids cluster jwks_uri discovery_uri \
    jwks_cache_ttl_seconds jwks_max_stale_seconds jwks_cooldown_seconds timeout_seconds";

fn default_id() -> String {
    DEFAULT_ID.to_owned()
}

impl Provider {
    /// The settings of introspection and userinfo, for those that are on.
    pub fn lookups(&self) -> impl Iterator<Item = &Lookup> {
        self.introspection.iter().map(|settings| &settings.lookup).chain(&self.userinfo)
    }

    /// Whether an opaque token on this route can be shown to the provider.
    pub fn takes_opaque_tokens(&self, route: &Route) -> bool {
        route.token_kind == TokenKind::Access
            && (self.introspection.is_some() || (route.userinfo && self.userinfo.is_some()))
    }

    pub(super) fn complete<'a>(
        &mut self,
        index: usize,
        written: Value<'a>,
        context: &Context<'_>,
    ) -> Checked<'a, ()> {
        self.refuse_contradictions(written)?;

        self.index = index;
        self.apply_preset(written);
        self.issuers = Issuers::new(std::mem::take(&mut self.issuer), &self.tenant_ids, written)?;
        condition::complete(&mut self.conditions, written)?;
        self.keys.complete(written, self.algorithms, context)?;
        self.discovery_uri = self.needed_discovery_uri(written)?;
        let setting = |name| Some(format!("{name}={};", written.get(name)?));
        self.fetch_settings = FETCH_SETTINGS.split(' ').filter_map(setting).collect();
        Ok(())
    }

    fn refuse_contradictions<'a>(&self, written: Value<'a>) -> Checked<'a, ()> {
        if !self.id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte)) {
            return fault(
                written.at("id"),
                "may hold only letters, digits, '-', '_' and '.', because it becomes part of metric names",
            );
        }
        if self.audience.is_empty() && self.client_ids.is_empty() && !self.no_audience {
            return fault(
                written,
                "needs \"audience\" or \"client_ids\"; without one, a token for any other API would pass. For an issuer that writes no aud, set no_audience: true",
            );
        }
        if self.no_audience && (self.rfc9068 || !self.audience.is_empty()) {
            let other = if self.rfc9068 { "rfc9068" } else { "audience" };
            return fault(
                written.at("no_audience"),
                format!("refuses the aud that {other} demands"),
            );
        }
        if let Some(name) = written.entries("claims").find_map(|entry| entry.get("equals_param")) {
            return fault(name, "works only in a route, which has a path");
        }
        match self.introspection.as_ref().and_then(Introspection::objection) {
            Some(message) => fault(written.at("introspection"), message),
            None => Ok(()),
        }
    }

    fn apply_preset(&mut self, written: Value<'_>) {
        let (preset, is_left_out) = (self.preset, |name| written.get(name).is_none());
        for (name, paths, default) in [
            ("scope_claims", &mut self.scope_claims, preset.scope_claims),
            ("tenant_claims", &mut self.tenant_claims, preset.tenant_claims),
            ("required_claims", &mut self.required_claims, preset.required_claims),
        ] {
            if is_left_out(name) {
                *paths = default.iter().copied().map(ClaimPath::new).collect();
            }
        }
        self.requires_by_preset = is_left_out("required_claims");
        if is_left_out("max_token_bytes") {
            self.max_token_bytes = preset.max_token_bytes;
        }
        if is_left_out("algorithms") && !preset.algorithms.is_empty() {
            self.algorithms =
                preset.algorithms.iter().copied().filter_map(Algorithm::from_name).collect();
        }
    }

    fn needed_discovery_uri<'a>(&self, written: Value<'a>) -> Checked<'a, Option<Url>> {
        let discovers_keys = self.keys.are_fetched && self.keys.uri.is_none();
        if !discovers_keys && self.lookups().all(|lookup| lookup.endpoint.is_some()) {
            return Ok(None);
        }
        let issuer = written.list("issuer").next().unwrap_or(written);
        // Entra ID serves the document for all tenants under `common`.
        let base = issuer.text().replace(TENANT_PLACEHOLDER, "common");
        let derived = format!("{}/.well-known/openid-configuration", base.trim_end_matches('/'));
        let url = self.discovery_uri.clone().map_or_else(|| Url::parse(&derived), Ok);
        url.map(Some).or_else(|reason| {
            let advice = "correct it, or set discovery_uri or jwks_uri";
            fault(issuer, format!("{reason}, so nothing can be discovered from it; {advice}"))
        })
    }
}
