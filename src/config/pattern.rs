//! A route's paths and hosts.

use percent_encoding::percent_decode_str;

use super::error::{Checked, fault};
use crate::json::Value;
use crate::limits;
use crate::request::bare_host;
use crate::url::Url;

/// One segment of a route's path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Segment {
    /// Percent-decoded.
    Literal(Vec<u8>),
    /// `{name}`.
    Parameter(String),
}

/// One of a route's paths.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PathPattern {
    pub segments: Vec<Segment>,
    /// Whether it ends in `/*`.
    pub covers_below: bool,
}

impl PathPattern {
    /// `/*`.
    pub const EVERYTHING: PathPattern = PathPattern { segments: Vec::new(), covers_below: true };

    pub(super) fn read(value: Value<'_>) -> Checked<'_, PathPattern> {
        let text = value.text();
        if !text.starts_with('/') {
            return fault(value, "must start with a slash; /* matches every path");
        }
        let fixed = text.strip_suffix("/*");
        let written =
            fixed.unwrap_or_else(|| text.strip_suffix('/').unwrap_or(text)).split('/').skip(1);
        if written.clone().count() > limits::ROUTE_SEGMENTS {
            return fault(value, format!("has more than {} segments", limits::ROUTE_SEGMENTS));
        }
        let mut segments = Vec::new();
        for segment in written {
            match read_segment(segment) {
                Ok(parameter @ Segment::Parameter(_)) if segments.contains(&parameter) => {
                    return fault(value, "uses one {name} twice");
                }
                Ok(segment) => segments.push(segment),
                Err(reason) => return fault(value, reason),
            }
        }
        Ok(PathPattern { segments, covers_below: fixed.is_some() })
    }

    /// Which segment is `{name}`.
    pub fn position_of(&self, name: &str) -> Option<usize> {
        self.segments
            .iter()
            .position(|segment| matches!(segment, Segment::Parameter(own) if own == name))
    }
}

fn read_segment(text: &str) -> Result<Segment, &'static str> {
    let is_name = |name: &&str| {
        !name.is_empty()
            && name.chars().all(|letter| letter.is_alphanumeric() || "_-".contains(letter))
    };
    if let Some(name) =
        text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).filter(is_name)
    {
        return Ok(Segment::Parameter(name.to_owned()));
    }
    let decoded: Vec<u8> = percent_decode_str(text).collect();
    if text.contains('*') {
        Err("may have * only as its whole last segment, as in /files/*; {name} matches one segment")
    } else if text.contains(['{', '}']) {
        Err("may have {name} only as a whole segment, with a name of letters, digits, '_' and '-'")
    } else if text.contains(['?', '#']) {
        Err("must not have a query or fragment; routes match the path alone")
    } else if matches!(decoded.as_slice(), b"" | b"." | b"..")
        || decoded.iter().any(|byte| b"/\\;".contains(byte))
    {
        Err(
            "can never match: backends disagree on //, dot segments, ';', '\\' and %2F, so such requests are ambiguous_path",
        )
    } else {
        Ok(Segment::Literal(decoded))
    }
}

/// One of a route's hosts, in lower case.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HostPattern {
    Exact(Vec<u8>),
    /// For `*.example.com`, `.example.com`.
    Suffix(Vec<u8>),
}

impl HostPattern {
    /// Reads a route's `hosts`. None at all, or `*`, matches every host.
    pub(super) fn read_all(route: Value<'_>) -> Checked<'_, Vec<HostPattern>> {
        let named = route.list("hosts").filter(|host| host.text() != "*");
        let patterns = named.map(HostPattern::read).collect::<Checked<'_, Vec<_>>>()?;
        Ok(if patterns.len() < route.list("hosts").count() { Vec::new() } else { patterns })
    }

    fn read(value: Value<'_>) -> Checked<'_, HostPattern> {
        match value.text().strip_prefix("*.") {
            Some(domain) => Ok(HostPattern::Suffix(read_domain(value, domain)?)),
            None => Ok(HostPattern::Exact(read_host(value, value.text())?)),
        }
    }
}

/// `text`, which `value` gives, as the suffix that its subdomains have.
pub(super) fn read_domain<'a>(value: Value<'a>, text: &str) -> Checked<'a, Vec<u8>> {
    Ok([b".", read_host(value, text)?.as_slice()].concat())
}

fn read_host<'a>(value: Value<'a>, text: &str) -> Checked<'a, Vec<u8>> {
    match Url::parse(&format!("https://{text}")) {
        Ok(url) if !text.contains(['/', '?', '#']) => Ok(bare_host(url.host.as_bytes()).to_vec()),
        _ => fault(
            value,
            "must be a host name in ASCII, such as api.example.com, with no scheme or path",
        ),
    }
}
