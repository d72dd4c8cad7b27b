//! The library's front: turns options into a route, and runs the engine on it.

use std::marker::PhantomData;
use std::sync::Arc;

use super::pool::Pool;
use super::{AccessToken, Error, IdToken, Options, Validated};
use crate::binding::{Scheme, nonce};
use crate::config::{ClaimPath, Config, ConfigError, Demands, Route, Source, TokenKind};
use crate::engine::{Engine, Presentation, ValidToken};
use crate::rejection::Code;
use crate::request::{Header, Request};
use crate::trace::{Detail, Trace, quoted};
use crate::url::Url;

/// Validates tokens with the filter's own engine. Make one and share it: it is `Send` and `Sync`,
/// and it caches keys and verified tokens.
///
/// It always enforces. Of the configuration it leaves out what is about HTTP requests: `routes`,
/// `mode`, `token_from`, `forward` and `responses`.
pub struct Validator {
    config: Arc<Config>,
    pool: Pool,
}

impl Validator {
    /// Loads the filter's configuration, JSON or YAML. Keys that are not inline, and the
    /// hub's revocations, are fetched and
    /// refreshed in the background from now on, until the validator is dropped.
    ///
    /// ```
    /// let error = tokengate::Validator::new("providers: [{issuer: a, audiense: b}]").err().unwrap();
    /// assert_eq!(error.path, "providers[0].audiense");
    /// ```
    ///
    /// # Errors
    ///
    /// If the filter would not load it either.
    pub fn new(configuration: impl AsRef<[u8]>) -> Result<Validator, ConfigError> {
        let config = Config::load(configuration.as_ref(), &|name| std::env::var(name).ok())?;
        let config = Arc::new(config);
        Ok(Validator { pool: Pool::new(&config, Engine::new), config })
    }

    /// For the hub, which verifies signatures and does not follow itself.
    #[cfg(feature = "cli")]
    pub(crate) fn from_config(config: Arc<Config>) -> Validator {
        Validator { pool: Pool::new(&config, Engine::without_hub), config }
    }

    /// Checks only that the provider with this index signed a JWT, of whatever kind.
    #[cfg(feature = "cli")]
    pub(crate) fn verify_signature(&self, token: &str, provider: usize) -> Result<(), Error> {
        let route = Route {
            demands: Demands { providers: vec![provider], ..Demands::default() },
            ..Route::default()
        };
        let outcome = self.pool.run(|engine, id, now| {
            engine.verify_signature(
                id,
                (token.as_bytes(), &route),
                now,
                &mut Trace::new(Detail::Failure),
            )
        });
        outcome.map_err(Error)
    }

    /// Validates an access token, alone or as an `Authorization` header's value.
    ///
    /// It blocks while it needs something from the provider or the hub, so async code should run it where
    /// blocking is allowed.
    ///
    /// # Errors
    ///
    /// With the first check that fails. A [`Code::status`] of 500 or more says nothing about the token.
    pub fn validate_access_token(
        &self,
        token: &str,
        options: &Options,
    ) -> Result<AccessToken, Error> {
        self.validate(token, self.route(options)?, options)
    }

    /// Validates an ID token that was issued to `client_id`. Give [`Options::nonce`] if the sign-in
    /// request had one.
    ///
    /// # Errors
    ///
    /// As [`Validator::validate_access_token`].
    pub fn validate_id_token(
        &self,
        token: &str,
        client_id: &str,
        options: &Options,
    ) -> Result<IdToken, Error> {
        let mut route = Route { token_kind: TokenKind::Id, ..self.route(options)? };
        route.audience.push(client_id.to_owned());
        self.validate(token, route, options)
    }

    /// The value for a `DPoP-Nonce` header after [`Code::UseDpopNonce`], if nonces are configured.
    pub fn dpop_nonce(&self) -> Option<String> {
        nonce::issue(self.config.dpop.nonce.as_ref()?, std::time::SystemTime::now().into())
    }

