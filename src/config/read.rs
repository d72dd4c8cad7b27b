//! Getters for values whose shape has been validated.

use std::time::Duration;

use super::error::{Checked, fault};
use crate::json::Value;
use crate::request::is_http_token;
use crate::url::Url;

/// Gives an environment variable's value.
pub type Environment<'e> = &'e dyn Fn(&str) -> Option<String>;

/// A credential. It has no `Debug` or `Display`, so it cannot slip into a message.
pub struct Secret(String);

impl Secret {
    /// The secret itself.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl<'a> Value<'a> {
    /// The items of a list; none if it is left out.
    pub fn list(self, name: &str) -> impl Iterator<Item = Value<'a>> + Clone + use<'a> {
        self.get(name).into_iter().flat_map(Value::one_or_many)
    }

    /// The entries of a map; none if it is left out.
    pub(super) fn entries(self, name: &str) -> impl Iterator<Item = Value<'a>> + use<'a> {
        self.get(name).into_iter().flat_map(Value::members)
    }

    /// A string's text; empty for anything else.
    pub fn text(self) -> &'a str {
        self.as_str().unwrap_or_default()
    }

    pub(super) fn texts(self, name: &str) -> Vec<String> {
        self.list(name).map(|item| item.text().to_owned()).collect()
    }

    pub(super) fn flag(self, name: &str) -> Option<bool> {
        self.get(name)?.as_bool()
    }

    pub(super) fn whole(self, name: &str) -> Option<u64> {
        Some(self.get(name)?.as_f64()? as u64)
    }

    pub(super) fn seconds(self, name: &str, default: u64) -> Duration {
        Duration::from_secs(self.whole(name).unwrap_or(default))
    }

    pub(super) fn url(self) -> Checked<'a, Url> {
        Url::parse(self.text()).or_else(|reason| fault(self, format!("is not a URL: it {reason}")))
    }

    /// A URL that others are built on, with no slash at its end.
    pub(super) fn base_url(self) -> Checked<'a, Url> {
        if self.text().contains(['?', '#']) {
            return fault(self, "must not have a query or fragment");
        }
        self.url().map(|url| Url { path: url.path.trim_end_matches('/').to_owned(), ..url })
    }

    /// `name`, which this value gives, as a header's name in lower case.
    pub(super) fn header_name(self, name: &str) -> Checked<'a, String> {
        if !is_http_token(name.as_bytes()) {
            return fault(self, "is not a valid header name");
        }
        Ok(name.to_ascii_lowercase())
    }

    /// The one of `names` that this object has.
    pub(super) fn exactly_one(self, names: &[&str]) -> Checked<'a, Value<'a>> {
        let mut present = names.iter().filter_map(|name| self.get(name));
        match (present.next(), present.next()) {
            (Some(only), None) => Ok(only),
            _ => fault(self, format!("needs exactly one of {}", names.join(", "))),
        }
    }

    pub(super) fn secret(self, environment: Environment<'_>) -> Checked<'a, Secret> {
        let text = match self.get_str("env").map(|name| (name, environment(name))) {
            None => self.text().to_owned(),
            Some((_, Some(text))) => text,
            Some((name, None)) => {
                return fault(
                    self,
                    format!("names the environment variable {name:?}, which is not set"),
                );
            }
        };
        // A secret that came from a file or a YAML block usually ends in a line break.
        match text.trim_end_matches(['\r', '\n']) {
            "" => fault(self, "is empty"),
            text if text.contains(char::is_control) => {
                fault(self, "has a line break or control character")
            }
            text => Ok(Secret(text.to_owned())),
        }
    }
}
