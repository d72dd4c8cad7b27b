//! YAML and JSON as Envoy and kubectl read them, which is more leniently than a configuration is
//! read: of a repeated key the last counts, and tags are passed over.

use std::rc::Rc;

use granit_parser::{Event, Parser, ScalarStyle};

use super::doc::{Content, Doc};
use crate::cli::import::notes::Place;
use crate::collections::{Map, Set};

/// Levels of nesting. The readers recurse, and Istio's deepest generated filters have about 50.
const DEPTH: usize = 128;
/// The files' text with aliases expanded, which could otherwise be exponential.
const EXPANDED_BYTES: usize = 256 << 20;
/// About what a value costs beside its text.
const BYTES_PER_VALUE: usize = 64;
/// Characters of a key that a trail repeats.
const TRAIL_STEP: usize = 64;

/// A value before its aliases are expanded.
struct Raw {
    line: usize,
    height: usize,
    bytes: usize,
    content: RawContent,
}

enum RawContent {
    Null,
    Scalar(String),
    List(Vec<Rc<Raw>>),
    /// Keys and values in turn.
    Map(Vec<Rc<Raw>>),
}

/// Reads documents, and counts what they expand to.
#[derive(Default)]
pub struct Reader {
    expanded_bytes: usize,
}

impl Reader {
    /// Reads a text whose first line is at `start`.
    pub fn read(&mut self, text: &str, start: &Place) -> Result<Vec<Doc>, String> {
        let place = |line: usize| Place { line: start.line + line.max(1) - 1, ..start.clone() };
        let roots = parse(text).map_err(|(line, reason)| format!("{}: {reason}", place(line)))?;
        for root in &roots {
            self.expanded_bytes = self.expanded_bytes.saturating_add(root.bytes);
        }
        if self.expanded_bytes > EXPANDED_BYTES {
            return Err(format!("{start}: the files expand to more than {EXPANDED_BYTES} bytes"));
        }
        Ok(roots.iter().map(|root| build(root, root.line, "", String::new(), &place)).collect())
    }
}

fn parse(text: &str) -> Result<Vec<Rc<Raw>>, (usize, String)> {
    let mut roots = Vec::new();
    let mut open: Vec<(usize, usize, Vec<Rc<Raw>>)> = Vec::new();
    let mut anchors: Map<usize, Rc<Raw>> = Map::default();
    for event in Parser::new_from_str(text) {
        let (event, span) = event.map_err(|error| {
            (error.marker().line(), format!("not valid YAML: {}", error.info()))
        })?;
        let line = span.start.line();
        let (raw, anchor) = match event {
            Event::Scalar { value, style, anchor_id, .. } => {
                let is_null = matches!(style, ScalarStyle::Plain { .. })
                    && matches!(&*value, "" | "~" | "null" | "Null" | "NULL");
                let bytes = BYTES_PER_VALUE + value.len();
                let content =
                    if is_null { RawContent::Null } else { RawContent::Scalar(value.into_owned()) };
                (Rc::new(Raw { line, height: 0, bytes, content }), anchor_id)
            }
            Event::Alias { anchor_id, .. } => (
                anchors.get(&anchor_id).cloned().ok_or((line, "an alias to itself".to_owned()))?,
                0,
            ),
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                open.push((line, anchor_id, Vec::new()));
                continue;
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                let Some((line, anchor, children)) = open.pop() else { continue };
                (close(line, children, matches!(event, Event::MappingEnd { .. }))?, anchor)
            }
            _ => continue,
        };
        if anchor != 0 {
            anchors.insert(anchor, Rc::clone(&raw));
        }
        open.last_mut().map_or(&mut roots, |(_, _, children)| children).push(raw);
    }
    Ok(roots)
}

