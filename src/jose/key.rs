//! A verification key, and signature checks inside the module.

use std::sync::OnceLock;

use hmac::{Hmac, KeyInit, Mac};
use p256::ecdsa::signature::Verifier as _;
use sha2::{Sha256, Sha384, Sha512};

use super::algorithm::{Algorithm, Curve, Hash};
use super::rsa::RsaKey;
use super::x509::{self, SubjectKey};
use crate::host::{ParsedKey, SignatureHost};

enum Material {
    Rsa(RsaKey),
    P256(p256::ecdsa::VerifyingKey),
    P384(p384::ecdsa::VerifyingKey),
    P521(p521::ecdsa::VerifyingKey),
    Ed25519(ed25519_dalek::VerifyingKey),
    Secret(Vec<u8>),
}

/// A key that is known to be well-formed and strong enough.
pub struct Key {
    material: Material,
    /// The key as the host takes it; empty for a secret.
    spki: Vec<u8>,
    /// As the host has parsed it, for each algorithm. An RSA key can serve six.
    parsed: [OnceLock<Option<ParsedKey>>; 6],
}

impl Key {
    fn new(material: Material, spki: Vec<u8>) -> Key {
        Key { material, spki, parsed: Default::default() }
    }

    pub(super) fn rsa(modulus: &[u8], exponent: &[u8]) -> Result<Key, &'static str> {
        let key = RsaKey::new(modulus, exponent)?;
        let (modulus, exponent) = key.parts();
        let spki = x509::rsa_spki(modulus, &exponent).map_err(|_| "the RSA key is not valid")?;
        Ok(Key::new(Material::Rsa(key), spki))
    }

    /// `point` is in SEC 1's form.
    pub(super) fn elliptic(curve: Curve, point: &[u8]) -> Result<Key, &'static str> {
        let material = match curve {
            Curve::P256 => p256::ecdsa::VerifyingKey::from_sec1_bytes(point).map(Material::P256),
            Curve::P384 => p384::ecdsa::VerifyingKey::from_sec1_bytes(point).map(Material::P384),
            Curve::P521 => p521::ecdsa::VerifyingKey::from_sec1_bytes(point).map(Material::P521),
        };
        match (material, x509::elliptic_spki(curve, point)) {
            // Only the uncompressed form: hosts differ on the others.
            (Ok(material), Ok(spki)) if point.first() == Some(&4) => Ok(Key::new(material, spki)),
            _ => Err("the point is not on the curve"),
        }
    }

    pub(super) fn ed25519(point: &[u8]) -> Result<Key, &'static str> {
        match (ed25519_dalek::VerifyingKey::try_from(point), x509::ed25519_spki(point)) {
            // Anyone can sign for a key of small order.
            (Ok(key), Ok(spki)) if !key.is_weak() => Ok(Key::new(Material::Ed25519(key), spki)),
            _ => Err("the point is not a sound Ed25519 key"),
        }
    }

    /// The key in a DER certificate.
    pub(super) fn certified(certificate: &[u8]) -> Result<Key, &'static str> {
        match x509::subject_key(certificate)? {
            SubjectKey::Rsa { modulus, exponent } => Key::rsa(modulus, exponent),
            SubjectKey::Elliptic(curve, point) => Key::elliptic(curve, point),
            SubjectKey::Ed25519(point) => Key::ed25519(point),
        }
    }

    pub(super) fn secret(bytes: Vec<u8>) -> Result<Key, &'static str> {
        if bytes.len() < Hash::Sha256.output_bytes() {
            return Err("an HMAC key must be at least as long as the hash, 32 bytes for HS256");
        }
        Ok(Key::new(Material::Secret(bytes), Vec::new()))
    }

    /// Whether its type, curve and size allow the algorithm.
    pub fn allows(&self, algorithm: Algorithm) -> bool {
        match (&self.material, algorithm) {
            (Material::Rsa(_), Algorithm::Rs(_) | Algorithm::Ps(_))
            | (Material::P256(_), Algorithm::Es(Hash::Sha256))
            | (Material::P384(_), Algorithm::Es(Hash::Sha384))
            | (Material::P521(_), Algorithm::Es(Hash::Sha512))
            | (Material::Ed25519(_), Algorithm::EdDsa) => true,
            (Material::Secret(bytes), Algorithm::Hs(hash)) => bytes.len() >= hash.output_bytes(),
            _ => false,
        }
    }

    pub(super) fn spki(&self) -> &[u8] {
        &self.spki
    }

    /// The host's own form of the key, if it keeps one.
    pub(super) fn parsed_by(
        &self,
        host: &dyn SignatureHost,
        algorithm: Algorithm,
    ) -> Option<&ParsedKey> {
        let place = match algorithm {
            Algorithm::Rs(hash) => hash as usize,
            Algorithm::Ps(hash) => 3 + hash as usize,
            Algorithm::Es(_) | Algorithm::EdDsa => 0,
            Algorithm::Hs(_) => return None,
        };
        self.parsed
            .get(place)?
            .get_or_init(|| host.parse_key(algorithm.name(), &self.spki))
            .as_ref()
    }

    /// The signature as the host takes it. `None`: it is malformed, and so wrong on either path.
    pub(super) fn signature_for_host(&self, signature: &[u8]) -> Option<Vec<u8>> {
        match &self.material {
            Material::Rsa(key) => key.admits(signature).then(|| signature.to_vec()),
            Material::P256(_) => Some(
                p256::ecdsa::Signature::from_slice(signature).ok()?.to_der().as_bytes().to_vec(),
            ),
            Material::P384(_) => Some(
                p384::ecdsa::Signature::from_slice(signature).ok()?.to_der().as_bytes().to_vec(),
            ),
            Material::P521(_) => Some(
                p521::ecdsa::Signature::from_slice(signature).ok()?.to_der().as_bytes().to_vec(),
            ),
            Material::Ed25519(_) => Some(signature.to_vec()),
            Material::Secret(_) => None,
        }
    }

    /// Checks a signature without the host.
    pub fn verifies(&self, algorithm: Algorithm, message: &[u8], signature: &[u8]) -> bool {
        if !self.allows(algorithm) {
            return false;
        }
        match (&self.material, algorithm) {
            (Material::Rsa(key), _) => key.verifies(algorithm, message, signature),
            (Material::P256(key), _) => p256::ecdsa::Signature::from_slice(signature)
                .is_ok_and(|signature| key.verify(message, &signature).is_ok()),
            (Material::P384(key), _) => p384::ecdsa::Signature::from_slice(signature)
                .is_ok_and(|signature| key.verify(message, &signature).is_ok()),
            (Material::P521(key), _) => p521::ecdsa::Signature::from_slice(signature)
                .is_ok_and(|signature| key.verify(message, &signature).is_ok()),
            (Material::Ed25519(key), _) => ed25519_dalek::Signature::from_slice(signature)
                .is_ok_and(|signature| key.verify(message, &signature).is_ok()),
            (Material::Secret(key), Algorithm::Hs(hash)) => match hash {
                Hash::Sha256 => is_tag::<Hmac<Sha256>>(key, message, signature),
                Hash::Sha384 => is_tag::<Hmac<Sha384>>(key, message, signature),
                Hash::Sha512 => is_tag::<Hmac<Sha512>>(key, message, signature),
            },
            _ => false,
        }
    }
}

fn is_tag<M: Mac + KeyInit>(key: &[u8], message: &[u8], tag: &[u8]) -> bool {
    M::new_from_slice(key).is_ok_and(|mac| mac.chain_update(message).verify_slice(tag).is_ok())
}
