//! Settings for the replies that the filter sends itself.

use serde::{Deserialize, Deserializer};

use super::error::{Checked, fault, unknown_key};
use super::form::{
    As, BaseUrl, Each, Entries, FreeText, OrEmpty, Whole, Words, base_url, from_string,
};
use crate::collections::Set;
use crate::json::{Document, Value};
use crate::rejection::Code;
use crate::request::bare_host;
use crate::url::Url;

/// What replaces parts of a refusal.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
pub struct CustomResponse {
    /// The HTTP status.
    #[serde(default, with = "As::<Whole<400, 599>>")]
    pub status: Option<u16>,
    /// The whole body.
    #[serde(default, with = "As::<FreeText>")]
    pub body: Option<String>,
    /// The body's media type; by default JSON or plain text, as the body is.
    pub content_type: Option<String>,
    /// Its key in `responses`.
    #[serde(skip, default = "unnamed")]
    pub code: Code,
}

fn unnamed() -> Code {
    Code::InternalError
}

/// The `responses` setting.
#[derive(Deserialize)]
pub struct Responses(Entries<CodeName, CustomResponse>);

struct CodeName(Code);

impl<'de> Deserialize<'de> for CodeName {
    fn deserialize<D: Deserializer<'de>>(reader: D) -> Result<CodeName, D::Error> {
        let name = String::deserialize(reader)?;
        let unknown = || serde::de::Error::custom(unknown_key(&name, Code::NAMES));
        Code::from_name(&name).map(CodeName).ok_or_else(unknown)
    }
}

impl From<Responses> for Vec<CustomResponse> {
    fn from(Responses(Entries(entries)): Responses) -> Self {
        let complete = |(CodeName(code), mut response): (_, CustomResponse)| {
            if response.body.as_deref().is_some_and(|body| Document::parse(body.into()).is_err()) {
                response.content_type.get_or_insert_with(|| "text/plain; charset=utf-8".to_owned());
            }
            CustomResponse { code, ..response }
        };
        entries.into_iter().map(complete).collect()
    }
}

/// A protected resource (RFC 9728).
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
pub struct Resource {
    /// The resource's URL.
    #[serde(rename = "resource", with = "As::<BaseUrl>")]
    pub url: Url,
    /// A name to show to people.
    pub name: Option<String>,
    /// The scopes that clients may ask for.
    #[serde(default, with = "As::<Words<OrEmpty<String>>>")]
    pub scopes: Vec<String>,
    /// Where clients get tokens; by default, the issuers that the resource accepts.
    #[serde(default, with = "As::<Each<IssuerUrl>>")]
    pub authorization_servers: Vec<String>,
    /// The URL exactly as configured: clients compare it with what they asked for (RFC 9728 §3.3).
    #[serde(skip)]
    pub identifier: String,
}

// A URL that is kept as written.
from_string!(struct IssuerUrl, |text| base_url(text).map(|_| text.to_owned()));

pub fn complete<'a>(resources: &mut [Resource], root: Value<'a>) -> Checked<'a, ()> {
    let mut places = Set::default();
    for (resource, written) in resources.iter_mut().zip(root.list("resource_metadata")) {
        let (url, written) = (&resource.url, written.at("resource"));
        if !places.insert((bare_host(url.host.as_bytes()), &url.path)) {
            return fault(written, "has the same host and path as an earlier resource");
        }
        resource.identifier = written.text().to_owned();
    }
    Ok(())
}
