//! The request that asks about a token.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::Lane;
use crate::config::{Credentials, Provider};
use crate::host::Call;
use crate::json::quote;
use crate::keys::Endpoints;
use crate::url::Url;

const NOT_UNRESERVED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Where to ask, or why there is no such place. `None`: discovery has yet to say.
pub fn endpoint<'a>(
    lane: Lane,
    provider: &'a Provider,
    discovered: Option<&'a Endpoints>,
) -> Option<Result<&'a Url, &'a String>> {
    match lane.settings(provider).and_then(|settings| settings.endpoint.as_ref()) {
        Some(configured) => Some(Ok(configured)),
        None if lane == Lane::Userinfo => Some(discovered?.userinfo.as_ref()),
        None => Some(discovered?.introspection.as_ref()),
    }
}

/// The call for a token, which must be visible ASCII.
pub fn question(lane: Lane, provider: &Provider, url: &Url, token: &str) -> Call {
    let mut call = Call::get(url.clone(), provider.clusters.for_url(url), provider.timeout);
    let credentials = match &provider.introspection {
        Some(settings) if lane != Lane::Userinfo => &settings.credentials,
        _ => {
            call.headers.push(("authorization", format!("Bearer {token}")));
            return call;
        }
    };
    let encoded = |text| utf8_percent_encode(text, NOT_UNRESERVED);
    let mut content_type = "application/x-www-form-urlencoded";
    let mut body = format!("token={}&token_type_hint=access_token", encoded(token));
    match credentials {
        Credentials::None => {}
        // RFC 6749 §2.3.1: both parts are form-encoded first.
        Credentials::Basic(id, secret) => {
            let pair = format!("{}:{}", encoded(id), encoded(secret.expose()));
            call.headers.push((
                "authorization",
                format!("Basic {}", base64_simd::STANDARD.encode_to_string(pair)),
            ));
        }
        Credentials::Post(id, secret) => {
            body = format!(
                "{body}&client_id={}&client_secret={}",
                encoded(id),
                encoded(secret.expose())
            );
        }
        Credentials::ApiKey(key) => {
            call.headers.extend(key.iter().map(|key| ("api-key", key.expose().to_owned())));
            (content_type, body) = ("application/json", format!("{{\"token\":{}}}", quote(token)));
        }
    }
    call.headers.push(("content-type", content_type.to_owned()));
    Call { body: Some(body.into_bytes()), ..call }
}
