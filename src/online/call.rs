//! The request that asks about a token.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::config::{ClientAuth, Lookup, Provider};
use crate::host::Call;
use crate::json::quote;
use crate::keys::Endpoints;
use crate::url::Url;

const NOT_UNRESERVED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// What a provider is asked. Each has limits of its own, so that a flood of made-up opaque tokens
/// cannot crowd out verified JWTs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum LookupKind {
    /// Whether a verified JWT is still active.
    JwtIntrospection,
    /// What an opaque token is.
    Introspection,
    /// Whose an opaque token is.
    Userinfo,
}

impl LookupKind {
    /// The provider's settings for it.
    pub fn settings(self, provider: &Provider) -> Option<&Lookup> {
        match self {
            LookupKind::Userinfo => provider.userinfo.as_ref(),
            _ => provider.introspection.as_ref().map(|settings| &settings.lookup),
        }
    }

    /// Where to ask, or why there is no such place. `None`: discovery has yet to say.
    pub fn endpoint<'a>(
        self,
        provider: &'a Provider,
        discovered: Option<&'a Endpoints>,
    ) -> Option<Result<&'a Url, &'a String>> {
        match self.settings(provider).and_then(|settings| settings.endpoint.as_ref()) {
            Some(configured) => Some(Ok(configured)),
            None if self == LookupKind::Userinfo => Some(discovered?.userinfo.as_ref()),
            None => Some(discovered?.introspection.as_ref()),
        }
    }
}

/// The call for a token, which must be visible ASCII.
pub fn lookup_call(kind: LookupKind, provider: &Provider, url: &Url, token: &str) -> Call {
    let mut call = Call::get(url.clone(), provider.clusters.for_url(url), provider.timeout);
    let settings = match &provider.introspection {
        Some(settings) if kind != LookupKind::Userinfo => settings,
        _ => {
            call.headers.push(("authorization", format!("Bearer {token}")));
            return call;
        }
    };
    let encoded = |text| utf8_percent_encode(text, NOT_UNRESERVED);
    let mut content_type = "application/x-www-form-urlencoded";
    let mut body = format!("token={}&token_type_hint=access_token", encoded(token));
    match (settings.auth, &settings.client_id, &settings.client_secret) {
        // RFC 6749 §2.3.1: both parts are form-encoded first.
        (ClientAuth::Basic, Some(id), Some(secret)) => {
            let pair = format!("{}:{}", encoded(id), encoded(secret.expose()));
            call.headers.push(("authorization", format!("Basic {}", STANDARD.encode(pair))));
        }
        (ClientAuth::Post, Some(id), Some(secret)) => {
            body = format!(
                "{body}&client_id={}&client_secret={}",
                encoded(id),
                encoded(secret.expose())
            );
        }
        (ClientAuth::Bearer, _, Some(secret)) => {
            call.headers.push(("authorization", format!("Bearer {}", secret.expose())))
        }
        (ClientAuth::ApiKey, _, key) => {
            call.headers.extend(key.iter().map(|key| ("api-key", key.expose().to_owned())));
            (content_type, body) = ("application/json", format!("{{\"token\":{}}}", quote(token)));
        }
        (_, Some(id), None) => body = format!("{body}&client_id={}", encoded(id)),
        (_, None, _) => {}
    }
    call.headers.push(("content-type", content_type.to_owned()));
    Call { body: Some(body.into_bytes()), ..call }
}
