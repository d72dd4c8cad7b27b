//! Rewrites YAML as JSON. `granit-parser` reads the syntax; this resolves scalars by YAML 1.2's
//! core schema, and expands aliases and merge keys within a budget.

use std::rc::Rc;

use granit_parser::{Event, Parser, ScalarStyle};

use crate::collections::{Map, Set};
use crate::json::{Problem, is_number, quote};
use crate::limits;

/// One document as JSON, and for ascending offsets in it their places in the YAML.
#[derive(Default)]
pub struct Converted {
    pub json: String,
    pub places: Vec<(usize, usize)>,
}

/// A byte offset and a message.
type Error = (usize, String);

struct Node {
    place: usize,
    /// The levels of nesting in it.
    height: usize,
    /// About its length as JSON.
    bytes: usize,
    content: Content,
}

enum Content {
    Scalar {
        text: String,
        is_plain: bool,
    },
    List(Vec<Rc<Node>>),
    /// Keys and values in turn.
    Mapping(Vec<Rc<Node>>),
}

/// A list or mapping whose end has not been read yet.
struct Open {
    place: usize,
    anchor: usize,
    children: Vec<Rc<Node>>,
}

pub fn to_json(text: &str) -> Result<Vec<Converted>, Error> {
    let mut documents = Vec::new();
    let mut open: Vec<Open> = Vec::new();
    let mut anchors: Map<usize, Rc<Node>> = Map::default();
    let mut expanded_bytes = 0_usize;
    for event in Parser::new_from_str(text) {
        let (event, span) = event.map_err(|error| {
            let place = error.marker().byte_offset().unwrap_or(0);
            (place, format!("is not valid YAML: {}", error.info()))
        })?;
        let place = span.start.byte_offset().unwrap_or(0);
        let (node, anchor) = match event {
            Event::Scalar { value, style, anchor_id, tag, .. } => {
                let is_plain = match tag.as_ref().map(|tag| tag.core_suffix()) {
                    None => matches!(style, ScalarStyle::Plain { .. }),
                    Some(Some(suffix)) => suffix != "str",
                    Some(None) => {
                        return Err((place, "has a YAML tag; put the value in quotes".to_owned()));
                    }
                };
                let (bytes, text) = (value.len() + 3, value.into_owned());
                (
                    Rc::new(Node {
                        place,
                        height: 0,
                        bytes,
                        content: Content::Scalar { text, is_plain },
                    }),
                    anchor_id,
                )
            }
            Event::Alias { anchor_id, .. } => {
                let node =
                    anchors.get(&anchor_id).ok_or((place, "has an alias to itself".to_owned()))?;
                expanded_bytes = expanded_bytes.saturating_add(node.bytes);
                if expanded_bytes > limits::EXPANDED_CONFIG_BYTES {
                    let most = limits::EXPANDED_CONFIG_BYTES;
                    return Err((
                        place,
                        format!("has aliases that expand to more than {most} bytes"),
                    ));
                }
                (Rc::clone(node), 0)
            }
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                if open.len() >= limits::JSON_DEPTH {
                    return Err((place, Problem::TooDeep.to_string()));
                }
                open.push(Open { place, anchor: anchor_id, children: Vec::new() });
                continue;
            }
            Event::SequenceEnd { .. } => close(open.pop(), |items| Ok(Content::List(items)))?,
            Event::MappingEnd { .. } => {
                close(open.pop(), |entries| merge(&entries).map(Content::Mapping))?
            }
            _ => continue,
        };
        if anchor != 0 {
            anchors.insert(anchor, Rc::clone(&node));
        }
        match (open.last_mut(), &node.content) {
            (Some(parent), _) => parent.children.push(node),
            (None, Content::Scalar { text, is_plain: true }) if is_null(text) => {}
            (None, _) => {
                let mut converted = Converted::default();
                write(&node, false, &mut converted);
                documents.push(converted);
            }
        }
    }
    Ok(documents)
}

fn close(
    open: Option<Open>,
    content: impl FnOnce(Vec<Rc<Node>>) -> Result<Content, Error>,
) -> Result<(Rc<Node>, usize), Error> {
    let Open { place, anchor, children } = open.ok_or((0, "is not valid YAML".to_owned()))?;
    let height = 1 + children.iter().map(|child| child.height).max().unwrap_or(0);
    if height > limits::JSON_DEPTH {
        return Err((place, Problem::TooDeep.to_string()));
    }
    let bytes = 2 + children.iter().map(|child| child.bytes).sum::<usize>();
    Ok((Rc::new(Node { place, height, bytes, content: content(children)? }), anchor))
}

/// Replaces each `<<` with the entries that it names and the mapping does not have itself.
fn merge(entries: &[Rc<Node>]) -> Result<Vec<Rc<Node>>, Error> {
    let (mut own, mut inherited) = (Vec::new(), Vec::new());
    for entry @ [key, value] in entries.as_chunks::<2>().0 {
        match (&key.content, &value.content) {
            (Content::Scalar { text, is_plain: true }, Content::List(sources)) if text == "<<" => {
                inherited.extend(sources)
            }
            (Content::Scalar { text, is_plain: true }, _) if text == "<<" => inherited.push(value),
            (Content::Scalar { .. }, _) => own.push(entry),
            _ => {
                return Err((
                    key.place,
                    "has a key that is not a string; put it in quotes".to_owned(),
                ));
            }
        }
    }
    let mut taken: Set<&str> = Set::default();
    if !inherited.is_empty() {
        taken.extend(own.iter().map(|[key, _]| key.text()));
    }
    for source in inherited {
        let Content::Mapping(entries) = &source.content else {
            return Err((source.place, "has a << that names no mapping".to_owned()));
        };
        own.extend(entries.as_chunks::<2>().0.iter().filter(|[key, _]| taken.insert(key.text())));
    }
    Ok(own.into_iter().flatten().cloned().collect())
}

impl Node {
    fn text(&self) -> &str {
        match &self.content {
            Content::Scalar { text, .. } => text,
            _ => "",
        }
    }
}

fn write(node: &Node, is_key: bool, out: &mut Converted) {
    out.places.push((out.json.len(), node.place));
    let (children, is_mapping) = match &node.content {
        Content::Scalar { text, is_plain } => {
            match plain_literal(text).filter(|_| *is_plain && !is_key) {
                Some(literal) => out.json.push_str(literal),
                None => out.json.push_str(&quote(text)),
            }
            return;
        }
        Content::List(items) => (items, false),
        Content::Mapping(entries) => (entries, true),
    };
    out.json.push(if is_mapping { '{' } else { '[' });
    for (position, child) in children.iter().enumerate() {
        let is_value = is_mapping && position % 2 == 1;
        if position > 0 {
            out.json.push(if is_value { ':' } else { ',' });
        }
        write(child, is_mapping && !is_value, out);
    }
    out.json.push(if is_mapping { '}' } else { ']' });
}

fn is_null(text: &str) -> bool {
    matches!(text, "" | "~" | "null" | "Null" | "NULL")
}

/// The JSON for a scalar that is no string. Only JSON's spellings are numbers, so that an
/// identifier such as `0123` keeps its digits.
fn plain_literal(text: &str) -> Option<&str> {
    match text {
        _ if is_null(text) => Some("null"),
        "true" | "True" | "TRUE" => Some("true"),
        "false" | "False" | "FALSE" => Some("false"),
        _ if is_number(text.as_bytes()) => Some(text),
        _ => None,
    }
}
