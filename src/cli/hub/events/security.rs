//! A security event token (RFC 8417) with events of CAEP or RISC.

use super::event::{Event, Refusal, Revocation};
use super::subject::{Named, Reach};
use crate::json::{Kind, Value};

const EVENT_TYPES: &str = "https://schemas.openid.net/secevent/";
/// The types that revoke, below that URL.
const REVOKING: [(&str, Reach); 6] = [
    ("caep/event-type/session-revoked", Reach::Session),
    ("caep/event-type/token-claims-change", Reach::Token),
    ("caep/event-type/credential-change", Reach::Account),
    ("risc/event-type/account-disabled", Reach::Account),
    ("risc/event-type/account-purged", Reach::Account),
    ("risc/event-type/sessions-revoked", Reach::Account),
];
/// The year 5138. A larger time is in milliseconds, as in the examples of CAEP's drafts.
const LATEST_SECONDS: f64 = 1e11;

/// Events of other types revoke nothing.
pub fn read<'a>(token: &'a Event<'_>) -> Result<Vec<Revocation<'a>>, Refusal> {
    let (iat, events) = token.require_form("secevent+jwt")?;
    let revoking = events.members().filter_map(|event| {
        let name = event.name().strip_prefix(EVENT_TYPES)?;
        REVOKING.iter().find(|(known, _)| *known == name).map(|(_, reach)| (event, *reach))
    });
    let revocation = |(event, reach): (Value<'a>, Reach)| {
        if event.kind() != Kind::Object {
            return Err(Refusal::invalid("An event must be a JSON object."));
        }
        let (kind, id) = Named::by(token, event, reach).choose(reach).ok_or_else(|| {
            Refusal::invalid(
                "The subject cannot be matched to tokens. Name it as iss_sub or jwt_id with this \
                 issuer, or as opaque.",
            )
        })?;
        Revocation::new(kind, id, time_of(token, event, iat)?)
    };
    revoking.map(revocation).collect()
}

/// When it happened. It depends on the token alone, so a second delivery ends no later login.
fn time_of(token: &Event<'_>, event: Value<'_>, iat: f64) -> Result<f64, Refusal> {
    let Some(written) = event.get("event_timestamp").or(token.claims.all().get("toe")) else {
        return Ok(iat);
    };
    let seconds = match written.scalar_text().and_then(|text| text.parse::<f64>().ok()) {
        Some(milliseconds @ LATEST_SECONDS..) => milliseconds / 1000.0,
        // A sender that does not know the time, and writes its language's zero.
        Some(0.0) => iat,
        Some(seconds @ 0.0..) => seconds,
        _ => return Err(Refusal::invalid("The event's time must be seconds since the epoch.")),
    };
    // A time ahead would lock the user out until then.
    Ok(if seconds > iat + token.provider.clock_skew.as_secs_f64() { iat } else { seconds })
}
