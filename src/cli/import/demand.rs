//! What a `jwt_authn` requirement demands of a request.

use super::Import;
use super::fields::{folded, items, place, text, texts};
use crate::json::{Kind, Value};

#[derive(Clone, PartialEq)]
pub enum Demand<'a> {
    /// No token is read.
    Nothing,
    Token(Token<'a>),
}

/// The default names no provider, so no request meets it.
#[derive(Clone, Default, PartialEq)]
pub struct Token<'a> {
    pub providers: Vec<&'a str>,
    /// The providers' own if empty.
    pub audience: Vec<&'a str>,
    pub may_be_missing: bool,
}

impl<'a> Demand<'a> {
    pub fn impossible() -> Demand<'a> {
        Demand::Token(Token::default())
    }

    /// Reads a `JwtRequirement`. `all` names the filter's providers.
    pub fn read(
        requirement: Value<'a>,
        all: &[&'a str],
        import: &mut Import<'_>,
    ) -> Result<Demand<'a>, String> {
        if requirement.kind() != Kind::Object || requirement.members().count() > 1 {
            return Err(format!("{} must hold one requirement", place(requirement)));
        }
        let Some(kind) = requirement.members().next() else { return Ok(Demand::Nothing) };
        let token = |name: Option<&'a str>, audience| {
            let name = name.filter(|name| all.contains(name));
            let name = name.ok_or_else(|| format!("{} names no provider", place(kind)))?;
            Ok(Demand::Token(Token { providers: vec![name], audience, may_be_missing: false }))
        };
        if allows_missing(requirement, import) {
            let providers = all.to_vec();
            return Ok(Demand::Token(Token {
                providers,
                may_be_missing: true,
                ..Token::default()
            }));
        }
        let parts: Vec<Value<'a>> = items(kind, "requirements").collect();
        match (folded(kind.name()).as_str(), parts.as_slice()) {
            ("providername", _) => token(kind.scalar_text(), Vec::new()),
            ("providerandaudiences", _) => {
                token(text(kind, "provider_name"), texts(kind, "audiences"))
            }
            ("requiresany" | "requiresall", [only]) => Demand::read(*only, all, import),
            ("requiresany", [_, _, ..]) => Demand::any(&parts, all, import),
            _ => {
                let place = place(kind);
                import.warn(format!("{place} is not carried over, so its requests are denied"));
                Ok(Demand::impossible())
            }
        }
    }

    fn any(
        parts: &[Value<'a>],
        all: &[&'a str],
        import: &mut Import<'_>,
    ) -> Result<Demand<'a>, String> {
        let mut either = Token::default();
        for &part in parts {
            // Beside others, it brings no providers of its own.
            if allows_missing(part, import) {
                either.may_be_missing = true;
                continue;
            }
            let Demand::Token(token) = Demand::read(part, all, import)? else {
                return Ok(Demand::Nothing);
            };
            if either.providers.is_empty() {
                either.audience = token.audience;
            } else if either.audience != token.audience && !token.providers.is_empty() {
                let place = place(part);
                import.warn(format!("{place} is left out: a route has one list of audiences"));
                continue;
            }
            let is_new = |name: &&str| !either.providers.contains(name);
            let new: Vec<&str> = token.providers.into_iter().filter(is_new).collect();
            either.providers.extend(new);
            either.may_be_missing |= token.may_be_missing;
        }
        Ok(Demand::Token(either))
    }

    /// A demand that only requests which meet both can meet.
    pub fn and(self, other: &Demand<'a>) -> Demand<'a> {
        match (self, other) {
            (own, Demand::Nothing) => own,
            (Demand::Nothing, other) => other.clone(),
            (Demand::Token(mut own), Demand::Token(other)) if own.audience == other.audience => {
                own.providers.retain(|name| other.providers.contains(name));
                own.may_be_missing &= other.may_be_missing;
                Demand::Token(own)
            }
            _ => Demand::impossible(),
        }
    }
}

fn allows_missing(requirement: Value<'_>, import: &mut Import<'_>) -> bool {
    requirement.members().any(|kind| match folded(kind.name()).as_str() {
        "allowmissingorfailed" => {
            let place = place(kind);
            import.warn(format!("{place} becomes auth: optional, which refuses a bad token"));
            true
        }
        name => name == "allowmissing",
    })
}
