//! One route: which requests it matches, and what it demands of their tokens.

use std::ops::Deref;
use std::time::Duration;

use serde::Deserialize;

use super::claim_path::ClaimPath;
use super::condition::{self, Condition};
use super::demands::Demands;
use super::error::{Checked, fault};
use super::form::{As, Each, OrEmpty, Seconds, Whole, Words, from_string};
use super::pattern::{HostPattern, Hosts, PathPattern};
use super::source::Source;
use crate::json::Value;
use crate::request::is_http_token;

/// A rule for the requests that its `path`, `methods`, `hosts` and `ports` all match.
// The default demands a valid token and nothing more.
#[derive(Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Route {
    /// `{name}` is one segment, and the last may be `{name}:verb`. A final `/*` is that path and
    /// all below it; `/report*` is any path that starts so.
    #[serde(rename = "path", default = "every_path")]
    pub paths: Vec<PathPattern>,
    /// `GET` covers `HEAD`.
    #[serde(with = "As::<Each<Method>>")]
    pub methods: Vec<String>,
    /// Host names; `*.example.com` is any subdomain.
    #[serde(with = "As::<Hosts>")]
    pub hosts: Vec<HostPattern>,
    /// The port that the connection came to, never the one in `host`.
    #[serde(with = "As::<Each<Whole<1, 65_535>>>")]
    pub ports: Vec<u16>,
    /// `optional` passes no token, but not a bad one; `try` removes a bad one; `none` reads none.
    pub auth: Auth,
    #[serde(rename = "..")]
    pub demands: Demands,
    /// Beside the route's own demands, the token must meet one of these whole.
    pub any_of: Vec<Demands>,
    /// Replaces the provider's.
    pub audience: Vec<String>,
    /// Replaces the provider's.
    #[serde(rename = "clock_skew_seconds", with = "As::<Seconds<0>>")]
    pub clock_skew: Option<Duration>,
    /// Added to the provider's.
    #[serde(with = "As::<OrEmpty<ClaimPath>>")]
    pub required_claims: Vec<ClaimPath>,
    /// An ID route needs its own `audience`.
    pub token_kind: TokenKind,
    /// On an ID route: where the value is that the `nonce` claim must equal.
    pub nonce_from: Option<Source>,
    /// Asks the provider on every request.
    pub introspect: bool,
    /// Lets an opaque token pass if the userinfo endpoint accepts it.
    pub userinfo: bool,
    /// Refuses plain bearer tokens.
    #[serde(rename = "require_binding")]
    pub binding: Option<Binding>,
    /// The `acr` claim must be one of these.
    #[serde(with = "As::<Words<Vec<String>>>")]
    pub acr_values: Vec<String>,
    /// The most time since `auth_time`.
    #[serde(rename = "max_age_seconds", with = "As::<Seconds<0>>")]
    pub max_age: Option<Duration>,
    /// Ends a WebSocket, gRPC stream or long response when its token expires or is revoked.
    pub end_streams: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema, serde::Serialize), schemars(inline))]
#[serde(rename_all = "snake_case")]
pub enum Auth {
    #[default]
    Required,
    Optional,
    Try,
    None,
    Deny,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema, serde::Serialize), schemars(inline))]
#[serde(rename_all = "snake_case")]
pub enum TokenKind {
    #[default]
    Access,
    Id,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline))]
#[serde(rename_all = "snake_case")]
pub enum Binding {
    Dpop,
    Mtls,
}

from_string!(struct Method, |text| match is_http_token(text.as_bytes()) && !text.contains(['*', '|']) {
    true => Ok(text.to_ascii_uppercase()),
    false =>
        Err("must be one method; write several as [GET, POST], and leave it out for all".to_owned()),
});

fn every_path() -> Vec<PathPattern> {
    vec![PathPattern::EVERYTHING]
}

/// A route's own demands are written among its other settings, and read like them.
impl Deref for Route {
    type Target = Demands;

