//! A provider's keys, and which of them fit a token.

use super::{Algorithm, Jwk};
use crate::json::{Document, Kind};
use crate::limits;
use crate::trace::quoted;

/// Usable keys, ordered by `kid`.
#[derive(Default)]
pub struct KeySet {
    keys: Vec<Jwk>,
}

/// The keys to try for a token.
pub struct Fit<'a> {
    /// In the order in which they were published.
    pub keys: Vec<&'a Jwk>,
    /// False if the token names a key that the set lacks, and these are its keys without a name.
    pub is_exact: bool,
}

impl KeySet {
    /// A set of these keys.
    pub fn new(mut keys: Vec<Jwk>) -> KeySet {
        keys.sort_by(|a, b| a.kid.cmp(&b.kid));
        KeySet { keys }
    }

    /// Reads a published set. Also says, for each key that was skipped, why.
    pub fn parse(body: &[u8]) -> Result<(KeySet, Vec<String>), String> {
        let document = Document::parse_response(body)?;
        let published = document.root().get("keys").filter(|keys| keys.kind() == Kind::Array);
        let published = published.ok_or("the response has no \"keys\" array")?.children();
        if published.clone().count() > limits::KEYS_IN_SET {
            return Err(format!("the set has more than {} keys", limits::KEYS_IN_SET));
        }
        let (mut keys, mut skipped) = (Vec::new(), Vec::new());
        for jwk in published {
            match Jwk::public(jwk) {
                Ok(key) => keys.push(key),
                Err(reason) => {
                    let kid =
                        jwk.get_str("kid").map(|kid| kid.chars().take(100).collect::<String>());
                    skipped.push(format!("key {}: {reason}", quoted(kid.as_deref())));
                }
            }
        }
        match skipped.first() {
            _ if !keys.is_empty() => Ok((KeySet::new(keys), skipped)),
            Some(first) => Err(format!("the set has no usable key; {first}")),
            None => Err("the set is empty".to_owned()),
        }
    }

    /// All keys.
    pub fn keys(&self) -> &[Jwk] {
        &self.keys
    }

    /// The keys that serve `algorithm` under `kid`, and whose `issuer` member `may_sign` accepts.
    pub fn fitting(
        &self,
        kid: Option<&str>,
        algorithm: Algorithm,
        may_sign: impl Fn(&str) -> bool,
    ) -> Fit<'_> {
        let fits =
            |key: &&Jwk| key.serves(algorithm) && key.issuer.as_deref().is_none_or(&may_sign);
        let (keys, most, is_exact) =
            match kid.filter(|kid| !kid.is_empty()).map(|kid| self.named(Some(kid))) {
                None => (self.keys.as_slice(), limits::KEYS_TRIED_WITHOUT_KID, true),
                Some([]) => (self.named(None), limits::KEYS_TRIED_WITHOUT_KID, false),
                Some(named) => (named, named.len(), true),
            };
        Fit { keys: keys.iter().filter(fits).take(most).collect(), is_exact }
    }

    fn named(&self, kid: Option<&str>) -> &[Jwk] {
        let start = self.keys.partition_point(|key| key.kid.as_deref() < kid);
        let end = self.keys.partition_point(|key| key.kid.as_deref() <= kid);
        self.keys.get(start..end).unwrap_or_default()
    }
}
