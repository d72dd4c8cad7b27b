//! The top level.

use serde::Deserialize;

use super::cors::Cors;
use super::dpop::Dpop;
use super::form::{As, BaseUrl, Each, Entries, OrEmpty, Section, Whole, Words, count};
use super::forward::Forward;
use super::hub::Hub;
use super::issuer::IssuerIndex;
use super::provider::Provider;
use super::replies::{CustomResponse, Resource, Responses};
use super::route::Route;
use super::source::Source;
use super::tenants::Tenants;
use crate::collections::Map;
use crate::url::Url;

/// The form of each setting. `tokengate check` also checks how they fit together.
#[derive(Deserialize)]
#[cfg_attr(
    feature = "cli",
    derive(schemars::JsonSchema),
    schemars(title = "tokengate configuration")
)]
pub struct Config {
    /// The identity providers whose tokens are accepted.
    pub providers: Vec<Provider>,
    /// Rules by path, method, host and port. The first match applies; with none, a valid token is
    /// needed.
    #[serde(default, with = "As::<Section<Route>>")]
    pub routes: Vec<Route>,
    /// Where to look for the token; by default, in the Authorization header.
    #[serde(default = "authorization")]
    pub token_from: Vec<Source>,
    /// What the backend gets beside the identity headers.
    #[serde(default)]
    pub forward: Forward,
    /// `shadow` marks what `enforce` would refuse; `disabled` checks nothing.
    #[serde(default)]
    pub mode: Mode,
    /// The realm in challenges.
    #[serde(default = "api")]
    pub realm: String,
    /// Lets CORS preflights through without a token.
    #[serde(default)]
    pub allow_cors_preflight: bool,
    /// Lets pages of other origins read refusals, and their preflights through.
    pub cors: Option<Cors>,
    /// Matches routes in any letter case.
    #[serde(default)]
    pub case_insensitive_paths: bool,
    /// For a scope, the scopes that it also grants.
    #[serde(default, with = "As::<Implications>")]
    pub scope_implies: Map<String, Vec<String>>,
    /// Chooses the provider by the request's tenant.
    pub tenants: Option<Tenants>,
    /// The base URLs that clients call, for DPoP; by default, the request's scheme and authority.
    #[serde(default, with = "As::<Each<BaseUrl>>")]
    pub(super) public_urls: Vec<Url>,
    /// How DPoP proofs are checked.
    #[serde(default)]
    pub dpop: Dpop,
    /// Where revocations come from, and where proofs are spent.
    pub hub: Option<Hub>,
    /// Resources to describe as RFC 9728 says.
    #[serde(rename = "resource_metadata", default, with = "As::<Section<Resource>>")]
    pub resources: Vec<Resource>,
    /// For a refusal code, the reply to send instead.
    #[serde(default, with = "As::<Responses>")]
    pub responses: Vec<CustomResponse>,
    /// Verified tokens kept by each worker; 0 keeps none.
    #[serde(default = "count::<10_000>", with = "As::<Whole<0, 1_000_000_000>>")]
    pub token_cache_size: usize,
    /// `wasm` never uses the host's signature function, which `auto` prefers.
    #[serde(rename = "crypto", default = "auto", with = "As::<Crypto>")]
    pub uses_host_crypto: bool,
    /// For editors: where the JSON Schema is. It has no other effect.
    #[serde(rename = "$schema")]
    _schema: Option<String>,

    #[serde(skip)]
    pub issuers: IssuerIndex,
    /// Indexes, ascending.
    #[serde(skip)]
    pub providers_of_no_tenant: Vec<usize>,
    /// The largest over all providers.
    #[serde(skip)]
    pub max_token_bytes: usize,
    /// For requests that match none of the routes.
    #[serde(skip)]
    pub default_route: Route,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema, serde::Serialize), schemars(inline))]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    #[default]
    Enforce,
    Shadow,
    Disabled,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline))]
#[serde(rename_all = "snake_case")]
enum Crypto {
    Auto,
    Wasm,
}

impl From<Crypto> for bool {
    fn from(crypto: Crypto) -> bool {
        matches!(crypto, Crypto::Auto)
    }
}

type Implications = Entries<String, Words<OrEmpty<String>>>;

impl From<Implications> for Map<String, Vec<String>> {
    fn from(written: Implications) -> Self {
        written.0.into_iter().map(|(scope, implied)| (scope, implied.into())).collect()
    }
}

fn authorization() -> Vec<Source> {
    vec![Source::Authorization]
}

fn api() -> String {
    "api".to_owned()
}

fn auto() -> bool {
    Crypto::Auto.into()
}
