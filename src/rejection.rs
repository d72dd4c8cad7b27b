//! Why a request is refused: the check that failed, and its code with status and description.

use std::fmt;

/// The error of every check. The reply, the log, the library's error and `explain` all read it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rejection {
    pub code: Code,
    /// The check's name, such as `audience`.
    pub check: &'static str,
    /// Only there if an explanation was asked for.
    pub comparison: Option<Box<Comparison>>,
}

/// What one check compared, in words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Comparison {
    /// The check's name.
    pub name: &'static str,
    /// The claim that it looked at, if it was one.
    pub claim: Option<String>,
    /// What the request or token has.
    pub found: String,
    /// What the configuration asks for.
    pub expected: String,
    /// The refusal, if the check failed.
    pub failure: Option<Code>,
}

impl fmt::Display for Rejection {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.code, self.check)?;
        self.comparison.as_deref().map_or(Ok(()), |Comparison { found, expected, .. }| {
            write!(formatter, ": found {found}, expected {expected}")
        })
    }
}

macro_rules! codes {
    ($($variant:ident $name:literal $status:literal $error:literal $description:literal;)*) => {
        /// The reason for a refusal. Its name is the reply's `code` and part of a metric's name.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Code {
            $(#[doc = $description] $variant,)*
        }

        impl Code {
            pub(crate) const ALL: &[Code] = &[$(Code::$variant),*];
            pub(crate) const NAMES: &[&str] = &[$($name),*];

            /// The code as replies spell it, such as `token_expired`.
            pub fn name(self) -> &'static str {
                match self { $(Code::$variant => $name,)* }
            }

            /// The HTTP status that goes with the code by default.
            pub fn status(self) -> u16 {
                match self { $(Code::$variant => $status,)* }
            }

            /// The OAuth `error` that goes with the code, such as `invalid_token`.
            pub fn error(self) -> &'static str {
                match self { $(Code::$variant => $error,)* }
            }

            /// Fixed text for the client. It repeats nothing from the request.
            pub fn description(self) -> &'static str {
                match self { $(Code::$variant => $description,)* }
            }
        }
    };
}

// Descriptions go into quoted strings unescaped: RFC 6750 §3 allows no quote or backslash there.
codes! {
    InvalidRequest "invalid_request" 400 "invalid_request"
        "The request has more than one value for a token or for the tenant, or a malformed host.";
    AmbiguousPath "ambiguous_path" 400 "invalid_request"
        "The path can be read in more than one way. Send it in its plain form.";
    MissingToken "missing_token" 401 "missing_token"
        "This resource needs an access token.";
    TokenTooLarge "token_too_large" 401 "invalid_token"
        "The token is larger than this API accepts.";
    InvalidTokenFormat "invalid_token_format" 401 "invalid_token"
        "The token is not a well-formed signed JWT.";
    AlgorithmNotAllowed "algorithm_not_allowed" 401 "invalid_token"
        "The token is signed with an algorithm that this API does not accept.";
    UntrustedIssuer "untrusted_issuer" 401 "invalid_token"
        "The token comes from an issuer that this resource does not trust.";
    UnknownTenant "unknown_tenant" 401 "invalid_token"
        "The request names no tenant that this API knows.";
    KeyNotFound "key_not_found" 401 "invalid_token"
        "The issuer publishes no key that fits this token. Get a new token.";
    SignatureInvalid "signature_invalid" 401 "invalid_token"
        "The signature of the token does not verify.";
    WrongTokenKind "wrong_token_kind" 401 "invalid_token"
        "The token is of another kind than this resource takes, such as an ID token in place of an access token.";
    InvalidAudience "invalid_audience" 401 "invalid_token"
        "The token was issued for another audience. Request one for this API.";
    TokenExpired "token_expired" 401 "invalid_token"
        "The token has expired. Get a new token.";
    TokenNotYetValid "token_not_yet_valid" 401 "invalid_token"
        "The token is not valid yet. Check the clock of its issuer.";
    MissingRequiredClaim "missing_required_claim" 401 "invalid_token"
        "The token lacks a claim that this resource needs.";
    InvalidClaim "invalid_claim" 401 "invalid_token"
        "A claim in the token has a value that this API does not accept.";
    TokenRevoked "token_revoked" 401 "invalid_token"
        "The token is revoked or not active. Get a new token.";
    BindingMismatch "binding_mismatch" 401 "invalid_token"
        "The token is not bound to the key or certificate presented, or is not bound as this resource needs.";
    InvalidDpopProof "invalid_dpop_proof" 401 "invalid_dpop_proof"
        "The request needs exactly one fresh DPoP proof for this method, URL and token.";
    DpopReplay "dpop_replay" 401 "invalid_dpop_proof"
        "The DPoP proof has been used before. Make a new one for each request.";
    UseDpopNonce "use_dpop_nonce" 401 "use_dpop_nonce"
        "Repeat the request with the nonce from the DPoP-Nonce header in the proof.";
    InsufficientUserAuthentication "insufficient_user_authentication" 401 "insufficient_user_authentication"
        "This resource needs a stronger or more recent sign-in.";
    InsufficientScope "insufficient_scope" 403 "insufficient_scope"
        "The token lacks a scope or permission that this resource needs.";
    AccessDenied "access_denied" 403 "access_denied"
        "Access to this resource is not allowed.";
    IdpConfigurationError "idp_configuration_error" 500 "server_error"
        "The gateway has no way to reach the identity provider.";
    InternalError "internal_error" 500 "server_error"
        "The gateway could not check the request.";
    JwksUnavailable "jwks_unavailable" 503 "temporarily_unavailable"
        "The keys of the identity provider cannot be fetched. Try again shortly.";
    DiscoveryFailed "discovery_failed" 503 "temporarily_unavailable"
        "The discovery document of the identity provider cannot be fetched or used. Try again shortly.";
    IntrospectionUnavailable "introspection_unavailable" 503 "temporarily_unavailable"
        "The identity provider cannot be asked about the token. Try again shortly.";
    HubUnavailable "hub_unavailable" 503 "temporarily_unavailable"
        "The gateway cannot learn whether the token is revoked, or its proof used. Try again shortly.";
    Overloaded "overloaded" 503 "temporarily_unavailable"
        "The gateway has too many requests to check. Try again shortly.";
}

impl Code {
    pub(crate) fn from_name(name: &str) -> Option<Code> {
        Code::ALL.iter().copied().find(|code| code.name() == name)
    }
}

impl fmt::Display for Code {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::Code;

    #[test]
    fn descriptions_fit_a_quoted_string() {
        let fits = |byte| matches!(byte, b' '..=b'~') && byte != b'"' && byte != b'\\';
        for code in Code::ALL {
            assert!(code.description().bytes().all(fits), "{code}");
        }
    }
}
