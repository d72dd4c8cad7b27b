//! The library's own fetches, against a server on loopback.

use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tokengate::internals::limits;
use tokengate::{Options, Validator};

use crate::library::{code, current};
use crate::support::loopback::Server;
use crate::support::*;

fn validator(server: &Server, settings: Value) -> Validator {
    // A busy machine must not turn into a time-out.
    let base = json!({"issuer": server.origin, "timeout_seconds": 30});
    Validator::new(json!({"providers": provider(with(base, settings))}).to_string()).unwrap()
}

fn token(server: &Server, key: &Signer) -> String {
    current(key, json!({"iss": server.origin}))
}

fn verdict(validator: &Validator, token: &str) -> &'static str {
    code(validator, token, &Options::new())
}

fn wait_until(is_so: impl Fn() -> bool) {
    let began = Instant::now();
    while !is_so() {
        assert!(began.elapsed() < Duration::from_secs(60), "it never happened");
        thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn many_threads_share_the_first_fetch_and_the_one_for_a_rotation() {
    let (old, new) = (Signer::new("RS256", "old"), Signer::named("new"));
    let server = Server::start(&old);
    let validator = validator(&server, json!({"jwks_cooldown_seconds": 600}));
    for (key, fetches) in [(&old, 1), (&new, 2)] {
        server.publish(key);
        let token = token(&server, key);
        thread::scope(|scope| {
            for _ in 0..32 {
                scope.spawn(|| (0..20).for_each(|_| assert_eq!(verdict(&validator, &token), "ok")));
            }
        });
        assert_eq!((server.requests(DISCOVERY).len(), server.requests(KEYS).len()), (1, fetches));
    }
    assert_eq!(verdict(&validator, &token(&server, &old)), "key_not_found");
    let request = &server.requests(KEYS)[0];
    for part in ["user-agent: tokengate/", "accept-encoding: identity", "application/jwk-set+json"]
    {
        assert!(request.contains(part), "{request}");
    }
}

#[test]
fn keys_are_fetched_and_refreshed_with_no_token_asking() {
    let server = Server::start(&Signer::named("a"));
    let _validator = validator(&server, json!({"jwks_cache_ttl_seconds": 1}));
    wait_until(|| server.requests(KEYS).len() >= 3);
}

#[test]
fn an_outage_is_a_503_and_ends_by_itself() {
    let key = Signer::named("a");
    let server = Server::start(&key);
    server.reply(KEYS, "500 Internal Server Error", "");
    let (validator, token) = (validator(&server, json!({})), token(&server, &key));
    assert_eq!(verdict(&validator, &token), "jwks_unavailable");
    server.publish(&key);
    wait_until(|| verdict(&validator, &token) == "ok");
}

#[test]
fn a_redirect_is_not_followed_and_silence_times_out() {
    let key = Signer::named("a");
    let server = Server::start(&key);
    server.reply("/old", &format!("302 Found\r\nlocation: {}{KEYS}", server.origin), "");
    for (path, timeout) in [("/old", 30), ("/silent", 1)] {
        let settings =
            json!({"jwks_uri": format!("{}{path}", server.origin), "timeout_seconds": timeout});
        assert_eq!(
            verdict(&validator(&server, settings), &token(&server, &key)),
            "jwks_unavailable"
        );
    }
    assert_eq!(server.requests(KEYS).len(), 0);
}

#[test]
fn a_response_may_be_as_large_as_the_limit() {
    let key = Signer::named("a");
    let (server, set) = (Server::start(&key), json!({"keys": [key.jwk()]}).to_string());
    for (excess, expected) in [(0, "ok"), (1, "jwks_unavailable")] {
        server.reply(
            KEYS,
            "200 OK",
            set.clone() + &" ".repeat(limits::RESPONSE_BYTES + excess - set.len()),
        );
        assert_eq!(verdict(&validator(&server, json!({})), &token(&server, &key)), expected);
    }
}

#[test]
fn introspection_sends_credentials_and_sees_a_revocation_when_asked_to() {
    let server = Server::start(&Signer::named("a"));
    server.reply(INTROSPECTION, "200 OK", json!({"active": true, "aud": AUDIENCE, "sub": "user"}));
    let settings =
        json!({"client_id": "gate", "client_secret": "a b", "auth": "post", "cache_seconds": 600});
    let validator = validator(&server, json!({"introspection": settings}));
    let valid = validator.validate_access_token("op&que", &Options::new()).unwrap();
    assert_eq!((valid.subject(), valid.expires_at()), (Some("user"), None));
    let form = "token=op%26que&token_type_hint=access_token&client_id=gate&client_secret=a%20b";
    assert!(server.requests(INTROSPECTION)[0].ends_with(form));

    server.reply(INTROSPECTION, "200 OK", json!({"active": false}));
    assert_eq!(code(&validator, "op&que", &Options::new().introspect()), "token_revoked");
}
