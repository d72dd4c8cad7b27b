//! Builds a [`Document`] from what `serde_json` finds.

use std::borrow::Cow;
use std::fmt;

use serde::de::{self, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::{Document, Kind, Node, Span, member_step, slice};
use crate::limits;

/// What is wrong with a JSON text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Problem {
    /// It is not JSON.
    Syntax(String),
    /// An object has two members of one name.
    RepeatedName,
    /// It nests deeper than [`limits::JSON_DEPTH`].
    TooDeep,
    /// It has more values than allowed.
    TooManyValues,
}

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Problem::Syntax(reason) => write!(formatter, "is not valid JSON: {reason}"),
            Problem::RepeatedName => formatter.write_str("has a repeated key"),
            Problem::TooDeep => {
                write!(formatter, "nests deeper than {} levels", limits::JSON_DEPTH)
            }
            Problem::TooManyValues => formatter.write_str("has too many values"),
        }
    }
}

/// A [`Problem`] and its place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    /// What is wrong.
    pub problem: Problem,
    /// Such as `.providers[0].audience`.
    pub path: String,
    /// In bytes.
    pub offset: usize,
}

impl Document {
    /// Parses part of a token or a provider's response.
    pub fn parse(bytes: Vec<u8>) -> Result<Document, Error> {
        let text = String::from_utf8(bytes).map_err(|error| Error {
            problem: Problem::Syntax("the text is not UTF-8".to_owned()),
            path: String::new(),
            offset: error.utf8_error().valid_up_to(),
        })?;
        Document::parse_text(text, limits::JSON_VALUES)
    }

    /// Parses a response, which may start with a byte-order mark, and demands an object.
    pub fn parse_response(body: &[u8]) -> Result<Document, String> {
        let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
        match Document::parse(body.to_vec()) {
            Ok(document) if document.root().kind() == Kind::Object => Ok(document),
            Ok(_) => Err("the response is not a JSON object".to_owned()),
            Err(error) => Err(format!("the response {}", error.problem)),
        }
    }

    /// Parses a text that may hold up to `max_values` values.
    pub fn parse_text(text: String, max_values: usize) -> Result<Document, Error> {
        let mut builder = Builder {
            text: &text,
            unescaped: String::new(),
            nodes: Vec::with_capacity((text.len() / 32).min(32)),
            max_values,
            failure: None,
        };
        let root = builder.root()?;
        let Builder { unescaped, nodes, .. } = builder;
        Ok(Document { text, unescaped, root, nodes })
    }
}

struct Builder<'t> {
    text: &'t str,
    unescaped: String,
    nodes: Vec<Node>,
    max_values: usize,
    /// Carries an error of ours out through `serde_json`.
    failure: Option<Error>,
}

impl<'t> Builder<'t> {
    fn root(&mut self) -> Result<Node, Error> {
        let raw = self.text.trim_matches([' ', '\t', '\r', '\n']);
        // `node` parses containers itself, but trusts that a scalar has been parsed.
        if !raw.starts_with(['{', '[']) {
            serde_json::from_str::<&RawValue>(raw).map_err(|error| self.syntax(raw, &error))?;
        }
        self.node(raw, Span::default(), 0)
    }

    /// Describes the value `raw`, and appends the nodes inside it.
    fn node(&mut self, raw: &'t str, name: Span, depth: usize) -> Result<Node, Error> {
        let kind = match raw.as_bytes().first() {
            Some(b'"') => Kind::String,
            Some(b'{') => Kind::Object,
            Some(b'[') => Kind::Array,
            Some(b'n') => Kind::Null,
            Some(b't' | b'f') => Kind::Bool,
            _ => Kind::Number,
        };
        let before = self.nodes.len();
        if matches!(kind, Kind::Object | Kind::Array) {
            self.container(raw, depth + 1)?;
        }
        let content = if kind == Kind::String { self.string(raw)? } else { self.span(raw) };
        Ok(Node { kind, name, content, descendants: (self.nodes.len() - before) as u32 })
    }

    fn container(&mut self, raw: &'t str, depth: usize) -> Result<(), Error> {
        if depth > limits::JSON_DEPTH {
            return Err(self.error(Problem::TooDeep, raw));
        }
        let mut parser = serde_json::Deserializer::from_str(raw);
        let parsed = parser.deserialize_any(Container { builder: self, depth });
        parsed
            .and_then(|()| parser.end())
            .map_err(|error| self.failure.take().unwrap_or_else(|| self.syntax(raw, &error)))
    }

    fn push(&mut self, raw: &'t str, name: Span, depth: usize) -> Result<(), Error> {
        let place = self.nodes.len();
        if place >= self.max_values {
            return Err(self.error(Problem::TooManyValues, raw));
        }
        self.nodes.push(Node { kind: Kind::Null, name, content: name, descendants: 0 });
        let node = self.node(raw, name, depth)?;
        if let Some(reserved) = self.nodes.get_mut(place) {
            *reserved = node;
        }
        Ok(())
    }

    fn string(&mut self, raw: &'t str) -> Result<Span, Error> {
        if memchr::memchr(b'\\', raw.as_bytes()).is_none() {
            let quoted = self.span(raw);
            return Ok(Span { start: quoted.start + 1, end: quoted.end.saturating_sub(1) });
        }
        let decoded: Cow<'_, str> =
            serde_json::from_str(raw).map_err(|error| self.syntax(raw, &error))?;
        let start = self.text.len() + self.unescaped.len();
        self.unescaped.push_str(&decoded);
        Ok(Span { start: start as u32, end: (start + decoded.len()) as u32 })
    }

