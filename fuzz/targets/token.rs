//! JSON, tokens and DPoP proofs. An input is four lines: a token's header and claims, and a proof's.
#![no_main]

use std::sync::{Arc, LazyLock};

use ed25519_dalek::{Signer, SigningKey};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokengate::Code;
use tokengate::internals::{Config, Document, Problem};
use tokengate_fuzz::*;

static CONFIG: LazyLock<Arc<Config>> = LazyLock::new(|| {
    let mut provider = provider();
    provider["revoked"] = json!({"jti": "stolen"});
    provider["claims"] = json!({"org.roles": {"none_of": ["banned", 7]}});
    load(&json!({
        "providers": provider,
        "routes": {"scopes": "read"},
        "scope_implies": {"admin": "read"},
        "forward": {"claims": {"x-org": "org", "x-role": "/org/roles/0"}, "payload_header": "x-all"},
    }))
});
static CLIENT: LazyLock<SigningKey> = LazyLock::new(|| SigningKey::from_bytes(&[9; 32]));
static CLIENT_JWK: LazyLock<Value> = LazyLock::new(
    || json!({"crv": "Ed25519", "kty": "OKP", "x": base64url(CLIENT.verifying_key())}),
);

libfuzzer_sys::fuzz_target!(init: write_seeds("token", seeds()), |input: &[u8]| {
    check_json(input);
    let mut engine = engine(&CONFIG);
    let mut code_for = |authorization: &[u8], proof: &str| {
        let request = get(b"/orders", &[("authorization", authorization), ("dpop", proof.as_bytes())]);
        decide(&mut engine, &request).0.expect("inline keys need no wait").code()
    };
    assert!(code_for(&[b"Bearer ", input].concat(), "").is_some(), "an unsigned token passed");

    let mut lines = input.splitn(4, |&byte| byte == b'\n');
    let [header, claims, proof_header, proof_claims] =
        std::array::from_fn(|_| lines.next().unwrap_or_default());
    check_json(claims);
    let token = sign(header, claims);
    let token_hash = base64url(Sha256::digest(&token));
    let proof_claims = String::from_utf8_lossy(proof_claims).replace("$ath", &token_hash);
    let proof = (!proof_header.is_empty()).then(|| sign_proof(proof_header, &proof_claims));
    let authorization = format!("{} {token}", if proof.is_some() { "DPoP" } else { "Bearer" });

    let [first, second] =
        [(); 2].map(|()| code_for(authorization.as_bytes(), proof.as_deref().unwrap_or_default()));
    let is_used_up = first.is_none() && proof.is_some();
    assert_eq!(second, if is_used_up { Some(Code::DpopReplay) } else { first });

    let passed = |part: &[u8]| second_opinion(part).filter(|_| first.is_none()).map(Result::unwrap);
    if let Some((header, claims)) = passed(header).zip(passed(claims)) {
        check_passed_token(&header, &claims, proof.is_some());
    }
    if is_used_up && let Some((header, claims)) = passed(proof_header).zip(passed(proof_claims.as_bytes())) {
        check_passed_proof(&header, &claims, &token_hash);
    }
});

/// The project's reader agrees with `serde_json`, apart from what it refuses on purpose.
fn check_json(bytes: &[u8]) {
    match (Document::parse(bytes.to_vec()), second_opinion(bytes)) {
        (Ok(document), Some(theirs)) => {
            let ours = second_opinion(document.root().to_string().as_bytes());
            assert!(ours.is_none_or(|ours| ours.unwrap() == theirs.unwrap()));
        }
        (Err(error), Some(Ok(_))) => assert!(!matches!(error.problem, Problem::Syntax(_))),
        _ => {}
    }
}

fn check_passed_token(header: &Value, claims: &Value, has_proof: bool) {
    let now = NOW_SECONDS as f64;
    assert!(header["alg"] == "HS256" && header.get("crit").is_none());
    assert!(claims["iss"] == ISSUER && is_for_us(claims) && claims["jti"] != "stolen");
    assert!(claims["exp"].as_f64().unwrap() + 60.0 >= now);
    for time in ["nbf", "iat"].into_iter().filter_map(|name| claims.get(name)) {
        assert!(time.as_f64().unwrap() - 60.0 <= now + 0.001);
    }
    let granted = format!("{} {}", claims["scope"], claims["scp"]);
    assert!(granted.split([' ', '"']).any(|scope| ["read", "admin"].contains(&scope)));
    match has_proof {
        true => assert_eq!(claims["cnf"]["jkt"], thumbprint()),
        false => assert!(claims["cnf"].is_null()),
    }
}

fn check_passed_proof(header: &Value, claims: &Value, token_hash: &str) {
    assert!(header["jwk"]["x"] == CLIENT_JWK["x"] && header["jwk"].get("d").is_none());
    assert!(header["typ"].as_str().unwrap().to_ascii_lowercase().contains("dpop+jwt"));
    assert!(claims["htm"] == "GET" && claims["ath"] == token_hash && claims["jti"].is_string());
    assert!((claims["iat"].as_f64().unwrap() - NOW_SECONDS as f64).abs() <= 60.001);
    let url = claims["htu"].as_str().unwrap().to_ascii_lowercase();
    let after_host = url.strip_prefix("https://api.example").unwrap();
    assert!(after_host.starts_with([':', '/']));
}

fn sign_proof(header: &[u8], claims: &str) -> String {
    let signed = format!("{}.{}", base64url(header), base64url(claims));
    format!("{signed}.{}", base64url(CLIENT.sign(signed.as_bytes()).to_bytes()))
}

fn thumbprint() -> String {
    base64url(Sha256::digest(CLIENT_JWK.to_string()))
}

fn seeds() -> Vec<String> {
    let header = json!({"alg": "HS256", "typ": "at+jwt", "kid": "k"});
    let mut claims = json!({
        "iss": ISSUER, "aud": [AUDIENCE], "sub": " é\r\n%", "jti": "1", "scope": "read write",
        "scp": ["admin"], "exp": NOW_SECONDS + 9, "nbf": NOW_SECONDS, "iat": 1.5e9, "azp": 7,
        "org": {"roles": ["a,b", 1.0, null, {"c": true}]}, "tenant_id": "t",
    });
    let bearer = format!("{header}\n{claims}");
    claims["cnf"] = json!({"jkt": thumbprint()});
    let proof_header = json!({"alg": "EdDSA", "typ": "dpop+jwt", "jwk": *CLIENT_JWK});
    let proof_claims = json!({
        "htm": "GET", "htu": "HTTPS://api.example:443/a/../%6Frders?q#f", "iat": NOW_SECONDS,
        "jti": "1", "ath": "$ath",
    });
    vec![
        bearer,
        format!("{header}\n{claims}\n{proof_header}\n{proof_claims}"),
        format!("{}.{}.AAAA", base64url(header.to_string()), base64url(claims.to_string())),
        r#" {"a\u0062": [1.10, -0, 1e3, "\ud83d\ude00\n"], "": {"ab": null}} "#.to_owned(),
    ]
}
