//! Sends each signature the cheapest way: to the host if it has proved itself, else to the module.

use std::cell::OnceCell;

use super::algorithm::{Algorithm, Curve, Hash};
use super::base64;
use super::key::Key;
use crate::host::{Metric, Metrics, SignatureHost};

// Throwaway keys and their signatures over PROBE_MESSAGE. They verify nothing else.
const PROBE_MESSAGE: &[u8] = b"tokengate";
const RSA_MODULUS: &str = "\
    n4hIW4JTJpGWY-kyAXrz3WEBIb1EbwjxJunsBAhifXFJZb3NNlpA51TMiVhN6_ChIe_7fr6JtlWHajF2zGZVW_\
    dNuM-G9OWz3xN_-hXpduxpkw14uK8IQkewZ4c-WWVWB_FmvlswmanZNrZVFBB9ots6LKCvrhecxV775YKrdolO\
    uA6PB-tWS4ZxxyKZv4B_D_sEACsG6Ae2PiQAZ5TeYXlw0rXwiCNu8eqofy_JwFKaZQxDX3kbkcK_UQQjLBNfpy\
    JhIICFIUf7Jn4e32DeQW1Bkv97Acw9tDOIzAyhgNa7589oCFBA69BZ4scOLRGyXHX21kGH7WTNFpgY0GwXzQ";
const RSA_SIGNATURE: &str = "\
    lSfwybEHpTij-4IePN0y7h0ZsgXKKsTIIMFLgfsQ9ioF-nRI9KS-6vScoV1LNmdXfhnzt5Hrtfiece2jcf9jyo\
    tP-YGuKYsVgMtplvgZZfDXMTixsnndk-BmU1p9qkB0W12ZjXy7nr2xzVtOz6oMGQVu22aAtOfM4D98JxF5Cb3-\
    R3qitXra2kbmYv_9TVxy6_l67n38r6onm3tee8SBfdpQd49OjjyEbgDXW05zaDtvntV2vGXtkmyqk_FZigJo8y\
    7KVu-BJg8jheqH2LNj0l5iHKrCckHviWVb-6sRrbxH65mP-eQFY7PzBZcetoDdknfGhPy7GXGA7GoNeQMxmA";
const P256_POINT: &str =
    "BLDpoM3UkLuOoyCKaCniRddLU7rPoxFNZeo5w-eUFpDc1CIhAtS8HMgLrfrHr6arNIIYCh8wm-z5fBl-wVccbTQ";
const P256_SIGNATURE: &str =
    "Kj-Ay3XVztoQCtjnsUjekfnN0zwmlmUG0tu6DxWdBNJ5kef8kJgfZ77g_IhUlGWrigoicWfPakUG0wFNEItBww";

/// Checks signatures for one worker.
pub struct Verifier {
    host: Option<Box<dyn SignatureHost>>,
    host_does_rsa: OnceCell<bool>,
    host_does_ecdsa: OnceCell<bool>,
}

impl Verifier {
    /// A verifier that will probe `host` when it first needs it.
    pub fn new(host: Option<Box<dyn SignatureHost>>) -> Verifier {
        Verifier { host, host_does_rsa: OnceCell::new(), host_does_ecdsa: OnceCell::new() }
    }

    /// Whether `signature` is the key's over `message`.
    pub fn verifies(
        &self,
        key: &Key,
        algorithm: Algorithm,
        message: &[u8],
        signature: &[u8],
        metrics: &dyn Metrics,
    ) -> bool {
        // The host lets the key's type pick the algorithm, so it must never see a mismatch.
        if !key.allows(algorithm) {
            return false;
        }
        let hosts_verdict = self.host.as_deref().and_then(|host| {
            if let Some(verify) = key.parsed_by(host, algorithm) {
                let signature = key.signature_for_host(signature);
                return Some(signature.is_some_and(|signature| verify(message, &signature)));
            }
            let (hash, is_sound) = match algorithm {
                Algorithm::Rs(hash) => (hash, self.host_does_rsa.get_or_init(|| probe_rsa(host))),
                Algorithm::Es(hash) => {
                    (hash, self.host_does_ecdsa.get_or_init(|| probe_ecdsa(host)))
                }
                _ => return None,
            };
            is_sound.then(|| ask(host, key, hash, message, signature))?
        });
        metrics.count(if hosts_verdict.is_some() {
            Metric::VerifyHost
        } else {
            Metric::VerifyWasm
        });
        hosts_verdict.unwrap_or_else(|| key.verifies(algorithm, message, signature))
    }
}

fn ask(
    host: &dyn SignatureHost,
    key: &Key,
    hash: Hash,
    message: &[u8],
    signature: &[u8],
) -> Option<bool> {
    match key.signature_for_host(signature) {
        Some(signature) => host.verify(hash.name(), key.spki(), &signature, message),
        None => Some(false),
    }
}

fn probe_rsa(host: &dyn SignatureHost) -> bool {
    probe(host, "RSA", Key::rsa(&decoded(RSA_MODULUS), &[1, 0, 1]).ok(), RSA_SIGNATURE)
}

fn probe_ecdsa(host: &dyn SignatureHost) -> bool {
    probe(host, "ECDSA", Key::elliptic(Curve::P256, &decoded(P256_POINT)).ok(), P256_SIGNATURE)
}

/// Whether the host accepts a good signature and refuses a bad one.
fn probe(host: &dyn SignatureHost, family: &str, key: Option<Key>, signature: &str) -> bool {
    let verdict = |message| ask(host, key.as_ref()?, Hash::Sha256, message, &decoded(signature));
    let is_sound = verdict(PROBE_MESSAGE) == Some(true) && verdict(b"another") == Some(false);
    if !is_sound {
        log::info!("the host cannot verify {family} signatures; the module does, more slowly");
    }
    is_sound
}

fn decoded(text: &str) -> Vec<u8> {
    base64::decode(text.as_bytes()).unwrap_or_default()
}
