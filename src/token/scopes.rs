//! The scopes that a token grants.

use crate::collections::{Map, Set};
use crate::json::{Kind, Value};

/// Granted scopes, then those that they imply, separated by spaces.
#[derive(Clone, Debug, Default)]
pub struct Scopes {
    text: String,
    granted_bytes: usize,
}

impl Scopes {
    /// Merges claims, each a space-separated string or an array.
    pub fn new<'a>(
        claims: impl Iterator<Item = Value<'a>>,
        implies: &Map<String, Vec<String>>,
    ) -> Scopes {
        let mut all: Vec<&str> = Vec::with_capacity(16);
        for claim in claims {
            let mut earlier = all.clone();
            earlier.sort_unstable();
            // An item with a space is no scope (RFC 6749 §3.3), and a backend would read it as two.
            let is_new = |scope: &&str| {
                !scope.bytes().any(|byte| byte == b' ') && earlier.binary_search(scope).is_err()
            };
            all.extend(Scopes::words(claim).filter(is_new));
        }
        let mut text = all.join(" ");
        let granted_bytes = text.len();
        if !implies.is_empty() {
            let mut reached: Set<&str> = Set::default();
            while let Some(scope) = all.pop() {
                for implied in implies
                    .get(scope)
                    .into_iter()
                    .flatten()
                    .filter(|implied| reached.insert(implied))
                {
                    text.extend([" ", implied]);
                    all.push(implied);
                }
            }
        }
        Scopes { text, granted_bytes }
    }

    /// A string's words, or an array's strings.
    pub fn words(claim: Value<'_>) -> impl Iterator<Item = &str> + Clone {
        let is_array = claim.kind() == Kind::Array;
        let texts = claim.one_or_many().filter_map(Value::as_str);
        texts
            .flat_map(move |text| text.split(move |letter| letter == ' ' && !is_array))
            .filter(|word| !word.is_empty())
    }

    /// As the token has them, without the implied ones.
    pub fn granted(&self) -> &str {
        self.text.get(..self.granted_bytes).unwrap_or_default()
    }

    /// Whether the scope is granted or implied.
    pub fn include(&self, scope: &str) -> bool {
        !scope.is_empty()
            && self.text.as_bytes().split(|&byte| byte == b' ').any(|own| own == scope.as_bytes())
    }

    pub fn heap_bytes(&self) -> usize {
        self.text.capacity()
    }
}
