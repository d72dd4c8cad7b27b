//! Settings for the replies that the filter sends itself.

use super::error::{Checked, fault};
use super::route::words;
use crate::collections::Set;
use crate::json::{Document, Value};
use crate::rejection::Code;
use crate::request::bare_host;
use crate::url::Url;

/// An entry of `responses`.
pub struct CustomResponse {
    pub code: Code,
    pub status: Option<u16>,
    pub body: Option<String>,
    pub content_type: Option<String>,
}

impl CustomResponse {
    pub(super) fn read(entry: Value<'_>) -> Option<CustomResponse> {
        let body = entry.get_str("body");
        let is_text = body.is_some_and(|body| Document::parse(body.into()).is_err());
        let content_type =
            entry.get_str("content_type").or(is_text.then_some("text/plain; charset=utf-8"));
        Some(CustomResponse {
            code: Code::from_name(entry.name())?,
            status: entry.whole("status").map(|status| status as u16),
            body: body.map(str::to_owned),
            content_type: content_type.map(str::to_owned),
        })
    }
}

/// An entry of `resource_metadata`.
pub struct Resource {
    /// Exactly as configured: clients compare it with what they asked for (RFC 9728 §3.3).
    pub identifier: String,
    pub url: Url,
    pub name: Option<String>,
    pub scopes: Vec<String>,
}

impl Resource {
    pub(super) fn read_all(root: Value<'_>) -> Checked<'_, Vec<Resource>> {
        let mut places = Set::default();
        root.list("resource_metadata")
            .map(|value| {
                let written = value.get("resource").unwrap_or(value);
                let url = written.base_url()?;
                if !places.insert((bare_host(url.host.as_bytes()).to_vec(), url.path.clone())) {
                    return fault(written, "has the same host and path as an earlier resource");
                }
                let name = value.get_str("name").map(str::to_owned);
                Ok(Resource {
                    identifier: written.text().to_owned(),
                    url,
                    name,
                    scopes: words(value, "scopes"),
                })
            })
            .collect()
    }
}
