//! The three ways to check a signature agree: Envoy's function, the native module's, and portable code.

#[path = "../../src/dynamic_module/signatures.rs"]
mod native;

use aws_lc_rs::signature::{self as lc, UnparsedPublicKey, VerificationAlgorithm};
use num_bigint::BigUint;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::{Value, json};
use tokengate::internals::{Algorithm, KeySet, Metric, ParsedKey, SignatureHost, Verifier};

use crate::support::rsa::RawRsa;
use crate::support::*;

const MESSAGE: &[u8] = b"header.payload";

/// Like Envoy's, it lets the key choose between RSA and ECDSA.
struct AwsLc;

impl SignatureHost for AwsLc {
    fn verify(&self, hash: &str, key: &[u8], signature: &[u8], message: &[u8]) -> Option<bool> {
        let schemes: [&'static dyn VerificationAlgorithm; 2] = match hash {
            "sha256" => [&lc::RSA_PKCS1_2048_8192_SHA256, &lc::ECDSA_P256_SHA256_ASN1],
            "sha384" => [&lc::RSA_PKCS1_2048_8192_SHA384, &lc::ECDSA_P384_SHA384_ASN1],
            "sha512" => [&lc::RSA_PKCS1_2048_8192_SHA512, &lc::ECDSA_P521_SHA512_ASN1],
            _ => return None,
        };
        Some(
            schemes.into_iter().any(|scheme| {
                UnparsedPublicKey::new(scheme, key).verify(message, signature).is_ok()
            }),
        )
    }
}

struct Native;

impl SignatureHost for Native {
    fn verify(&self, _: &str, _: &[u8], _: &[u8], _: &[u8]) -> Option<bool> {
        None
    }

    fn parse_key(&self, algorithm: &str, key: &[u8]) -> Option<ParsedKey> {
        Some(Box::new(native::parse_key(algorithm, key).expect("AWS-LC takes every usable key")))
    }
}

/// A host that has one answer for everything.
struct Stuck(Option<bool>);

impl SignatureHost for Stuck {
    fn verify(&self, _: &str, _: &[u8], _: &[u8], _: &[u8]) -> Option<bool> {
        self.0
    }
}

/// A verifier, with a count of which way its signatures went.
struct Checker(Verifier, Counters);

impl Checker {
    fn with(host: impl SignatureHost + 'static) -> Checker {
        Checker(Verifier::new(Some(Box::new(host))), Counters::default())
    }

    fn all() -> [Checker; 3] {
        [Checker::with(AwsLc), Checker::with(Native), Checker::alone()]
    }

    fn alone() -> Checker {
        Checker(Verifier::new(None), Counters::default())
    }

    fn verifies(&self, jwk: &Value, algorithm: &str, signature: &[u8]) -> bool {
        let (set, _) = KeySet::parse(json!({"keys": [jwk]}).to_string().as_bytes()).unwrap();
        let algorithm = Algorithm::from_name(algorithm).unwrap();
        self.0.verifies(&set.keys()[0].key, algorithm, MESSAGE, signature, &self.1)
    }
}

#[derive(Clone, Debug)]
enum Damage {
    None,
    FlipBit(Index),
    Cut(Index),
    Insert(Index, u8),
    LeadingZero,
    FillFirstHalf(u8),
    FillSecondHalf(u8),
}

impl Damage {
    fn any() -> impl Strategy<Value = Damage> {
        prop_oneof![
            2 => Just(Damage::None),
            4 => any::<Index>().prop_map(Damage::FlipBit),
            1 => any::<Index>().prop_map(Damage::Cut),
            1 => any::<(Index, u8)>().prop_map(|(place, byte)| Damage::Insert(place, byte)),
            1 => Just(Damage::LeadingZero),
            1 => select(&[0, 0xff]).prop_map(Damage::FillFirstHalf),
            1 => select(&[0, 0xff]).prop_map(Damage::FillSecondHalf),
        ]
    }

    fn done_to(&self, mut signature: Vec<u8>) -> Vec<u8> {
        let length = signature.len();
        match *self {
            Damage::None => {}
            Damage::FlipBit(place) => {
                let bit = place.index(length * 8);
                signature[bit / 8] ^= 1 << (bit % 8);
            }
            Damage::Cut(place) => signature.truncate(place.index(length)),
            Damage::Insert(place, byte) => signature.insert(place.index(length + 1), byte),
            Damage::LeadingZero => signature.insert(0, 0),
            Damage::FillFirstHalf(byte) => signature[..length / 2].fill(byte),
            Damage::FillSecondHalf(byte) => signature[length / 2..].fill(byte),
        }
        signature
    }
}

