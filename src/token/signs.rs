//! Claims that give away what else a provider signs with the keys of its access tokens.

use super::claims::{Claims, is_kind_claim, is_response_parameter};
use super::same_text;
use crate::json::{Kind, Value};

/// Keycloak calls its long-lived refresh tokens "Offline".
const NEVER_CREDENTIALS: [&str; 6] =
    ["refresh", "offline", "logout", "authorizationcode", "authorizecode", "devicesecret"];
/// What tells a client about a sign-in.
const SIGN_IN_CLAIMS: [&str; 5] = ["nonce", "at_hash", "c_hash", "sid", "auth_time"];
const UUID_BYTES: usize = 36;

/// Why claims are neither an access token's nor an ID token's, whoever signed them. Many providers
/// give these no header `typ` of their own, and give them the client's id as their audience.
pub fn of_no_credential(claims: &Claims) -> Option<String> {
    let mut kind_claims = claims.all().members().filter(|claim| is_kind_claim(claim.name()));
    kind_claims.find_map(|claim| match claim.name() {
        "events" if claim.kind() != Kind::Object => None,
        // RFC 8417 §2.2: each event is an object that a URI names. Logout tokens are such events.
        "events" => claim
            .members()
            .find(|event| event.name().contains(':') && event.kind() == Kind::Object)
            .map(|event| format!("a logout token or security event: {:?}", event.name())),
        name => names_kind(claim, &NEVER_CREDENTIALS).then(|| format!("{name}: {claim}")),
    })
}

/// Anyone can get one with an error, and Keycloak's repeats whatever `scope` was asked for.
pub fn of_authorization_response(claims: &Claims) -> Option<String> {
    if claims.subject().is_some() || claims.client_id().is_some() {
        return None;
    }
    let given = claims.all().members().filter(|claim| claim.kind() != Kind::Null);
    let name = given.map(Value::name).find(|name| is_response_parameter(name))?;
    Some(format!("a signed authorization response: it has {name}, and no subject or client"))
}

/// Whether a claim names one of these kinds, as `ID`, `id-token` or RFC 8693's URN for it does.
pub fn names_kind(claim: Value<'_>, kinds: &[&str]) -> bool {
    let name = claim.as_str().and_then(|text| text.rsplit(':').next()).unwrap_or_default();
    let letters =
        name.bytes().filter(u8::is_ascii_alphabetic).map(|byte| byte.to_ascii_lowercase());
    kinds.iter().any(|kind| {
        letters.clone().eq(kind.bytes()) || letters.clone().eq(kind.bytes().chain(*b"token"))
    })
}

/// For vendors whose access tokens have a `scope`, or are for someone other than their client.
pub fn of_id_token(claims: &Claims) -> Option<String> {
    let all = claims.all();
    if all.get("scope").or(all.get("permissions")).is_some() {
        return None;
    }
    let name = SIGN_IN_CLAIMS.into_iter().find(|name| all.get(name).is_some())?;
    let is_for = |client| claims.audiences().any(|audience| same_text(audience, client));
    claims
        .client_id()
        .is_none_or(is_for)
        .then(|| format!("an ID token: it has {name}, and no scope"))
}

/// Authrim's refresh tokens have every claim of its access tokens, and at times their audience.
/// Most have a version, `rtv`; all have an id that ends in `rt_` and a UUID.
pub fn of_signed_refresh_token(claims: &Claims) -> Option<String> {
    let all = claims.all();
    let has_refresh_id =
        all.get_str("jti").and_then(|id| id.rsplit_once("rt_")).is_some_and(|(shard, random)| {
            (shard.is_empty() || shard.ends_with('_'))
                && random.len() == UUID_BYTES
                && random.bytes().all(|byte| byte == b'-' || byte.is_ascii_hexdigit())
        });
    (has_refresh_id || all.get("rtv").is_some())
        .then(|| "a refresh token: it has rtv, or a jti with rt_".to_owned())
}
