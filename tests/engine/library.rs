//! The library with inline keys, through its public interface.

use std::thread;
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};
use tokengate::{Code, Options, TokenType, Validator, read_unverified};

use crate::support::*;

pub fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs()
}

/// A token for the next hour of the real clock.
pub fn current(key: &Signer, changes: Value) -> String {
    key.token(with(json!({"exp": now() + 3600}), changes))
}

/// `ok`, or the refusal's code.
pub fn code(validator: &Validator, token: &str, options: &Options) -> &'static str {
    validator
        .validate_access_token(token, options)
        .map_or_else(|error| error.code().name(), |_| "ok")
}

fn validator(key: &Signer, settings: Value) -> Validator {
    let provider = provider(json!({"jwks": {"keys": [key.jwk()]}}));
    Validator::new(with(json!({"providers": provider}), settings).to_string()).unwrap()
}

#[test]
fn a_valid_token_gives_its_claims_and_scopes() {
    let (key, expiry) = (Signer::new("ES256", "a"), now() + 3600);
    let validator = validator(&key, json!({"scope_implies": {"write": "read"}}));
    let token = key.token(json!({
        "exp": expiry, "scope": "write", "scp": ["audit"], "azp": "web", "tenant_id": "acme", "jti": "7",
        "email": "user@example.com", "email_verified": "true", "realm": {"roles": ["admin"]},
    }));
    let valid =
        validator.validate_access_token(&format!(" bearer  {token}\n"), &Options::new()).unwrap();

    assert_eq!(
        [
            valid.subject(),
            valid.issuer(),
            valid.client_id(),
            valid.tenant(),
            valid.token_id(),
            valid.email()
        ],
        ["user", ISSUER, "web", "acme", "7", "user@example.com"].map(Some)
    );
    assert_eq!(
        (valid.provider(), valid.raw(), valid.token_type()),
        ("default", &*token, TokenType::Bearer)
    );
    assert!(valid.is_email_verified() && valid.audiences().eq([AUDIENCE]));
    assert_eq!(valid.expires_at(), Some(SystemTime::UNIX_EPOCH + Duration::from_secs(expiry)));
    assert!((3000..=3600).contains(&valid.expires_in().unwrap().as_secs()));
    assert_eq!(valid.claim("realm.roles"), Some(json!(["admin"])));
    assert_eq!(valid.claims(), read_unverified(&token).unwrap().claims);

    assert!(valid.scopes().eq(["write", "audit"]));
    assert!(valid.has_all_scopes(["read", "audit"]) && !valid.has_all_scopes(["read", "writ"]));
    assert!(valid.has_any_scope(["x", "write"]) && !valid.has_any_scope(["", "write audit"]));
    assert!(!format!("{valid:?}").contains(&token));
}

#[test]
fn each_option_adds_its_demand_also_to_a_cached_token() {
    let key = Signer::named("a");
    let validator = validator(&key, json!({}));
    let token = key.token(
        json!({"exp": now() - 5, "scope": "a b", "aud": [AUDIENCE, "second"], "nonce": "n"}),
    );
    let options = || Options::new().clock_skew(Duration::from_secs(3600));
    for (options, expected) in [
        (options(), "ok"),
        (options().clock_skew(Duration::ZERO), "token_expired"),
        (options().audience("third").audience("second"), "ok"),
        (options().audience("third"), "invalid_audience"),
        (options().scope("b a"), "ok"),
        (options().scope("c").scope("a"), "insufficient_scope"),
        (options().required_claim("sub"), "ok"),
        (options().required_claim("email"), "missing_required_claim"),
        (options().nonce(""), "invalid_claim"),
        (options().provider("default"), "ok"),
        (options().provider("nobody"), "idp_configuration_error"),
        (options().tenant("acme"), "unknown_tenant"),
        (options().introspect(), "idp_configuration_error"),
    ] {
        assert_eq!(code(&validator, &token, &options), expected);
    }
}

