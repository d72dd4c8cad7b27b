//! Whom a security event is about: the formats of RFC 9493 and Shared Signals, and of their drafts.

use super::event::Event;
use crate::fleet::protocol::Kind;
use crate::json::Value;

/// What a type of event is about, where its subject names several things.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    Session,
    Token,
    Account,
}

/// The ids in a subject that tokens can be matched to.
#[derive(Clone, Copy, Default)]
pub struct Named<'a> {
    jti: Option<&'a str>,
    sid: Option<&'a str>,
    sub: Option<&'a str>,
}

impl<'a> Named<'a> {
    /// The subject stands in the token's `sub_id`, in the event's `subject` as in the drafts, or
    /// in plain claims.
    pub fn by(token: &'a Event<'_>, event: Value<'a>, reach: Reach) -> Named<'a> {
        let claims = token.claims.all();
        match [event.get("subject"), claims.get("sub_id")] {
            [None, None] => Named { jti: None, sid: text(claims, "sid"), sub: text(claims, "sub") },
            subjects => Named::merged(subjects.into_iter().flatten(), token, reach),
        }
    }

    /// The narrowest, unless the whole account is affected.
    pub fn choose(self, reach: Reach) -> Option<(Kind, &'a str)> {
        let mut ids = [(Kind::Jti, self.jti), (Kind::Session, self.sid), (Kind::Subject, self.sub)];
        match reach {
            Reach::Token => {}
            Reach::Session => ids.swap(0, 1),
            Reach::Account => ids.reverse(),
        }
        ids.into_iter().find_map(|(kind, id)| Some((kind, id?)))
    }

    fn merged(all: impl Iterator<Item = Value<'a>>, token: &Event<'_>, reach: Reach) -> Named<'a> {
        all.map(|subject| Named::read(subject, token, reach)).fold(
            Named::default(),
            |first, next| {
                let (jti, sid) = (first.jti.or(next.jti), first.sid.or(next.sid));
                Named { jti, sid, sub: first.sub.or(next.sub) }
            },
        )
    }

    fn read(subject: Value<'a>, token: &Event<'_>, reach: Reach) -> Named<'a> {
        // Another issuer's ids mean nothing here, and a provider speaks for its own tokens only.
        let is_own = |issuer| token.provider.issuers.accept(issuer, token.tid());
        let own = |name| text(subject, name).filter(|_| text(subject, "iss").is_some_and(is_own));
        let nothing = Named::default();
        match text(subject, "format").or(text(subject, "subject_type")) {
            Some("iss_sub" | "iss-sub" | "id_token_claims") => Named { sub: own("sub"), ..nothing },
            Some("jwt_id" | "jwt-id") => Named { jti: own("jti"), ..nothing },
            Some("opaque") if reach == Reach::Session => {
                Named { sid: text(subject, "id"), ..nothing }
            }
            Some("opaque") => Named { sub: text(subject, "id"), ..nothing },
            Some("aliases") => {
                // All name one thing. An opaque one may be any id of it, so it comes last.
                let all = subject.get("identifiers").into_iter().flat_map(Value::children);
                let is_opaque = |alias: &Value<'_>| alias.get_str("format") == Some("opaque");
                let (opaque, exact): (Vec<_>, Vec<_>) = all.partition(is_opaque);
                let named =
                    [exact, opaque].map(|some| Named::merged(some.into_iter(), token, reach));
                named.into_iter().find(|named| named.choose(reach).is_some()).unwrap_or(nothing)
            }
            Some("complex") | None => {
                let member = |name, reach| {
                    subject
                        .get(name)
                        .map(|inner| Named::read(inner, token, reach))
                        .unwrap_or_default()
                };
                let session = member("session", Reach::Session);
                Named {
                    jti: session.jti,
                    sid: session.sid,
                    sub: member("user", Reach::Account).sub,
                }
            }
            Some(_) => nothing,
        }
    }
}

fn text<'a>(object: Value<'a>, name: &str) -> Option<&'a str> {
    object.get_str(name).filter(|text| !text.is_empty())
}
