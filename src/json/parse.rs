//! Reads JSON (RFC 8259) into a [`Document`], in one pass and one allocation.

use std::fmt;

use super::{Document, Kind, Node, Span, member_step, slice};
use crate::limits;

/// What is wrong with a JSON text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Problem {
    /// It is not JSON.
    Syntax(&'static str),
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
            problem: Problem::Syntax("the text is not UTF-8"),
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
        // Every value but a container's first follows a comma.
        let most = text.bytes().filter(|byte| matches!(byte, b',' | b'[' | b'{')).count();
        let mut reader = Reader {
            text: &text,
            at: 0,
            unescaped: String::new(),
            nodes: Vec::with_capacity(most.min(max_values)),
            max_values,
        };
        let root = reader.value(Span::default(), 0).map_err(|error| *error)?;
        if reader.peek().is_some() {
            return Err(*reader.syntax("more follows the end"));
        }
        let Reader { unescaped, nodes, .. } = reader;
        Ok(Document { text, unescaped, root, nodes })
    }
}

/// Up to this many members, comparing each name with those before it is faster than sorting.
const FEW_MEMBERS: usize = 32;

/// The error is boxed so that success, which is returned for every value, stays small.
type Read<T> = Result<T, Box<Error>>;

struct Reader<'t> {
    text: &'t str,
    at: usize,
    unescaped: String,
    nodes: Vec<Node>,
    max_values: usize,
}

impl<'t> Reader<'t> {
    /// Reads the next value, and appends the nodes inside it.
    #[inline]
    fn value(&mut self, name: Span, depth: usize) -> Read<Node> {
        let (first, start, before) = (self.peek(), self.at, self.nodes.len());
        let kind = match first {
            Some(b'"') => {
                return Ok(Node {
                    kind: Kind::String,
                    name,
                    content: self.string()?,
                    descendants: 0,
                });
            }
            Some(b'{') => self.container(Kind::Object, b'}', depth + 1)?,
            Some(b'[') => self.container(Kind::Array, b']', depth + 1)?,
            _ => self.literal()?,
        };
        let content = Span { start: start as u32, end: self.at as u32 };
        Ok(Node { kind, name, content, descendants: (self.nodes.len() - before) as u32 })
    }

    fn container(&mut self, kind: Kind, close: u8, depth: usize) -> Read<Kind> {
        if depth > limits::JSON_DEPTH {
            return Err(self.error(Problem::TooDeep, self.at));
        }
        self.at += 1;
        let (first, mut count) = (self.nodes.len(), 0);
        while !self.take(close) {
            if count > 0 && !self.take(b',') {
                return Err(self.syntax("expected a comma or a closing bracket"));
            }
            let name = if kind == Kind::Object { self.name()? } else { Span::default() };
            self.child(name, depth).map_err(|error| self.within(error, kind, name, count))?;
            count += 1;
        }
        match (kind == Kind::Object).then(|| self.repeated_name(first, count)).flatten() {
            Some(name) => {
                let offset = (name.start as usize).min(self.at);
                Err(self.within(self.error(Problem::RepeatedName, offset), kind, name, 0))
            }
            None => Ok(kind),
        }
    }

    fn name(&mut self) -> Read<Span> {
        if self.peek() != Some(b'"') {
            return Err(self.syntax("expected a key in double quotes"));
        }
        let name = self.string()?;
        if self.take(b':') { Ok(name) } else { Err(self.syntax("expected a colon")) }
    }

    fn child(&mut self, name: Span, depth: usize) -> Read<()> {
        let place = self.nodes.len();
        if place >= self.max_values {
            return Err(self.error(Problem::TooManyValues, self.at));
        }
        self.nodes.push(Node { kind: Kind::Null, name, content: name, descendants: 0 });
        let node = self.value(name, depth)?;
        if let Some(reserved) = self.nodes.get_mut(place) {
            *reserved = node;
        }
        Ok(())
    }

    /// Reads from an opening quote.
    fn string(&mut self) -> Read<Span> {
        let (open, mut has_escapes) = (self.at, false);
        self.at += 1;
        loop {
            self.skip_while(|byte| byte != b'"' && byte != b'\\' && byte >= b' ');
            match self.rest().first() {
                Some(b'"') => break,
                Some(b'\\') => (self.at, has_escapes) = (self.at + 2, true),
                _ => return Err(self.syntax("a string does not end on its line")),
            }
        }
        self.at += 1;
        if has_escapes {
            self.unescape(open)
        } else {
            Ok(Span { start: open as u32 + 1, end: self.at as u32 - 1 })
        }
    }

