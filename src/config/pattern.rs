//! A route's paths and hosts.

use percent_encoding::percent_decode_str;

use super::form::{Each, from_string};
use crate::limits;
use crate::request::bare_host;
use crate::url::Url;

/// One segment of a route's path, percent-decoded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Segment {
    Literal(Vec<u8>),
    /// `{name}`.
    Parameter(String),
    /// `report*`. It comes last, and the path covers all below it.
    Prefix(Vec<u8>),
    /// `{name}:verb`. It comes last.
    Verb {
        name: String,
        verb: Vec<u8>,
    },
}

impl Segment {
    fn name(&self) -> Option<&str> {
        match self {
            Segment::Parameter(name) | Segment::Verb { name, .. } => Some(name),
            Segment::Literal(_) | Segment::Prefix(_) => None,
        }
    }
}

/// One of a route's paths.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PathPattern {
    pub segments: Vec<Segment>,
    /// Whether it ends in `*`.
    pub covers_below: bool,
}

from_string!(PathPattern, PathPattern::parse);

impl PathPattern {
    /// `/*`.
    pub const EVERYTHING: PathPattern = PathPattern { segments: Vec::new(), covers_below: true };

    fn parse(text: &str) -> Result<PathPattern, String> {
        if !text.starts_with('/') {
            return Err("must start with a slash; /* matches every path".to_owned());
        }
        let before_star = text.strip_suffix('*');
        let fixed = before_star.unwrap_or(text);
        let written = fixed.strip_suffix('/').unwrap_or(fixed).split('/').skip(1);
        let count = written.clone().count();
        if count > limits::ROUTE_SEGMENTS {
            return Err(format!("has more than {} segments", limits::ROUTE_SEGMENTS));
        }
        let mut segments: Vec<Segment> = Vec::new();
        for (text, position) in written.zip(1..) {
            let is_prefix = position == count && before_star.is_some() && !fixed.ends_with('/');
            let segment = if is_prefix { read_prefix(text) } else { read_segment(text) }?;
            if matches!(segment, Segment::Verb { .. })
                && (position < count || before_star.is_some())
            {
                return Err("may have {name}:verb only at its end".to_owned());
            }
            if segment.name().is_some() && segments.iter().any(|own| own.name() == segment.name()) {
                return Err("uses one {name} twice".to_owned());
            }
            segments.push(segment);
        }
        Ok(PathPattern { segments, covers_below: before_star.is_some() })
    }

    /// Which segment has `{name}`.
    pub fn position_of(&self, name: &str) -> Option<usize> {
        self.segments.iter().position(|segment| segment.name() == Some(name))
    }
}

fn read_segment(text: &str) -> Result<Segment, &'static str> {
    let is_name = |(name, _): &(&str, &str)| {
        !name.is_empty()
            && name.chars().all(|letter| letter.is_alphanumeric() || "_-".contains(letter))
    };
    let parameter = text.strip_prefix('{').and_then(|rest| rest.split_once('}')).filter(is_name);
    match parameter.map(|(name, rest)| (name.to_owned(), rest, rest.strip_prefix(':'))) {
        Some((name, "", _)) => Ok(Segment::Parameter(name)),
        Some((name, _, Some(verb))) => match read_literal(verb) {
            Ok(verb) if !verb.contains(&b':') => Ok(Segment::Verb { name, verb }),
            _ => Err("must have one plain word after {name}:, as in /jobs/{id}:cancel"),
        },
        _ => read_literal(text).map(Segment::Literal),
    }
}

fn read_prefix(text: &str) -> Result<Segment, &'static str> {
    if text == "." {
        return Err("is no regular expression; /* matches a path and all below it");
    }
    // Half a letter has no other letter case to compare.
    let prefix = String::from_utf8(read_literal(text)?).or(Err("must be UTF-8 before its *"))?;
    Ok(Segment::Prefix(prefix.into_bytes()))
}

fn read_literal(text: &str) -> Result<Vec<u8>, &'static str> {
    let decoded: Vec<u8> = percent_decode_str(text).collect();
    if text.contains('*') {
        Err("may have * only at its end, as in /files/* or /report*; {name} matches one segment")
    } else if text.contains(['{', '}']) {
        Err(
            "may have {name} only as a whole segment or before a last :verb, with a name of letters, digits, '_' and '-'",
        )
    } else if text.contains(['?', '#']) {
        Err("must not have a query or fragment; routes match the path alone")
    } else if matches!(decoded.as_slice(), b"" | b"." | b"..")
        || decoded.iter().any(|byte| b"/\\;".contains(byte))
    {
        Err(
            "can never match: backends disagree on //, dot segments, ';', '\\' and %2F, so such requests are ambiguous_path",
        )
    } else {
        Ok(decoded)
    }
}

/// One of a route's hosts, in lower case.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HostPattern {
    Exact(Vec<u8>),
    /// For `*.example.com`, `.example.com`.
    Suffix(Vec<u8>),
}

/// `None` for `*`.
pub struct Host(Option<HostPattern>);

from_string!(Host, |text| Ok(Host(match text.strip_prefix("*.") {
    _ if text == "*" => None,
    Some(domain) => Some(HostPattern::Suffix(read_domain(domain)?)),
    None => Some(HostPattern::Exact(read_host(text)?)),
})));

/// A route's `hosts`. With `*` among them it has none, and so matches every host.
pub type Hosts = Each<Host>;

impl From<Hosts> for Vec<HostPattern> {
    fn from(hosts: Hosts) -> Self {
        hosts.0.into_iter().map(|host| host.0).collect::<Option<_>>().unwrap_or_default()
    }
}

/// The suffix that a domain's subdomains have.
pub fn read_domain(text: &str) -> Result<Vec<u8>, &'static str> {
    Ok([b".", read_host(text)?.as_slice()].concat())
}

fn read_host(text: &str) -> Result<Vec<u8>, &'static str> {
    match Url::parse(&format!("https://{text}")) {
        Ok(url) if !text.contains(['/', '?', '#']) => Ok(bare_host(url.host.as_bytes()).to_vec()),
        _ => Err("must be a host name in ASCII, such as api.example.com, with no scheme or path"),
    }
}
