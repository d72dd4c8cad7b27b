//! A token that a provider has signed for the hub, and what can come of it.

use crate::cli::hub::record::{ID_BYTES, is_id};
use crate::config::Provider;
use crate::fleet::protocol::Kind;
use crate::json::{Kind as JsonKind, Value};
use crate::token::Claims;

/// Why an event is not taken.
pub struct Refusal {
    /// An error code of RFC 8935 §2.4, or `temporarily_unavailable`.
    pub err: &'static str,
    /// For the sender, who may be a stranger.
    pub description: String,
    /// For the log: what was found, and what the configuration expects.
    pub detail: Option<String>,
}

impl Refusal {
    pub const TEMPORARY: &str = "temporarily_unavailable";

    pub fn new(err: &'static str, description: impl Into<String>) -> Refusal {
        Refusal { err, description: description.into(), detail: None }
    }

    pub fn invalid(description: impl Into<String>) -> Refusal {
        Refusal::new("invalid_request", description)
    }
}

/// One thing that an event revokes.
pub struct Revocation<'a> {
    pub kind: Kind,
    pub id: &'a str,
    /// The event's own second.
    pub at: u32,
}

impl<'a> Revocation<'a> {
    pub fn new(kind: Kind, id: &'a str, at: f64) -> Result<Revocation<'a>, Refusal> {
        match is_id(id) {
            true => Ok(Revocation { kind, id, at: at as u32 }),
            false => Err(Refusal::invalid(format!("An id must have 1 to {ID_BYTES} bytes."))),
        }
    }
}

/// Its issuer, signature, audience and times have been checked.
pub struct Event<'a> {
    pub provider: &'a Provider,
    pub claims: Claims,
    /// The header's `typ` in lower case, unless it is absent or plain `JWT`.
    pub media_type: Option<Vec<u8>>,
}

impl Event<'_> {
    /// What RFC 8417 §2.2 demands of both kinds. Gives `iat` and `events`.
    pub fn require_form(&self, media_type: &str) -> Result<(f64, Value<'_>), Refusal> {
        if self.media_type.as_ref().is_some_and(|found| found != media_type.as_bytes()) {
            return Err(Refusal::invalid(format!("The header's typ must be {media_type}.")));
        }
        let claims = self.claims.all();
        let events = claims.get("events").filter(|events| events.members().next().is_some());
        let is_object = |event: Value<'_>| event.kind() == JsonKind::Object;
        match (self.claims.issued_at, claims.get("jti"), events) {
            (Some(iat @ 0.0..), Some(_), Some(events)) if events.members().any(is_object) => {
                Ok((iat, events))
            }
            _ => Err(Refusal::invalid("The token needs iat, jti, and an event in events.")),
        }
    }

    /// The tenant, for an issuer with `{tenantid}`.
    pub fn tid(&self) -> Option<&str> {
        self.claims.all().get_str("tid")
    }
}
