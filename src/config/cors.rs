//! The origins whose pages may read refusals.

use serde::Deserialize;

use super::form::{As, Each, from_string};
use crate::url::Url;

/// CORS headers on refusals.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
pub struct Cors {
    /// Exact origins, such as `https://app.example.com`, or `"*"`.
    #[serde(with = "As::<Each<Origin>>")]
    pub origins: Vec<String>,
    /// Also for requests that carry cookies or a client certificate.
    #[serde(default)]
    pub credentials: bool,
}

impl Cors {
    /// Whether `origins` has `"*"`.
    pub fn allows_any(&self) -> bool {
        self.origins.iter().any(|origin| origin == "*")
    }

    /// Whether it covers a request's `origin`.
    pub fn allows(&self, origin: &[u8]) -> bool {
        self.origins.iter().any(|own| own == "*" || own.as_bytes() == origin)
    }
}

// An origin as a browser sends it (RFC 6454 §6.2).
from_string!(struct Origin, |text| {
    let text = text.to_ascii_lowercase();
    let (scheme, rest) = text.split_once("://").unwrap_or_default();
    let is_web = matches!(scheme, "http" | "https");
    // Apps and browser extensions have schemes of their own, such as `capacitor`.
    let is_scheme = !scheme.is_empty()
        && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte));
    let authority = rest.strip_suffix('/').unwrap_or(rest);
    match Url::parse(&format!("{}://{authority}", if is_web { scheme } else { "https" })) {
        _ if text == "*" => Ok(text),
        Ok(url) if is_scheme && !authority.contains(['/', '?', '#']) => {
            Ok(if is_web { url.origin() } else { format!("{scheme}://{authority}") })
        }
        _ => Err("must be \"*\" or one origin, such as https://app.example.com, with no path or wildcard"
            .to_owned()),
    }
});
