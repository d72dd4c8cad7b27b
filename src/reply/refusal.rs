//! A refusal as a response, with its challenge (RFC 6750 §3, RFC 9449 §7.1, RFC 9470 §3).

use super::cors;
use super::identity::header_text;
use super::response::Reply;
use crate::binding::{Scheme, nonce};
use crate::config::{Binding, Config};
use crate::json::quote;
use crate::policy::Selection;
use crate::policy::requirements::sufficient_scopes;
use crate::rejection::Code;
use crate::request::Request;
use crate::time::Time;
use crate::token::Token;

const JSON: &str = "application/json";
/// The longest that the gateway waits between tries while it has no keys.
const RETRY_AFTER_SECONDS: &str = "5";

/// A refusal, and what its challenge says. Nothing in it comes from the request.
pub struct Refusal<'a> {
    pub code: Code,
    pub selection: Option<&'a Selection<'a>>,
    /// Under which the token was sent.
    pub scheme: Option<Scheme>,
    /// If its provider vouched for it.
    pub token: Option<&'a Token>,
    /// Where the resource's metadata is.
    pub metadata_url: Option<&'a str>,
}

impl Refusal<'_> {
    pub fn reply(&self, config: &Config, request: &Request<'_>, now: Time) -> Reply {
        let code = self.code;
        let custom = config.responses.iter().find(|custom| custom.code == code);
        let status = custom.and_then(|custom| custom.status).unwrap_or(code.status());
        let content_type = custom.and_then(|custom| custom.content_type.as_deref()).unwrap_or(JSON);
        let mut headers = common_headers(content_type);
        match status {
            400 | 401 | 403 => headers.push(("www-authenticate", self.challenges(config, now))),
            503 => headers.push(("retry-after", RETRY_AFTER_SECONDS.to_owned())),
            _ => {}
        }
        if code == Code::UseDpopNonce {
            let nonce = config.dpop.nonce.as_ref().and_then(|settings| nonce::issue(settings, now));
            headers.extend(nonce.map(|nonce| ("dpop-nonce", nonce)));
        }
        headers.extend(config.cors.iter().flat_map(|cors| cors::headers(cors, request)));
        let body =
            custom.and_then(|custom| custom.body.clone()).unwrap_or_else(|| default_body(code));
        Reply { status, details: code.name(), headers, body: body.into() }.for_client(request)
    }

    /// DPoP's where that was used or is needed. A client reads the error in the scheme that it used.
    fn challenges(&self, config: &Config, now: Time) -> String {
        let key = self.token.and_then(|token| token.claims.all().get("cnf")?.get("jkt"));
        let needs_dpop = key.is_some()
            || self.selection.is_some_and(|it| it.route.binding == Some(Binding::Dpop));
        let schemes: &[Scheme] = match self.scheme {
            Some(Scheme::Bearer) if needs_dpop => &[Scheme::Bearer, Scheme::Dpop],
            None if needs_dpop => &[Scheme::Dpop],
            used => &[used.unwrap_or_default()],
        };
        schemes
            .iter()
            .map(|&scheme| self.challenge(scheme, config, now))
            .collect::<Vec<_>>()
            .join(", ")
    }

    fn challenge(&self, scheme: Scheme, config: &Config, now: Time) -> String {
        let mut parameters = vec![("realm", config.realm.clone())];
        if self.code != Code::MissingToken {
            parameters.push(("error", self.code.error().to_owned()));
            parameters.push(("error_description", self.code.description().to_owned()));
        }
        if let Some(selection) = self
            .selection
            .filter(|_| matches!(self.code, Code::MissingToken | Code::InsufficientScope))
        {
            let scopes = sufficient_scopes(selection, self.token, now);
            parameters.extend((!scopes.is_empty()).then(|| ("scope", scopes.join(" "))));
        }
        if let Some(Selection { route, .. }) =
            self.selection.filter(|_| self.code == Code::InsufficientUserAuthentication)
        {
            parameters.extend(
                (!route.acr_values.is_empty()).then(|| ("acr_values", route.acr_values.join(" "))),
            );
            parameters.extend(route.max_age.map(|age| ("max_age", age.as_secs().to_string())));
        }
        if scheme == Scheme::Dpop {
            parameters.push(("algs", config.dpop.algorithms.names()));
        }
        parameters.extend(self.metadata_url.map(|url| ("resource_metadata", url.to_owned())));
        let written: Vec<String> = parameters
            .iter()
            .map(|(name, value)| format!("{name}={}", quoted_string(value)))
            .collect();
        format!("{} {}", scheme.name(), written.join(", "))
    }
}

impl Reply {
    /// For a driver that cannot reach the engine, or cannot do what it says.
    pub fn internal_error() -> Reply {
        let code = Code::InternalError;
        Reply {
            status: code.status(),
            details: code.name(),
            headers: common_headers(JSON),
            body: default_body(code).into(),
        }
    }
}

fn common_headers(content_type: &str) -> Vec<(&'static str, String)> {
    vec![("content-type", content_type.to_owned()), ("cache-control", "no-store".to_owned())]
}

fn default_body(code: Code) -> String {
    let [error, name, description] = [code.error(), code.name(), code.description()].map(quote);
    format!("{{\"error\":{error},\"code\":{name},\"error_description\":{description}}}")
}

/// RFC 9110 §5.6.4.
fn quoted_string(text: &str) -> String {
    let is_printable = text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    let ascii = if is_printable { text.to_owned() } else { header_text(text) };
    format!("\"{}\"", ascii.replace('\\', "\\\\").replace('"', "\\\""))
}
