//! A place in a request that holds a token or a nonce.

use std::fmt;

use serde::Deserialize;

use super::error::about;
use super::form::{FreeText, HeaderName};
use crate::request::is_http_token;

/// A header, cookie or query parameter.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(try_from = "Written")]
pub enum Source {
    /// The `Bearer` and `DPoP` schemes.
    Authorization,
    /// In `authorization`, an empty prefix takes a bare token beside those schemes.
    Header {
        name: String,
        prefix: String,
    },
    Cookie(String),
    Query(String),
}

#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline))]
struct Written {
    /// A header's name.
    header: Option<HeaderName>,
    /// What stands before the value in that header. An empty one takes a bare token.
    prefix: Option<FreeText>,
    /// A cookie's name.
    cookie: Option<String>,
    /// A query parameter's name.
    query: Option<String>,
}

impl TryFrom<Written> for Source {
    type Error = String;

    fn try_from(Written { header, prefix, cookie, query }: Written) -> Result<Source, String> {
        match (header, cookie, query) {
            (Some(HeaderName(name)), None, None) => match (name.as_str(), prefix) {
                ("host" | "cookie" | "dpop", _) => {
                    Err(about("header", "names a header that has another job"))
                }
                ("authorization", None) => Ok(Source::Authorization),
                (_, prefix) => {
                    let prefix = prefix.map(|prefix| prefix.0.trim_start().to_owned());
                    Ok(Source::Header { name, prefix: prefix.unwrap_or_default() })
                }
            },
            (None, ..) if prefix.is_some() => Err(about("prefix", "works only with \"header\"")),
            (None, Some(name), None) if !is_http_token(name.as_bytes()) => {
                Err(about("cookie", "is not a valid cookie name"))
            }
            (None, Some(name), None) => Ok(Source::Cookie(name)),
            (None, None, Some(name)) => Ok(Source::Query(name)),
            _ => Err("needs exactly one of header, cookie, query".to_owned()),
        }
    }
}

impl Source {
    /// Whether it reads the `Bearer` and `DPoP` schemes.
    pub fn takes_schemes(&self) -> bool {
        match self {
            Source::Header { name, prefix } => name == "authorization" && prefix.is_empty(),
            other => *other == Source::Authorization,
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
