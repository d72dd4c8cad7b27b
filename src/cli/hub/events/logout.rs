//! A logout token: OpenID Connect Back-Channel Logout 1.0 §2.6.

use super::event::{Event, Refusal, Revocation};
use crate::fleet::protocol::Kind;
use crate::json::Kind as JsonKind;

const LOGOUT_EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";

/// Revokes the session if the token names one, else the subject.
pub fn read<'a>(event: &'a Event<'_>) -> Result<Vec<Revocation<'a>>, Refusal> {
    let (iat, events) = event.require_form("logout+jwt")?;
    let claims = event.claims.all();
    if events.get(LOGOUT_EVENT).is_none_or(|member| member.kind() != JsonKind::Object) {
        return Err(Refusal::invalid("The token's events must have the back-channel logout."));
    }
    // `exp` came with the first errata. Keycloak releases from before them write neither it nor a typ.
    if event.claims.expires_at.is_none() && event.media_type.is_some() {
        return Err(Refusal::invalid("A logout token needs exp."));
    }
    if claims.get("nonce").is_some() {
        return Err(Refusal::invalid("A logout token must have no nonce."));
    }
    let named = |name| claims.get(name).filter(|id| id.as_str() != Some(""));
    let session = named("sid").map(|sid| (Kind::Session, sid));
    let target = session.or_else(|| Some((Kind::Subject, named("sub")?)));
    match target.and_then(|(kind, id)| Some((kind, id.as_str()?))) {
        Some((kind, id)) => Ok(vec![Revocation::new(kind, id, iat)?]),
        None => Err(Refusal::invalid("A logout token needs sid or sub, as a string.")),
    }
}
