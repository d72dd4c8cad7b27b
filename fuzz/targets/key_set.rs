//! What a provider sends: an input is read as a key set, a discovery document and an answer.
#![no_main]

use std::sync::{Arc, LazyLock};

use ed25519_dalek::SigningKey;
use serde_json::{Value, json};
use tokengate::Code;
use tokengate::internals::{Algorithm, Config, KeySet, Response};
use tokengate_fuzz::*;

const SIGNATURE_BYTES: [(&str, usize); 6] =
    [("RS256", 256), ("PS512", 256), ("ES256", 64), ("ES384", 96), ("ES512", 132), ("EdDSA", 64)];

static CONFIG: LazyLock<Arc<Config>> = LazyLock::new(|| {
    load(&json!({"providers": {"issuer": ISSUER, "audience": AUDIENCE, "introspection": {}}}))
});

libfuzzer_sys::fuzz_target!(init: write_seeds("key_set", seeds()), |input: &[u8]| {
    let theirs = second_opinion(input.strip_prefix("\u{feff}".as_bytes()).unwrap_or(input));
    let accepted = || theirs.as_ref().map(|read| read.as_ref().unwrap());
    match KeySet::parse(input) {
        Ok((set, skipped)) => check_set(&set, &skipped, accepted()),
        Err(reason) => assert!(!reason.contains(char::is_control), "{reason:?}"),
    }
    // The input answers every call, so it can pass only by being a document and an answer at once.
    if code_when_answered_with(input).is_none() && let Some(answer) = accepted() {
        assert!(answer["issuer"] == ISSUER && answer["active"] == true && is_for_us(answer));
        assert!(answer["iss"].is_null() || answer["iss"] == ISSUER);
        assert!(answer["exp"].as_f64().is_none_or(|exp| exp + 60.0 >= NOW_SECONDS as f64));
        assert!(answer["token_type"] != "refresh_token" && answer["cnf"].is_null());
    }
});

fn check_set(set: &KeySet, skipped: &[String], published: Option<&Value>) {
    assert!(skipped.iter().all(|reason| !reason.contains(char::is_control)));
    assert!(set.keys().iter().all(|key| !key.is_secret()));
    if let Some(published) = published {
        assert_eq!(set.keys().len() + skipped.len(), published["keys"].as_array().unwrap().len());
    }
    let first = &set.keys()[0];
    for (name, length) in SIGNATURE_BYTES {
        let algorithm = Algorithm::from_name(name).unwrap();
        assert!(!first.key.verifies(algorithm, b"message", &vec![1; length]));
    }
}

/// The calls are values that the engine hands back; none is made.
fn code_when_answered_with(body: &[u8]) -> Option<Code> {
    let mut engine = engine(&CONFIG);
    let request = get(b"/", &[("authorization", b"Bearer opaque")]);
    for _ in 0..3 {
        if let (Some(verdict), _) = decide(&mut engine, &request) {
            return verdict.code();
        }
        for (id, call) in engine.take_calls(NOW) {
            assert!(call.url.secure, "discovery led from HTTPS to plain HTTP");
            let response = Response {
                status: 200,
                retry_after: String::new(),
                cache_control: String::new(),
                body: body.to_vec(),
            };
            engine.finish_call(id, &Ok(response), NOW);
        }
        assert_eq!(engine.next_ready(), Some(1), "the request is stranded");
    }
    panic!("the request waits for ever")
}

fn der(tag: u8, content: &[u8]) -> Vec<u8> {
    let [high, low] = (content.len() as u16).to_be_bytes();
    match (high, low) {
        (0, ..0x80) => [&[tag, low][..], content].concat(),
        (0, _) => [&[tag, 0x81, low][..], content].concat(),
        _ => [&[tag, 0x82, high, low][..], content].concat(),
    }
}

/// A key given only as a certificate, whose other fields are empty.
fn certificate(algorithm: &[&[u8]], key: &[u8]) -> Value {
    let identifiers: Vec<u8> = algorithm.iter().flat_map(|oid| der(6, oid)).collect();
    let info = der(0x30, &[der(0x30, &identifiers), der(3, &[&[0], key].concat())].concat());
    let fields = [der(0xa0, &der(2, &[2])), der(2, &[1]), der(0x30, &[]).repeat(4), info].concat();
    json!({"x5c": [base64url(der(0x30, &der(0x30, &fields)))]})
}

fn seeds() -> Vec<String> {
    let edwards = SigningKey::from_bytes(&[9; 32]).verifying_key().to_bytes();
    let point =
        p256::ecdsa::SigningKey::from_slice(&[9; 32]).unwrap().verifying_key().to_sec1_bytes();
    let modulus = [&[0][..], &[0xc5; 256]].concat();
    let rsa = der(0x30, &[der(2, &modulus), der(2, &[1, 0, 1])].concat());
    let keys = [
        json!({"kty": "RSA", "n": base64url(&modulus), "e": "AQAB", "kid": "a", "use": "sig"}),
        json!({"kty": "EC", "crv": "P-256", "x": base64url(&point[1..33]), "y": base64url(&point[33..])}),
        json!({"kty": "OKP", "crv": "Ed25519", "x": base64url(edwards), "alg": "EdDSA", "key_ops": ["verify"]}),
        json!({"kty": "EC", "crv": "P-521", "x": "AA", "y": "AQ==", "issuer": ISSUER}),
        json!({"kty": "oct", "k": base64url([1; 32])}),
        certificate(&[b"\x2b\x65\x70"], &edwards),
        certificate(&[b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01"], &rsa),
        certificate(
            &[b"\x2a\x86\x48\xce\x3d\x02\x01", b"\x2a\x86\x48\xce\x3d\x03\x01\x07"],
            &point,
        ),
    ];
    let answer = json!({
        "issuer": ISSUER, "jwks_uri": "https://idp.example:8443/keys?a#b",
        "introspection_endpoint": "https://[2001:db8::1]/introspect", "active": true, "iss": ISSUER,
        "aud": AUDIENCE, "exp": NOW_SECONDS, "token_type": "Bearer", "scope": "a b", "sub": "é",
    });
    let sets = keys.iter().map(|key| json!({"keys": [key]}));
    sets.chain([json!({"keys": keys}), answer]).map(|seed| seed.to_string()).collect()
}
