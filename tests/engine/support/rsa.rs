//! RSA keys of any size, with the private exponent at hand to sign paddings that no library would.

use aws_lc_rs::signature::{self as lc, RsaKeyPair, RsaPublicKeyComponents};
use der::Encode;
use der::asn1::UintRef;
use num_bigint::BigUint;
use serde_json::{Value, json};

use super::base64url;
use super::signer::sign_with_rsa;

pub struct RawRsa {
    pub modulus: BigUint,
    exponent: BigUint,
    private_exponent: BigUint,
    pair: RsaKeyPair,
}

impl RawRsa {
    /// The same key for the same arguments, with a modulus of exactly `bits` bits.
    pub fn new(bits: u64, exponent: u64) -> RawRsa {
        let e = BigUint::from(exponent);
        let (p, q) = (prime(bits.div_ceil(2), 0b111, &e), prime(bits / 2, 0b110, &e));
        let (n, d) = (&p * &q, e.modinv(&((&p - 1_u8) * (&q - 1_u8))).unwrap());
        assert_eq!(n.bits(), bits);
        let (dp, dq, qi) = (&d % (&p - 1_u8), &d % (&q - 1_u8), q.modinv(&p).unwrap());
        // RFC 8017 §A.1.2.
        let fields = [&BigUint::ZERO, &n, &e, &d, &p, &q, &dp, &dq, &qi].map(BigUint::to_bytes_be);
        let der = fields.each_ref().map(|field| UintRef::new(field).unwrap()).to_der().unwrap();
        RawRsa {
            modulus: n,
            exponent: e,
            private_exponent: d,
            pair: RsaKeyPair::from_der(&der).unwrap(),
        }
    }

    pub fn jwk(&self) -> Value {
        let [n, e] = [&self.modulus, &self.exponent].map(|part| base64url(part.to_bytes_be()));
        json!({"kty": "RSA", "n": n, "e": e})
    }

    pub fn sign(&self, algorithm: &str, message: &[u8]) -> Vec<u8> {
        sign_with_rsa(&self.pair, algorithm, message)
    }

    /// A signature whose padded message differs from this one's in one bit, counted from the end.
    /// `None` if that takes it past the modulus.
    pub fn with_flipped_padding(&self, signature: &[u8], bit: u64) -> Option<Vec<u8>> {
        let mut padded = BigUint::from_bytes_be(signature).modpow(&self.exponent, &self.modulus);
        padded.set_bit(bit, !padded.bit(bit));
        (padded < self.modulus).then(|| {
            let bytes = padded.modpow(&self.private_exponent, &self.modulus).to_bytes_be();
            [vec![0; signature.len() - bytes.len()], bytes].concat()
        })
    }

    /// AWS-LC's verdict.
    pub fn verifies(&self, algorithm: &str, message: &[u8], signature: &[u8]) -> bool {
        let parameters = match algorithm {
            "RS256" => &lc::RSA_PKCS1_2048_8192_SHA256,
            "RS384" => &lc::RSA_PKCS1_2048_8192_SHA384,
            "RS512" => &lc::RSA_PKCS1_2048_8192_SHA512,
            "PS256" => &lc::RSA_PSS_2048_8192_SHA256,
            "PS384" => &lc::RSA_PSS_2048_8192_SHA384,
            _ => &lc::RSA_PSS_2048_8192_SHA512,
        };
        let key = RsaPublicKeyComponents {
            n: self.modulus.to_bytes_be(),
            e: self.exponent.to_bytes_be(),
        };
        key.verify(parameters, message, signature).is_ok()
    }
}

/// The first probable prime of this length that starts with the three bits `top` and suits `e`.
fn prime(bits: u64, top: u8, e: &BigUint) -> BigUint {
    let first = (BigUint::from(top) << (bits - 3)) + 1_u8;
    let is_fit = |candidate: &BigUint| {
        (3..2000_u32).step_by(2).all(|divisor| candidate % divisor != BigUint::ZERO)
            && BigUint::from(2_u8).modpow(&(candidate - 1_u8), candidate) == BigUint::from(1_u8)
            && e.modinv(&(candidate - 1_u8)).is_some()
    };
    (0_u32..).map(|step| &first + 2 * step).find(is_fit).unwrap()
}