#[test]
fn all_paths_accept_exactly_the_undamaged_signatures() {
    let [hosted, native, alone] = Checker::all();
    for algorithm in ALGORITHMS {
        let (signer, asked_before) =
            (Signer::new(algorithm, "a"), hosted.1.get(Metric::VerifyHost));
        for_all(40, Damage::any(), |damage| {
            let signature = damage.done_to(signer.sign(MESSAGE));
            let verdicts = [&hosted, &native, &alone]
                .map(|each| each.verifies(&signer.jwk(), algorithm, &signature));
            prop_assert_eq!(verdicts, [matches!(damage, Damage::None); 3], "{}", algorithm);
            Ok(())
        });
        let was_asked = hosted.1.get(Metric::VerifyHost) > asked_before;
        assert_eq!(was_asked, algorithm.starts_with("RS") || algorithm.starts_with("ES"));
    }
    assert_eq!(native.1.get(Metric::VerifyWasm), 0);
}

#[test]
fn a_signature_passes_under_no_other_algorithm() {
    for checker in Checker::all() {
        for signer in ALGORITHMS.map(|algorithm| Signer::new(algorithm, "a")) {
            let signature = signer.sign(MESSAGE);
            let names = ALGORITHMS.into_iter().chain(["HS256"]);
            let passed: Vec<_> =
                names.filter(|name| checker.verifies(&signer.jwk(), name, &signature)).collect();
            assert_eq!(passed, [signer.algorithm]);
        }
    }
}

#[test]
fn all_paths_take_either_form_of_an_ecdsa_signature() {
    let signer = Signer::new("ES256", "a");
    let (r, s) = p256::ecdsa::Signature::from_slice(&signer.sign(MESSAGE)).unwrap().split_scalars();
    for s in [s, -s] {
        let signature = p256::ecdsa::Signature::from_scalars(r, s).unwrap().to_bytes();
        for checker in Checker::all() {
            assert!(checker.verifies(&signer.jwk(), "ES256", &signature));
        }
    }
}

#[test]
fn a_parsed_key_keeps_its_algorithms_apart() {
    let jwks = json!({"keys": [Signer::new("RS256", "a").jwk()]});
    let (set, _) = KeySet::parse(jwks.to_string().as_bytes()).unwrap();
    let Checker(verifier, counters) = Checker::with(Native);
    for signed_with in &ALGORITHMS[..6] {
        let signature = Signer::new(signed_with, "a").sign(MESSAGE);
        for name in &ALGORITHMS[..6] {
            let (key, algorithm) = (&set.keys()[0].key, Algorithm::from_name(name).unwrap());
            let passes = verifier.verifies(key, algorithm, MESSAGE, &signature, &counters);
            assert_eq!(passes, name == signed_with, "{signed_with} as {name}");
        }
    }
}

#[test]
fn a_host_that_lies_or_says_nothing_is_not_believed() {
    for answer in [Some(true), Some(false), None] {
        let checker = Checker::with(Stuck(answer));
        for signer in ["RS256", "ES256", "ES512"].map(|algorithm| Signer::new(algorithm, "a")) {
            let verdict =
                |message| checker.verifies(&signer.jwk(), signer.algorithm, &signer.sign(message));
            assert_eq!((verdict(MESSAGE), verdict(b"another")), (true, false), "{answer:?}");
        }
        assert_eq!(checker.1.get(Metric::VerifyHost), 0);
    }
}

/// Sizes around a whole byte move the edge of the PSS padding; at 2049 it is a byte shorter.
#[test]
fn rsa_agrees_with_aws_lc_for_odd_sizes_and_damaged_paddings() {
    let checkers = Checker::all();
    for (bits, exponent) in
        [(2048, 3), (2049, 65_537), (2050, (1 << 33) - 1), (2055, 17), (2113, 65_537)]
    {
        let key = RawRsa::new(bits, exponent);
        for algorithm in &ALGORITHMS[..6] {
            let check = |signature: &[u8], expected: bool, what: &str| {
                let [hosted, native, alone] =
                    checkers.each_ref().map(|each| each.verifies(&key.jwk(), algorithm, signature));
                let verdicts = [key.verifies(algorithm, MESSAGE, signature), hosted, native, alone];
                assert_eq!(verdicts, [expected; 4], "{algorithm}, {bits} bits, {what}");
            };
            let signature = key.sign(algorithm, MESSAGE);
            check(&signature, true, "undamaged");
            check(
                &(BigUint::from_bytes_be(&signature) + &key.modulus).to_bytes_be(),
                false,
                "plus the modulus",
            );

            // The trailer, the hash, the separator before the salt, the padding, and the top bits.
            let hash_bits: u64 = algorithm.split_at(2).1.parse().unwrap();
            for bit in [
                0,
                9,
                hash_bits + 9,
                2 * hash_bits + 8,
                2 * hash_bits + 9,
                1500,
                bits - 9,
                bits - 2,
                bits - 1,
            ] {
                if let Some(damaged) = key.with_flipped_padding(&signature, bit) {
                    check(&damaged, false, &format!("bit {bit} of the padding"));
                }
            }
        }
    }
}