    #[cold]
    fn unescape(&mut self, open: usize) -> Read<Span> {
        let decoded =
            serde_json::from_str::<String>(self.text.get(open..self.at).unwrap_or_default())
                .map_err(|_| self.error(Problem::Syntax("a string has an invalid escape"), open))?;
        let start = self.text.len() + self.unescaped.len();
        self.unescaped.push_str(&decoded);
        Ok(Span { start: start as u32, end: (start + decoded.len()) as u32 })
    }

    fn literal(&mut self) -> Read<Kind> {
        let start = self.at;
        self.skip_while(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'+' | b'.'));
        match self.text.as_bytes().get(start..self.at).unwrap_or_default() {
            b"null" => Ok(Kind::Null),
            b"true" | b"false" => Ok(Kind::Bool),
            word if is_number(word) => Ok(Kind::Number),
            _ => Err(self.error(Problem::Syntax("expected a value"), start)),
        }
    }

    /// The later of two equal names among the `count` members from node `first` on.
    fn repeated_name(&self, first: usize, count: usize) -> Option<Span> {
        let mut rest = self.nodes.get(first..)?;
        let mut names = std::iter::from_fn(move || {
            let (node, after) = rest.split_first()?;
            rest = after.get(node.descendants as usize..)?;
            Some(node.name)
        });
        if count > FEW_MEMBERS {
            let mut seen = std::collections::BTreeSet::new();
            return names.find(|&name| !seen.insert(self.slice(name)));
        }
        let mut seen = [""; FEW_MEMBERS];
        names.enumerate().find_map(|(position, name)| {
            let (earlier, free) = seen.split_at_mut_checked(position)?;
            let text = self.slice(name);
            *free.first_mut()? = text;
            earlier.contains(&text).then_some(name)
        })
    }

    fn rest(&self) -> &'t [u8] {
        self.text.as_bytes().get(self.at..).unwrap_or_default()
    }

    fn skip_while(&mut self, goes_on: impl Fn(u8) -> bool) {
        self.at += self.rest().iter().take_while(|&&byte| goes_on(byte)).count();
    }

    /// The next byte that is not white space.
    fn peek(&mut self) -> Option<u8> {
        self.skip_while(|byte| matches!(byte, b' ' | b'\t' | b'\r' | b'\n'));
        self.rest().first().copied()
    }

    fn take(&mut self, wanted: u8) -> bool {
        let is_next = self.peek() == Some(wanted);
        self.at += usize::from(is_next);
        is_next
    }

    fn slice(&self, span: Span) -> &str {
        slice(self.text, &self.unescaped, span)
    }

    #[cold]
    fn error(&self, problem: Problem, offset: usize) -> Box<Error> {
        Box::new(Error { problem, path: String::new(), offset: offset.min(self.text.len()) })
    }

    #[cold]
    fn syntax(&self, reason: &'static str) -> Box<Error> {
        self.error(Problem::Syntax(reason), self.at)
    }

    /// Puts a container's step before the path of an error inside it.
    #[cold]
    fn within(&self, mut error: Box<Error>, kind: Kind, name: Span, position: usize) -> Box<Error> {
        let step = if kind == Kind::Object {
            member_step(self.slice(name))
        } else {
            format!("[{position}]")
        };
        error.path.insert_str(0, &step);
        error
    }
}

/// Whether the text is one number, as RFC 8259 §6 spells them.
pub fn is_number(text: &[u8]) -> bool {
    fn after_digits(text: &[u8]) -> Option<&[u8]> {
        let digits = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
        text.get(digits..).filter(|_| digits > 0)
    }
    let after_whole = match text.strip_prefix(b"-").unwrap_or(text) {
        [b'0', rest @ ..] => Some(rest),
        other => after_digits(other),
    };
    let after_fraction = match after_whole {
        Some([b'.', rest @ ..]) => after_digits(rest),
        other => other,
    };
    let after_exponent = match after_fraction {
        Some([b'e' | b'E', b'+' | b'-', rest @ ..] | [b'e' | b'E', rest @ ..]) => {
            after_digits(rest)
        }
        other => other,
    };
    after_exponent.is_some_and(<[u8]>::is_empty)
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
        for text in [
            "",
            "{",
            "{} x",
            "nul",
            "{1:2}",
            r#"{"a":"\ud800"}"#,
            "{\"a\":\"\n\"}",
            "[01]",
            "[1,]",
            "[,1]",
            r#"{"a":1,}"#,
            "[1.]",
            "[-]",
            "[1e]",
            "[+1]",
            "[1 2]",
            r#"["\x"]"#,
            r#"["a\"#,
        ] {
            assert!(matches!(parse(text).unwrap_err().problem, Problem::Syntax(_)), "{text}");
        }
    }
}
