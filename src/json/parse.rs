//! Reads JSON into a [`Document`]. `serde_json` knows the grammar; this adds the limits, the check
//! for repeated names, and each value's place in the text.

use std::fmt;

use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, MapAccess, SeqAccess};
use serde_json::value::RawValue;

use super::document::{Document, Kind, Node, Span, member_step, slice};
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
        let count = |byte| memchr::memchr_iter(byte, text.as_bytes()).count();
        // Every value but a container's first follows a comma.
        let most = count(b',') + count(b'[') + count(b'{') + 1;
        let mut reader = Reader {
            text: &text,
            at: 0,
            depth: 0,
            has_escapes: memchr::memchr(b'\\', text.as_bytes()).is_some(),
            unescaped: String::new(),
            nodes: Vec::with_capacity(most.min(max_values)),
            max_values,
            problem: None,
            path: String::new(),
        };
        let mut json = serde_json::Deserializer::from_str(&text);
        let root = (&mut reader).deserialize(&mut json).and_then(|root| json.end().map(|()| root));
        let Reader { unescaped, nodes, problem, path, .. } = reader;
        match root {
            Ok(root) => Ok(Document { text, unescaped, root, nodes }),
            Err(error) => {
                let (problem, offset) = problem.unwrap_or_else(|| syntax(&error, &text));
                Err(Error { problem, path, offset })
            }
        }
    }
}

/// `serde_json`'s reason, which repeats nothing from the text, and its place as an offset.
fn syntax(error: &serde_json::Error, text: &str) -> (Problem, usize) {
    let message = error.to_string();
    let reason = message.split(" at line ").next().unwrap_or_default().to_owned();
    let before = text.split_inclusive('\n').take(error.line().saturating_sub(1));
    let offset = before.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
    (Problem::Syntax(reason), text.floor_char_boundary(offset))
}

/// Up to this many members, comparing each name with those before it is faster than sorting.
const FEW_MEMBERS: usize = 32;

struct Reader<'t> {
    text: &'t str,
    /// The end of the last scalar, name or opening bracket.
    at: usize,
    depth: usize,
    has_escapes: bool,
    unescaped: String,
    nodes: Vec<Node>,
    max_values: usize,
    /// What stopped it and where, if that was not the grammar.
    problem: Option<(Problem, usize)>,
    path: String,
}

/// Reads the next value, and appends the nodes inside it.
impl<'t> DeserializeSeed<'t> for &mut Reader<'t> {
    type Value = Node;

    fn deserialize<D: Deserializer<'t>>(self, json: D) -> Result<Node, D::Error> {
        // A raw value keeps a number as written, but would read a container once for each level.
        let rest = self.text.as_bytes().get(self.at..).unwrap_or_default();
        let is_between = |byte: &&u8| matches!(byte, b',' | b':' | b']' | b'}' | ..=b' ');
        let start = self.at + rest.iter().take_while(is_between).count();
        let kind = match self.text.as_bytes().get(start) {
            Some(b'{') => Kind::Object,
            Some(b'[') => Kind::Array,
            _ => return self.scalar(<&RawValue>::deserialize(json)?.get()),
        };
        if self.depth == limits::JSON_DEPTH {
            return Err(self.stop(Problem::TooDeep, start));
        }
        let before = self.nodes.len();
        (self.at, self.depth) = (start + 1, self.depth + 1);
        json.deserialize_any(&mut *self)?;
        self.depth -= 1;
        let descendants = (self.nodes.len() - before) as u32;
        Ok(Node { kind, content: Span::new(start, 1), descendants, ..Node::default() })
    }
}

impl<'t> de::Visitor<'t> for &mut Reader<'t> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an array or an object")
    }

    fn visit_seq<A: SeqAccess<'t>>(self, mut items: A) -> Result<(), A::Error> {
        for position in 0_usize.. {
            let place = self.reserve();
            let item = items.next_element_seed(&mut *self);
            match item.inspect_err(|_| self.path.insert_str(0, &format!("[{position}]")))? {
                Some(item) => self.fill(place, item)?,
                None => break,
            }
        }
        self.nodes.pop();
        Ok(())
    }

    fn visit_map<A: MapAccess<'t>>(self, mut members: A) -> Result<(), A::Error> {
        let (first, mut count) = (self.nodes.len(), 0);
        while let Some(name) = members.next_key::<&RawValue>()? {
            let (name, place) = (self.scalar(name.get())?.content, self.reserve());
            let value = members.next_value_seed(&mut *self).inspect_err(|_| self.leave(name))?;
            self.fill(place, Node { name, ..value })?;
            count += 1;
        }
        self.repeated_name(first, count).map_or(Ok(()), |name| {
            self.leave(name);
            Err(self.stop(Problem::RepeatedName, (name.start as usize).min(self.at)))
        })
    }
}

