//! RSA public keys: the bounds on which every verifier agrees. The `rsa` crate checks signatures.

use std::sync::OnceLock;

use rsa::{BoxedUint, PublicKey};
use sha2::{Sha256, Sha384, Sha512};

use super::algorithm::{Algorithm, Hash};
use crate::limits;

pub struct RsaKey {
    /// Big-endian, without leading zeros.
    modulus: Vec<u8>,
    exponent: u64,
    /// Costly to compute, and never needed for a key that only the host uses.
    prepared: OnceLock<Option<PublicKey>>,
}

impl RsaKey {
    pub fn new(modulus: &[u8], exponent: &[u8]) -> Result<RsaKey, &'static str> {
        let modulus = without_leading_zeros(modulus);
        let unused_bits = modulus.first().map_or(0, |byte| byte.leading_zeros() as usize);
        if !limits::RSA_BITS.contains(&(modulus.len() * 8 - unused_bits)) {
            return Err("an RSA key needs 2048 to 8192 bits");
        }
        // BoringSSL and AWS-LC have the same upper bound.
        let exponent = exponent
            .iter()
            .try_fold(0_u64, |value, &byte| Some(value.checked_mul(256)? | u64::from(byte)))
            .filter(|value| value % 2 == 1 && (3..=PublicKey::MAX_PUB_EXPONENT).contains(value));
        match exponent {
            Some(exponent) if modulus.last().is_some_and(|byte| byte % 2 == 1) => {
                Ok(RsaKey { modulus: modulus.to_vec(), exponent, prepared: OnceLock::new() })
            }
            _ => Err("the RSA modulus or exponent is not valid"),
        }
    }

    /// The modulus and the exponent, big-endian.
    pub fn parts(&self) -> (&[u8], [u8; 8]) {
        (&self.modulus, self.exponent.to_be_bytes())
    }

    /// Whether a signature is exactly as long as the modulus, and below it (RFC 8017 §8.2.2).
    pub fn admits(&self, signature: &[u8]) -> bool {
        signature.len() == self.modulus.len() && signature < self.modulus.as_slice()
    }

    /// A PSS salt must be as long as the hash (RFC 7518 §3.5).
    pub fn verifies(&self, algorithm: Algorithm, message: &[u8], signature: &[u8]) -> bool {
        let verify = match algorithm {
            Algorithm::Rs(Hash::Sha256) => PublicKey::pkcs1v15_verify::<Sha256>,
            Algorithm::Rs(Hash::Sha384) => PublicKey::pkcs1v15_verify::<Sha384>,
            Algorithm::Rs(Hash::Sha512) => PublicKey::pkcs1v15_verify::<Sha512>,
            Algorithm::Ps(Hash::Sha256) => PublicKey::pss_verify::<Sha256>,
            Algorithm::Ps(Hash::Sha384) => PublicKey::pss_verify::<Sha384>,
            Algorithm::Ps(Hash::Sha512) => PublicKey::pss_verify::<Sha512>,
            _ => return false,
        };
        let key = self.prepared.get_or_init(|| {
            let modulus = BoxedUint::from_be_slice_vartime(&self.modulus);
            PublicKey::new(modulus, BoxedUint::from(self.exponent)).ok()
        });
        key.as_ref().is_some_and(|key| verify(key, message, signature).is_ok())
    }
}

pub fn without_leading_zeros(mut bytes: &[u8]) -> &[u8] {
    while let [0, rest @ ..] = bytes {
        bytes = rest;
    }
    bytes
}
