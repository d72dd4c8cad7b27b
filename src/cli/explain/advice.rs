//! What to try when nothing in the token points to a cause.

use crate::rejection::{Code, Comparison};

/// For the check that failed.
pub fn general(code: Code, failed: Option<&Comparison>) -> &'static str {
    match (code, failed.map_or("", |check| check.name)) {
        (Code::AmbiguousPath, _) => {
            "Backends differ on dot segments, //, %2F, ';' and letter case, and here that would change the route. If yours ignores case, set case_insensitive_paths."
        }
        (Code::InvalidRequest, "route") => {
            "The host chooses a route or a tenant here, so it must be a name or an address, with at most a port after it."
        }
        (Code::MissingToken, _) => {
            "Give the token with --token, or with --header where token_from looks. To let such requests through, give the route auth: optional or auth: none."
        }
        (Code::AlgorithmNotAllowed, _) => {
            "Add the algorithm to the provider's algorithms if it really signs with it. Unsigned tokens never pass."
        }
        (Code::TokenTooLarge, _) => {
            "Raise max_token_bytes, or have the provider leave groups out of the token."
        }
        (Code::KeyNotFound, _) => {
            "The provider publishes no such key. The token may be from before a rotation, or from another environment."
        }
        (Code::SignatureInvalid, _) => {
            "The token was changed or cut short on its way, or another environment signed it under the same kid."
        }
        (Code::TokenExpired, _) => {
            "Get a new token. To see how this one fared while it was valid, give a time with --at."
        }
        (Code::InsufficientScope, "scopes" | "any scope") => {
            "Have the client request the scope in the challenge, and check that the provider lets it have that scope."
        }
        (Code::UnknownTenant, _) => {
            "Give --url or --header so that the request names a tenant, as tenants.from says."
        }
        (Code::InvalidClaim, "tenant") => {
            "A provider that tenants map to speaks for those tenants only, and no other provider speaks for them. Check tenants.providers and tenant_claims."
        }
        (Code::InvalidClaim, "tenant match") => {
            "The token is not for the tenant that the request names. Name that with --url or --header, as tenants.from says, and check the provider's tenant_claims."
        }
        (Code::MissingRequiredClaim, "age") => {
            "With a hub, a token needs iat, so that it can be told from those issued before a revocation."
        }
        (Code::InvalidClaim, "age") => {
            "The token is older than hub.retention_seconds, so the hub may have forgotten its revocation. Get a new token, or raise that here and at the hub."
        }
        (Code::HubUnavailable, _) => {
            "The hub gave no list of revocations. Check hub.url and hub.secret, and that this machine can reach the hub."
        }
        (Code::BindingMismatch, "certificate") => {
            "The token is bound to a client certificate, which explain cannot present. The checks before it hold."
        }
        (Code::InvalidDpopProof, _) => {
            "Give the proof with --header 'dpop: …', and the request's --method, --url and --at. Behind a load balancer, set public_urls."
        }
        _ => code.description(),
    }
}
