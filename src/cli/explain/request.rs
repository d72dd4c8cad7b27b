//! The request that the arguments describe.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::arguments::Arguments;
use crate::binding::Scheme;
use crate::config::{Config, Source};
use crate::policy::credential;
use crate::request::{Request, is_http_token};
use crate::url::Url;

/// A path alone is one on `https://localhost`. A WebSocket's URL is that of its handshake.
pub fn url(argument: &str) -> Result<Url, String> {
    let text = match argument.split_once("://") {
        _ if argument.starts_with('/') => format!("https://localhost{argument}"),
        Some(("ws", rest)) => format!("http://{rest}"),
        Some(("wss", rest)) => format!("https://{rest}"),
        _ => argument.to_owned(),
    };
    Url::parse(&text).map_err(|reason| format!("--url {reason}"))
}

/// All of its headers, pseudo-headers first.
pub fn headers(
    arguments: &Arguments,
    url: &Url,
    config: &Config,
    token: Option<&(String, Option<Scheme>)>,
) -> Result<Vec<(String, String)>, String> {
    let mut headers =
        arguments.headers.iter().map(|line| header(line)).collect::<Result<Vec<_>, _>>()?;
    if !is_http_token(arguments.method.as_bytes()) {
        return Err("--method is not an HTTP method".to_owned());
    }
    let host = headers.extract_if(.., |(name, _)| name == "host").last();
    let mut target = url.target();

    if let Some((token, scheme)) = token {
        let has_proof = headers.iter().any(|(name, _)| name == "dpop");
        let scheme = scheme.unwrap_or(if has_proof { Scheme::Dpop } else { Scheme::Bearer });
        let encoded = |text| utf8_percent_encode(text, NON_ALPHANUMERIC);
        match config.token_from.first().filter(|_| scheme == Scheme::Bearer) {
            Some(Source::Header { name, prefix }) => {
                headers.push((name.clone(), format!("{prefix}{token}")))
            }
            Some(Source::Cookie(name)) => {
                headers.push(("cookie".to_owned(), format!("{name}={}", encoded(token))))
            }
            Some(Source::Query(name)) => {
                let joint = if url.query.is_some() { '&' } else { '?' };
                target = format!("{target}{joint}{}={}", encoded(name), encoded(token));
            }
            Some(Source::Authorization) | None => {
                headers.push(("authorization".to_owned(), format!("{} {token}", scheme.name())))
            }
        }
    }
    let pseudo = [
        (":method", arguments.method.to_ascii_uppercase()),
        (":scheme", url.scheme().to_owned()),
        (":authority", host.map_or_else(|| url.authority(), |(_, value)| value)),
        (":path", target),
    ];
    Ok(pseudo.into_iter().map(|(name, value)| (name.to_owned(), value)).chain(headers).collect())
}

/// The token that the engine will find, whether `--token` or a header brought it.
pub fn token_in(config: &Config, request: &Request<'_>) -> Option<Vec<u8>> {
    config
        .token_from
        .iter()
        .find_map(|source| Some(credential::read(source, request).ok()??.value.into_owned()))
}

fn header(line: &str) -> Result<(String, String), String> {
    match line.split_once(':').map(|(name, value)| (name.trim(), value.trim())) {
        Some((name, value)) if is_http_token(name.as_bytes()) => {
            Ok((name.to_ascii_lowercase(), value.to_owned()))
        }
        _ => Err("--header must be written as 'name: value'".to_owned()),
    }
}
