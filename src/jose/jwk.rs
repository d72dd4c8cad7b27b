//! One JSON Web Key, read as providers really publish them.

use sha2::{Digest, Sha256};

use super::algorithm::{Algorithm, Curve, Hash};
use super::key::Key;
use super::rsa::without_leading_zeros;
use super::{base64, x509};
use crate::json::{Kind, Value, quote};

/// A key with the limits that its publisher put on it.
pub struct Jwk {
    /// Its `kid`.
    pub kid: Option<String>,
    /// Entra ID's `issuer` member: the only issuer whose tokens the key signs.
    pub issuer: Option<String>,
    /// The key itself.
    pub key: Key,
    algorithm: Option<Algorithm>,
}

impl Jwk {
    /// Reads a public key, or says why it cannot verify signatures.
    pub fn public(jwk: Value<'_>) -> Result<Jwk, &'static str> {
        Jwk::limited(jwk, || public_key(jwk))
    }

    /// Reads one entry of a document that maps each `kid` to a PEM certificate.
    pub fn certified(entry: Value<'_>) -> Result<Jwk, &'static str> {
        let key = certified_key(entry.as_str().ok_or("its certificate is not a string")?)?;
        let kid = Some(entry.name().to_owned()).filter(|kid| !kid.is_empty());
        Ok(Jwk { kid, issuer: None, key, algorithm: None })
    }

    /// Reads an `oct` key whose `k` is `encoded`.
    pub fn secret(jwk: Value<'_>, encoded: &str) -> Result<Jwk, &'static str> {
        let bytes = base64::decode_tolerantly(encoded.as_bytes());
        Jwk::limited(jwk, || Key::secret(bytes.ok_or("k is not base64url")?))
    }

    fn limited(
        jwk: Value<'_>,
        read_key: impl FnOnce() -> Result<Key, &'static str>,
    ) -> Result<Jwk, &'static str> {
        // Some providers write an empty string for a member that they do not set.
        let text = |name| match jwk.get(name).map(Value::as_str) {
            None => Ok(None),
            Some(Some(text)) => Ok(Some(text).filter(|text| !text.is_empty())),
            Some(None) => Err("kid, use, alg or issuer is not a string"),
        };
        let verifies = |operations: Value<'_>| {
            operations.one_or_many().any(|operation| operation.as_str() == Some("verify"))
                || (operations.kind() == Kind::Array && operations.children().next().is_none())
        };
        // A SPIFFE bundle has `jwt-svid` keys for tokens, beside `x509-svid` ones for certificates.
        if text("use")?.is_some_and(|usage| !matches!(usage, "sig" | "jwt-svid"))
            || !jwk.get("key_ops").is_none_or(verifies)
        {
            return Err("it is not for verifying signatures");
        }
        let algorithm = text("alg")?
            .map(|name| Algorithm::from_name(name).ok_or("alg is not a known signature algorithm"))
            .transpose()?;
        let key = read_key()?;
        if algorithm.is_some_and(|algorithm| !key.allows(algorithm)) {
            return Err("alg does not fit the key's type, curve or size");
        }
        let (kid, issuer) = (text("kid")?.map(str::to_owned), text("issuer")?.map(str::to_owned));
        Ok(Jwk { kid, issuer, key, algorithm })
    }

    /// Whether it is an HMAC key.
    pub fn is_secret(&self) -> bool {
        self.key.allows(Algorithm::Hs(Hash::Sha256))
    }

    /// Whether the key may check a signature of this algorithm.
    pub fn serves(&self, algorithm: Algorithm) -> bool {
        self.algorithm.is_none_or(|own| own == algorithm) && self.key.allows(algorithm)
    }
}

fn public_key(jwk: Value<'_>) -> Result<Key, &'static str> {
    let bytes = |name| {
        let decoded = jwk.get_str(name).and_then(|text| base64::decode_tolerantly(text.as_bytes()));
        decoded.ok_or("a part of the key is missing or is not base64")
    };
    let has_parts = jwk.get("n").or(jwk.get("x")).is_some();
    let certificate = jwk.get("x5c").and_then(|chain| chain.one_or_many().next()?.as_str());
    match (jwk.get_str("kty"), jwk.get_str("crv"), certificate) {
        (Some("oct"), ..) => Err("a symmetric key counts only when it is configured inline"),
        (Some("RSA" | "EC" | "OKP") | None, _, Some(certificate)) if !has_parts => {
            certified_key(certificate)
        }
        (Some("RSA"), ..) => Key::rsa(&bytes("n")?, &bytes("e")?),
        (Some("EC"), Some("P-256"), _) => point(Curve::P256, &bytes("x")?, &bytes("y")?),
        (Some("EC"), Some("P-384"), _) => point(Curve::P384, &bytes("x")?, &bytes("y")?),
        (Some("EC"), Some("P-521"), _) => point(Curve::P521, &bytes("x")?, &bytes("y")?),
        (Some("OKP"), Some("Ed25519"), _) => Key::ed25519(&bytes("x")?),
        _ => Err("its type or curve is unknown"),
    }
}

fn certified_key(certificate: &str) -> Result<Key, &'static str> {
    Key::certified(&x509::decode(certificate).ok_or("its certificate is not base64")?)
}

fn point(curve: Curve, x: &[u8], y: &[u8]) -> Result<Key, &'static str> {
    let mut uncompressed = vec![4];
    for coordinate in [x, y].map(without_leading_zeros) {
        let missing = curve.coordinate_bytes().checked_sub(coordinate.len());
        uncompressed.extend(std::iter::repeat_n(0, missing.ok_or("a coordinate is too long")?));
        uncompressed.extend(coordinate);
    }
    Key::elliptic(curve, &uncompressed)
}

/// A public key's SHA-256 thumbprint (RFC 7638), in base64url. `None`: a required member is missing.
pub fn thumbprint(jwk: Value<'_>) -> Option<String> {
    let names: &[&str] = match jwk.get_str("kty")? {
        "RSA" => &["e", "kty", "n"],
        "EC" => &["crv", "kty", "x", "y"],
        "OKP" => &["crv", "kty", "x"],
        _ => return None,
    };
    let member = |name: &&str| Some(format!("\"{name}\":{}", quote(jwk.get_str(name)?)));
    let members = names.iter().map(member).collect::<Option<Vec<_>>>()?;
    Some(base64::encode(&Sha256::digest(format!("{{{}}}", members.join(",")))))
}
