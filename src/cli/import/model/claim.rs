//! What can be asked of a token's claims.

use std::collections::BTreeSet;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Claim {
    /// The names that lead to it.
    pub path: Vec<String>,
    /// Whether a string is a list of words.
    pub is_split: bool,
    pub shape: Shape,
}

/// The JSON type that a claim must have.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Shape {
    Any,
    String,
    Array,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Comparison {
    Equals,
    /// The values are booleans or numbers, in JSON.
    EqualsLiteral,
    Prefix,
    Suffix,
    /// A string that is not empty. There are no values.
    Present,
    /// A word of `scope` or `scp`. The claim has no path.
    Scope,
}

/// The claim, or one of its items, compares so with one of the values.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Condition {
    pub claim: Claim,
    pub comparison: Comparison,
    pub values: BTreeSet<String>,
}

impl Claim {
    pub fn at(path: impl IntoIterator<Item = impl Into<String>>) -> Claim {
        Claim {
            path: path.into_iter().map(Into::into).collect(),
            is_split: false,
            shape: Shape::Any,
        }
    }

    /// As a matcher of strings sees it.
    pub fn of_string(self) -> Claim {
        Claim { shape: Shape::String, ..self }
    }

    /// As a matcher of lists sees it.
    pub fn of_array(self) -> Claim {
        Claim { shape: if self.is_split { Shape::Any } else { Shape::Array }, ..self }
    }

    pub fn is(&self, name: &str) -> bool {
        self.path == [name]
    }

    /// Whether a valid token can have it only as one string.
    pub fn is_single(&self) -> bool {
        self.is("sub") || self.is("iss")
    }

    pub fn compared(
        &self,
        comparison: Comparison,
        values: impl IntoIterator<Item = impl Into<String>>,
    ) -> Condition {
        let mut claim = self.clone();
        if claim.is_single() && claim.shape == Shape::String {
            claim.shape = Shape::Any;
        }
        Condition { claim, comparison, values: values.into_iter().map(Into::into).collect() }
    }

    pub fn present(&self) -> Condition {
        self.compared(Comparison::Present, [""; 0])
    }
}

impl Condition {
    /// Whether a claim that is this string meets it.
    pub fn accepts(&self, text: &str) -> bool {
        self.claim.shape != Shape::Array
            && match self.comparison {
                Comparison::Equals => self.values.contains(text),
                Comparison::Prefix => self.values.iter().any(|own| text.starts_with(own)),
                Comparison::Suffix => self.values.iter().any(|own| text.ends_with(own)),
                Comparison::Present => !text.is_empty(),
                Comparison::EqualsLiteral | Comparison::Scope => false,
            }
    }

    /// Whether both look at the same items.
    pub fn has_items_of(&self, other: &Condition) -> bool {
        self.claim.path == other.claim.path && self.claim.is_split == other.claim.is_split
    }

    /// True only if every token that meets this one meets the other.
    pub fn implies(&self, other: &Condition) -> bool {
        let is_text = matches!(self.comparison, Comparison::Prefix | Comparison::Suffix);
        let is_narrower = || match (self.comparison, other.comparison) {
            (own, others) if own == others => self.values.is_subset(&other.values),
            (Comparison::Equals, _) => self.values.iter().all(|value| other.accepts(value)),
            (_, others) => is_text && others == Comparison::Present,
        };
        self.has_items_of(other)
            && [Shape::Any, self.claim.shape].contains(&other.claim.shape)
            && is_narrower()
    }
}
