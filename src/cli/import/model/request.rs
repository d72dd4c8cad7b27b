//! What a route can ask of a request.

use super::path::{Ending, Pattern};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dimension {
    Port,
    Host,
    Path,
    Method,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Request {
    /// The port that the connection came to.
    Port(u16),
    /// With the port that the `host` header must name, if any.
    Host(Host, Option<u16>),
    Path {
        pattern: Pattern,
        ending: Ending,
        ignores_case: bool,
    },
    Method(String),
}

/// In lower case.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Host {
    /// Whether it stands for the subdomains of `name`.
    pub is_wildcard: bool,
    pub name: String,
}

impl Request {
    pub fn dimension(&self) -> Dimension {
        match self {
            Request::Port(_) => Dimension::Port,
            Request::Host(..) => Dimension::Host,
            Request::Path { .. } => Dimension::Path,
            Request::Method(_) => Dimension::Method,
        }
    }
}

impl Host {
    /// Reads `host`, `*.host`, and either with `:port` or `:*`.
    pub fn read(text: &str) -> Option<(Host, Option<u16>)> {
        let (name, port) = match text.rsplit_once(':').filter(|_| !text.ends_with(']')) {
            Some((name, "*")) => (name, None),
            Some((name, port)) => (name, Some(port.parse().ok()?)),
            None => (text, None),
        };
        let domain = name.strip_prefix("*.");
        let name = domain.unwrap_or(name).trim_end_matches('.').to_ascii_lowercase();
        let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_".contains(letter);
        let is_name = name.split('.').all(|label| !label.is_empty() && label.chars().all(is_plain));
        let address = name.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        let is_address = address.is_some_and(|own| own.parse::<std::net::Ipv6Addr>().is_ok());
        (is_name || is_address).then_some((Host { is_wildcard: domain.is_some(), name }, port))
    }

    /// The wildcards that cover it, narrowest first.
    pub fn above(&self) -> impl Iterator<Item = Host> {
        let domains = self.name.match_indices('.').filter_map(|(at, _)| self.name.get(at + 1..));
        domains.map(|name| Host { is_wildcard: true, name: name.to_owned() })
    }

    /// Sorts narrower hosts first.
    pub fn breadth(&self) -> (bool, std::cmp::Reverse<usize>) {
        (self.is_wildcard, std::cmp::Reverse(if self.is_wildcard { self.name.len() } else { 0 }))
    }
}

impl std::fmt::Display for Host {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}{}", if self.is_wildcard { "*." } else { "" }, self.name)
    }
}