    /// A name that two of the members from node `first` on share.
    fn repeated_name(&self, first: usize) -> Option<Span> {
        let mut names = Vec::with_capacity(self.nodes.len() - first);
        let mut at = first;
        while let Some(node) = self.nodes.get(at) {
            names.push((self.slice(node.name), node.name));
            at += 1 + node.descendants as usize;
        }
        names.sort_unstable_by_key(|(name, span)| (name.len(), *name, span.start));
        names.array_windows().find(|[a, b]| a.0 == b.0).map(|[_, later]| later.1)
    }

    fn slice(&self, span: Span) -> &str {
        slice(self.text, &self.unescaped, span)
    }

    fn span(&self, part: &str) -> Span {
        let start = part.as_ptr().addr().saturating_sub(self.text.as_ptr().addr());
        Span { start: start as u32, end: (start + part.len()) as u32 }
    }

    fn error(&self, problem: Problem, at: &str) -> Error {
        Error { problem, path: String::new(), offset: self.span(at).start as usize }
    }

    fn syntax(&self, raw: &str, error: &serde_json::Error) -> Error {
        let message = error.to_string();
        let reason = message.split(" at line ").next().unwrap_or_default().to_owned();
        let lines_before = raw.split_inclusive('\n').take(error.line().saturating_sub(1));
        let within = lines_before.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
        let at_start = self.error(Problem::Syntax(reason), raw);
        Error { offset: at_start.offset + within, ..at_start }
    }

    fn fail<E: de::Error>(&mut self, mut error: Error, step: &str) -> E {
        error.path.insert_str(0, step);
        self.failure = Some(error);
        E::custom("")
    }
}

struct Container<'b, 't> {
    builder: &'b mut Builder<'t>,
    depth: usize,
}

impl<'t> Visitor<'t> for Container<'_, 't> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object or an array")
    }

    fn visit_seq<A: SeqAccess<'t>>(self, mut items: A) -> Result<(), A::Error> {
        let mut position = 0_usize;
        while let Some(item) = items.next_element::<&RawValue>()? {
            if let Err(error) = self.builder.push(item.get(), Span::default(), self.depth) {
                return Err(self.builder.fail(error, &format!("[{position}]")));
            }
            position += 1;
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'t>>(self, mut members: A) -> Result<(), A::Error> {
        let Container { builder, depth } = self;
        let first = builder.nodes.len();
        while let Some((name, value)) = members.next_entry::<&RawValue, &RawValue>()? {
            let name = builder.string(name.get()).map_err(|error| builder.fail(error, ""))?;
            if let Err(error) = builder.push(value.get(), name, depth) {
                let step = member_step(builder.slice(name));
                return Err(builder.fail(error, &step));
            }
        }
        let Some(name) = builder.repeated_name(first) else { return Ok(()) };
        let offset = (name.start as usize).min(builder.text.len());
        let step = member_step(builder.slice(name));
        let error = Error { problem: Problem::RepeatedName, path: String::new(), offset };
        Err(builder.fail(error, &step))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Document, Error> {
        Document::parse(text.into())
    }

    #[test]
    fn keeps_numbers_as_written_and_unescapes_strings() {
        let document =
            parse(r#" {"a\u0062": [1.10, 12345678901234567890123, "x\n"], "": {}} "#).unwrap();
        assert_eq!(
            document.root().to_string(),
            r#"{"ab":[1.10,12345678901234567890123,"x\n"],"":{}}"#
        );
        let last = document.root().get("ab").unwrap().children().last().unwrap();
        assert_eq!((last.as_str(), last.path().as_str()), (Some("x\n"), "ab[2]"));
    }

    #[test]
    fn finds_a_repeated_name_at_any_depth_and_in_any_spelling() {
        let error = parse(r#"{"a": [0, {"sub": 1, "x": 2, "s\u0075b": 3}]}"#).unwrap_err();
        assert_eq!((error.problem, error.path.as_str()), (Problem::RepeatedName, ".a[1].sub"));
    }

    #[test]
    fn bounds_depth_and_size() {
        let nested = |depth| format!("{}{}", "[".repeat(depth), "]".repeat(depth));
        assert!(parse(&nested(limits::JSON_DEPTH)).is_ok());
        assert_eq!(parse(&nested(limits::JSON_DEPTH + 1)).unwrap_err().problem, Problem::TooDeep);
        let zeros = |count| format!("[{}]", vec!["0"; count].join(","));
        assert!(parse(&zeros(limits::JSON_VALUES)).is_ok());
        assert_eq!(
            parse(&zeros(limits::JSON_VALUES + 1)).unwrap_err().problem,
            Problem::TooManyValues
        );
    }

    #[test]
    fn refuses_what_is_not_json() {
        for text in
            ["", "{", "{} x", "nul", "{1:2}", r#"{"a":"\ud800"}"#, "{\"a\":\"\n\"}", "[01]", "[1,]"]
        {
            assert!(matches!(parse(text).unwrap_err().problem, Problem::Syntax(_)), "{text}");
        }
    }
}
