//! A request's way: route, credential, then token.

use std::fmt::from_fn;

use super::context::{Context, Stop};
use super::validator::{Presentation, TokenValidator, ValidToken};
use crate::binding::Scheme;
use crate::config::{Auth, Config, Route, Source};
use crate::policy::credential::{self, Credential};
use crate::policy::{Router, Selection, named_tenant};
use crate::rejection::{Code, Rejection};
use crate::reply::allowed_origin;
use crate::request::Request;
use crate::trace::{Check, Trace, either};

pub const ROUTE: Check = Check::new("route", Code::AmbiguousPath);
const ACCESS: Check = Check::new("access", Code::AccessDenied);
const TOKEN: Check = Check::new("token", Code::MissingToken);
const TENANT: Check = Check::new("tenant", Code::InvalidRequest);
const NONCE: Check = Check::new("nonce", Code::InvalidRequest);

/// Refusals of a valid token, which `auth: try` does not take for a bad one.
const ABOUT_THE_ROUTE: [Code; 3] =
    [Code::InsufficientScope, Code::AccessDenied, Code::InsufficientUserAuthentication];

/// Leave for a request to go on. Only [`Authorization::run`] can make one.
pub struct Permit {
    token: Option<ValidToken>,
    discards_tokens: bool,
}

impl Permit {
    const ANONYMOUS: Permit = Permit { token: None, discards_tokens: false };

    /// Whether the request brought a bad token, which the backend must not see.
    pub fn discards_tokens(&self) -> bool {
        self.discards_tokens
    }

    /// `None` where the route lets the request through without one.
    pub fn token(&self) -> Option<&ValidToken> {
        self.token.as_ref()
    }
}

/// The checks of one request, and what they have learned for the reply.
pub struct Authorization<'c, 'r> {
    request: &'r Request<'r>,
    pub selection: Option<Selection<'c>>,
    /// Where the token was, and under which scheme.
    pub credential: Option<(&'c Source, Scheme)>,
}

impl<'c, 'r> Authorization<'c, 'r> {
    pub fn new(request: &'r Request<'r>) -> Self {
        Authorization { request, selection: None, credential: None }
    }

    pub fn run(
        &mut self,
        context: &mut Context<'_, 'c>,
        router: &Router,
        validator: &mut TokenValidator,
    ) -> Result<Permit, Stop> {
        let selection = self.select_route(context, router)?;
        let outcome = self.check(context, &selection, validator);
        self.selection = Some(selection);
        outcome
    }

    fn check(
        &mut self,
        context: &mut Context<'_, 'c>,
        selection: &Selection<'c>,
        validator: &mut TokenValidator,
    ) -> Result<Permit, Stop> {
        let (config, request, auth) = (context.config, self.request, selection.route.auth);
        if auth == Auth::Deny {
            return Err(context.trace.reject(ACCESS, "auth: deny", "another route").into());
        }
        if auth == Auth::None || is_allowed_preflight(config, request) {
            context.trace.pass(ACCESS, "auth: none, or an allowed preflight", "no token");
            return Ok(Permit::ANONYMOUS);
        }
        let tenant = config
            .tenants
            .as_ref()
            .map_or(Ok(None), |tenants| named_tenant(tenants, request, selection));
        let tenant = unambiguous(TENANT, tenant, context.trace)?;
        match self.check_token(context, selection, tenant.as_deref(), validator) {
            Err(Stop::Reject(rejection))
                if auth == Auth::Try && !ABOUT_THE_ROUTE.contains(&rejection.code) =>
            {
                context.trace.record(&rejection);
                context.trace.pass(
                    ACCESS,
                    "auth: try, so the token is removed",
                    "any token, or none",
                );
                Ok(Permit { token: None, discards_tokens: true })
            }
            outcome => Ok(Permit { token: outcome?, discards_tokens: false }),
        }
    }

    fn check_token(
        &mut self,
        context: &mut Context<'_, 'c>,
        selection: &Selection<'c>,
        tenant: Option<&[u8]>,
        validator: &mut TokenValidator,
    ) -> Result<Option<ValidToken>, Stop> {
        let (request, route) = (self.request, selection.route);
        let Some(Credential { value, scheme }) = self.find_token(context, route)? else {
            return Ok(None);
        };
        let nonce =
            route.nonce_from.as_ref().map_or(Ok(None), |source| credential::read(source, request));
        let nonce = unambiguous(NONCE, nonce, context.trace)?;
        let presented = Presentation {
            request,
            route,
            selection: Some(selection),
            tenant,
            token: &value,
            scheme: Some(scheme),
            nonce: nonce.as_ref().map(|nonce| nonce.value.as_ref()),
        };
        validator.validate(context, &presented).map(Some)
    }

    fn select_route(
        &self,
        context: &mut Context<'_, 'c>,
        router: &Router,
    ) -> Result<Selection<'c>, Rejection> {
        let selection = router.select(context.config, self.request).map_err(|code| {
            let found = match code {
                Code::AmbiguousPath => "a path that backends read in different ways",
                Code::InvalidRequest => "a host that is not host[:port]",
                _ => "no port, which a route needs",
            };
            context.trace.reject(ROUTE.refusing(code), found, "one reading")
        })?;
        let named = selection.index.map(|index| from_fn(move |out| write!(out, "routes[{index}]")));
        context.trace.pass(
            ROUTE,
            either(named, "the default route"),
            "the first route that matches",
        );

        Ok(selection)
    }

    /// The first source that holds a token. The later ones must be unambiguous too.
    fn find_token(
        &mut self,
        context: &mut Context<'_, 'c>,
        route: &Route,
    ) -> Result<Option<Credential<'r>>, Rejection> {
        let sources = &context.config.token_from;
        let first = sources.iter().try_fold(None, |first, source| {
            Ok(first
                .or(credential::read(source, self.request)?.map(|credential| (source, credential))))
        });
        let first = unambiguous(TOKEN, first, context.trace)?;
        self.credential = first.as_ref().map(|(source, credential)| (*source, credential.scheme));
        let found =
            self.credential.map(|(source, _)| from_fn(move |out| write!(out, "one in {source}")));
        let expected = from_fn(|out| {
            let names: Vec<String> = sources.iter().map(Source::to_string).collect();
            write!(out, "one in {}", names.join(" or "))
        });
        let passed = first.is_some() || route.auth != Auth::Required;
        context.trace.require(TOKEN, passed, either(found, "none"), expected)?;
        Ok(first.map(|(_, credential)| credential))
    }
}

fn is_allowed_preflight(config: &Config, request: &Request<'_>) -> bool {
    let is_from_listed_origin =
        || config.cors.as_ref().and_then(|cors| allowed_origin(cors, request)).is_some();
    request.is_preflight() && (config.allow_cors_preflight || is_from_listed_origin())
}

fn unambiguous<T>(check: Check, read: Result<T, Code>, trace: &Trace) -> Result<T, Rejection> {
    read.map_err(|code| {
        trace.reject(check.refusing(code), "several values or a malformed one", "at most one")
    })
}
