//! Routes as people write them: short values on one line, and a comment above each route.

use crate::cli::output::plain;
use crate::json::quote;

/// A longer list has a line for each item.
const LINE: usize = 100;

#[derive(Clone, PartialEq)]
pub enum Value {
    Text(String),
    /// A number or a boolean.
    Literal(String),
    List(Vec<Value>),
    Map(Members),
}

pub type Members = Vec<(String, Value)>;

impl Value {
    pub fn text(text: impl ToString) -> Value {
        Value::Text(text.to_string())
    }

    pub fn texts(texts: impl IntoIterator<Item = impl ToString>) -> Value {
        Value::one_or_many(texts.into_iter().map(Value::text))
    }

    /// A single item stands alone, as the configuration allows.
    pub fn one_or_many(items: impl IntoIterator<Item = Value>) -> Value {
        match <[Value; 1]>::try_from(items.into_iter().collect::<Vec<_>>()) {
            Ok([only]) => only,
            Err(items) => Value::List(items),
        }
    }

    fn is_empty(&self) -> bool {
        matches!(self, Value::List(items) if items.is_empty())
            || matches!(self, Value::Map(own) if own.is_empty())
    }

    fn on_one_line(&self) -> String {
        match self {
            Value::Text(text) => scalar(text),
            Value::Literal(literal) => literal.clone(),
            Value::List(items) => {
                format!("[{}]", items.iter().map(Value::on_one_line).collect::<Vec<_>>().join(", "))
            }
            Value::Map(members) => {
                let member = |(key, value): &(String, Value)| {
                    format!("{}: {}", scalar(key), value.on_one_line())
                };
                format!("{{{}}}", members.iter().map(member).collect::<Vec<_>>().join(", "))
            }
        }
    }
}

/// Those of the members that say something.
pub fn members<'k>(all: impl IntoIterator<Item = (&'k str, Value)>) -> Members {
    all.into_iter()
        .filter(|(_, value)| !value.is_empty())
        .map(|(key, value)| (key.to_owned(), value))
        .collect()
}

/// An item of `routes`.
pub fn route(comments: &[String], members: &Members) -> String {
    let mut lines: Vec<String> =
        comments.iter().map(|comment| format!("  # {}", plain(comment))).collect();
    for (position, (key, value)) in members.iter().enumerate() {
        let start = if position == 0 { "  - " } else { "    " };
        let line = format!("{start}{key}: {}", value.on_one_line());
        match value {
            Value::List(items) if line.len() > LINE || key == "any_of" => {
                lines.push(format!("{start}{key}:"));
                lines.extend(items.iter().map(|item| format!("      - {}", item.on_one_line())));
            }
            _ => lines.push(line),
        }
    }
    lines.join("\n") + "\n"
}

/// In quotes unless both YAML 1.1 and 1.2 read it as this string, also inside brackets.
fn scalar(text: &str) -> String {
    const WORDS: [&str; 9] = ["true", "false", "yes", "no", "y", "n", "on", "off", "null"];
    let is_plain = text.starts_with(|first: char| first.is_ascii_alphabetic() || first == '/')
        && text.chars().all(|letter| letter.is_ascii_alphanumeric() || "/_-.*@".contains(letter))
        && !WORDS.iter().any(|word| word.eq_ignore_ascii_case(text));
    // To YAML these two are not printable, and `plain` leaves them.
    if is_plain {
        text.to_owned()
    } else {
        plain(&quote(text)).replace('\u{fffe}', "\\ufffe").replace('\u{ffff}', "\\uffff")
    }
}
