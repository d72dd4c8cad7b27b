//! A refusal as a response, with its challenge (RFC 6750 §3, RFC 9449 §7.1, RFC 9470 §3).

use super::{Reply, header_text};
use crate::binding::nonce;
use crate::config::{Config, Route};
use crate::json::quote;
use crate::rejection::Code;
use crate::time::Time;

const JSON: &str = "application/json";
/// The longest that the gateway waits between tries while it has no keys.
const RETRY_AFTER_SECONDS: &str = "5";

/// A refusal, and what its challenge says. Nothing in it comes from the request.
pub struct Refusal<'a> {
    pub code: Code,
    pub route: Option<&'a Route>,
    /// Whether DPoP was used or is needed.
    pub is_dpop: bool,
    /// For `insufficient_scope`.
    pub wanted_scopes: &'a [String],
    /// Where the resource's metadata is.
    pub metadata_url: Option<&'a str>,
}

impl Refusal<'_> {
    pub fn reply(&self, config: &Config, now: Time) -> Reply {
        let code = self.code;
        let custom = config.responses.iter().find(|custom| custom.code == code);
        let status = custom.and_then(|custom| custom.status).unwrap_or(code.status());
        let content_type = custom.and_then(|custom| custom.content_type.as_deref()).unwrap_or(JSON);
        let mut headers = common_headers(content_type);
        match status {
            400 | 401 | 403 => headers.push(("www-authenticate", self.challenge(config))),
            503 => headers.push(("retry-after", RETRY_AFTER_SECONDS.to_owned())),
            _ => {}
        }
        if code == Code::UseDpopNonce {
            let nonce = config.dpop.nonce.as_ref().and_then(|settings| nonce::issue(settings, now));
            headers.extend(nonce.map(|nonce| ("dpop-nonce", nonce)));
        }
        let body =
            custom.and_then(|custom| custom.body.clone()).unwrap_or_else(|| default_body(code));
        Reply { status, details: code.name(), headers, body }
    }

    fn challenge(&self, config: &Config) -> String {
        let mut parameters = vec![("realm", config.realm.clone())];
        if self.code != Code::MissingToken {
            parameters.push(("error", self.code.error().to_owned()));
            parameters.push(("error_description", self.code.description().to_owned()));
        }
        if self.code == Code::InsufficientScope {
            parameters.push(("scope", self.wanted_scopes.join(" ")));
        }
        if let Some(route) =
            self.route.filter(|_| self.code == Code::InsufficientUserAuthentication)
        {
            parameters.extend(
                (!route.acr_values.is_empty()).then(|| ("acr_values", route.acr_values.join(" "))),
            );
            parameters.extend(route.max_age.map(|age| ("max_age", age.as_secs().to_string())));
        }
        if self.is_dpop {
            parameters.push(("algs", config.dpop.algorithms.names()));
        }
        parameters.extend(self.metadata_url.map(|url| ("resource_metadata", url.to_owned())));
        let written: Vec<String> = parameters
            .iter()
            .map(|(name, value)| format!("{name}={}", quoted_string(value)))
            .collect();
        format!("{} {}", if self.is_dpop { "DPoP" } else { "Bearer" }, written.join(", "))
    }
}

impl Reply {
    /// For a driver that cannot reach the engine, or cannot do what it says.
    #[cfg_attr(not(target_arch = "wasm32"), allow(dead_code, reason = "only the filter uses it"))]
    pub fn internal_error() -> Reply {
        let code = Code::InternalError;
        Reply {
            status: code.status(),
            details: code.name(),
            headers: common_headers(JSON),
            body: default_body(code),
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
