//! Signature checks by AWS-LC.

use aws_lc_rs::signature::{self as lc, ParsedPublicKey, VerificationAlgorithm};

/// A check of signatures, given a message and then its signature, by a DER SubjectPublicKeyInfo.
pub fn parse_key(algorithm: &str, key: &[u8]) -> Option<impl Fn(&[u8], &[u8]) -> bool + use<>> {
    let scheme: &'static dyn VerificationAlgorithm = match algorithm {
        "RS256" => &lc::RSA_PKCS1_2048_8192_SHA256,
        "RS384" => &lc::RSA_PKCS1_2048_8192_SHA384,
        "RS512" => &lc::RSA_PKCS1_2048_8192_SHA512,
        "PS256" => &lc::RSA_PSS_2048_8192_SHA256,
        "PS384" => &lc::RSA_PSS_2048_8192_SHA384,
        "PS512" => &lc::RSA_PSS_2048_8192_SHA512,
        "ES256" => &lc::ECDSA_P256_SHA256_ASN1,
        "ES384" => &lc::ECDSA_P384_SHA384_ASN1,
        "ES512" => &lc::ECDSA_P521_SHA512_ASN1,
        "EdDSA" => &lc::ED25519,
        _ => return None,
    };
    let key = ParsedPublicKey::new(scheme, key).ok()?;
    Some(move |message: &[u8], signature: &[u8]| key.verify_sig(message, signature).is_ok())
}
