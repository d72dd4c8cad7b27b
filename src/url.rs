//! HTTP URLs. The `url` crate would repair what must be refused here, and its IDNA tables would add
//! a quarter to the module, so the strict `fluent-uri` reads them.

use std::fmt;

use fluent_uri::Uri;
use fluent_uri::component::Host;

/// An absolute `http` or `https` URL. A fragment is dropped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Url {
    /// Whether the scheme is `https`.
    pub secure: bool,
    /// In lower case; an IPv6 address keeps its brackets.
    pub host: String,
    /// The scheme's default if none was written.
    pub port: u16,
    /// As written; empty or starting with a slash.
    pub path: String,
    /// What follows the `?`.
    pub query: Option<String>,
}

impl Url {
    /// Reads a URL, or says what is wrong with it without repeating it.
    pub fn parse(text: &str) -> Result<Url, &'static str> {
        if !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err("holds a space or a character outside ASCII");
        }
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        let secure = scheme.eq_ignore_ascii_case("https");
        if !secure && !scheme.eq_ignore_ascii_case("http") {
            return Err("does not start with https:// or http://");
        }
        // Real paths and queries hold `[`, `|` and `{`, which RFC 3986 forbids. They stay as written.
        let target = rest.find(['/', '?', '#']).and_then(|at| rest.get(at..)).unwrap_or_default();
        let (host, port) = read_origin(text.strip_suffix(target).unwrap_or(text))?;
        let target = target.split_once('#').map_or(target, |(before, _)| before);
        let (path, query) = target.split_once('?').map_or((target, None), |(a, b)| (a, Some(b)));
        Ok(Url {
            secure,
            host: host.to_ascii_lowercase(),
            port: port.unwrap_or(default_port(secure)),
            path: path.to_owned(),
            query: query.map(str::to_owned),
        })
    }

    /// `https` or `http`.
    pub fn scheme(&self) -> &'static str {
        if self.secure { "https" } else { "http" }
    }

    /// The host, with the port unless it is the default.
    pub fn authority(&self) -> String {
        if self.port == default_port(self.secure) {
            self.host.clone()
        } else {
            format!("{}:{}", self.host, self.port)
        }
    }

    /// The scheme and authority.
    pub fn origin(&self) -> String {
        format!("{}://{}", self.scheme(), self.authority())
    }

    /// The path and query, as a request line has them.
    pub fn target(&self) -> String {
        let path = if self.path.is_empty() { "/" } else { &self.path };
        self.query.as_ref().map_or_else(|| path.to_owned(), |query| format!("{path}?{query}"))
    }
}

/// Leaves out the query, which may hold a credential, so a URL is safe to log.
impl fmt::Display for Url {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}{}", self.origin(), self.path)
    }
}

fn default_port(secure: bool) -> u16 {
    if secure { 443 } else { 80 }
}

fn read_origin(origin: &str) -> Result<(&str, Option<u16>), &'static str> {
    if origin.contains('@') {
        return Err("holds a user name or password");
    }
    let uri = Uri::parse(origin).ok();
    let authority = uri.and_then(|uri| uri.authority()).ok_or("has no valid host or port")?;
    if !matches!(authority.host_parsed(), Host::Ipv6 { .. }) && !is_host_name(authority.host()) {
        return Err("has no valid host");
    }
    let port = authority.port_to_u16().ok().filter(|port| *port != Some(0));
    Ok((authority.host(), port.ok_or("has no valid port")?))
}

/// Whether the text can be a DNS name or an IPv4 address.
fn is_host_name(text: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
    !text.is_empty() && !text.starts_with('.') && text.bytes().all(allowed)
}

#[cfg(test)]
mod tests {
    use super::Url;

    #[test]
    fn reads_the_parts() {
        let url = Url::parse("HTTPS://Id.Example:443/keys?appid=1#x").unwrap();
        assert_eq!(
            (url.origin(), url.target()),
            ("https://id.example".into(), "/keys?appid=1".into())
        );
        assert_eq!(url.to_string(), "https://id.example/keys");
        let url = Url::parse("http://[::1]:8080?a").unwrap();
        assert_eq!((url.authority(), url.target()), ("[::1]:8080".into(), "/?a".into()));
    }

    #[test]
    fn refuses_what_parsers_disagree_on() {
        for text in [
            "a.example",
            "ftp://a",
            "https://",
            "https://u@a",
            "https://a\\b",
            "https://a:0",
            "https://a:+1",
            "https://a:70000",
            "https://a/ b",
            "https://a/\r\n",
        ] {
            assert!(Url::parse(text).is_err(), "{text}");
        }
    }
}
