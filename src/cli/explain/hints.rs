//! The usual causes of each refusal, recognised in the token at hand.

use super::{advice, route_hints};
use crate::cli::times;
use crate::config::{Config, Provider};
use crate::engine::Verdict;
use crate::jose::Jws;
use crate::json::Value;
use crate::policy::Router;
use crate::rejection::{Code, Comparison};
use crate::request::Request;
use crate::time::Time;
use crate::token::UNNAMED_KIND;
use crate::trace::span;

/// Beyond the leeway, a gap up to this is more likely a wrong clock than an old token.
const SMALL_CLOCK_GAP_SECONDS: f64 = 300.0;
const GRAPH_AUDIENCES: [&str; 2] =
    ["00000003-0000-0000-c000-000000000000", "https://graph.microsoft.com"];
const ID_TOKEN: &str = "This looks like an ID token, which tells a client who signed in. Send the access token from the same \
    response, or give the route token_kind: id.";
const REFRESH_TOKEN: &str = "This looks like a refresh token, which is only for the provider's token endpoint. Send the \
    access token from the same response.";

/// All that is known about a request. The JWT is unverified.
pub struct Evidence<'a> {
    pub config: &'a Config,
    pub request: &'a Request<'a>,
    pub jws: Option<&'a Jws<'a>>,
    pub verdict: &'a Verdict,
    pub checks: &'a [Comparison],
    pub now: Time,
}

