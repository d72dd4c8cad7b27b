//! Where a provider's keys come from, and how long they are kept.

use std::time::Duration;

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::error::{Checked, Fault, fault};
use super::form::{As, Seconds, Secret, seconds};
use super::reader::{Context, variable};
use crate::jose::{Algorithms, Jwk, KeySet};
use crate::json::{Document, Kind, Value};
use crate::limits;
use crate::url::Url;

/// Stands for a variable that is not set where a configuration is only checked. It is long enough
/// for any secret, valid base64, and as a key set an empty one.
pub const STAND_IN: &str =
    "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";

/// A provider's `jwks*` settings.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline))]
pub struct KeySettings {
    /// Where the keys are; discovered if left out.
    #[serde(rename = "jwks_uri")]
    pub uri: Option<Url>,
    /// Inline keys. With `jwks_uri` or `discovery_uri` they serve until the first fetch succeeds.
    #[serde(rename = "jwks", default, with = "As::<InlineKeys>")]
    pub inline: KeySet,
    /// How long fetched keys are fresh.
    #[serde(rename = "jwks_cache_ttl_seconds", default = "seconds::<3600>")]
    #[serde(with = "As::<Seconds<1>>")]
    pub ttl: Duration,
    /// How much longer they serve while fetches fail.
    #[serde(rename = "jwks_max_stale_seconds", default = "seconds::<86_400>")]
    #[serde(with = "As::<Seconds<0>>")]
    pub max_stale: Duration,
    /// The least gap between fetches caused by unknown keys.
    #[serde(
        rename = "jwks_cooldown_seconds",
        default = "seconds::<10>",
        with = "As::<Seconds<0>>"
    )]
    pub cooldown: Duration,

    /// Which configured keys cannot be used, and why.
    #[serde(skip)]
    pub skipped: Vec<String>,
    /// False if the inline keys are all there is.
    #[serde(skip)]
    pub are_fetched: bool,
}

/// Left to `complete`, since `jose` reads keys from the text itself.
#[derive(Deserialize)]
pub struct InlineKeys(IgnoredAny);

impl From<InlineKeys> for KeySet {
    fn from(_: InlineKeys) -> KeySet {
        KeySet::default()
    }
}

impl KeySettings {
    pub(super) fn complete<'a>(
        &mut self,
        provider: Value<'a>,
        algorithms: Algorithms,
        context: &Context<'_>,
    ) -> Checked<'a, ()> {
        let jwks = provider.member("jwks");
        self.are_fetched =
            jwks.is_none() || self.uri.is_some() || provider.get("discovery_uri").is_some();
        if let Some(jwks) = jwks {
            let text = match jwks.variable().map(|name| variable(name, context.environment)) {
                Some(value) => Some(value.or_else(|message| fault(jwks, message))?),
                None => jwks.as_str().map(str::to_owned),
            };
            (self.inline, self.skipped) = match text.as_deref() {
                Some(STAND_IN) if jwks.variable().is_some() => return Ok(()),
                Some(text) => read_text(text, context).or_else(|message| fault(jwks, message))?,
                None => read_keys(jwks, context)?,
            };
        }
        let has_key_for = |algorithm| self.inline.keys().iter().any(|key| key.serves(algorithm));
        let hmacs = || algorithms.iter().filter(|algorithm| algorithm.is_symmetric());
        if let Some(hmac) = hmacs().next().filter(|_| !hmacs().any(has_key_for)) {
            let message = format!(
                "lists {}, but jwks has no oct key for it that is at least as long as the hash",
                hmac.name()
            );
            return fault(provider.at("algorithms"), message);
        }
        if let Some(jwks) = jwks.filter(|_| !algorithms.iter().any(has_key_for)) {
            let reason = self.skipped.first().map(|first| format!("; {first}")).unwrap_or_default();
            let names = algorithms.names();
            return fault(jwks, format!("has no usable key for the algorithms {names}{reason}"));
        }
        Ok(())
    }
}

/// The usable keys, and why each other one is not.
type Keys = (KeySet, Vec<String>);

fn read_text(text: &str, context: &Context<'_>) -> Result<Keys, String> {
    let document = Document::parse_response(text.as_bytes())
        .map_err(|_| "is not a key set in JSON; for a URL, use jwks_uri")?;
    read_keys(document.root(), context).map_err(|Fault { message, .. }| message)
}

fn read_keys<'a>(set: Value<'a>, context: &Context<'_>) -> Checked<'a, Keys> {
    if KeySet::is_certificate_map(set) {
        return KeySet::read(set).or_else(|reason| fault(set, format!("cannot be used: {reason}")));
    }
    if set.get("keys").is_none() {
        return fault(set, "needs \"keys\", a list of keys; or a PEM certificate for each kid");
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
            Some(secret) => Jwk::secret(jwk, context.read::<Secret>(secret)?.expose()),
            None => Jwk::public(jwk),
        };
        match key {
            Ok(key) => keys.push(key),
            Err(reason) => skipped.push(format!("keys[{position}]: {reason}")),
        }
    }
    Ok((KeySet::new(keys), skipped))
}
