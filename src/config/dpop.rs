//! How DPoP proofs are checked.

use std::time::Duration;

use super::error::{Checked, fault};
use super::provider::read_algorithms;
use super::read::{Environment, Secret};
use crate::jose::Algorithms;
use crate::json::Value;
use crate::url::Url;

/// Every nonce is a sample from which a shorter secret could be guessed offline.
const NONCE_SECRET_BYTES: usize = 16;

/// The `dpop.nonce` setting.
pub struct NonceSettings {
    pub secret: Secret,
    pub lifetime: Duration,
}

/// The `dpop` and `public_urls` settings.
pub struct Dpop {
    pub algorithms: Algorithms,
    pub max_age: Duration,
    pub nonce: Option<NonceSettings>,
    pub replay_capacity: usize,
    /// The request's own scheme and authority if empty.
    pub public_urls: Vec<Url>,
}

impl Dpop {
    pub(super) fn read<'a>(root: Value<'a>, environment: Environment<'_>) -> Checked<'a, Dpop> {
        let value = root.get("dpop");
        let whole = |name| value.and_then(|value| value.whole(name));
        Ok(Dpop {
            algorithms: value.map_or(Algorithms::ASYMMETRIC, |value| read_algorithms(value, &[])),
            max_age: Duration::from_secs(whole("max_age_seconds").unwrap_or(60)),
            nonce: value
                .and_then(|value| value.get("nonce"))
                .map(|nonce| read_nonce(nonce, environment))
                .transpose()?,
            replay_capacity: whole("replay_capacity").unwrap_or(1_000_000) as usize,
            public_urls: root
                .list("public_urls")
                .map(Value::base_url)
                .collect::<Checked<'_, _>>()?,
        })
    }
}

fn read_nonce<'a>(value: Value<'a>, environment: Environment<'_>) -> Checked<'a, NonceSettings> {
    let written = value.get("secret").unwrap_or(value);
    let secret = written.secret(environment)?;
    if secret.expose().len() < NONCE_SECRET_BYTES {
        return fault(written, format!("needs at least {NONCE_SECRET_BYTES} bytes"));
    }
    Ok(NonceSettings { secret, lifetime: value.seconds("lifetime_seconds", 300) })
}
