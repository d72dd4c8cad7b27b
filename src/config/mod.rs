//! The configuration: from its text to settings that are known to make sense together.
//!
//! Loading goes in three steps: [`Text`] parses, [`shape`] checks every value's form against
//! [`fields`], and each type's `read` gives it meaning. The result depends on the text and the
//! environment alone, because Envoy drops a filter that loads in one VM and not in another.

mod calls;
mod claim_path;
mod condition;
mod consistency;
mod dpop;
mod error;
pub mod fields;
mod forward;
mod issuer;
mod keys;
mod pattern;
mod preset;
mod provider;
mod read;
mod replies;
mod route;
pub mod shape;
mod source;
mod tenants;
pub mod text;

pub use calls::{Credentials, Lookup};
pub use claim_path::ClaimPath;
pub use condition::Condition;
pub use dpop::{Dpop, NonceSettings};
pub use error::{ConfigError, Fault};
pub use forward::{Forward, header, hyphenated};
pub use issuer::issuer_matches;
pub use pattern::{HostPattern, PathPattern, Segment};
pub use preset::Mark;
pub use provider::Provider;
pub use read::Environment;
pub use replies::{CustomResponse, Resource};
pub use route::{Auth, Binding, Route, TokenKind};
pub use source::Source;
pub use tenants::{Candidates, TenantSource, Tenants};
pub use text::Text;

use crate::collections::Map;
use crate::json::Value;
use error::{Checked, did_you_mean, fault};
use issuer::IssuerIndex;

/// The `mode` setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Enforce,
    Shadow,
    Disabled,
}

/// A valid configuration. `docs/configuration.md` says what each setting means.
pub struct Config {
    pub providers: Vec<Provider>,
    pub issuers: IssuerIndex,
    /// Indexes, ascending.
    pub providers_of_no_tenant: Vec<usize>,
    /// The largest over all providers.
    pub max_token_bytes: usize,
    pub routes: Vec<Route>,
    /// For requests that match none of the routes.
    pub default_route: Route,
    pub token_from: Vec<Source>,
    pub forward: Forward,
    pub mode: Mode,
    pub realm: String,
    pub allow_cors_preflight: bool,
    pub case_insensitive_paths: bool,
    /// One step; the closure is taken for each token.
    pub scope_implies: Map<String, Vec<String>>,
    pub tenants: Option<Tenants>,
    pub dpop: Dpop,
    pub resources: Vec<Resource>,
    pub responses: Vec<CustomResponse>,
    pub token_cache_size: usize,
    pub uses_host_crypto: bool,
}

impl Config {
    /// Loads JSON or YAML.
    pub fn load(bytes: &[u8], environment: Environment<'_>) -> Result<Config, ConfigError> {
        Config::from_text(&Text::parse(bytes)?, environment)
    }

    /// Loads a text that is already parsed.
    pub fn from_text(text: &Text, environment: Environment<'_>) -> Result<Config, ConfigError> {
        Config::read(text.root(), environment).map_err(|fault| text.locate(fault))
    }

    fn read<'a>(root: Value<'a>, environment: Environment<'_>) -> Checked<'a, Config> {
        shape::validate(root, &fields::CONFIG)?;
        let listed = root.list("providers").enumerate();
        let mut providers = listed
            .map(|(index, value)| Provider::read(index, value, environment))
            .collect::<Checked<'_, Vec<_>>>()?;
        let ids = ProviderIds::new(&providers, root)?;
        let routes = root
            .list("routes")
            .map(|route| Route::read(route, &ids))
            .collect::<Checked<'_, _>>()?;
        let tenants =
            root.get("tenants").map(|tenants| Tenants::read(tenants, &ids)).transpose()?;
        for tenant in tenants.iter().flat_map(Tenants::all) {
            if let Some(provider) = providers.get_mut(tenant.provider) {
                provider.has_tenant = true;
            }
        }
        let token_from = match root.get("token_from") {
            Some(sources) => sources.one_or_many().map(Source::read).collect::<Checked<'_, _>>()?,
            None => vec![Source::Authorization],
        };
        let implications = root.get("scope_implies");
        let implied = |entry: Value<'_>| {
            entry
                .one_or_many()
                .flat_map(|item| item.text().split_whitespace())
                .map(str::to_owned)
                .collect()
        };
        let config = Config {
            issuers: IssuerIndex::new(providers.iter().map(|provider| &provider.issuers)),
            providers_of_no_tenant: providers
                .iter()
                .filter(|provider| !provider.has_tenant)
                .map(|provider| provider.index)
                .collect(),
            max_token_bytes: providers
                .iter()
                .map(|provider| provider.max_token_bytes)
                .max()
                .unwrap_or(0),
            providers,
            routes,
            default_route: Route::default(),
            forward: Forward::read(root, &token_from)?,
            token_from,
            mode: match root.get_str("mode") {
                Some("shadow") => Mode::Shadow,
                Some("disabled") => Mode::Disabled,
                _ => Mode::Enforce,
            },
            realm: root.get_str("realm").unwrap_or("api").to_owned(),
            allow_cors_preflight: root.flag("allow_cors_preflight").unwrap_or(false),
            case_insensitive_paths: root.flag("case_insensitive_paths").unwrap_or(false),
            scope_implies: implications
                .into_iter()
                .flat_map(Value::members)
                .map(|entry| (entry.name().to_owned(), implied(entry)))
                .collect(),
            tenants,
            dpop: Dpop::read(root, environment)?,
            resources: Resource::read_all(root)?,
            responses: root.entries("responses").filter_map(CustomResponse::read).collect(),
            token_cache_size: root.whole("token_cache_size").unwrap_or(10_000) as usize,
            uses_host_crypto: root.get_str("crypto") != Some("wasm"),
        };
        consistency::check(&config, root)?;
        Ok(config)
    }
}

/// Resolves references to providers.
struct ProviderIds<'p>(Map<&'p str, usize>);

impl<'p> ProviderIds<'p> {
    fn new<'a>(providers: &'p [Provider], root: Value<'a>) -> Checked<'a, Self> {
        let mut indexes = Map::default();
        for (provider, value) in providers.iter().zip(root.list("providers")) {
            let id = value.get("id");
            if id.is_none() && providers.len() > 1 {
                return fault(value, "needs an \"id\", because there are several providers");
            }
            if indexes.insert(provider.id.as_str(), provider.index).is_some() {
                return fault(id.unwrap_or(value), "is the id of an earlier provider");
            }
        }
        Ok(ProviderIds(indexes))
    }

    fn find<'a>(&self, reference: Value<'a>) -> Checked<'a, usize> {
        let id = reference.text();
        match self.0.get(id) {
            Some(&index) => Ok(index),
            None => fault(
                reference,
                format!(
                    "names {id:?}, which is no provider's id{}",
                    did_you_mean(id, self.0.keys().copied())
                ),
            ),
        }
    }
}
