//! What one validation demands beyond the configuration.

use std::time::Duration;

#[derive(Clone)]
pub(super) struct DpopRequest {
    pub proof: String,
    pub method: String,
    pub url: String,
}

/// What a route would demand in the filter. With none set, the provider's settings decide alone.
///
/// ```
/// use std::time::Duration;
///
/// let options = tokengate::Options::new()
///     .audience("https://orders.example.com")
///     .scope("read:orders")
///     .required_claim("email")
///     .clock_skew(Duration::from_secs(5));
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Options {
    pub(super) audience: Vec<String>,
    pub(super) scopes: Vec<String>,
    pub(super) required_claims: Vec<String>,
    pub(super) provider: Option<String>,
    pub(super) tenant: Option<String>,
    pub(super) clock_skew: Option<Duration>,
    pub(super) nonce: Option<String>,
    pub(super) introspect: bool,
    pub(super) dpop: Option<DpopRequest>,
    pub(super) certificate: Option<[u8; 32]>,
    pub(super) skips_binding: bool,
}

impl Options {
    /// Demands nothing more.
    pub fn new() -> Options {
        Options::default()
    }

    /// Accepts this audience in place of the provider's. Call it again to accept several.
    pub fn audience(mut self, audience: impl Into<String>) -> Options {
        self.audience.push(audience.into());
        self
    }

    /// Demands a scope, or several separated by spaces. Call it again to demand more.
    pub fn scope(mut self, scope: &str) -> Options {
        self.scopes.extend(scope.split_whitespace().map(str::to_owned));
        self
    }

    /// Demands that a claim is present and not null. It is named as in the configuration.
    pub fn required_claim(mut self, path: impl Into<String>) -> Options {
        self.required_claims.push(path.into());
        self
    }

    /// Accepts only the provider with this id.
    pub fn provider(self, id: impl Into<String>) -> Options {
        Options { provider: Some(id.into()), ..self }
    }

    /// Names the request's tenant, which the configuration's `tenants` then applies to.
    pub fn tenant(self, tenant: impl Into<String>) -> Options {
        Options { tenant: Some(tenant.into()), ..self }
    }

    /// Replaces the provider's leeway for times, in whole seconds.
    pub fn clock_skew(self, skew: Duration) -> Options {
        Options { clock_skew: Some(skew), ..self }
    }

    /// Demands that the `nonce` claim is the one that the sign-in request sent.
    pub fn nonce(self, nonce: impl Into<String>) -> Options {
        Options { nonce: Some(nonce.into()), ..self }
    }

    /// Also asks the provider, with no cache, whether the token is still active.
    pub fn introspect(self) -> Options {
        Options { introspect: true, ..self }
    }

    /// Gives the request's `DPoP` header, method and URL. A DPoP-bound token passes only with them.
    pub fn dpop(
        self,
        proof: impl Into<String>,
        method: impl Into<String>,
        url: impl Into<String>,
    ) -> Options {
        Options {
            dpop: Some(DpopRequest { proof: proof.into(), method: method.into(), url: url.into() }),
            ..self
        }
    }

    /// Gives the SHA-256 digest of the client's certificate in DER. A certificate-bound token
    /// passes only with it.
    pub fn client_certificate_sha256(self, digest: [u8; 32]) -> Options {
        Options { certificate: Some(digest), ..self }
    }

    /// Lets a bound token pass without its proof or certificate. Use it only where something else
    /// checks the `cnf` claim: otherwise a stolen bound token works like any bearer token.
    pub fn binding_is_checked_elsewhere(self) -> Options {
        Options { skips_binding: true, ..self }
    }
}