impl Reader<'_> {
    /// `raw` is a part of the text.
    fn scalar<E: de::Error>(&mut self, raw: &str) -> Result<Node, E> {
        let start = raw.as_ptr().addr().saturating_sub(self.text.as_ptr().addr());
        self.at = start + raw.len();
        let whole = Span::new(start, raw.len());
        let (kind, content) = match raw.as_bytes() {
            [b'"', inner @ .., b'"'] if !(self.has_escapes && inner.contains(&b'\\')) => {
                (Kind::String, Span::new(start + 1, inner.len()))
            }
            [b'"', ..] => (Kind::String, self.unescape(raw, start)?),
            b"null" => (Kind::Null, whole),
            b"true" | b"false" => (Kind::Bool, whole),
            _ => (Kind::Number, whole),
        };
        Ok(Node { kind, content, ..Node::default() })
    }

    #[cold]
    fn unescape<E: de::Error>(&mut self, raw: &str, start: usize) -> Result<Span, E> {
        let decoded = serde_json::from_str::<String>(raw).map_err(|_| {
            self.stop(Problem::Syntax("a string has an invalid escape".to_owned()), start)
        })?;
        let span = Span::new(self.text.len() + self.unescaped.len(), decoded.len());
        self.unescaped.push_str(&decoded);
        Ok(span)
    }

    /// A value's node comes before those inside it, but is known only after them.
    fn reserve(&mut self) -> usize {
        self.nodes.push(Node::default());
        self.nodes.len() - 1
    }

    fn fill<E: de::Error>(&mut self, place: usize, node: Node) -> Result<(), E> {
        match self.nodes.get_mut(place).filter(|_| place < self.max_values) {
            Some(reserved) => *reserved = node,
            None => return Err(self.stop(Problem::TooManyValues, self.at)),
        }
        Ok(())
    }

    /// The later of two equal names among the `count` members from node `first` on.
    fn repeated_name(&self, first: usize, count: usize) -> Option<Span> {
        let mut rest = self.nodes.get(first..)?;
        let mut names = std::iter::from_fn(move || {
            let (node, after) = rest.split_first()?;
            rest = after.get(node.descendants as usize..)?;
            Some(node.name)
        });
        let text = |name| slice(self.text, &self.unescaped, name);
        if count > FEW_MEMBERS {
            let mut seen = std::collections::BTreeSet::new();
            return names.find(|&name| !seen.insert(text(name)));
        }
        let mut seen = [""; FEW_MEMBERS];
        names.enumerate().find_map(|(position, name)| {
            let (earlier, [free, ..]) = seen.split_at_mut_checked(position)? else { return None };
            *free = text(name);
            earlier.contains(free).then_some(name)
        })
    }

    #[cold]
    fn stop<E: de::Error>(&mut self, problem: Problem, offset: usize) -> E {
        self.problem = Some((problem, offset));
        E::custom("")
    }

    /// Puts a member's name before the path of an error inside it.
    #[cold]
    fn leave(&mut self, name: Span) {
        self.path.insert_str(0, &member_step(slice(self.text, &self.unescaped, name)));
    }
}

/// Whether the text is one number, as RFC 8259 §6 spells them.
pub fn is_number(text: &[u8]) -> bool {
    matches!(text, [b'0'..=b'9'] | [b'-' | b'0'..=b'9', .., b'0'..=b'9'])
        && serde_json::from_slice::<de::IgnoredAny>(text).is_ok()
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
    fn places_a_syntax_error() {
        let text = "{\"é\": [[], {}],\n \"b\": [1 2]}";
        let error = parse(text).unwrap_err();
        assert_eq!((error.path.as_str(), Some(error.offset)), (".b[1]", text.find('2')));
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
