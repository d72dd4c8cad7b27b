//! Keys that sign with AWS-LC, which shares no code with the verifier under test.

use std::sync::LazyLock;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{self as lc, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaKeyPair};
use serde_json::{Value, json};

use super::{Get, claims, with};

pub const ALGORITHMS: [&str; 10] =
    ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"];

/// Slow to make, so all RSA signers share it.
static RSA: LazyLock<RsaKeyPair> =
    LazyLock::new(|| RsaKeyPair::generate(KeySize::Rsa2048).unwrap());

enum Pair {
    Rsa(&'static RsaKeyPair),
    Elliptic(EcdsaKeyPair, &'static str),
    Edwards(Ed25519KeyPair),
}

pub struct Signer {
    pub algorithm: &'static str,
    kid: String,
    pair: Pair,
}

impl Signer {
    /// A new Ed25519 key, the quickest kind.
    pub fn named(kid: &str) -> Signer {
        Signer::new("EdDSA", kid)
    }

    pub fn new(algorithm: &'static str, kid: &str) -> Signer {
        let elliptic =
            |scheme, curve| Pair::Elliptic(EcdsaKeyPair::generate(scheme).unwrap(), curve);
        let pair = match algorithm {
            "ES256" => elliptic(&lc::ECDSA_P256_SHA256_FIXED_SIGNING, "P-256"),
            "ES384" => elliptic(&lc::ECDSA_P384_SHA384_FIXED_SIGNING, "P-384"),
            "ES512" => elliptic(&lc::ECDSA_P521_SHA512_FIXED_SIGNING, "P-521"),
            "EdDSA" => Pair::Edwards(Ed25519KeyPair::generate().unwrap()),
            _ => Pair::Rsa(&RSA),
        };
        Signer { algorithm, kid: kid.to_owned(), pair }
    }

    /// The public key's required members, in the order that RFC 7638 hashes them.
    pub fn bare_jwk(&self) -> Value {
        match &self.pair {
            Pair::Rsa(pair) => {
                let (n, e) = (pair.public_key().modulus(), pair.public_key().exponent());
                let [n, e] =
                    [n.big_endian_without_leading_zero(), e.big_endian_without_leading_zero()];
                json!({"e": base64url(e), "kty": "RSA", "n": base64url(n)})
            }
            Pair::Elliptic(pair, curve) => {
                let point = &pair.public_key().as_ref()[1..];
                let (x, y) = point.split_at(point.len() / 2);
                json!({"crv": curve, "kty": "EC", "x": base64url(x), "y": base64url(y)})
            }
            Pair::Edwards(pair) => {
                json!({"crv": "Ed25519", "kty": "OKP", "x": base64url(pair.public_key())})
            }
        }
    }

    pub fn jwk(&self) -> Value {
        with(self.bare_jwk(), json!({"kid": self.kid}))
    }

    pub fn thumbprint(&self) -> String {
        sha256(self.bare_jwk().to_string())
    }

    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        match &self.pair {
            Pair::Rsa(pair) => sign_with_rsa(pair, self.algorithm, message),
            Pair::Elliptic(pair, _) => {
                pair.sign(&SystemRandom::new(), message).unwrap().as_ref().to_vec()
            }
            Pair::Edwards(pair) => pair.sign(message).as_ref().to_vec(),
        }
    }

    /// Signs any header and payload, JSON or not.
    pub fn compact(&self, header: impl ToString, payload: impl ToString) -> String {
        let signed =
            format!("{}.{}", base64url(header.to_string()), base64url(payload.to_string()));
        format!("{signed}.{}", base64url(self.sign(signed.as_bytes())))
    }

    /// A token that passes, unless the changes to its claims say otherwise.
    pub fn token(&self, changes: Value) -> String {
        self.compact(json!({"alg": self.algorithm, "kid": self.kid}), claims(changes))
    }

    pub fn bearer(&self, changes: Value) -> Get {
        Get::bearer(&self.token(changes))
    }

    /// A DPoP proof for `GET https://api.example/`, with changes to its header and claims.
    pub fn proof(&self, token: &str, header: Value, claims: Value) -> String {
        let sound_header =
            json!({"alg": self.algorithm, "typ": "dpop+jwt", "jwk": self.bare_jwk()});
        let sound_claims = json!({
            "htm": "GET", "htu": "https://api.example/", "ath": sha256(token), "iat": super::START, "jti": "1",
        });
        self.compact(with(sound_header, header), with(sound_claims, claims))
    }
}

pub fn sign_with_rsa(pair: &RsaKeyPair, algorithm: &str, message: &[u8]) -> Vec<u8> {
    let padding = match algorithm {
        "RS256" => &lc::RSA_PKCS1_SHA256,
        "RS384" => &lc::RSA_PKCS1_SHA384,
        "RS512" => &lc::RSA_PKCS1_SHA512,
        "PS256" => &lc::RSA_PSS_SHA256,
        "PS384" => &lc::RSA_PSS_SHA384,
        "PS512" => &lc::RSA_PSS_SHA512,
        other => panic!("{other} is not for RSA"),
    };
    let mut signature = vec![0; pair.public_modulus_len()];
    pair.sign(padding, &SystemRandom::new(), message, &mut signature).unwrap();
    signature
}

pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    base64::Engine::encode(&base64::engine::general_purpose::URL_SAFE_NO_PAD, bytes)
}

/// The digest, in base64url.
pub fn sha256(bytes: impl AsRef<[u8]>) -> String {
    base64url(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, bytes.as_ref()))
}