fn close(line: usize, children: Vec<Rc<Raw>>, is_map: bool) -> Result<Rc<Raw>, (usize, String)> {
    let height = 1 + children.iter().map(|child| child.height).max().unwrap_or(0);
    if height > DEPTH {
        return Err((line, format!("nested more than {DEPTH} levels deep")));
    }
    let bytes = children.iter().fold(BYTES_PER_VALUE, |sum, child| sum.saturating_add(child.bytes));
    let content = match is_map {
        // To YAML, Helm's `{{ .Values.x }}` is a mapping whose key is a mapping.
        true if children.iter().step_by(2).any(|key| key.height > 0) => {
            RawContent::Scalar("{{ }}".to_owned())
        }
        true => RawContent::Map(children),
        false => RawContent::List(children),
    };
    Ok(Rc::new(Raw { line, height, bytes, content }))
}

/// A mapping's own entries, then those that `<<` brings. The first of a name counts.
fn entries<'r>(raw: &'r Raw, all: &mut Vec<(&'r str, usize, &'r Raw)>, seen: &mut Set<&'r str>) {
    match &raw.content {
        RawContent::List(sources) => sources.iter().for_each(|source| entries(source, all, seen)),
        RawContent::Map(children) => {
            let (mut own, mut merged) = (Vec::new(), Vec::new());
            for [key, value] in children.as_chunks::<2>().0.iter().rev() {
                match &key.content {
                    RawContent::Scalar(name) if name == "<<" => merged.push(value),
                    RawContent::Scalar(name) if seen.insert(name) => {
                        own.push((name.as_str(), key.line, &**value));
                    }
                    _ => {}
                }
            }
            all.extend(own.into_iter().rev());
            merged.into_iter().for_each(|source| entries(source, all, seen));
        }
        _ => {}
    }
}

fn build(
    raw: &Raw,
    line: usize,
    name: &str,
    trail: String,
    place: &impl Fn(usize) -> Place,
) -> Doc {
    let content = match &raw.content {
        RawContent::Null => Content::Null,
        RawContent::Scalar(text) => Content::Scalar(text.clone()),
        RawContent::List(items) => {
            let item = |(index, item): (usize, &Rc<Raw>)| {
                build(item, item.line, "", format!("{trail}[{index}]"), place)
            };
            Content::List(items.iter().enumerate().map(item).collect())
        }
        RawContent::Map(_) => {
            let mut all = Vec::new();
            entries(raw, &mut all, &mut Set::default());
            let resource = resource_title(&all);
            let member = |(key, line, value): (&str, usize, &Raw)| {
                let step: String = key.chars().take(TRAIL_STEP).collect();
                let trail = match (key, &resource) {
                    ("spec", Some(title)) => format!("{title},"),
                    // The line says where a filter or a route table is.
                    ("typed_config" | "typedConfig" | "route_config" | "routeConfig", _) => {
                        String::new()
                    }
                    _ if trail.is_empty() => step,
                    _ if trail.ends_with(',') => format!("{trail} {step}"),
                    _ => format!("{trail}.{step}"),
                };
                build(value, line, key, trail, place)
            };
            Content::Map(all.into_iter().map(member).collect())
        }
    };
    Doc { place: place(line), name: name.to_owned(), trail, content }
}

/// Such as `AuthorizationPolicy orders`.
fn resource_title(members: &[(&str, usize, &Raw)]) -> Option<String> {
    let text = |members: &[(&str, usize, &Raw)], name: &str| match &members
        .iter()
        .find(|(key, ..)| *key == name)?
        .2
        .content
    {
        RawContent::Scalar(text) => Some(text.chars().take(TRAIL_STEP).collect::<String>()),
        _ => None,
    };
    let kind = text(members, "kind")?;
    let mut metadata = Vec::new();
    for (.., value) in members.iter().filter(|(key, ..)| *key == "metadata") {
        entries(value, &mut metadata, &mut Set::default());
    }
    Some(text(&metadata, "name").map_or(kind.clone(), |name| format!("{kind} {name}")))
}
