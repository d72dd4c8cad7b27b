//! Keeps access tokens, ID tokens and everything else that a provider signs apart.

use super::claims::{Claims, HeaderType, Origin};
use super::{same_text, signs};
use crate::config::{Mark, Provider, TokenKind};
use crate::json::Value;

/// The members by which an introspection answer names its token's kind.
const KIND_MEMBERS: [&str; 3] = ["token_type", "token_use", "typ"];
/// How a trace describes an answer that `access_tokens_only` would let pass.
pub const UNNAMED_KIND: &str = "an answer that names no kind of token, with no audience to check";

/// What tells the kind of one token.
pub struct KindCheck<'a> {
    pub claims: &'a Claims,
    pub provider: &'a Provider,
    /// The audiences that the token will be checked for.
    pub audience: &'a [String],
}

impl KindCheck<'_> {
    /// Why the token is not of the `wanted` kind, if it is not.
    pub fn objection(&self, wanted: TokenKind) -> Option<String> {
        let preset = self.provider.preset;
        match (wanted, self.claims.origin) {
            (TokenKind::Access, Origin::Userinfo) => None,
            (TokenKind::Access, Origin::Introspection) => self.objection_to_answer(),
            (TokenKind::Access, Origin::Jwt(HeaderType::Access)) => {
                self.missing_mark(preset.access_marks)
            }
            (TokenKind::Access, Origin::Jwt(HeaderType::Plain)) if self.provider.rfc9068 => {
                Some("no header typ at+jwt, which rfc9068 demands".to_owned())
            }
            (TokenKind::Access, Origin::Jwt(HeaderType::Plain)) => self
                .sign_of_neither_kind()
                .or_else(|| self.missing_mark(preset.access_marks))
                .or_else(|| self.client_as_audience())
                .or_else(|| {
                    preset.id_tokens_lack_scope.then(|| signs::of_id_token(self.claims))?
                }),
            (TokenKind::Id, Origin::Jwt(HeaderType::Plain | HeaderType::Id)) => self
                .sign_of_neither_kind()
                .or_else(|| {
                    self.is_marked_as_access()
                        .then(|| format!("what {} puts in its access tokens", preset.name))
                })
                .or_else(|| self.missing_mark(preset.id_marks)),
            _ => Some("a header typ that names another kind of token".to_owned()),
        }
    }

    fn sign_of_neither_kind(&self) -> Option<String> {
        let KindCheck { claims, provider, .. } = *self;
        let by_any_provider =
            || signs::of_no_credential(claims).or_else(|| signs::of_authorization_response(claims));
        claims.may_be_no_credential().then(by_any_provider).flatten().or_else(|| {
            provider.preset.signs_refresh_tokens.then(|| signs::of_signed_refresh_token(claims))?
        })
    }

    fn missing_mark(&self, marks: &[Mark]) -> Option<String> {
        let claims = self.claims.all();
        let mark = marks.iter().find(|mark| !mark.is_on(claims).unwrap_or(mark.may_be_absent))?;
        Some(match claims.get(mark.claim) {
            Some(value) => format!("{}: {value}, not {}", mark.claim, mark.values.join(" or ")),
            None => format!("no {} claim, which {} sets", mark.claim, self.provider.preset.name),
        })
    }

    fn is_marked_as_access(&self) -> bool {
        let marks = self.provider.preset.access_marks;
        !marks.is_empty() && marks.iter().all(|mark| mark.is_on(self.claims.all()) == Some(true))
    }

    /// With no audience to check, only this keeps a client's ID tokens out.
    fn client_as_audience(&self) -> Option<String> {
        if !self.audience.is_empty() || self.is_marked_as_access() {
            return None;
        }
        let is_client =
            |audience: &&str| self.provider.client_ids.iter().any(|id| same_text(id, audience));
        let client = self.claims.audiences().find(is_client)?;
        Some(format!("an ID token: its aud is the client {client:?}"))
    }

    /// Introspection also calls refresh tokens active (RFC 7662 §2.1).
    fn objection_to_answer(&self) -> Option<String> {
        let (claims, preset) = (self.claims.all(), self.provider.preset);
        let mut named = KIND_MEMBERS.into_iter().filter_map(|name| claims.get(name)).peekable();
        let is_unnamed = named.peek().is_none();
        let is_other_kind = |member: &Value<'_>| {
            member.as_str().is_none_or(|kind| kind.to_ascii_lowercase().contains("refresh"))
                || signs::names_kind(*member, &["id"])
        };
        let by_name = named.find(is_other_kind).map(|it| format!("{}: {it}", it.name()));
        by_name.or_else(|| signs::of_no_credential(self.claims)).or_else(|| {
            if self.provider.introspection.as_ref().is_some_and(|it| it.access_tokens_only) {
                return None;
            }
            if is_unnamed && self.audience.is_empty() {
                return Some(UNNAMED_KIND.to_owned());
            }
            self.missing_mark(if preset.marks_answers { preset.access_marks } else { &[] })
                .or_else(|| self.client_as_audience())
        })
    }
}
