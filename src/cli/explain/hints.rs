//! The usual causes of each refusal, recognised in the token at hand.

use crate::config::{Config, Provider};
use crate::engine::Verdict;
use crate::jose::Jws;
use crate::json::{Kind, Value};
use crate::policy::Router;
use crate::rejection::{Code, Comparison};
use crate::request::Request;
use crate::time::Time;
use crate::token::Scopes;

/// Beyond the leeway, a gap up to this is more likely a wrong clock than an old token.
const SMALL_CLOCK_GAP_SECONDS: f64 = 300.0;
const GRAPH_AUDIENCES: [&str; 2] =
    ["00000003-0000-0000-c000-000000000000", "https://graph.microsoft.com"];
const ID_TOKEN: &str = "This looks like an ID token, which tells a client who signed in. Send the access token from the same \
    response, or give the route token_kind: id.";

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
    /// At least one for each refusal.
    pub fn hints(&self) -> Vec<String> {
        let Some(code) = self.verdict.code() else { return Vec::new() };
        let particular = match code {
            Code::MissingToken => self.preflight(),
            Code::InvalidTokenFormat => self.opaque(),
            Code::UntrustedIssuer => self.issuer(),
            Code::InvalidAudience => self.audience(),
            Code::WrongTokenKind => self.looks_like_id_token().then(|| ID_TOKEN.to_owned()),
            Code::TokenExpired | Code::TokenNotYetValid => self.clock(),
            Code::InsufficientScope => self.misplaced_scope(),
            _ => None,
        };
        let hints: Vec<String> = self.graph().into_iter().chain(particular).collect();
        if hints.is_empty() { vec![self.general(code).to_owned()] } else { hints }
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
        self.config.providers.get(self.verdict.principal.as_ref()?.token.provider)
    }

    fn failed(&self) -> Option<&Comparison> {
        self.checks.iter().find(|check| check.failure.is_some())
    }

    fn preflight(&self) -> Option<String> {
        (self.request.method == b"OPTIONS").then(|| match self.config.allow_cors_preflight {
            true => "A CORS preflight needs both the origin and the access-control-request-method header.".to_owned(),
            false => "Browsers send a CORS preflight without a token. Set allow_cors_preflight: true, or put Envoy's CORS filter first.".to_owned(),
        })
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
        let client = self.verdict.principal.as_ref()?.token.claims.client_id();
        let wanted = &self.provider()?.audience;
        let bare = |text: &str| text.trim_start_matches("api://").trim_end_matches('/').to_owned();
        let hint = if self
            .audiences()
            .any(|found| wanted.iter().any(|wanted| wanted != found && bare(wanted) == bare(found)))
        {
            "The audience differs only by a trailing slash or by api://. Audiences are compared exactly; Entra ID's v2 tokens carry the bare GUID."
        } else if self.looks_like_id_token() {
            ID_TOKEN
        } else if self.audiences().next().is_none() {
            "The token has no audience. Keycloak needs an audience mapper; for Cognito, configure client_ids in place of audience."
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
                || (grants_nothing && (has("nonce") || names_its_client))
        })
    }

    fn clock(&self) -> Option<String> {
        let time = self.claims()?.get(self.failed()?.claim.as_deref()?)?.as_f64()?;
        let (gap, skew) =
            ((time - self.now.seconds()).abs(), self.provider()?.clock_skew.as_secs_f64());
        (gap <= skew + SMALL_CLOCK_GAP_SECONDS).then(|| {
            format!("The difference is only {gap:.0} s. If the token is new, a clock is wrong: check NTP on both sides, or raise clock_skew_seconds.")
        })
    }

    fn misplaced_scope(&self) -> Option<String> {
        let route = Router::new(self.config).select(self.config, self.request).ok()?.route;
        let token = &self.verdict.principal.as_ref()?.token;
        let mut missing = route
            .scopes
            .iter()
            .chain(&route.any_scopes)
            .filter(|scope| !token.scopes.include(scope));
        missing.find_map(|scope| {
            let claim = holder(token.claims.all(), scope)?;
            let path: Vec<String> = claim.ancestry().iter().map(|step| step.name().replace('~', "~0").replace('/', "~1")).collect();
            let path = if path.len() == 1 { claim.name().to_owned() } else { format!("/{}", path.join("/")) };
            Some(format!("{scope:?} is in the claim {path}, which is not among the provider's scope_claims. Add it there, or make it a condition under claims."))
        })
    }

    fn general(&self, code: Code) -> &'static str {
        match code {
            Code::AmbiguousPath => {
                "Backends differ on dot segments, //, %2F, ';' and letter case, and here that would change the route. If yours ignores case, set case_insensitive_paths."
            }
            Code::AlgorithmNotAllowed => {
                "Add the algorithm to the provider's algorithms if it really signs with it. Unsigned tokens never pass."
            }
            Code::TokenTooLarge => {
                "Raise max_token_bytes, or have the provider leave groups out of the token."
            }
            Code::KeyNotFound => {
                "The provider publishes no such key. The token may be from before a rotation, or from another environment."
            }
            Code::SignatureInvalid => {
                "The token was changed or cut short on its way, or another environment signed it under the same kid."
            }
            Code::UnknownTenant => {
                "Give --url or --header so that the request names a tenant, as tenants.from says."
            }
            Code::BindingMismatch
                if self.failed().is_some_and(|check| check.name == "certificate") =>
            {
                "The token is bound to a client certificate, which explain cannot present. The checks before it hold."
            }
            Code::InvalidDpopProof => {
                "Give the proof with --header 'dpop: …', and the request's --method, --url and --at. Behind a load balancer, set public_urls."
            }
            _ => code.description(),
        }
    }
}

/// The claim, at any depth, that has the scope among its words.
fn holder<'a>(object: Value<'a>, scope: &str) -> Option<Value<'a>> {
    object.members().find_map(|claim| match claim.kind() {
        Kind::Object => holder(claim, scope),
        _ => Scopes::words(claim).any(|word| word == scope).then_some(claim),
    })
}
