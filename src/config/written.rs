//! A setting as it stands in the text, for messages that point at it.

use crate::json::Value;

impl<'a> Value<'a> {
    /// The items of a list; none if it is left out.
    pub fn list(self, name: &str) -> impl Iterator<Item = Value<'a>> + Clone + use<'a> {
        self.get(name).into_iter().flat_map(Value::one_or_many)
    }

    /// The entries of a map; none if it is left out.
    pub(super) fn entries(self, name: &str) -> impl Iterator<Item = Value<'a>> + use<'a> {
        self.get(name).into_iter().flat_map(Value::members)
    }

    /// A member to blame; the object itself if it is left out.
    pub(super) fn at(self, name: &str) -> Value<'a> {
        self.get(name).unwrap_or(self)
    }

    /// A string's text; empty for anything else.
    pub fn text(self) -> &'a str {
        self.as_str().unwrap_or_default()
    }

    /// The `NAME` of `{env: NAME}`.
    pub(super) fn variable(self) -> Option<&'a str> {
        self.get_str("env").filter(|name| !name.is_empty() && self.members().count() == 1)
    }
}
