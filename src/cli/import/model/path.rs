//! Sets of paths. What two of them share is again one, though not always one that a route can say.

use std::cmp::{Ordering, Reverse};
use std::fmt;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

/// What a route's path would give another meaning.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'*').add(b'{').add(b'}');

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Segment {
    /// Percent-decoded.
    Literal(String),
    /// Any segment that starts and ends so, and is not empty.
    Wild { prefix: String, suffix: String },
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Pattern {
    pub segments: Vec<Segment>,
    pub covers_below: bool,
}

/// How the original spells the end of a pattern that covers nothing below. A route matches a path
/// both with and without a final slash.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Ending {
    Bare,
    Slash,
    /// With a slash, as the first path of a prefix such as `/a/`. This never stands for `/a`.
    StartOfPrefix,
}

impl Segment {
    pub const ANY: Segment = Segment::Wild { prefix: String::new(), suffix: String::new() };

    /// What all its texts start with.
    pub fn head(&self) -> &str {
        match self {
            Segment::Literal(head) | Segment::Wild { prefix: head, .. } => head,
        }
    }

    pub fn contains(&self, other: &Segment) -> bool {
        let (Segment::Literal(tail) | Segment::Wild { suffix: tail, .. }) = other;
        match self {
            Segment::Literal(_) => self == other,
            Segment::Wild { prefix, suffix } => {
                other.head().starts_with(prefix) && tail.ends_with(suffix)
            }
        }
    }

    pub fn shared_with(&self, other: &Segment) -> Option<Segment> {
        match (self, other) {
            _ if self.contains(other) => Some(other.clone()),
            _ if other.contains(self) => Some(self.clone()),
            (Segment::Wild { prefix, suffix }, Segment::Wild { prefix: start, suffix: end }) => {
                let (prefix, start) =
                    if prefix.len() > start.len() { (prefix, start) } else { (start, prefix) };
                let (suffix, end) =
                    if suffix.len() > end.len() { (suffix, end) } else { (end, suffix) };
                (prefix.starts_with(start) && suffix.ends_with(end))
                    .then(|| Segment::Wild { prefix: prefix.clone(), suffix: suffix.clone() })
            }
            _ => None,
        }
    }

    fn rank(&self) -> (u8, Reverse<usize>, &str, &str) {
        match self {
            Segment::Literal(text) => (1, Reverse(0), text, ""),
            Segment::Wild { prefix, suffix } => {
                (2, Reverse(prefix.len() + suffix.len()), prefix, suffix)
            }
        }
    }
}

impl Pattern {
    pub const EVERYTHING: Pattern = Pattern { segments: Vec::new(), covers_below: true };

    pub fn contains(&self, other: &Pattern) -> bool {
        let fits = match self.covers_below {
            true => self.segments.len() <= other.segments.len(),
            false => self.segments.len() == other.segments.len() && !other.covers_below,
        };
        fits && self.segments.iter().zip(&other.segments).all(|(own, other)| own.contains(other))
    }

    pub fn shared_with(&self, other: &Pattern) -> Option<Pattern> {
        let is_shorter = self.segments.len() < other.segments.len();
        let (short, long) = if is_shorter { (self, other) } else { (other, self) };
        if !short.covers_below && short.segments.len() < long.segments.len() {
            return None;
        }
        let shared = long.segments.iter().enumerate().map(|(position, segment)| {
            short
                .segments
                .get(position)
                .map_or(Some(segment.clone()), |own| own.shared_with(segment))
        });
        let covers_below = self.covers_below && other.covers_below;
        Some(Pattern { segments: shared.collect::<Option<_>>()?, covers_below })
    }

    /// Whether a route can say it.
    pub fn is_writable(&self) -> bool {
        let last = self.segments.len().saturating_sub(1);
        self.segments.iter().enumerate().all(|(position, segment)| match segment {
            Segment::Wild { prefix, suffix } if !prefix.is_empty() => {
                position == last && self.covers_below && suffix.is_empty()
            }
            Segment::Wild { suffix, .. } if !suffix.is_empty() => {
                position == last && !self.covers_below
            }
            _ => true,
        })
    }

    fn ranks(&self) -> impl Iterator<Item = (u8, Reverse<usize>, &str, &str)> {
        let end = (if self.covers_below { 3 } else { 0 }, Reverse(0), "", "");
        self.segments.iter().map(Segment::rank).chain([end])
    }
}

/// A pattern comes before all that contain it.
impl Ord for Pattern {
    fn cmp(&self, other: &Pattern) -> Ordering {
        self.ranks().cmp(other.ranks())
    }
}

impl PartialOrd for Pattern {
    fn partial_cmp(&self, other: &Pattern) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let escaped = |text| utf8_percent_encode(text, ESCAPED);
        let (mut names, mut is_open) = (0, false);
        for segment in &self.segments {
            is_open = matches!(segment, Segment::Wild { prefix, .. } if !prefix.is_empty());
            match segment {
                Segment::Literal(text) => write!(formatter, "/{}", escaped(text))?,
                Segment::Wild { prefix, .. } if is_open => {
                    write!(formatter, "/{}*", escaped(prefix))?
                }
                Segment::Wild { suffix, .. } => {
                    names += 1;
                    let number = if names == 1 { String::new() } else { names.to_string() };
                    write!(formatter, "/{{any{number}}}{}", escaped(suffix))?;
                }
            }
        }
        match self.covers_below {
            true if !is_open => formatter.write_str("/*"),
            false if self.segments.is_empty() => formatter.write_str("/"),
            _ => Ok(()),
        }
    }
}
