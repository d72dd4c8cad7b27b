//! What a provider's response says about a token.

use super::call::LookupKind;
use crate::host::CallOutcome;
use crate::json::{Document, Value};
use crate::keys::{CallFailure, successful};
use crate::time::Time;
use crate::token::{Claims, Origin};

/// What a provider says of a token. `T` is what is kept of an active opaque token.
#[derive(Clone)]
pub enum Answer<T> {
    /// The JWT is still active.
    Live,
    /// The opaque token is active.
    Active(T),
    /// The token is revoked, expired or unknown.
    Inactive,
}

/// Reads a response. Anything short of a clear yes or no is a failure.
pub fn read_answer(
    kind: LookupKind,
    outcome: &CallOutcome,
    now: Time,
) -> Result<Answer<Claims>, CallFailure> {
    // RFC 6750 §3.1. From an introspection endpoint these would be about the gateway's credentials.
    let is_refused = outcome.as_ref().is_ok_and(|response| matches!(response.status, 401 | 403));
    if kind == LookupKind::Userinfo && is_refused {
        return Ok(Answer::Inactive);
    }
    let document = Document::parse_response(&successful(outcome, now)?.body)?;
    let members = document.root();
    let has_subject = members.get_str("sub").is_some_and(|sub| !sub.is_empty());
    let origin = match (kind, members.get("active").and_then(Value::as_bool)) {
        (LookupKind::Userinfo, _) if has_subject => Origin::Userinfo,
        (LookupKind::Userinfo, _) => return Err("the response has no sub".to_owned().into()),
        (_, None) => return Err("the response has no boolean active".to_owned().into()),
        (_, Some(false)) => return Ok(Answer::Inactive),
        (LookupKind::JwtIntrospection, Some(true)) => return Ok(Answer::Live),
        (LookupKind::Introspection, Some(true)) => Origin::Introspection,
    };
    let claims = Claims::new(document, origin);
    claims
        .map(Answer::Active)
        .map_err(|name| format!("the response's {name} has the wrong type").into())
}