    fn route(&self, options: &Options) -> Result<Route, Error> {
        if options.tenant.is_some() && self.config.tenants.is_none() {
            return Err(Error::of(
                Code::UnknownTenant,
                "tenant",
                quoted(options.tenant.as_deref()),
                "tenants in the configuration",
            ));
        }
        let index_of = |id: &String| {
            let index = self.config.providers.iter().position(|provider| provider.id == *id);
            index.ok_or_else(|| {
                Error::of(
                    Code::IdpConfigurationError,
                    "provider",
                    quoted(Some(id)),
                    "a configured id",
                )
            })
        };
        Ok(Route {
            demands: Demands {
                providers: options.provider.iter().map(index_of).collect::<Result<_, _>>()?,
                scopes: options.scopes.clone(),
                ..Demands::default()
            },
            audience: options.audience.clone(),
            clock_skew: options.clock_skew,

            required_claims: options
                .required_claims
                .iter()
                .map(|path| ClaimPath::new(path))
                .collect(),
            nonce_from: options.nonce.as_ref().map(|_| Source::Query("nonce".to_owned())),
            introspect: options.introspect,
            ..Route::default()
        })
    }

    fn validate<Kind>(
        &self,
        written: &str,
        route: Route,
        options: &Options,
    ) -> Result<Validated<Kind>, Error> {
        let (token, scheme) = presented(written)?;
        let scheme =
            scheme.unwrap_or(if options.dpop.is_some() { Scheme::Dpop } else { Scheme::Bearer });
        let parts = request_parts(options)?;
        let headers: Vec<Header<'_>> =
            parts.iter().map(|(name, value)| (name.as_bytes(), value.as_bytes())).collect();
        let certificate = || options.certificate;
        let request = Request::new(&headers, &certificate);
        let presented = Presentation {
            request: &request,
            route: &route,
            selection: None,
            tenant: options.tenant.as_deref().map(str::as_bytes),
            token: token.as_bytes(),
            scheme: (!options.skips_binding).then_some(scheme),
            nonce: options.nonce.as_deref().filter(|nonce| !nonce.is_empty()).map(str::as_bytes),
        };
        let outcome = self.pool.run(|engine, id, now| {
            engine.validate(id, &presented, now, &mut Trace::new(Detail::Failure))
        });
        let valid: ValidToken = outcome.map_err(Error)?;
        let provider = self.config.providers.get(valid.principal().token.provider);
        Ok(Validated {
            principal: Arc::clone(valid.principal()),
            raw: token.to_owned(),
            provider: provider.map(|provider| provider.id.clone()).unwrap_or_default(),
            tenant: valid.tenants().first().filter(|_| valid.tenants().len() == 1).cloned(),
            kind: PhantomData,
        })
    }
}

/// A token without the scheme and white space around it, and that scheme.
pub(super) fn presented(written: &str) -> Result<(&str, Option<Scheme>), Error> {
    let written = written.trim();
    let (word, rest) = written.split_once(char::is_whitespace).unwrap_or((written, ""));
    let scheme = [Scheme::Bearer, Scheme::Dpop]
        .into_iter()
        .find(|scheme| word.eq_ignore_ascii_case(scheme.name()));
    match if scheme.is_some() { rest.trim_start() } else { written } {
        "" => Err(Error::bare(Code::MissingToken, "token")),
        token => Ok((token, scheme)),
    }
}

/// The headers of the request that a DPoP proof came with.
fn request_parts(options: &Options) -> Result<Vec<(&'static str, String)>, Error> {
    let Some(dpop) = &options.dpop else { return Ok(Vec::new()) };
    let url = Url::parse(&dpop.url).map_err(|reason| {
        Error::of(Code::InvalidRequest, "URL", format!("one that {reason}"), "the request's")
    })?;
    Ok(vec![
        (":method", dpop.method.clone()),
        (":scheme", url.scheme().to_owned()),
        (":authority", url.authority()),
        (":path", url.target()),
        ("dpop", dpop.proof.clone()),
    ])
}
