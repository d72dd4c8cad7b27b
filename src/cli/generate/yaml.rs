//! YAML to print, with its keys in the order in which they were written.

use serde::ser::{Error, Serialize, Serializer};
use serde_saphyr::{DoubleQuoted, LitStr};

use crate::cli::output::plain;
use crate::json::{Kind, Value};

/// A YAML value. A mapping leaves out its `Absent` members.
#[derive(Clone, PartialEq)]
pub enum Node {
    Absent,
    Flag(bool),
    Number(serde_json::Number),
    Text(String),
    /// Lines that are already fit to print.
    Block(String),
    List(Vec<Node>),
    Map(Vec<(String, Node)>),
}

/// Builds a [`Node`] from what looks like JSON. An expression stands in parentheses.
macro_rules! node {
    ({ $($key:literal: $value:tt),* $(,)? }) => {
        Node::Map(vec![$(($key.to_owned(), node!($value))),*])
    };
    ([ $($item:tt),* $(,)? ]) => { Node::List(vec![$(node!($item)),*]) };
    (($value:expr)) => { Node::from($value) };
    ($value:expr) => { Node::from($value) };
}
pub(crate) use node;

impl Node {
    /// A list; absent if it would be empty.
    pub fn list(items: impl IntoIterator<Item = impl Into<Node>>) -> Node {
        let items: Vec<Node> = items.into_iter().map(Into::into).collect();
        if items.is_empty() { Node::Absent } else { Node::List(items) }
    }

    /// The same, but a single item stands alone, as the configuration allows.
    pub fn one_or_many(items: impl IntoIterator<Item = impl Into<Node>>) -> Node {
        match Node::list(items) {
            Node::List(mut items) if items.len() == 1 => items.remove(0),
            other => other,
        }
    }

    /// A mapping; absent if it would be empty.
    pub fn map(members: impl IntoIterator<Item = (impl Into<String>, impl Into<Node>)>) -> Node {
        let members = members.into_iter().map(|(key, value)| (key.into(), value.into()));
        let members: Vec<_> = members.filter(|(_, value)| *value != Node::Absent).collect();
        if members.is_empty() { Node::Absent } else { Node::Map(members) }
    }

    /// Replaces or adds a member of a mapping.
    pub fn with(mut self, key: &str, value: impl Into<Node>) -> Node {
        if let Node::Map(members) = &mut self {
            match members.iter_mut().find(|(own, _)| own == key) {
                Some((_, old)) => *old = value.into(),
                None => members.push((key.to_owned(), value.into())),
            }
        }
        self
    }

    /// One document. Nothing in it can move a terminal's cursor or reorder its text.
    pub fn to_yaml(&self) -> Result<String, String> {
        let options = serde_saphyr::ser_options! {
            compact_list_indent: false,
            prefer_block_scalars: false,
        };
        let yaml = serde_saphyr::to_string_with_options(self, options)
            .map_err(|error| format!("cannot write YAML: {error}"))?;
        Ok(yaml.lines().map(|line| plain(line) + "\n").collect())
    }
}

impl Serialize for Node {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Node::Absent => serializer.serialize_none(),
            Node::Flag(flag) => flag.serialize(serializer),
            Node::Number(number) => number.serialize(serializer),
            // `plain` will put escapes into it, and only these quotes read them.
            Node::Text(text) if plain(text) != *text => DoubleQuoted(text).serialize(serializer),
            Node::Text(text) => text.serialize(serializer),
            Node::Block(lines) => LitStr(lines).serialize(serializer),
            Node::List(items) => serializer.collect_seq(items),
            Node::Map(members) => {
                if let Some((key, _)) = members.iter().find(|(key, _)| plain(key) != *key) {
                    return Err(S::Error::custom(format!(
                        "the key {key} has an invisible character"
                    )));
                }
                let present = members.iter().filter(|(_, value)| *value != Node::Absent);
                serializer.collect_map(present.map(|(key, value)| (key, value)))
            }
        }
    }
}

impl From<Value<'_>> for Node {
    fn from(value: Value<'_>) -> Node {
        match value.kind() {
            Kind::Null => Node::Absent,
            Kind::Bool => value.as_bool().into(),
            Kind::Number => value.to_string().parse().map_or(Node::Absent, Node::Number),
            Kind::String => value.text().into(),
            Kind::Array => Node::List(value.children().map(Node::from).collect()),
            Kind::Object => Node::Map(
                value.members().map(|member| (member.name().to_owned(), member.into())).collect(),
            ),
        }
    }
}

impl<T: Into<Node>> From<Option<T>> for Node {
    fn from(value: Option<T>) -> Node {
        value.map_or(Node::Absent, Into::into)
    }
}

impl From<String> for Node {
    fn from(text: String) -> Node {
        Node::Text(text)
    }
}

impl From<&str> for Node {
    fn from(text: &str) -> Node {
        Node::Text(text.to_owned())
    }
}

impl From<bool> for Node {
    fn from(flag: bool) -> Node {
        Node::Flag(flag)
    }
}

impl From<u64> for Node {
    fn from(number: u64) -> Node {
        Node::Number(number.into())
    }
}
