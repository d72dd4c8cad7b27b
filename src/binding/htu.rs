//! The URL that a proof is for, normalised as RFC 9449 §4.3 advises (RFC 3986 §6.2.2 and §6.2.3).

use percent_encoding::{AsciiSet, CONTROLS, percent_decode, percent_encode, percent_encode_byte};

use crate::request::{Request, split_at_byte};
use crate::url::Url;

/// What a URI may not hold. Clients differ on whether they encode it.
const NOT_IN_URIS: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'<')
    .add(b'>')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');

/// The URLs by which a client may have called this request, normalised.
pub fn of_request(request: &Request<'_>, public_urls: &[Url]) -> Vec<String> {
    let below = |base: &[u8]| normalise(&[base, request.path].concat());
    if public_urls.is_empty() {
        return below(&[request.scheme, b"://", request.authority].concat()).into_iter().collect();
    }
    public_urls.iter().filter_map(|base| below(base.to_string().as_bytes())).collect()
}

/// One spelling for a URL, without its query and fragment.
pub fn normalise(url: &[u8]) -> Option<String> {
    let url = split_at_byte(split_at_byte(url, b'#').0, b'?').0;
    let url = Url::parse(&percent_encode(url, NOT_IN_URIS).to_string()).ok()?;
    let path = normalise_escapes(&url.path);
    let mut kept: Vec<&str> = Vec::new();
    let mut segments = path.split('/').skip(1).peekable();
    while let Some(segment) = segments.next() {
        if segment == ".." {
            kept.pop();
        }
        match segment {
            "." | ".." => kept.extend(segments.peek().is_none().then_some("")),
            _ => kept.push(segment),
        }
    }
    Some(format!("{}/{}", url.origin(), kept.join("/")))
}

/// Decodes unreserved characters, and writes the other escapes in upper case.
fn normalise_escapes(path: &str) -> String {
    let mut normal = String::with_capacity(path.len());
    let mut rest = path.as_bytes();
    while let Some((&first, after)) = rest.split_first() {
        rest = match rest.split_at_checked(3) {
            Some((escape @ [b'%', high, low], after))
                if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() =>
            {
                for byte in percent_decode(escape) {
                    match byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
                        true => normal.push(char::from(byte)),
                        false => normal.push_str(percent_encode_byte(byte)),
                    }
                }
                after
            }
            _ => {
                normal.push(char::from(first));
                after
            }
        };
    }
    normal
}

#[cfg(test)]
mod tests {
    fn normal(url: &str) -> String {
        super::normalise(url.as_bytes()).unwrap()
    }

    #[test]
    fn equivalent_urls_have_one_spelling() {
        assert_eq!(normal("HTTPS://Api.Example:443"), "https://api.example/");
        assert_eq!(normal("https://a/x/./y/../%7eb%2f%41?q= #f"), "https://a/x/~b%2FA");
        assert_eq!(normal("https://a/é|/b/.."), "https://a/%C3%A9%7C/");
    }

    #[test]
    fn different_urls_stay_different() {
        let urls = [
            "https://a/x/y",
            "http://a/x/y",
            "https://a:8443/x/y",
            "https://a/x%2Fy",
            "https://a/X/y",
            "https://a/x/y/",
            "https://a/x//y",
        ];
        let distinct: std::collections::BTreeSet<String> = urls.map(normal).into();
        assert_eq!(distinct.len(), urls.len());
    }
}