    fn deref(&self) -> &Demands {
        &self.demands
    }
}

impl Route {
    /// Whether a token is looked at here.
    pub fn reads_token(&self) -> bool {
        !matches!(self.auth, Auth::None | Auth::Deny)
    }

    /// Whether `methods` covers this one.
    pub fn allows_method(&self, method: &[u8]) -> bool {
        self.methods.is_empty()
            || self.methods.iter().any(|own| own.as_bytes().eq_ignore_ascii_case(method))
    }

    /// Whether no request can get past it to a later route.
    pub fn matches_everything(&self) -> bool {
        self.methods.is_empty()
            && self.hosts.is_empty()
            && self.ports.is_empty()
            && self.paths.contains(&PathPattern::EVERYTHING)
    }

    /// Its own conditions, and then those of each alternative.
    pub fn all_conditions(&self) -> impl Iterator<Item = &Condition> {
        self.conditions.iter().chain(self.any_of.iter().flat_map(|demands| &demands.conditions))
    }

    pub(super) fn complete<'a>(&mut self, written: Value<'a>) -> Checked<'a, ()> {
        if self.methods.iter().any(|method| method == "GET") {
            self.methods.push("HEAD".to_owned());
        }
        self.refuse_contradictions(written)?;
        let alternatives = self.any_of.iter_mut().zip(written.list("any_of"));
        for (demands, written) in [(&mut self.demands, written)].into_iter().chain(alternatives) {
            demands.providers.sort_unstable();
            demands.providers.dedup();
            condition::complete(&mut demands.conditions, written)?;
            for at in written.entries("claims").filter_map(|entry| entry.get("equals_param")) {
                let name = at.text();
                if !self.paths.iter().all(|path| path.position_of(name).is_some()) {
                    return fault(at, format!("needs {{{name}}} in every path of its route"));
                }
            }
        }

        let mut alternatives = self.any_of.iter().zip(written.list("any_of"));
        alternatives.try_for_each(|(demands, written)| self.check_alternative(demands, written))
    }

    fn refuse_contradictions<'a>(&self, written: Value<'a>) -> Checked<'a, ()> {
        let is_id = self.token_kind == TokenKind::Id;
        for setting in written.members() {
            let is_off = setting.as_bool() == Some(false) || setting.one_or_many().next().is_none();
            let objection = match setting.name() {
                "path" | "methods" | "hosts" | "ports" | "auth" => continue,
                _ if is_off => continue,
                _ if !self.reads_token() => {
                    "has no effect, because no token is read where auth is none or deny"
                }
                "nonce_from" if !is_id => "works only with token_kind: id",
                "introspect" | "userinfo" if is_id => {
                    "works only for access tokens, not with token_kind: id"
                }
                "audience" | "scopes" | "any_scopes" | "permissions" if self.userinfo => {
                    NOT_FROM_USERINFO
                }
                _ => continue,
            };
            return fault(setting, objection);
        }
        if is_id && self.audience.is_empty() {
            return fault(
                written,
                "needs its own \"audience\", the client id, because its token_kind is id",
            );
        }
        Ok(())
    }

    fn check_alternative<'a>(&self, demands: &Demands, written: Value<'a>) -> Checked<'a, ()> {
        let is_candidate = |index| self.providers.is_empty() || self.providers.contains(index);
        if !demands.need_scopes() && demands.conditions.is_empty() && demands.providers.is_empty() {
            fault(written, "demands nothing, so every token would meet any_of")
        } else if self.userinfo && demands.need_scopes() {
            fault(written, NOT_FROM_USERINFO)
        } else if !demands.providers.is_empty() && !demands.providers.iter().any(is_candidate) {
            fault(written.at("providers"), "can never hold: it names none of its route's providers")
        } else {
            Ok(())
        }
    }
}

const NOT_FROM_USERINFO: &str =
    "cannot be demanded with userinfo: true, which proves no audience or scope";
