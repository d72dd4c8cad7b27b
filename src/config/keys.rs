//! Where a provider's keys come from, and how long they are kept.

use std::time::Duration;

use super::error::{Checked, Fault, fault};
use super::read::Environment;
use super::shape::{self, Shape};
use crate::jose::{Algorithms, Jwk, KeySet};
use crate::json::{Document, Kind, Value};
use crate::limits;
use crate::url::Url;

/// A provider's `jwks*` settings.
pub struct KeySettings {
    /// The configured keys.
    pub inline: KeySet,
    /// Which configured keys cannot be used, and why.
    pub skipped: Vec<String>,
    /// False if the inline keys are all there is.
    pub are_fetched: bool,
    /// Discovered if not set.
    pub uri: Option<Url>,
    pub ttl: Duration,
    pub max_stale: Duration,
    pub cooldown: Duration,
}

impl KeySettings {
    pub(super) fn read<'a>(
        provider: Value<'a>,
        algorithms: Algorithms,
        environment: Environment<'_>,
    ) -> Checked<'a, KeySettings> {
        let jwks = provider.get("jwks");
        let (inline, skipped) =
            jwks.map(|set| read_inline(set, environment)).transpose()?.unwrap_or_default();
        let has_key_for = |algorithm| inline.keys().iter().any(|key| key.serves(algorithm));
        let hmacs = || algorithms.iter().filter(|algorithm| algorithm.is_symmetric());
        if let Some(hmac) = hmacs().next().filter(|_| !hmacs().any(has_key_for)) {
            let message = format!(
                "lists {}, but jwks has no oct key for it that is at least as long as the hash",
                hmac.name()
            );
            return fault(provider.get("algorithms").unwrap_or(provider), message);
        }
        if let Some(jwks) = jwks.filter(|_| !algorithms.iter().any(has_key_for)) {
            let reason = skipped.first().map(|first| format!("; {first}")).unwrap_or_default();
            return fault(
                jwks,
                format!("has no usable key for the algorithms {}{reason}", algorithms.names()),
            );
        }
        Ok(KeySettings {
            inline,
            skipped,
            are_fetched: jwks.is_none()
                || provider.get("jwks_uri").or(provider.get("discovery_uri")).is_some(),
            uri: provider.get("jwks_uri").map(Value::url).transpose()?,
            ttl: provider.seconds("jwks_cache_ttl_seconds", 3600),
            max_stale: provider.seconds("jwks_max_stale_seconds", 86_400),
            cooldown: provider.seconds("jwks_cooldown_seconds", 10),
        })
    }
}

fn read_inline<'a>(
    set: Value<'a>,
    environment: Environment<'_>,
) -> Checked<'a, (KeySet, Vec<String>)> {
    if let Some(text) = set.as_str() {
        let document = Document::parse_response(text.as_bytes())
            .or_else(|_| fault(set, "is not a key set in JSON; for a URL, use jwks_uri"))?;
        return read_keys(document.root(), environment)
            .map_err(|Fault { message, .. }| Fault { at: set, message });
    }
    read_keys(set, environment)
}

fn read_keys<'a>(
    set: Value<'a>,
    environment: Environment<'_>,
) -> Checked<'a, (KeySet, Vec<String>)> {
    if set.get("keys").is_none() {
        return fault(set, "needs \"keys\", a list of keys");
    }
    if set.list("keys").count() > limits::KEYS_IN_SET {
        return fault(set, format!("has more than {} keys", limits::KEYS_IN_SET));
    }
    let (mut keys, mut skipped) = (Vec::new(), Vec::new());
    for (position, jwk) in set.list("keys").enumerate() {
        if let Some(kid) = jwk.get("kid").filter(|kid| kid.kind() != Kind::String) {
            return fault(kid, "must be a string; put it in quotes");
        }
        let key = match jwk.get("k").filter(|_| jwk.get_str("kty") == Some("oct")) {
            Some(secret) => {
                shape::validate(secret, &Shape::Secret)?;
                Jwk::secret(jwk, secret.secret(environment)?.expose())
            }
            None => Jwk::public(jwk),
        };
        match key {
            Ok(key) => keys.push(key),
            Err(reason) => skipped.push(format!("keys[{position}]: {reason}")),
        }
    }
    Ok((KeySet::new(keys), skipped))
}
