//! What a provider's response says about a token.

use super::Lane;
use crate::host::CallOutcome;
use crate::json::{Document, Value};
use crate::keys::{Failure, successful};
use crate::token::{Claims, Origin};

/// A provider's word on a token. `T` is what is kept of an active opaque token.
#[derive(Clone)]
pub enum Answer<T> {
    /// The JWT is still active.
    Live,
    /// The opaque token is active.
    Active(T),
    /// The token is revoked, expired or unknown.
    Inactive,
}

/// Reads a response. Anything short of a clear yes or no is a failure, with a reason for the log.
pub fn read_answer(lane: Lane, outcome: &CallOutcome) -> Result<Answer<Claims>, (Failure, String)> {
    // RFC 6750 §3.1. From an introspection endpoint these would be about the gateway's credentials.
    if lane == Lane::Userinfo
        && outcome.as_ref().is_ok_and(|response| matches!(response.status, 401 | 403))
    {
        return Ok(Answer::Inactive);
    }
    let nonsense = |reason: String| (Failure::Provider, reason);
    let document = Document::parse_response(&successful(outcome)?.body).map_err(nonsense)?;
    let members = document.root();
    let origin = match (lane, members.get("active").and_then(Value::as_bool)) {
        (Lane::Userinfo, _) if members.get_str("sub").is_some_and(|sub| !sub.is_empty()) => {
            Origin::Userinfo
        }
        (Lane::Userinfo, _) => return Err(nonsense("the response has no sub".to_owned())),
        (_, None) => return Err(nonsense("the response has no boolean active".to_owned())),
        (_, Some(false)) => return Ok(Answer::Inactive),
        (Lane::Liveness, Some(true)) => return Ok(Answer::Live),
        (Lane::Introspection, Some(true)) => Origin::Introspection,
    };
    let claims = Claims::new(document, origin);
    claims
        .map(Answer::Active)
        .map_err(|name| nonsense(format!("the response's {name} has the wrong type")))
}
