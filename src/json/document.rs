//! A JSON text and a flat list of spans into it. `serde_json::Value` is no faster (3.2 µs a
//! token against 3.6), and loses repeated names, a number's digits and each value's place.

use std::fmt;

/// The type of a JSON value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Null,
    Bool,
    Number,
    String,
    Array,
    Object,
}

/// A range of the text or, past the text's end, of the unescaped strings.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Span {
    pub start: u32,
    end: u32,
}

impl Span {
    pub fn new(start: usize, length: usize) -> Span {
        Span { start: start as u32, end: (start + length) as u32 }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Node {
    pub kind: Kind,
    pub name: Span,
    /// Of a container, its opening bracket.
    pub content: Span,
    /// How many of the following nodes lie inside this one.
    pub descendants: u32,
}

/// A parsed JSON text.
#[derive(Clone, Debug)]
pub struct Document {
    pub(super) text: String,
    pub(super) unescaped: String,
    pub(super) root: Node,
    pub(super) nodes: Vec<Node>,
}

impl Document {
    /// The outermost value.
    pub fn root(&self) -> Value<'_> {
        Value { document: self, node: &self.root, inside: &self.nodes }
    }

    /// The text that was parsed.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The bytes that it holds on the heap.
    pub fn heap_bytes(&self) -> usize {
        self.text.capacity() + self.unescaped.capacity() + self.nodes.capacity() * size_of::<Node>()
    }

    fn slice(&self, span: Span) -> &str {
        slice(&self.text, &self.unescaped, span)
    }
}

pub(super) fn slice<'a>(text: &'a str, unescaped: &'a str, span: Span) -> &'a str {
    let (start, end) = (span.start as usize, span.end as usize);
    match start.checked_sub(text.len()) {
        None => text.get(start..end),
        Some(offset) => unescaped.get(offset..offset + end.saturating_sub(start)),
    }
    .unwrap_or_default()
}

/// A value inside a [`Document`]. It displays as compact JSON.
#[derive(Clone, Copy)]
pub struct Value<'a> {
    document: &'a Document,
    node: &'a Node,
    inside: &'a [Node],
}

impl<'a> Value<'a> {
    pub fn kind(self) -> Kind {
        self.node.kind
    }

    /// Its name in the object that holds it; otherwise empty.
    pub fn name(self) -> &'a str {
        self.document.slice(self.node.name)
    }

    pub fn as_str(self) -> Option<&'a str> {
        (self.kind() == Kind::String).then(|| self.content())
    }

    pub fn as_bool(self) -> Option<bool> {
        (self.kind() == Kind::Bool).then(|| self.content() == "true")
    }

    /// The number, if it is one and is finite.
    pub fn as_f64(self) -> Option<f64> {
        let text = (self.kind() == Kind::Number).then(|| self.content())?;
        // Times are nearly always small whole numbers, which parse several times as fast.
        let number = text.parse::<u32>().map(f64::from).or_else(|_| text.parse::<f64>());
        number.ok().filter(|number| number.is_finite())
    }

    /// A string's text, or a number or boolean as it was written.
    pub fn scalar_text(self) -> Option<&'a str> {
        matches!(self.kind(), Kind::String | Kind::Number | Kind::Bool).then(|| self.content())
    }

    /// An object's member, even a null one.
    pub fn member(self, name: &str) -> Option<Value<'a>> {
        let has_length = |span: Span| span.end.wrapping_sub(span.start) as usize == name.len();
        self.members().find(|member| has_length(member.node.name) && member.name() == name)
    }

    /// An object's member, unless it is null.
    pub fn get(self, name: &str) -> Option<Value<'a>> {
        self.member(name).filter(|member| member.kind() != Kind::Null)
    }

    /// An object's member, if it is a string.
    pub fn get_str(self, name: &str) -> Option<&'a str> {
        self.member(name)?.as_str()
    }

    /// An object's members; nothing for any other value.
    pub fn members(self) -> Children<'a> {
        let rest = if self.kind() == Kind::Object { self.inside } else { &[] };
        Children { document: self.document, rest }
    }

    /// An array's items or an object's members.
    pub fn children(self) -> Children<'a> {
        Children { document: self.document, rest: self.inside }
    }

    /// An array's items; for any other value, that value.
    pub fn one_or_many(self) -> impl Iterator<Item = Value<'a>> + Clone {
        let is_array = self.kind() == Kind::Array;
        let rest = if is_array { self.inside } else { &[] };
        (!is_array).then_some(self).into_iter().chain(Children { document: self.document, rest })
    }

    /// Where its name, or else its content, stands in the text. Escaped strings have no place.
    pub fn offset(self) -> Option<usize> {
        let places = [self.node.name, self.node.content].map(|span| span.start as usize);
        places.into_iter().find(|&start| start != 0 && start < self.document.text.len())
    }

    /// The values that lead from the root to this one, the root left out.
    pub fn ancestry(self) -> Vec<Value<'a>> {
        let target = std::ptr::from_ref(self.node);
        let leads_there = |child: &Value<'_>| {
            std::ptr::eq(child.node, target) || child.inside.as_ptr_range().contains(&target)
        };
        let first = self.document.root().children().find(leads_there);
        std::iter::successors(first, |parent| parent.children().find(leads_there)).collect()
    }

    /// Its place, such as `providers[0].audience`.
    pub fn path(self) -> String {
        let mut path = String::new();
        let mut parent = self.document.root();
        for value in self.ancestry() {
            let step = match parent.kind() {
                Kind::Array => {
                    let is_before = |item: &Value<'_>| !std::ptr::eq(item.node, value.node);
                    format!("[{}]", parent.children().take_while(is_before).count())
                }
                _ => member_step(value.name()),
            };
            path.push_str(&step);
            parent = value;
        }
        path.trim_start_matches('.').to_owned()
    }

    fn content(self) -> &'a str {
        self.document.slice(self.node.content)
    }
}

/// A member's name as part of a path, with control characters escaped.
pub(super) fn member_step(name: &str) -> String {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "_-".contains(letter);
    if !name.is_empty() && name.chars().all(is_plain) {
        format!(".{name}")
    } else {
        format!("[{name:?}]")
    }
}

impl fmt::Display for Value<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (open, close) = match self.kind() {
            Kind::String => return formatter.write_str(&quote(self.content())),
            Kind::Array => ("[", "]"),
            Kind::Object => ("{", "}"),
            _ => return formatter.write_str(self.content()),
        };
        formatter.write_str(open)?;
        for (position, child) in self.children().enumerate() {
            if position > 0 {
                formatter.write_str(",")?;
            }
            if self.kind() == Kind::Object {
                write!(formatter, "{}:", quote(child.name()))?;
            }
            child.fmt(formatter)?;
        }
        formatter.write_str(close)
    }
}

/// The values directly inside an array or object.
#[derive(Clone)]
pub struct Children<'a> {
    document: &'a Document,
    rest: &'a [Node],
}

impl<'a> Iterator for Children<'a> {
    type Item = Value<'a>;

    fn next(&mut self) -> Option<Value<'a>> {
        let (node, after) = self.rest.split_first()?;
        let (inside, rest) = after.split_at_checked(node.descendants as usize)?;
        self.rest = rest;
        Some(Value { document: self.document, node, inside })
    }
}

/// The text as a JSON string.
pub fn quote(text: &str) -> String {
    serde_json::to_string(text).unwrap_or_default()
}
