//! A value in one of the files, which knows where it stands.

use std::fmt::Display;

use crate::cli::import::notes::{Place, Remark};

pub struct Doc {
    pub place: Place,
    /// Its key in the mapping that holds it.
    pub name: String,
    /// What messages call it, such as `rules[2].match`.
    pub trail: String,
    pub content: Content,
}

pub enum Content {
    Null,
    Scalar(String),
    List(Vec<Doc>),
    Map(Vec<Doc>),
}

/// Whether two field names differ only as protobuf's `from_headers` and `fromHeaders` do.
fn is_same_name(first: &str, second: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = u8> {
        name.bytes().filter(|&byte| byte != b'_').map(|byte| byte.to_ascii_lowercase())
    }
    letters(first).eq(letters(second))
}

/// Whether a text still waits for Helm, envsubst or the like.
pub fn is_placeholder(text: &str) -> bool {
    text.contains("${") || text.contains("{{") || text.contains("$(")
}

impl Doc {
    pub fn is_map(&self) -> bool {
        matches!(self.content, Content::Map(_))
    }

    pub fn is_null(&self) -> bool {
        matches!(self.content, Content::Null)
    }

    pub fn scalar(&self) -> Option<&str> {
        match &self.content {
            Content::Scalar(text) => Some(text),
            _ => None,
        }
    }

    pub fn children(&self) -> &[Doc] {
        match &self.content {
            Content::List(children) | Content::Map(children) => children,
            _ => &[],
        }
    }

    /// A mapping's members, null ones too.
    pub fn members(&self) -> &[Doc] {
        if self.is_map() { self.children() } else { &[] }
    }

    /// A field, in either spelling, unless it is null.
    pub fn get(&self, name: &str) -> Option<&Doc> {
        self.members().iter().find(|member| !member.is_null() && is_same_name(&member.name, name))
    }

    /// A field of a field.
    pub fn at(&self, names: &[&str]) -> Option<&Doc> {
        names.iter().try_fold(self, |doc, name| doc.get(name))
    }

    /// The first of these fields that is set, with its name as given here.
    pub fn one_of(&self, names: &[&'static str]) -> Option<(&'static str, &Doc)> {
        names.iter().find_map(|&name| Some((name, self.get(name)?)))
    }

    /// A field's text, unless it is empty: to protobuf that is the same as unset.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.scalar().filter(|text| !text.is_empty())
    }

    /// A field's items; any other value stands for a list of one.
    pub fn items(&self, name: &str) -> &[Doc] {
        self.get(name).map_or(&[], |field| match &field.content {
            Content::List(items) => items,
            _ => std::slice::from_ref(field),
        })
    }

    pub fn texts(&self, name: &str) -> Vec<&str> {
        self.items(name).iter().filter_map(Doc::scalar).collect()
    }

    /// The members of a field.
    pub fn entries(&self, name: &str) -> &[Doc] {
        self.get(name).map_or(&[], Doc::members)
    }

    /// Envoy and Kubernetes read YAML 1.1, which has more words for these.
    pub fn flag(&self, name: &str) -> Option<bool> {
        match self.text(name)?.to_ascii_lowercase().as_str() {
            "true" | "yes" | "y" | "on" => Some(true),
            "false" | "no" | "n" | "off" => Some(false),
            _ => None,
        }
    }

    pub fn is_on(&self, name: &str) -> bool {
        self.flag(name) == Some(true)
    }

    /// A duration such as `1.5s`, `1m30s` or `{seconds: 300}`, in whole seconds and at least one.
    pub fn seconds(&self, name: &str) -> Result<Option<u64>, String> {
        let Some(field) = self.get(name) else { return Ok(None) };
        let seconds = match field.scalar() {
            Some(written) => written.parse().ok().map(|own: jiff::SignedDuration| own.as_secs()),
            None => field.text("seconds").unwrap_or("0").parse().ok().filter(|_| field.is_map()),
        };
        let seconds = seconds.and_then(|seconds| u64::try_from(seconds).ok());
        Ok(Some(seconds.ok_or_else(|| field.error("is no duration, such as 5s"))?.max(1)))
    }

    /// The members that are not `known`.
    pub fn others<'a>(&'a self, known: &[&str]) -> Vec<&'a Doc> {
        let is_known = |member: &Doc| known.iter().any(|name| is_same_name(name, &member.name));
        self.members().iter().filter(|member| !is_known(member)).collect()
    }

    /// What keeps this from being a mapping of `known` fields. Passed over, a misspelt or
    /// misplaced field could open a route.
    pub fn stranger(&self, known: &[&str]) -> Option<&Doc> {
        match self.content {
            Content::Map(_) | Content::Null => self.others(known).first().copied(),
            _ => Some(self),
        }
    }

    pub fn remark(&self, predicate: impl Display) -> Remark {
        let text = format!("{} {predicate}", self.trail).trim().to_owned();
        Remark { place: self.place.clone(), text }
    }

    pub fn error(&self, predicate: impl Display) -> String {
        self.remark(predicate).to_string()
    }

    /// Visits the values in it, outermost first, and goes into those for which `enter` is true.
    pub fn walk<'a>(&'a self, enter: &mut impl FnMut(&'a Doc) -> bool) {
        if enter(self) {
            self.children().iter().for_each(|child| child.walk(enter));
        }
    }

    /// A text that two values share only if they say the same.
    pub fn fingerprint(&self) -> String {
        let mut parts: Vec<String> = Vec::new();
        for child in self.children() {
            parts.push(format!("{:?}:{}", child.name, child.fingerprint()));
        }
        if self.is_map() {
            parts.sort_unstable();
        }
        self.scalar().map_or_else(|| format!("[{}]", parts.join(",")), |text| format!("{text:?}"))
    }
}
