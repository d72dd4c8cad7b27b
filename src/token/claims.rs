//! Claims whose registered members have the right types, and tokens that a provider vouches for.

use super::scopes::Scopes;
use super::tenant::TenantClaim;
use crate::config::{Config, Provider, issuer_matches};
use crate::jose::Jws;
use crate::json::{Document, Kind, Value};

/// What a JWT's header `typ` says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderType {
    /// Nothing, or nothing about its kind.
    Plain,
    /// `at+jwt`.
    Access,
    /// `id+jwt` or `id_token+jwt`.
    Id,
    /// Any other `+jwt`, such as a logout token or a DPoP proof, or a credential's `+sd-jwt`.
    Other,
}

/// Where claims come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Jwt(HeaderType),
    Introspection,
    Userinfo,
}

/// A JWT's payload, or a provider's answer about an opaque token.
pub struct Claims {
    document: Document,
    pub origin: Origin,
    pub expires_at: Option<f64>,
    pub not_before: Option<f64>,
    pub issued_at: Option<f64>,
    /// These spare most cached tokens a search on each request.
    has_confirmation: bool,
    may_be_no_credential: bool,
}

impl Claims {
    /// How a JWT's header describes it.
    pub fn origin_of(jws: &Jws<'_>) -> Origin {
        Origin::Jwt(match jws.header.media_type().as_deref() {
            Some(b"at+jwt") => HeaderType::Access,
            Some(b"id+jwt" | b"id_token+jwt") => HeaderType::Id,
            Some(other) if other.ends_with(b"+jwt") || other.ends_with(b"+sd-jwt") => {
                HeaderType::Other
            }
            _ => HeaderType::Plain,
        })
    }

    /// Fails with the name of a registered claim (RFC 7519 §4.1) of the wrong type.
    pub fn new(document: Document, origin: Origin) -> Result<Claims, &'static str> {
        let (mut expires_at, mut not_before, mut issued_at) = (None, None, None);
        let (mut has_confirmation, mut may_be_no_credential) = (false, false);
        // Introspection endpoints often write null for what they do not know.
        let is_given =
            |claim: &Value<'_>| claim.kind() != Kind::Null || matches!(origin, Origin::Jwt(_));
        for claim in document.root().members().filter(is_given) {
            let text = |name| claim.as_str().map(drop).ok_or(name);
            let time = |name| claim.as_f64().map(Some).ok_or(name);
            match claim.name() {
                "iss" => text("iss")?,
                "sub" => text("sub")?,
                "jti" => text("jti")?,
                "aud" if claim.one_or_many().any(|item| item.kind() != Kind::String) => {
                    return Err("aud");
                }
                "exp" => expires_at = time("exp")?,
                "nbf" => not_before = time("nbf")?,
                "iat" => issued_at = time("iat")?,
                "cnf" => has_confirmation = true,
                name => may_be_no_credential |= is_kind_claim(name) || is_response_parameter(name),
            }
        }
        Ok(Claims {
            document,
            origin,
            expires_at,
            not_before,
            issued_at,
            has_confirmation,
            may_be_no_credential,
        })
    }

    /// All of them.
    pub fn all(&self) -> Value<'_> {
        self.document.root()
    }

    /// `cnf`.
    pub fn confirmation(&self) -> Option<Value<'_>> {
        self.has_confirmation.then(|| self.all().get("cnf"))?
    }

    /// False if it has none of the claims for which [`is_kind_claim`] or [`is_response_parameter`].
    pub fn may_be_no_credential(&self) -> bool {
        self.may_be_no_credential
    }

    /// Their JSON, as the provider wrote it.
    pub fn json(&self) -> &str {
        self.document.text()
    }

    pub fn issuer(&self) -> Option<&str> {
        self.all().get_str("iss")
    }

    /// Some providers write an empty one where there is no user.
    pub fn subject(&self) -> Option<&str> {
        self.all().get_str("sub").filter(|subject| !subject.is_empty())
    }

    pub fn audiences(&self) -> impl Iterator<Item = &str> + Clone {
        self.all().get("aud").into_iter().flat_map(Value::one_or_many).filter_map(Value::as_str)
    }

    /// The client that the token was issued to.
    pub fn client_id(&self) -> Option<&str> {
        ["client_id", "azp", "cid", "appid"]
            .into_iter()
            .find_map(|name| self.all().get(name))?
            .scalar_text()
    }

    /// Whether a key whose `issuer` member is `key_issuer` may have signed them. Entra ID's keys
    /// name their tenant by its v2 issuer, and sign that tenant's v1 tokens too.
    pub fn may_be_signed_for(&self, key_issuer: &str, provider: &Provider) -> bool {
        let (Some(issuer), tid) = (self.issuer(), self.all().get_str("tid")) else { return false };
        let is_of_tenant = |issuer: &str, tid: &str| {
            let mut templates = provider.issuers.patterns.iter().filter(|each| each.contains('{'));
            templates.any(|template| issuer_matches(template, issuer, Some(tid)))
                || (is_guid(tid) && issuer.split('/').any(|segment| segment == tid))
        };
        issuer_matches(key_issuer, issuer, tid)
            || tid.is_some_and(|tid| {
                is_of_tenant(issuer, tid)
                    && is_of_tenant(&key_issuer.replace("{tenantid}", tid), tid)
            })
    }

    /// Whether the provider stands for their issuer.
    pub fn are_issued_by(&self, provider: &Provider) -> bool {
        self.issuer()
            .is_some_and(|issuer| provider.issuers.accept(issuer, self.all().get_str("tid")))
    }
}

/// One of these is in every signed authorization response (JARM §2.1).
pub fn is_response_parameter(name: &str) -> bool {
    matches!(name, "code" | "error" | "access_token" | "id_token")
}

/// Whether a claim may say what kind of token it is in.
pub fn is_kind_claim(name: &str) -> bool {
    matches!(
        name,
        "events" | "typ" | "type" | "token_type" | "token_use" | "tokenType" | "TokenType"
    )
}

fn is_guid(text: &str) -> bool {
    text.len() == 36 && text.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-')
}

/// Claims as one provider's settings read them.
pub struct Token {
    pub claims: Claims,
    /// The provider's index.
    pub provider: usize,
    pub scopes: Scopes,
    pub tenant: TenantClaim,
}

impl Token {
    pub fn new(claims: Claims, provider: &Provider, config: &Config) -> Token {
        // Userinfo describes a user; nothing in it is a grant.
        let scope_claims =
            if claims.origin == Origin::Userinfo { &[] } else { provider.scope_claims.as_slice() };
        let granted = scope_claims.iter().filter_map(|path| path.find(claims.all()));
        let scopes = Scopes::new(granted, &config.scope_implies);
        let tenant = provider.tenant_claims.iter().find_map(|path| path.find(claims.all()));
        let tenant = TenantClaim::read(tenant);
        Token { claims, provider: provider.index, scopes, tenant }
    }

    pub fn heap_bytes(&self) -> usize {
        self.claims.document.heap_bytes() + self.scopes.heap_bytes() + self.tenant.heap_bytes()
    }
}
