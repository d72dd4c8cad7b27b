//! Finds a token in a request, and takes it out.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use percent_encoding::percent_decode;

use crate::binding::Scheme;
use crate::config::Source;
use crate::jose::looks_like_jwt;
use crate::rejection::Code;
use crate::request::{Request, is_http_token, split_at_byte, strip_prefix_in_any_case};

/// A browser can set no other header on a WebSocket, so clients put their token into this list.
pub const SUBPROTOCOLS: &str = "sec-websocket-protocol";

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
        Source::Header { name, prefix } if name == "authorization" && prefix.is_empty() => {
            read(&Source::Authorization, request)?
                .or(bare_token(request)?.map(|token| bearer(token.into())))
        }
        Source::Header { name, prefix } if name == SUBPROTOCOLS => {
            let items = subprotocols(request);
            only(token_items(&items, prefix).map(|(_, token)| token))?
                .map(|token| bearer(token.into()))
        }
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

/// The request's cookies without those of the `unwanted` sources, and without other spellings of
/// any source's; `None` if it has none of them.
pub fn cookies_without(
    unwanted: &[&Source],
    all: &[Source],
    request: &Request<'_>,
) -> Option<Vec<u8>> {
    let is_token = |cookie: &[u8]| {
        let name = split_at_byte(cookie, b'=').0.trim_ascii();
        is_unwanted((name, value_of(cookie)), unwanted, all, |source| {
            if let Source::Cookie(own) = source { Some(own) } else { None }
        })
    };
    let kept = || cookies(request).filter(|cookie| !is_token(cookie)).collect::<Vec<_>>();
    cookies(request).any(is_token).then(|| kept().join(b"; ".as_slice()))
}

/// The same for the request's path and query.
pub fn target_without(
    unwanted: &[&Source],
    all: &[Source],
    request: &Request<'_>,
) -> Option<Vec<u8>> {
    let is_token = |parameter: &[u8]| {
        let name: Cow<'_, [u8]> = percent_decode(split_at_byte(parameter, b'=').0).into();
        is_unwanted((&name, value_of(parameter)), unwanted, all, |source| {
            if let Source::Query(own) = source { Some(own) } else { None }
        })
    };
    parameters(request).any(is_token).then(|| {
        let query =
            parameters(request).filter(|each| !is_token(each)).collect::<Vec<_>>().join(&b'&');
        if query.is_empty() { request.path.to_vec() } else { [request.path, b"?", &query].concat() }
    })
}

/// To some backends `Access_Token`, `access.token` and `access_token[]` are all `access_token`.
/// To others they are names of their own, so they go only if they hold a JWT.
fn is_unwanted(
    (name, value): (&[u8], &[u8]),
    unwanted: &[&Source],
    all: &[Source],
    name_of: fn(&Source) -> Option<&String>,
) -> bool {
    let is_exactly = |source: &Source| name_of(source).is_some_and(|own| own.as_bytes() == name);
    let folded =
        |byte: &u8| if byte.is_ascii_alphanumeric() { byte.to_ascii_lowercase() } else { b'_' };
    let holds_jwt = || looks_like_jwt(&Cow::from(percent_decode(unquoted(value.trim_ascii()))));
    let is_twin = |own: &String| {
        name.split_at_checked(own.len()).is_some_and(|(start, rest)| {
            start.iter().map(folded).eq(own.as_bytes().iter().map(folded))
                && (rest.is_empty() || rest.starts_with(b"["))
        })
    };
    unwanted.iter().any(|source| is_exactly(source))
        || (all.iter().filter_map(name_of).any(is_twin)
            && !all.iter().any(is_exactly)
            && holds_jwt())
}

/// The request's subprotocols without the tokens of these sources; `None` if it has none of them.
pub fn subprotocols_without(sources: &[&Source], request: &Request<'_>) -> Option<Vec<u8>> {
    let items = subprotocols(request);
    let prefixes = sources.iter().filter_map(|source| match source {
        Source::Header { name, prefix } if name == SUBPROTOCOLS => Some(prefix),
        _ => None,
    });
    let taken: Vec<_> =
        prefixes.flat_map(|prefix| token_items(&items, prefix)).map(|(places, _)| places).collect();
    let without = |is_taken: fn(&RangeInclusive<usize>, &usize) -> bool| {
        let kept = items
            .iter()
            .enumerate()
            .filter(|(place, _)| !taken.iter().any(|it| is_taken(it, place)));
        kept.map(|(_, item)| *item).collect::<Vec<_>>().join(b", ".as_slice())
    };
    // A browser hangs up unless the backend picks an item, so a pair's first stays if no other would.
    let rest = Some(without(RangeInclusive::contains)).filter(|rest| !rest.is_empty());
    (!taken.is_empty())
        .then(|| rest.unwrap_or_else(|| without(|places, place| places.end() == place)))
}

fn subprotocols<'r>(request: &Request<'r>) -> Vec<&'r [u8]> {
    let items = request.values(SUBPROTOCOLS).flat_map(|list| list.split(|&byte| byte == b','));
    items.map(<[u8]>::trim_ascii).filter(|item| !item.is_empty()).collect()
}

/// Each token that follows the prefix, which may span items, and the places of those items.
fn token_items<'r>(
    items: &[&'r [u8]],
    prefix: &str,
) -> impl Iterator<Item = (RangeInclusive<usize>, &'r [u8])> {
    let parts: Vec<&str> = prefix.split(',').map(str::trim).collect();
    items.windows(parts.len().max(1)).enumerate().filter_map(move |(start, window)| {
        let ((last, before), (last_part, parts)) = (window.split_last()?, parts.split_last()?);
        let follows =
            before.iter().zip(parts).all(|(item, part)| item.eq_ignore_ascii_case(part.as_bytes()));
        let token = strip_prefix_in_any_case(last, last_part).filter(|_| follows)?.trim_ascii();
        (!token.is_empty()).then_some((start..=start + before.len(), token))
    })
}

/// `authorization` as one word. With a space it has a scheme, and is no token.
fn bare_token<'r>(request: &Request<'r>) -> Result<Option<&'r [u8]>, Code> {
    let value = only(request.values("authorization"))?.map(<[u8]>::trim_ascii);
    let word = value
        .filter(|value| !value.iter().any(u8::is_ascii_whitespace) && with_scheme(value).is_none());
    if word.is_some_and(has_comma) { Err(Code::InvalidRequest) } else { Ok(word) }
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