#[test]
fn an_error_says_what_was_compared_and_holds_no_token() {
    let key = Signer::named("a");
    let token = current(&key, json!({"aud": "other\n"}));
    let error =
        validator(&key, json!({})).validate_access_token(&token, &Options::new()).unwrap_err();
    assert_eq!((error.code(), error.code().status()), (Code::InvalidAudience, 401));
    assert_eq!(
        [error.claim(), error.found(), error.expected()],
        ["aud", r#""other\n""#, r#""api""#].map(Some)
    );
    assert!(token.split('.').all(|part| !format!("{error} {error:?}").contains(part)));
}

#[test]
fn it_enforces_whatever_the_mode_and_routes_say() {
    let key = Signer::named("a");
    let validator = validator(&key, json!({"mode": "disabled", "routes": {"auth": "none"}}));
    for (token, expected) in [
        (String::new(), "missing_token"),
        ("Bearer ".to_owned(), "missing_token"),
        ("opaque".to_owned(), "invalid_token_format"),
        ("é".repeat(10_000), "token_too_large"),
        (key.compact(json!({"alg": "none"}), claims(json!({}))), "algorithm_not_allowed"),
        (current(&Signer::named("a"), json!({})), "signature_invalid"),
        (current(&Signer::named("b"), json!({})), "key_not_found"),
    ] {
        assert_eq!(code(&validator, &token, &Options::new()), expected);
    }
}

#[test]
fn id_tokens_and_access_tokens_are_kept_apart() {
    let key = Signer::named("a");
    let validator = validator(&key, json!({}));
    let id_claims = claims(
        json!({"aud": "web", "nonce": "n", "iat": now(), "exp": now() + 3600, "name": "User"}),
    );
    let id_token = key.compact(json!({"alg": "EdDSA"}), &id_claims);
    let check = |token: &str, client, nonce| {
        validator.validate_id_token(token, client, &Options::new().nonce(nonce))
    };

    let valid = check(&id_token, "web", "n").unwrap();
    assert_eq!((valid.nonce(), valid.name()), (Some("n"), Some("User")));
    assert_eq!(check(&id_token, "web", "m").unwrap_err().claim(), Some("nonce"));
    assert_eq!(check(&id_token, "app", "n").unwrap_err().code(), Code::InvalidAudience);
    assert_eq!(code(&validator, &id_token, &Options::new()), "invalid_audience");
    let access_token = key.compact(json!({"alg": "EdDSA", "typ": "at+jwt"}), id_claims);
    assert_eq!(check(&access_token, "web", "n").unwrap_err().code(), Code::WrongTokenKind);
}

#[test]
fn a_tenant_or_provider_admits_only_its_own_tokens() {
    let (acme, globex) = (Signer::named("k"), Signer::named("k"));
    let own =
        |id, key: &Signer| provider(json!({"id": id, "issuer": id, "jwks": {"keys": [key.jwk()]}}));
    let validator = validator(
        &acme,
        json!({
            "providers": [own("a", &acme), own("g", &globex)],
            "tenants": {"from": {"header": "x-tenant"}, "providers": {"Acme": "a", "Globex": "g"}},
        }),
    );
    let token = current(&acme, json!({"iss": "a"}));
    let valid = validator.validate_access_token(&token, &Options::new().tenant("ACME")).unwrap();
    assert_eq!((valid.tenant(), valid.provider()), (Some("Acme"), "a"));
    assert_eq!(code(&validator, &token, &Options::new()), "unknown_tenant");
    assert_eq!(code(&validator, &token, &Options::new().tenant("globex")), "untrusted_issuer");
    assert_eq!(code(&validator, &token, &Options::new().provider("g")), "untrusted_issuer");
    let forged = current(&globex, json!({"iss": "a"}));
    assert_eq!(code(&validator, &forged, &Options::new().provider("a")), "signature_invalid");
}

#[test]
fn a_certificate_bound_token_needs_its_certificate() {
    let key = Signer::named("a");
    let validator = validator(&key, json!({}));
    let token = current(&key, json!({"cnf": {"x5t#S256": base64url([1; 32])}}));
    for (options, expected) in [
        (Options::new().client_certificate_sha256([1; 32]), "ok"),
        (Options::new().client_certificate_sha256([2; 32]), "binding_mismatch"),
        (Options::new(), "binding_mismatch"),
        (Options::new().binding_is_checked_elsewhere(), "ok"),
    ] {
        assert_eq!(code(&validator, &token, &options), expected);
    }
}

#[test]
fn a_dpop_proof_needs_the_nonce_and_passes_on_one_thread_only() {
    let (key, client) = (Signer::named("a"), Signer::new("ES256", ""));
    let dpop = json!({"nonce": {"secret": "sixteen bytes or more"}, "max_age_seconds": 600});
    let validator = validator(&key, json!({"dpop": dpop}));
    let token = current(&key, json!({"cnf": {"jkt": client.thumbprint()}}));
    let proving = |nonce: Option<String>| {
        let proof = client.proof(&token, json!({}), json!({"iat": now(), "nonce": nonce}));
        Options::new().dpop(proof, "GET", "https://api.example/?page=2")
    };
    assert_eq!(code(&validator, &token, &Options::new()), "binding_mismatch");
    assert_eq!(code(&validator, &token, &proving(None)), "use_dpop_nonce");

    let options = proving(validator.dpop_nonce());
    assert_eq!(code(&validator, &format!("Bearer {token}"), &options), "binding_mismatch");
    let results = thread::scope(|scope| {
        let validate = || validator.validate_access_token(&token, &options);
        [(); 16].map(|()| scope.spawn(validate)).map(|thread| thread.join().unwrap())
    });
    assert!(results.iter().flatten().map(|valid| valid.token_type()).eq([TokenType::Dpop]));
    assert!(
        results
            .iter()
            .filter_map(|result| result.as_ref().err())
            .all(|error| error.code() == Code::DpopReplay)
    );
}

#[test]
fn reading_unverified_checks_the_form_and_nothing_else() {
    let token = Signer::named("a").token(json!({"exp": 1}));
    let read = read_unverified(&format!("Bearer {token}")).unwrap();
    assert_eq!(
        (read.header, read.claims),
        (json!({"alg": "EdDSA", "kid": "a"}), claims(json!({"exp": 1})))
    );
    let codes =
        ["", "a.b.c", &"a".repeat(300_000)].map(|token| read_unverified(token).unwrap_err().code());
    assert_eq!(codes, [Code::MissingToken, Code::InvalidTokenFormat, Code::TokenTooLarge]);
}
