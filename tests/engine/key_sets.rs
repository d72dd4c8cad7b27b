//! Properties of the reader of published keys.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD, URL_SAFE, URL_SAFE_NO_PAD};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::{Value, json};
use tokengate::internals::{Algorithm, KeySet, limits};

use crate::support::*;

fn parse(keys: &[Value]) -> Result<(KeySet, Vec<String>), String> {
    KeySet::parse(json!({"keys": keys}).to_string().as_bytes())
}

/// Whether the set, asked for the kid `a`, accepts the signer's signature.
fn accepts(set: &KeySet, signer: &Signer) -> bool {
    let (algorithm, signature) =
        (Algorithm::from_name(signer.algorithm).unwrap(), signer.sign(b"message"));
    let fit = set.fitting(Some("a"), algorithm, |_| true);
    fit.keys.iter().any(|jwk| jwk.key.verifies(algorithm, b"message", &signature))
}

/// The key with each of its numbers changed and encoded anew.
fn rewritten(signer: &Signer, mut rewrite: impl FnMut(Vec<u8>) -> String) -> Value {
    let mut jwk = signer.jwk();
    for name in ["n", "e", "x", "y"] {
        if let Some(part) = jwk.get_mut(name) {
            *part = rewrite(URL_SAFE_NO_PAD.decode(part.as_str().unwrap()).unwrap()).into();
        }
    }
    jwk
}

#[test]
fn a_key_is_the_same_in_either_alphabet_and_with_any_leading_zeros() {
    for_all(
        60,
        (select(&["RS256", "PS256", "ES256", "ES512"]), 0..4_usize, 0..4_usize),
        |(algorithm, alphabet, zeros)| {
            let signer = Signer::new(algorithm, "a");
            let jwk = rewritten(&signer, |number| {
                let digits = number.into_iter().skip_while(|&byte| byte == 0);
                let padded: Vec<u8> = std::iter::repeat_n(0, zeros).chain(digits).collect();
                [STANDARD, STANDARD_NO_PAD, URL_SAFE, URL_SAFE_NO_PAD][alphabet].encode(padded)
            });
            prop_assert!(accepts(&parse(&[jwk]).unwrap().0, &signer));
            Ok(())
        },
    );
}

#[test]
fn a_damaged_key_accepts_nothing_and_spoils_no_neighbour() {
    let neighbour = Signer::named("a");
    for_all(
        100,
        (select(&ALGORITHMS), any::<Index>(), 1..=u8::MAX),
        |(algorithm, place, change)| {
            let signer = Signer::new(algorithm, "a");
            let jwk = rewritten(&signer, |mut number| {
                *place.get_mut(&mut number) ^= change;
                base64url(number)
            });
            let (set, skipped) = parse(&[jwk, neighbour.jwk()]).unwrap();
            prop_assert_eq!(set.keys().len() + skipped.len(), 2);
            prop_assert!(!accepts(&set, &signer) && accepts(&set, &neighbour));
            Ok(())
        },
    );
}

#[test]
fn a_key_serves_only_what_its_publisher_allows() {
    let (signer, neighbour) = (Signer::new("RS256", "a"), Signer::named("b"));
    for (members, serves) in [
        (json!({"alg": "RS256", "use": "sig", "key_ops": ["verify"]}), true),
        (json!({"alg": "PS256"}), false),
        (json!({"alg": "RSA-OAEP"}), false),
        (json!({"use": "jwt-svid"}), true),
        (json!({"use": "x509-svid"}), false),
        (json!({"use": "enc"}), false),
        (json!({"key_ops": ["encrypt"]}), false),
        (json!({"kty": "EC"}), false),
    ] {
        let (set, _) = parse(&[with(signer.jwk(), members.clone()), neighbour.jwk()]).unwrap();
        assert_eq!(accepts(&set, &signer), serves, "{members}");
    }
}

#[test]
fn weak_and_symmetric_keys_are_unusable() {
    let rsa = |first: u8, length: usize, e: &str| json!({"kty": "RSA", "n": base64url([vec![first], vec![0xff; length - 1]].concat()), "e": e});
    let neutral_point = base64url([&[1][..], &[0; 31]].concat());
    for (jwk, is_usable) in [
        (rsa(0x7f, 256, "AQAB"), false),
        (rsa(0x80, 256, "AQAB"), true),
        (rsa(0xff, 1024, "AQAB"), true),
        (rsa(0x01, 1025, "AQAB"), false),
        (rsa(0x80, 256, "AQ"), false),
        (json!({"kty": "OKP", "crv": "Ed25519", "x": neutral_point}), false),
        (json!({"kty": "oct", "k": base64url([1; 64])}), false),
    ] {
        assert_eq!(parse(std::slice::from_ref(&jwk)).is_ok(), is_usable, "{jwk}");
    }
}

#[test]
fn a_set_holds_up_to_its_limit() {
    let keys = vec![Signer::named("a").jwk(); limits::KEYS_IN_SET + 1];
    assert_eq!(parse(&keys[1..]).unwrap().0.keys().len(), 1000);
    assert!(parse(&keys).is_err());
}

#[test]
fn eight_fitting_keys_are_tried_under_one_kid_or_none() {
    let signers: Vec<Signer> = (0..9).map(|_| Signer::named("a")).collect();
    let misfits = (0..9).map(|_| Signer::new("ES256", "a").jwk());
    let (set, _) =
        parse(&misfits.chain(signers.iter().map(Signer::jwk)).collect::<Vec<_>>()).unwrap();
    assert!(accepts(&set, &signers[7]) && !accepts(&set, &signers[8]));
    assert_eq!(set.fitting(None, Algorithm::EdDsa, |_| true).keys.len(), 8);
}
