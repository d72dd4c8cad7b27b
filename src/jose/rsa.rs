//! RSA signature checks (RFC 8017). `crypto-bigint` does the arithmetic; this compares the
//! paddings. The `rsa` crate takes twice as long, because it treats the public exponent as a secret.

use std::sync::OnceLock;

use crypto_bigint::modular::{BoxedMontyForm, BoxedMontyParams};
use crypto_bigint::{BoxedUint, Odd};
use der::asn1::{AnyRef, ObjectIdentifier, OctetStringRef};
use der::oid::AssociatedOid;
use der::{Encode, Tag};
use sha2::{Sha256, Sha384, Sha512};
use spki::AlgorithmIdentifierRef;

use super::algorithm::Hash;
use crate::limits;

/// BoringSSL refuses longer exponents, and both signature paths must agree.
const MAX_EXPONENT_BITS: u32 = 33;

pub struct RsaKey {
    /// Big-endian, without leading zeros.
    modulus: Vec<u8>,
    exponent: u64,
    bits: usize,
    /// Costly to compute, and never needed for a key that only the host uses.
    arithmetic: OnceLock<Option<BoxedMontyParams>>,
}

impl RsaKey {
    pub fn new(modulus: &[u8], exponent: &[u8]) -> Result<RsaKey, &'static str> {
        let modulus = without_leading_zeros(modulus);
        let unused_bits = modulus.first().map_or(0, |byte| byte.leading_zeros() as usize);
        let bits = modulus.len() * 8 - unused_bits;
        if !limits::RSA_BITS.contains(&bits) {
            return Err("an RSA key needs 2048 to 8192 bits");
        }
        let exponent = exponent
            .iter()
            .try_fold(0_u64, |value, &byte| Some(value.checked_mul(256)? | u64::from(byte)))
            .filter(|value| value % 2 == 1 && (3..1 << MAX_EXPONENT_BITS).contains(value));
        match exponent {
            Some(exponent) if modulus.last().is_some_and(|byte| byte % 2 == 1) => Ok(RsaKey {
                modulus: modulus.to_vec(),
                exponent,
                bits,
                arithmetic: OnceLock::new(),
            }),
            _ => Err("the RSA modulus or exponent is not valid"),
        }
    }

    /// The modulus and the exponent, big-endian.
    pub fn parts(&self) -> (&[u8], [u8; 8]) {
        (&self.modulus, self.exponent.to_be_bytes())
    }

    /// RFC 8017 §8.2.2 step 1 and §5.2.2 step 1: exactly as long as the modulus, and below it.
    pub fn admits(&self, signature: &[u8]) -> bool {
        signature.len() == self.modulus.len() && signature < self.modulus.as_slice()
    }

    /// RFC 8017 §8.2.2: builds the one valid encoding and compares it, so nothing is parsed.
    pub fn verifies_pkcs1(&self, hash: Hash, message: &[u8], signature: &[u8]) -> Option<bool> {
        let info = digest_info(hash, &hash.digest(&[message])).ok()?;
        let padding = vec![0xff; self.modulus.len().checked_sub(info.len() + 3)?];
        Some(self.recover(signature)? == [&[0, 1], padding.as_slice(), &[0], &info].concat())
    }

    /// RFC 8017 §9.1.2, with a salt as long as the hash (RFC 7518 §3.5).
    pub fn verifies_pss(&self, hash: Hash, message: &[u8], signature: &[u8]) -> Option<bool> {
        let recovered = self.recover(signature)?;
        let encoded_bits = self.bits - 1;
        let encoded_bytes = encoded_bits.div_ceil(8);
        let (excess, encoded) = recovered.split_at_checked(recovered.len() - encoded_bytes)?;
        let (&trailer, encoded) = encoded.split_last()?;
        let (masked, seed) = encoded.split_at_checked(encoded.len() - hash.output_bytes())?;
        let used_bits = 0xff_u8 >> (encoded_bytes * 8 - encoded_bits);

        let mask = (0_u32..).flat_map(|counter| hash.digest(&[seed, &counter.to_be_bytes()]));
        let mut block: Vec<u8> = masked.iter().zip(mask).map(|(byte, mask)| byte ^ mask).collect();
        *block.first_mut()? &= used_bits;
        let (padding, salt) = block.split_at_checked(block.len() - hash.output_bytes())?;

        Some(
            without_leading_zeros(excess).is_empty()
                && trailer == 0xbc
                && masked.first()? & !used_bits == 0
                && without_leading_zeros(padding) == [1]
                && hash.digest(&[&[0; 8], &hash.digest(&[message]), salt]) == seed,
        )
    }

    /// The signature to the power of the exponent, as long as the modulus.
    fn recover(&self, signature: &[u8]) -> Option<Vec<u8>> {
        let number = |bytes| BoxedUint::from_be_slice(bytes, self.modulus.len() as u32 * 8).ok();
        let arithmetic = self.arithmetic.get_or_init(|| {
            Some(BoxedMontyParams::new_vartime(Odd::new(number(&self.modulus)?).into_option()?))
        });
        let signature = self.admits(signature).then(|| number(signature))??;
        let base = BoxedMontyForm::new(signature, arithmetic.as_ref()?);
        let mut power = base.clone();
        for bit in (0..self.exponent.ilog2()).rev() {
            power = power.square();
            if self.exponent >> bit & 1 == 1 {
                power = power.mul(&base);
            }
        }
        let bytes = power.retrieve().to_be_bytes();
        Some(bytes.get(bytes.len().checked_sub(self.modulus.len())?..)?.to_vec())
    }
}

fn digest_info(hash: Hash, digest: &[u8]) -> der::Result<Vec<u8>> {
    let oid: ObjectIdentifier = match hash {
        Hash::Sha256 => Sha256::OID,
        Hash::Sha384 => Sha384::OID,
        Hash::Sha512 => Sha512::OID,
    };
    let algorithm = AlgorithmIdentifierRef { oid, parameters: Some(AnyRef::NULL) };
    let fields = [algorithm.to_der()?, OctetStringRef::new(digest)?.to_der()?].concat();
    AnyRef::new(Tag::Sequence, &fields)?.to_der()
}

pub fn without_leading_zeros(mut bytes: &[u8]) -> &[u8] {
    while let [0, rest @ ..] = bytes {
        bytes = rest;
    }
    bytes
}
