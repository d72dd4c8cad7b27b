//! DPoP nonces (RFC 9449 §9) that need no state: a time, and an HMAC of it under a shared secret.

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::config::NonceSettings;
use crate::jose::base64;
use crate::time::Time;

/// Keeps these tags apart from any other use of the secret.
const PURPOSE: &[u8] = b"tokengate dpop nonce 1";

/// A nonce that is good from now on.
pub fn issue(settings: &NonceSettings, now: Time) -> Option<String> {
    let issued_at = now.0.to_be_bytes();
    let tag = mac(settings, &issued_at)?.finalize().into_bytes();
    Some(base64::encode(&[&issued_at, tag.as_slice()].concat()))
}

/// Whether some replica issued the nonce within its lifetime. That replica's clock may be ahead.
pub fn is_current(settings: &NonceSettings, nonce: &str, now: Time) -> bool {
    let bytes = base64::decode(nonce.as_bytes()).unwrap_or_default();
    bytes.split_first_chunk().is_some_and(|(issued_at, tag)| {
        mac(settings, issued_at).is_some_and(|mac| mac.verify_slice(tag).is_ok())
            && now.distance(Time(u64::from_be_bytes(*issued_at))) <= settings.lifetime
    })
}

fn mac(settings: &NonceSettings, issued_at: &[u8; 8]) -> Option<Hmac<Sha256>> {
    let mac = Hmac::<Sha256>::new_from_slice(settings.secret.expose().as_bytes()).ok()?;
    Some(mac.chain_update(PURPOSE).chain_update(issued_at))
}
