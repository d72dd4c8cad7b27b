//! A provider's keys, and which of them fit a token.

use super::algorithm::Algorithm;
use super::jwk::Jwk;
use super::x509;
use crate::json::{Document, Kind, Value};
use crate::limits;

/// Keys tried for a token with a repeated `kid` or none, so that it cannot cost a thousand checks.
const KEYS_TRIED: usize = 8;
/// Of a skipped key's `kid`, in the log.
const KID_CHARACTERS_SHOWN: usize = 100;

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

    /// Whether a document maps each `kid` to a PEM certificate, as Firebase's does.
    pub fn is_certificate_map(document: Value<'_>) -> bool {
        let is_pem = |text: &str| text.contains(x509::PEM_START);
        document.members().filter_map(Value::as_str).any(is_pem)
            && document.get("keys").is_none_or(|keys| keys.kind() == Kind::String)
    }

    /// Reads a published set. Also says, for each key that was skipped, why.
    pub fn parse(body: &[u8]) -> Result<(KeySet, Vec<String>), String> {
        KeySet::read(Document::parse_response(body)?.root())
    }

    /// Likewise, from a JWK Set or a map of certificates that is already parsed.
    pub fn read(document: Value<'_>) -> Result<(KeySet, Vec<String>), String> {
        let is_map = KeySet::is_certificate_map(document);
        let list = document.get("keys").filter(|keys| keys.kind() == Kind::Array);
        let published = list.or(is_map.then_some(document));
        let published = published.ok_or("the response has no \"keys\" array")?.children();
        if published.clone().count() > limits::KEYS_IN_SET {
            return Err(format!("the set has more than {} keys", limits::KEYS_IN_SET));
        }
        let (mut keys, mut skipped) = (Vec::new(), Vec::new());
        for entry in published {
            let (key, kid) = match is_map {
                true => (Jwk::certified(entry), Some(entry.name())),
                false => (Jwk::public(entry), entry.get_str("kid")),
            };
            match key {
                Ok(key) => keys.push(key),
                Err(reason) => skipped.push(format!("key {}: {reason}", shown(kid))),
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
        let named = kid.filter(|kid| !kid.is_empty()).map(|kid| self.named(Some(kid)));
        let (keys, is_exact) = match named {
            None => (self.keys.as_slice(), true),
            Some([]) => (self.named(None), false),
            Some(named) => (named, true),
        };
        Fit { keys: keys.iter().filter(fits).take(KEYS_TRIED).collect(), is_exact }
    }

    fn named(&self, kid: Option<&str>) -> &[Jwk] {
        let start = self.keys.partition_point(|key| key.kid.as_deref() < kid);
        let end = self.keys.partition_point(|key| key.kid.as_deref() <= kid);
        self.keys.get(start..end).unwrap_or_default()
    }
}

fn shown(kid: Option<&str>) -> String {
    let start = |kid: &str| kid.chars().take(KID_CHARACTERS_SHOWN).collect::<String>();
    kid.map_or("without a kid".to_owned(), |kid| format!("{:?}", start(kid)))
}
