//! The request headers that only the filter may set, in every spelling.

use crate::collections::Set;

pub struct OwnedHeaders {
    /// Hyphenated.
    names: Set<Vec<u8>>,
    /// The names' [`bit`]s. Every header of every request is looked up, and most stop here.
    bits: u64,
}

impl OwnedHeaders {
    pub fn new(names: &[&str]) -> OwnedHeaders {
        let mut owned = OwnedHeaders { names: Set::default(), bits: 0 };
        for name in names {
            owned.insert(name.as_bytes());
        }
        owned
    }

    /// Says whether it is new.
    pub fn insert(&mut self, name: &[u8]) -> bool {
        self.bits |= bit(name);
        self.names.insert(hyphenated(name))
    }

    pub fn contains(&self, name: &[u8]) -> bool {
        self.bits & bit(name) != 0 && self.names.contains(&hyphenated(name))
    }
}

/// A header's name as CGI-style backends see it: to them `x_a`, `x.a` and `x-a` are one.
pub fn hyphenated(name: &[u8]) -> Vec<u8> {
    name.iter().copied().map(or_hyphen).collect()
}

fn or_hyphen(byte: u8) -> u8 {
    if byte.is_ascii_alphanumeric() { byte } else { b'-' }
}

/// The same for all spellings of a name.
fn bit(name: &[u8]) -> u64 {
    let last = name.last().copied().map_or(0, or_hyphen);
    1 << (name.len().wrapping_mul(5).wrapping_add(last.into()) % 64)
}

#[cfg(test)]
mod tests {
    use super::OwnedHeaders;

    #[test]
    fn finds_a_name_whichever_punctuation_it_has_in_any_place() {
        let owned = OwnedHeaders::new(&["x-role", "-first", "last_"]);
        for mark in "!#$%&'*+-.^_`|~".chars() {
            for name in [format!("x{mark}role"), format!("{mark}first"), format!("last{mark}")] {
                assert!(owned.contains(name.as_bytes()), "{name}");
            }
        }
        for other in ["", "x-roles", "y-role", "xarole", "last"] {
            assert!(!owned.contains(other.as_bytes()), "{other}");
        }
    }
}
