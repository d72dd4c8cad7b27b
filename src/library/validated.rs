//! Tokens that have passed.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use crate::config::ClaimPath;
use crate::json::Value;
use crate::reply::Principal;
use crate::token::Claims;

/// Marks an [`AccessToken`].
#[derive(Clone, Copy, Debug)]
pub enum Access {}

/// Marks an [`IdToken`].
#[derive(Clone, Copy, Debug)]
pub enum Id {}

/// An access token that has passed.
pub type AccessToken = Validated<Access>;
/// An ID token that has passed.
pub type IdToken = Validated<Id>;

/// How an access token must be presented.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TokenType {
    /// By itself.
    Bearer,
    /// With a proof by the key that it is bound to.
    Dpop,
}

/// A token that has passed every check. Only a [`Validator`](crate::Validator) makes one.
#[derive(Clone)]
pub struct Validated<Kind> {
    pub(super) principal: Arc<Principal>,
    pub(super) raw: String,
    pub(super) provider: String,
    pub(super) tenant: Option<String>,
    pub(super) kind: PhantomData<Kind>,
}

impl<Kind> Validated<Kind> {
    /// `sub`.
    pub fn subject(&self) -> Option<&str> {
        self.inner().subject()
    }

    /// `iss`. Only an opaque token can be without one.
    pub fn issuer(&self) -> Option<&str> {
        self.inner().issuer()
    }

    /// `aud`.
    pub fn audiences(&self) -> impl Iterator<Item = &str> {
        self.inner().audiences()
    }

    /// `jti`.
    pub fn token_id(&self) -> Option<&str> {
        self.text("jti")
    }

    /// The first of `client_id`, `azp`, `cid` and `appid`.
    pub fn client_id(&self) -> Option<&str> {
        self.inner().client_id()
    }

    /// The id of the provider that vouches for it.
    pub fn provider(&self) -> &str {
        &self.provider
    }

    /// The tenant that was asked for, if it maps to that provider; else the token's own, if that
    /// is a single one.
    pub fn tenant(&self) -> Option<&str> {
        self.tenant.as_deref()
    }

    /// `exp`. Only an opaque token can be without one.
    pub fn expires_at(&self) -> Option<SystemTime> {
        self.time("exp")
    }

    /// The time from now to `exp`; zero once that has passed.
    pub fn expires_in(&self) -> Option<Duration> {
        Some(self.expires_at()?.duration_since(SystemTime::now()).unwrap_or_default())
    }

    /// `iat`.
    pub fn issued_at(&self) -> Option<SystemTime> {
        self.time("iat")
    }

    /// `nbf`.
    pub fn not_before(&self) -> Option<SystemTime> {
        self.time("nbf")
    }

    /// `auth_time`: when the user signed in.
    pub fn auth_time(&self) -> Option<SystemTime> {
        self.time("auth_time")
    }

    /// `email`. See [`Validated::is_email_verified`] before trusting it.
    pub fn email(&self) -> Option<&str> {
        self.text("email")
    }

    /// Whether `email_verified` is true. Some providers write it as a string.
    pub fn is_email_verified(&self) -> bool {
        self.inner().all().get("email_verified").and_then(Value::scalar_text) == Some("true")
    }

    /// `name`.
    pub fn name(&self) -> Option<&str> {
        self.text("name")
    }

    /// `given_name`.
    pub fn given_name(&self) -> Option<&str> {
        self.text("given_name")
    }

    /// `family_name`.
    pub fn family_name(&self) -> Option<&str> {
        self.text("family_name")
    }

    /// `preferred_username`.
    pub fn preferred_username(&self) -> Option<&str> {
        self.text("preferred_username")
    }

    /// Any claim, named as in the configuration: `email`, `realm_access.roles` or `/a/b`.
    pub fn claim(&self, path: &str) -> Option<serde_json::Value> {
        ClaimPath::new(path).find(self.inner().all()).map(to_serde)
    }

    /// All claims, as a JSON object.
    pub fn claims(&self) -> serde_json::Value {
        to_serde(self.inner().all())
    }

    /// The token itself, to pass on to another service.
    pub fn raw(&self) -> &str {
        &self.raw
    }

    fn inner(&self) -> &Claims {
        &self.principal.token.claims
    }

    fn text(&self, name: &str) -> Option<&str> {
        self.inner().all().get_str(name)
    }

    fn time(&self, name: &str) -> Option<SystemTime> {
        let seconds = self.inner().all().get(name)?.as_f64()?;
        SystemTime::UNIX_EPOCH.checked_add(Duration::try_from_secs_f64(seconds).ok()?)
    }
}

impl AccessToken {
    /// [`TokenType::Dpop`] if it is bound to a key.
    pub fn token_type(&self) -> TokenType {
        match self.inner().all().get("cnf").and_then(|cnf| cnf.get("jkt")) {
            Some(_) => TokenType::Dpop,
            None => TokenType::Bearer,
        }
    }

    /// The scopes that it grants, without those that `scope_implies` adds.
    pub fn scopes(&self) -> impl Iterator<Item = &str> {
        self.principal.token.scopes.granted().split_terminator(' ')
    }

    /// Whether it grants or implies the scope.
    pub fn has_scope(&self, scope: &str) -> bool {
        self.principal.token.scopes.include(scope)
    }

    /// Whether it has every one of the scopes.
    pub fn has_all_scopes(&self, scopes: impl IntoIterator<Item: AsRef<str>>) -> bool {
        scopes.into_iter().all(|scope| self.has_scope(scope.as_ref()))
    }

    /// Whether it has at least one of the scopes.
    pub fn has_any_scope(&self, scopes: impl IntoIterator<Item: AsRef<str>>) -> bool {
        scopes.into_iter().any(|scope| self.has_scope(scope.as_ref()))
    }
}

impl IdToken {
    /// `nonce`.
    pub fn nonce(&self) -> Option<&str> {
        self.text("nonce")
    }
}

/// Leaves the token itself out, so that it is safe to log.
impl<Kind> fmt::Debug for Validated<Kind> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("Validated");
        fields
            .field("provider", &self.provider)
            .field("subject", &self.subject())
            .finish_non_exhaustive()
    }
}

/// A number that no `f64` can hold becomes null.
pub(super) fn to_serde(value: Value<'_>) -> serde_json::Value {
    use crate::json::Kind;
    match value.kind() {
        Kind::Object => value.members().map(|member| (member.name(), to_serde(member))).collect(),
        Kind::Array => value.children().map(to_serde).collect(),
        _ => serde_json::from_str(&value.to_string()).unwrap_or_default(),
    }
}
