//! A place in a request that holds a token or a nonce.

use std::fmt;

use super::error::{Checked, fault};
use crate::json::Value;
use crate::request::is_http_token;

/// A header, cookie or query parameter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    /// The `Bearer` and `DPoP` schemes.
    Authorization,
    Header {
        name: String,
        prefix: String,
    },
    Cookie(String),
    Query(String),
}

impl Source {
    pub(super) fn read(value: Value<'_>) -> Checked<'_, Source> {
        let place = value.exactly_one(&["header", "cookie", "query"])?;
        let prefix = value.get("prefix");
        match (place.name(), prefix) {
            ("header", _) => {
                let name = place.header_name(place.text())?;
                if ["host", "cookie", "dpop"].contains(&name.as_str()) {
                    return fault(place, "names a header that has another job");
                }
                Ok(match prefix.map(|prefix| prefix.text().trim_start()).unwrap_or_default() {
                    "" if name == "authorization" => Source::Authorization,
                    prefix => Source::Header { name, prefix: prefix.to_owned() },
                })
            }
            (_, Some(prefix)) => fault(prefix, "works only with \"header\""),
            ("cookie", None) if !is_http_token(place.text().as_bytes()) => {
                fault(place, "is not a valid cookie name")
            }
            ("cookie", None) => Ok(Source::Cookie(place.text().to_owned())),
            (_, None) => Ok(Source::Query(place.text().to_owned())),
        }
    }

    /// The header's name, if the source is a whole header.
    pub fn header(&self) -> Option<&str> {
        match self {
            Source::Authorization => Some("authorization"),
            Source::Header { name, .. } => Some(name),
            Source::Cookie(_) | Source::Query(_) => None,
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Source::Cookie(name) => write!(formatter, "the cookie {name}"),
            Source::Query(name) => write!(formatter, "the query parameter {name}"),
            header => write!(formatter, "the header {}", header.header().unwrap_or_default()),
        }
    }
}
