//! Keys in DER: written for the host, and read from the certificates that providers publish.

use der::asn1::{AnyRef, BitStringRef, ObjectIdentifier, UintRef};
use der::oid::AssociatedOid;
use der::{Decode, Encode, Tagged};
use spki::{AlgorithmIdentifierRef, SubjectPublicKeyInfoRef};

use super::algorithm::Curve;
use super::base64;

const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
const ELLIPTIC: ObjectIdentifier = p256::elliptic_curve::ALGORITHM_OID;
const ED25519: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.112");

fn curve_oid(curve: Curve) -> ObjectIdentifier {
    match curve {
        Curve::P256 => p256::NistP256::OID,
        Curve::P384 => p384::NistP384::OID,
        Curve::P521 => p521::NistP521::OID,
    }
}

pub fn rsa_spki(modulus: &[u8], exponent: &[u8]) -> der::Result<Vec<u8>> {
    spki(RSA, Some(AnyRef::NULL), &[UintRef::new(modulus)?, UintRef::new(exponent)?].to_der()?)
}

pub fn elliptic_spki(curve: Curve, point: &[u8]) -> der::Result<Vec<u8>> {
    spki(ELLIPTIC, Some(AnyRef::from(&curve_oid(curve))), point)
}

pub fn ed25519_spki(point: &[u8]) -> der::Result<Vec<u8>> {
    spki(ED25519, None, point)
}

fn spki(oid: ObjectIdentifier, parameters: Option<AnyRef<'_>>, key: &[u8]) -> der::Result<Vec<u8>> {
    SubjectPublicKeyInfoRef {
        algorithm: AlgorithmIdentifierRef { oid, parameters },
        subject_public_key: BitStringRef::from_bytes(key)?,
    }
    .to_der()
}

/// The parts of a certificate's key, not yet checked.
pub enum SubjectKey<'a> {
    Rsa { modulus: &'a [u8], exponent: &'a [u8] },
    Elliptic(Curve, &'a [u8]),
    Ed25519(&'a [u8]),
}

pub const PEM_START: &str = "-----BEGIN CERTIFICATE-----";

/// The DER of a certificate in bare base64, or of the first in a PEM text.
pub fn decode(text: &str) -> Option<Vec<u8>> {
    let pem = text.split_once(PEM_START).and_then(|(_, rest)| rest.split_once("-----END"));
    base64::decode_tolerantly(pem.map_or(text, |(body, _)| body).as_bytes())
}

/// The certificate is only a wrapper: trust comes from the key set's URL, so its dates and
/// signature are not read.
pub fn subject_key(certificate: &[u8]) -> Result<SubjectKey<'_>, &'static str> {
    const UNREADABLE: &str = "its certificate cannot be read";
    let info = subject_key_info(certificate).ok_or(UNREADABLE)?;
    let key = info.subject_public_key.as_bytes().ok_or(UNREADABLE)?;
    let parameter = info.algorithm.parameters_oid().ok();
    let curve = [Curve::P256, Curve::P384, Curve::P521]
        .into_iter()
        .find(|&curve| Some(curve_oid(curve)) == parameter);
    match (info.algorithm.oid, curve) {
        (RSA, _) => match Vec::<UintRef<'_>>::from_der(key).as_deref() {
            Ok([n, e]) => Ok(SubjectKey::Rsa { modulus: n.as_bytes(), exponent: e.as_bytes() }),
            _ => Err(UNREADABLE),
        },
        (ELLIPTIC, Some(curve)) => Ok(SubjectKey::Elliptic(curve, key)),
        (ED25519, _) => Ok(SubjectKey::Ed25519(key)),
        _ => Err("its certificate holds a key of an unknown type"),
    }
}

/// RFC 5280 §4.1: the key follows an optional version and five other fields.
fn subject_key_info(certificate: &[u8]) -> Option<SubjectPublicKeyInfoRef<'_>> {
    let parts = Vec::<AnyRef<'_>>::from_der(certificate).ok()?;
    let fields: Vec<AnyRef<'_>> = parts.first()?.decode_as().ok()?;
    let has_version = fields.first()?.tag().is_context_specific();
    fields.get(5 + usize::from(has_version))?.decode_as().ok()
}
