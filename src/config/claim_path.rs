//! Names a claim, at the top of the token or inside it.

use super::form::from_string;
use crate::json::{Kind, Value};

/// A claim's exact name, a dotted path, or a JSON Pointer (RFC 6901).
#[derive(Clone, Debug, Default)]
pub struct ClaimPath {
    written: String,
    /// Empty for a name without dots.
    steps: Vec<String>,
}

from_string!(ClaimPath, |text| Ok(ClaimPath::new(text)));

impl ClaimPath {
    /// Reads a path. Every text is one.
    pub fn new(written: &str) -> ClaimPath {
        let steps = match written.strip_prefix('/') {
            Some(pointer) => {
                pointer.split('/').map(|step| step.replace("~1", "/").replace("~0", "~")).collect()
            }
            None if written.contains('.') => written.split('.').map(str::to_owned).collect(),
            None => Vec::new(),
        };
        ClaimPath { written: written.to_owned(), steps }
    }

    /// The claim, unless it is absent or null.
    pub fn find<'a>(&self, claims: Value<'a>) -> Option<Value<'a>> {
        let is_pointer = self.written.starts_with('/');
        let exact = if is_pointer { None } else { claims.member(&self.written) };
        let descend = |value: Value<'a>, step: &String| match value.kind() {
            Kind::Array if is_pointer => value.children().nth(step.parse().ok()?),
            _ => value.member(step),
        };
        let found = match exact {
            None if !self.steps.is_empty() => self.steps.iter().try_fold(claims, descend),
            exact => exact,
        };
        found.filter(|value| value.kind() != Kind::Null)
    }

    /// Everything that the path could mean, for a rule that refuses: the exact name and the
    /// descent, which goes into each element of an array on its way.
    pub(super) fn find_all<'a>(&self, claims: Value<'a>) -> Vec<Value<'a>> {
        let mut found = Vec::from_iter((!self.steps.is_empty()).then_some(claims));
        for step in &self.steps {
            let elements = found.into_iter().flat_map(Value::one_or_many);
            found = elements.filter_map(|element| element.member(step)).collect();
        }
        found.extend(self.find(claims));
        found
    }
}

impl AsRef<str> for ClaimPath {
    fn as_ref(&self) -> &str {
        &self.written
    }
}

#[cfg(test)]
mod tests {
    use super::ClaimPath;
    use crate::json::Document;

    #[test]
    fn an_exact_name_comes_before_descending() {
        let claims =
            r#"{"a.b": 1, "a": {"b": 2, "c": 3, "d/~": [4, 5]}, "x.y": null, "x": {"y": 6}}"#;
        let claims = Document::parse(claims.into()).unwrap();
        let find = |path| ClaimPath::new(path).find(claims.root()).and_then(|value| value.as_f64());
        let found = ["a.b", "/a/b", "a.c", "/a/d~1~0/1", "x.y", "a.z"].map(find);
        assert_eq!(found, [Some(1.0), Some(2.0), Some(3.0), Some(5.0), None, None]);
    }
}
