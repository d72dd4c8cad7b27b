//! Finds a token in a request, and takes it out.

use std::borrow::Cow;

use percent_encoding::percent_decode;

use crate::binding::Scheme;
use crate::config::Source;
use crate::rejection::Code;
use crate::request::{Request, is_http_token, split_at_byte, strip_prefix_in_any_case};

/// What one source holds.
pub struct Credential<'r> {
    /// Not empty.
    pub value: Cow<'r, [u8]>,
    pub scheme: Scheme,
}

/// The source's value, if it has one. Several are `invalid_request`: the backend might read another.
pub fn read<'r>(source: &Source, request: &Request<'r>) -> Result<Option<Credential<'r>>, Code> {
    let bearer = |value: Cow<'r, [u8]>| Credential { value, scheme: Scheme::Bearer };
    let credential = match source {
        Source::Authorization => match only(request.values("authorization"))? {
            Some(value) if joins_several(value) => return Err(Code::InvalidRequest),
            value => value.and_then(with_scheme),
        },
        Source::Header { name, prefix } => match only(request.values(name))? {
            // Envoy joins some repeated headers with commas, and no token has one.
            Some(value) if has_comma(value) => return Err(Code::InvalidRequest),
            value => value
                .and_then(|value| strip_prefix_in_any_case(value.trim_ascii(), prefix))
                .map(|token| bearer(token.trim_ascii().into())),
        },
        Source::Cookie(name) => {
            let values = cookies(request).filter(|cookie| is_cookie(cookie, name)).map(value_of);
            only(values)?.map(|value| bearer(percent_decode(unquoted(value.trim_ascii())).into()))
        }
        Source::Query(name) => {
            let values =
                parameters(request).filter(|parameter| is_parameter(parameter, name)).map(value_of);
            only(values)?.map(|value| bearer(percent_decode(value).into()))
        }
    };
    Ok(credential.filter(|credential| !credential.value.is_empty()))
}

/// The request's cookies without those of these sources; `None` if it has none of them.
pub fn cookies_without(sources: &[&Source], request: &Request<'_>) -> Option<Vec<u8>> {
    let is_token = |cookie: &[u8]| {
        sources
            .iter()
            .any(|source| matches!(source, Source::Cookie(name) if is_cookie(cookie, name)))
    };
    cookies(request).any(is_token).then(|| {
        cookies(request)
            .filter(|cookie| !is_token(cookie))
            .collect::<Vec<_>>()
            .join(b"; ".as_slice())
    })
}

/// The request's path and query without the parameters of these sources; `None` if it has none.
pub fn target_without(sources: &[&Source], request: &Request<'_>) -> Option<Vec<u8>> {
    let is_token = |parameter: &[u8]| {
        sources
            .iter()
            .any(|source| matches!(source, Source::Query(name) if is_parameter(parameter, name)))
    };
    parameters(request).any(is_token).then(|| {
        let query = parameters(request)
            .filter(|parameter| !is_token(parameter))
            .collect::<Vec<_>>()
            .join(&b'&');
        if query.is_empty() { request.path.to_vec() } else { [request.path, b"?", &query].concat() }
    })
}

fn only<'r>(mut values: impl Iterator<Item = &'r [u8]>) -> Result<Option<&'r [u8]>, Code> {
    let first = values.next();
    if values.next().is_some() { Err(Code::InvalidRequest) } else { Ok(first) }
}

fn has_comma(value: &[u8]) -> bool {
    memchr::memchr(b',', value).is_some()
}

fn with_scheme(value: &[u8]) -> Option<Credential<'_>> {
    [Scheme::Bearer, Scheme::Dpop].into_iter().find_map(|scheme| {
        let rest = strip_prefix_in_any_case(value.trim_ascii(), scheme.name())?;
        let is_whole_word = rest.first().is_none_or(u8::is_ascii_whitespace);
        is_whole_word.then(|| Credential { value: rest.trim_ascii().into(), scheme })
    })
}

/// Envoy joins repeated `authorization` headers with commas. Other schemes' own commas, as in
/// Digest, are followed by `name=value` and not by a scheme.
fn joins_several(value: &[u8]) -> bool {
    let starts_with_scheme = |part: &[u8]| {
        let (word, rest) = split_at_byte(part.trim_ascii(), b' ');
        is_http_token(word) && !rest.is_some_and(|rest| rest.starts_with(b"="))
    };
    let parts = || value.split(|&byte| byte == b',');
    has_comma(value)
        && (parts().any(|part| with_scheme(part).is_some())
            || parts().skip(1).any(starts_with_scheme))
}

fn cookies<'r>(request: &Request<'r>) -> impl Iterator<Item = &'r [u8]> + use<'r> {
    let pairs = request.values("cookie").flat_map(|header| header.split(|&byte| byte == b';'));
    pairs.map(<[u8]>::trim_ascii).filter(|cookie| !cookie.is_empty())
}

fn parameters<'r>(request: &Request<'r>) -> impl Iterator<Item = &'r [u8]> + use<'r> {
    request.query.into_iter().flat_map(|query| query.split(|&byte| byte == b'&'))
}

fn is_cookie(cookie: &[u8], name: &str) -> bool {
    split_at_byte(cookie, b'=').0.trim_ascii() == name.as_bytes()
}

fn is_parameter(parameter: &[u8], name: &str) -> bool {
    percent_decode(split_at_byte(parameter, b'=').0).eq(name.bytes())
}

fn value_of(pair: &[u8]) -> &[u8] {
    split_at_byte(pair, b'=').1.unwrap_or_default()
}

fn unquoted(value: &[u8]) -> &[u8] {
    value.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(value)
}