impl Evidence<'_> {
    /// At least one for each refusal, and for a token that `auth: try` removed.
    pub fn hints(&self) -> Vec<String> {
        let Some(code) = self.verdict.code().or_else(|| self.failed()?.failure) else {
            return Vec::new();
        };
        let particular = match code {
            Code::MissingToken => route_hints::preflight(self.config, self.request),
            Code::InvalidTokenFormat => self.opaque(),
            Code::UntrustedIssuer => self.issuer(),
            Code::InvalidAudience => self.audience(),
            Code::WrongTokenKind => self.kind().map(str::to_owned),
            Code::TokenExpired | Code::TokenNotYetValid => self.clock(),
            _ => None,
        };
        let hints: Vec<String> =
            self.graph().into_iter().chain(particular).chain(self.demands(code)).collect();
        if hints.is_empty() { vec![advice::general(code, self.failed()).to_owned()] } else { hints }
    }

    fn claims(&self) -> Option<Value<'_>> {
        let verified =
            self.verdict.principal.as_ref().map(|principal| principal.token.claims.all());
        verified.or(self.jws.map(|jws| jws.payload.root()))
    }

    fn audiences(&self) -> impl Iterator<Item = &str> {
        self.claims().into_iter().flat_map(|claims| claims.list("aud")).filter_map(Value::as_str)
    }

    fn provider(&self) -> Option<&Provider> {
        if let Some(principal) = &self.verdict.principal {
            return self.config.providers.get(principal.token.provider);
        }
        let claims = self.claims()?;
        let (issuer, tid) = (claims.get_str("iss")?, claims.get_str("tid"));
        self.config.providers.iter().find(|provider| provider.issuers.accept(issuer, tid))
    }

    fn failed(&self) -> Option<&Comparison> {
        self.checks.iter().find(|check| check.failure.is_some())
    }

    fn opaque(&self) -> Option<String> {
        self.failed().filter(|check| check.found == crate::engine::OPAQUE_TOKEN).map(|_| {
            "The token is opaque, or a JWT that was cut short, and no provider here has introspection. Set introspection, \
             or have the client ask for a JWT: Auth0 issues one only when an audience is requested."
                .to_owned()
        })
    }

    fn graph(&self) -> Option<String> {
        let is_graph = self.jws?.header.all().get("nonce").is_some()
            || self
                .audiences()
                .any(|audience| GRAPH_AUDIENCES.contains(&audience.trim_end_matches('/')));
        is_graph.then(|| "This is a Microsoft Graph token, which only Graph can verify. Request a scope of your own API, such as api://APP-ID/.default.".to_owned())
    }

    fn issuer(&self) -> Option<String> {
        let claims = self.claims()?;
        let (issuer, tid) = (claims.get_str("iss")?, claims.get_str("tid"));
        let is_entra_v1 = |text: &str| text.starts_with("https://sts.windows.net/");
        let is_entra_v2 = |text: &str| text.starts_with("https://login.microsoftonline.com/");
        let without_scheme =
            |text: &str| text.split_once("://").map_or(text, |(_, rest)| rest).to_ascii_lowercase();
        let about = |provider: &Provider, pattern: &str| {
            let wanted = pattern.replace("{tenantid}", tid.unwrap_or_default());
            Some(if provider.issuers.accept(issuer, tid) {
                format!(
                    "The issuer is that of the provider {:?}, which this route or tenant does not take.",
                    provider.id
                )
            } else if wanted == issuer {
                "The token's tid is not among tenant_ids.".to_owned()
            } else if wanted.trim_end_matches('/') == issuer.trim_end_matches('/') {
                format!(
                    "The issuer differs only by a trailing slash. Issuers are compared exactly: configure {issuer:?}."
                )
            } else if without_scheme(&wanted) == without_scheme(issuer) {
                format!(
                    "The issuer differs only in its scheme or letter case. Issuers are compared exactly: configure {issuer:?}."
                )
            } else if (is_entra_v1(issuer) && is_entra_v2(pattern))
                || (is_entra_v2(issuer) && is_entra_v1(pattern))
            {
                let (found, configured) =
                    if is_entra_v1(issuer) { ("v1", "v2") } else { ("v2", "v1") };
                format!(
                    "This is an Entra ID {found} token, and the configured issuer is {configured}. The version comes from \
                     requestedAccessTokenVersion in the API's manifest, not from the endpoint. Change it, or list both issuers."
                )
            } else {
                return None;
            })
        };
        self.config.providers.iter().find_map(|provider| {
            provider.issuers.patterns.iter().find_map(|pattern| about(provider, pattern))
        })
    }

    fn audience(&self) -> Option<String> {
        let client =
            ["client_id", "azp", "cid", "appid"].iter().find_map(|it| self.claims()?.get_str(it));
        let Provider { audience: wanted, no_audience, .. } = self.provider()?;
        let bare = |text: &str| text.trim_start_matches("api://").trim_end_matches('/').to_owned();
        let hint = if self
            .audiences()
            .any(|found| wanted.iter().any(|wanted| wanted != found && bare(wanted) == bare(found)))
        {
            "The audience differs only by a trailing slash or by api://. Audiences are compared exactly; Entra ID's v2 tokens carry the bare GUID."
        } else if self.looks_like_id_token() {
            ID_TOKEN
        } else if self.audiences().next().is_none() {
            "The token has no audience. Keycloak needs an audience mapper; for Cognito, configure client_ids in place of audience; for an issuer that serves only this application, no_audience."
        } else if *no_audience {
            "The provider has no_audience, so a token that names one is taken to be for another API. If the provider now writes aud, set audience instead."
        } else if self.audiences().all(|audience| audience.ends_with("/userinfo")) {
            "The token is only for the userinfo endpoint, because the client requested no audience. Have it request this API's."
        } else if self.audiences().any(|audience| audience == "account") {
            "\"account\" is Keycloak's default audience. Add an audience mapper for this API to the client's scopes."
        } else if self.audiences().any(|audience| Some(audience) == client) {
            "The audience is the client id: this is an ID token, or the client requested no audience. Send an access token for this API."
        } else {
            return None;
        };
        Some(hint.to_owned())
    }

    fn looks_like_id_token(&self) -> bool {
        self.claims().is_some_and(|claims| {
            let has = |name| claims.get(name).is_some();
            let says = |name, value| claims.get(name).and_then(Value::scalar_text) == Some(value);
            let grants_nothing = !has("scope") && !has("scp");
            let names_its_client = self.audiences().any(|audience| {
                says("azp", audience)
                    || self
                        .provider()
                        .is_some_and(|provider| provider.client_ids.iter().any(|id| id == audience))
            });
            says("typ", "ID")
                || says("token_use", "id")
                || says("stt", "2")
                || has("at_hash")
                || self.failed().is_some_and(|check| check.found.starts_with("an ID token"))
                || (grants_nothing
                    && (has("nonce")
                        || names_its_client
                        || (has("uti") && !has("azp") && !has("appid"))))
        })
    }

    fn kind(&self) -> Option<&'static str> {
        let found = &self.failed()?.found;
        let is_answer = self.jws.is_none();
        if found == UNNAMED_KIND {
            Some(
                "The answer could be about a refresh token. Set the provider's audience, or introspection.access_tokens_only: true if the endpoint calls nothing else active.",
            )
        } else if found.to_ascii_lowercase().contains("refresh")
            || (is_answer && self.provider()?.preset.name == "okta")
        {
            Some(REFRESH_TOKEN)
        } else if self.failed()?.expected == "an ID token" {
            Some("This route has token_kind: id. Send the ID token from the same response.")
        } else {
            self.looks_like_id_token().then_some(ID_TOKEN)
        }
    }

    fn clock(&self) -> Option<String> {
        let time = self.claims()?.get(self.failed()?.claim.as_deref()?)?.as_f64()?;
        let (gap, skew) =
            ((time - self.now.seconds()).abs(), self.provider()?.clock_skew.as_secs_f64());
        if time >= times::LATEST_SECONDS {
            return Some("The time looks like milliseconds. A JWT counts seconds.".to_owned());
        }
        (gap <= skew + SMALL_CLOCK_GAP_SECONDS).then(|| {
            format!("The difference is only {}. If the token is new, a clock is wrong: check NTP on both sides, or raise clock_skew_seconds.", span(gap))
        })
    }

    fn demands(&self, code: Code) -> Vec<String> {
        let selection = Router::new(self.config).select(self.config, self.request).ok();
        let Some((selection, principal)) = selection.zip(self.verdict.principal.as_ref()) else {
            return Vec::new();
        };
        let alternatives = || route_hints::alternatives(self.config, &selection, &principal.token);
        match code {
            Code::AccessDenied => alternatives().into_iter().collect(),
            Code::InsufficientScope => alternatives()
                .into_iter()
                .chain(route_hints::misplaced_scope(&selection, &principal.token))
                .collect(),
            _ => Vec::new(),
        }
    }
}
