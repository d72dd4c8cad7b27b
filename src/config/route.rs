//! One route: which requests it matches, and what it demands of their tokens.

use std::time::Duration;

use super::error::{Checked, fault};
use super::pattern::{HostPattern, PathPattern};
use super::{ClaimPath, Condition, ProviderIds, Source};
use crate::json::Value;
use crate::request::is_http_token;

/// A route's `auth`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Auth {
    #[default]
    Required,
    Optional,
    None,
    Deny,
}

/// A route's `token_kind`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TokenKind {
    #[default]
    Access,
    Id,
}

/// A route's `require_binding`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binding {
    Dpop,
    Mtls,
}

/// A route's settings. The default demands a valid token and nothing more.
#[derive(Default)]
pub struct Route {
    pub paths: Vec<PathPattern>,
    /// Any if empty.
    pub methods: Vec<String>,
    /// Any if empty.
    pub hosts: Vec<HostPattern>,
    pub auth: Auth,
    /// Indexes, ascending. If empty, the tenant decides.
    pub providers: Vec<usize>,
    /// The provider's if empty.
    pub audience: Vec<String>,
    pub clock_skew: Option<Duration>,
    pub scopes: Vec<String>,
    pub any_scopes: Vec<String>,
    pub permissions: Vec<String>,
    pub required_claims: Vec<ClaimPath>,
    pub conditions: Vec<Condition>,
    pub token_kind: TokenKind,
    pub nonce_from: Option<Source>,
    pub introspect: bool,
    pub userinfo: bool,
    pub binding: Option<Binding>,
    pub acr_values: Vec<String>,
    pub max_age: Option<Duration>,
}

impl Route {
    pub(super) fn read<'a>(value: Value<'a>, ids: &ProviderIds<'_>) -> Checked<'a, Route> {
        let mut providers =
            value.list("providers").map(|id| ids.find(id)).collect::<Checked<'_, Vec<_>>>()?;
        providers.sort_unstable();
        providers.dedup();
        let route = Route {
            paths: match value.get("path") {
                Some(paths) => {
                    paths.one_or_many().map(PathPattern::read).collect::<Checked<'_, _>>()?
                }
                None => vec![PathPattern::EVERYTHING],
            },
            methods: read_methods(value)?,
            hosts: HostPattern::read_all(value)?,
            auth: match value.get_str("auth") {
                Some("optional") => Auth::Optional,
                Some("none") => Auth::None,
                Some("deny") => Auth::Deny,
                _ => Auth::Required,
            },
            providers,
            audience: value.texts("audience"),
            clock_skew: value.whole("clock_skew_seconds").map(Duration::from_secs),
            scopes: words(value, "scopes"),
            any_scopes: single_words(value, "any_scopes")?,
            permissions: value.texts("permissions"),
            required_claims: value
                .list("required_claims")
                .map(|path| ClaimPath::new(path.text()))
                .collect(),
            conditions: Condition::read_all(value)?,
            token_kind: if value.get_str("token_kind") == Some("id") {
                TokenKind::Id
            } else {
                TokenKind::Access
            },
            nonce_from: value.get("nonce_from").map(Source::read).transpose()?,
            introspect: value.flag("introspect").unwrap_or(false),
            userinfo: value.flag("userinfo").unwrap_or(false),
            binding: value
                .get_str("require_binding")
                .map(|name| if name == "dpop" { Binding::Dpop } else { Binding::Mtls }),
            acr_values: words(value, "acr_values"),
            max_age: value.whole("max_age_seconds").map(Duration::from_secs),
        };
        route.refuse_contradictions(value)?;
        Ok(route)
    }

    /// Whether a token is looked at here.
    pub fn reads_token(&self) -> bool {
        matches!(self.auth, Auth::Required | Auth::Optional)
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
            && self.paths.contains(&PathPattern::EVERYTHING)
    }

    fn refuse_contradictions<'a>(&self, value: Value<'a>) -> Checked<'a, ()> {
        let mut demands = value.members().filter(|setting| {
            let is_off = setting.as_bool() == Some(false) || setting.one_or_many().next().is_none();
            !is_off && !["path", "methods", "hosts", "auth"].contains(&setting.name())
        });
        let is_id = self.token_kind == TokenKind::Id;
        let objection = |setting: Value<'_>| match setting.name() {
            _ if !self.reads_token() => {
                Some("has no effect, because no token is read where auth is none or deny")
            }
            "nonce_from" if !is_id => Some("works only with token_kind: id"),
            "introspect" | "userinfo" if is_id => {
                Some("works only for access tokens, not with token_kind: id")
            }
            "audience" | "scopes" | "any_scopes" | "permissions" if self.userinfo => {
                Some("cannot be demanded with userinfo: true, which proves no audience or scope")
            }
            _ => None,
        };
        if let Some((setting, message)) =
            demands.find_map(|setting| Some((setting, objection(setting)?)))
        {
            return fault(setting, message);
        }
        if is_id && self.audience.is_empty() {
            return fault(
                value,
                "needs its own \"audience\", the client id, because its token_kind is id",
            );
        }
        for name in value.entries("claims").filter_map(|entry| entry.get("equals_param")) {
            if !self.paths.iter().all(|path| path.position_of(name.text()).is_some()) {
                return fault(
                    name,
                    format!("needs {{{}}} in every path of its route", name.text()),
                );
            }
        }
        Ok(())
    }
}

fn read_methods(route: Value<'_>) -> Checked<'_, Vec<String>> {
    let is_method = |text: &str| is_http_token(text.as_bytes()) && !text.contains(['*', '|']);
    if let Some(wrong) = route.list("methods").find(|method| !is_method(method.text())) {
        return fault(
            wrong,
            "must be one method; write several as [GET, POST], and leave it out for all",
        );
    }
    let mut methods: Vec<String> =
        route.list("methods").map(|method| method.text().to_ascii_uppercase()).collect();
    if methods.iter().any(|method| method == "GET") {
        methods.push("HEAD".to_owned());
    }
    Ok(methods)
}

/// A list whose items may also be separated by spaces, as OAuth writes them.
pub(super) fn words(owner: Value<'_>, name: &str) -> Vec<String> {
    owner.list(name).flat_map(|item| item.text().split_whitespace()).map(str::to_owned).collect()
}

fn single_words<'a>(owner: Value<'a>, name: &str) -> Checked<'a, Vec<String>> {
    match owner.list(name).find(|item| item.text().contains(' ')) {
        Some(item) => fault(
            item,
            "has a space, which could mean either scope or both; write a list, such as [a, b]",
        ),
        None => Ok(owner.texts(name)),
    }
}
