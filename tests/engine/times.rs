//! Each limit in time, to the millisecond, for a token that is cached by then.

use serde_json::{Value, json};
use tokengate::internals::Metric;

use crate::support::*;

/// The codes a millisecond before and at a moment, which is in milliseconds from the start.
fn around(moment: u64, settings: Value, route: Value, claims: Value) -> [&'static str; 2] {
    let key = Signer::named("a");
    let provider = provider(with(json!({"jwks": {"keys": [key.jwk()]}}), settings));
    let mut gateway = Gateway::new(json!({"providers": provider, "routes": route}));
    let request = key.bearer(claims);
    gateway.ask(&request);
    let codes = [moment - 1, moment].map(|time| {
        gateway.now = START * SECOND + time;
        gateway.ask(&request).code
    });
    assert_eq!(gateway.counters.get(Metric::CacheHit), 2);
    codes
}

#[test]
fn a_token_ends_at_exp_plus_the_skew() {
    let skew = |seconds| json!({"clock_skew_seconds": seconds});
    for (moment, provider, route) in [
        (70_500, json!({}), json!({})),
        (10_500, skew(0), json!({})),
        (10_500, skew(30), skew(0)),
        (15_500, skew(0), skew(5)),
    ] {
        let expiry = json!({"exp": START as f64 + 10.5});
        assert_eq!(around(moment, provider, route, expiry), ["ok", "token_expired"]);
    }
}

#[test]
fn a_token_begins_at_nbf_and_iat_less_the_skew() {
    for claim in ["nbf", "iat"] {
        let codes = around(40 * SECOND, json!({}), json!({}), json!({claim: START + 100}));
        assert_eq!(codes, ["token_not_yet_valid", "ok"], "{claim}");
    }
}

#[test]
fn the_longest_lifetime_takes_no_skew() {
    let settings = json!({"max_lifetime_seconds": 300});
    assert_eq!(
        around(100 * SECOND, settings, json!({}), json!({"exp": START + 400})),
        ["invalid_claim", "ok"]
    );
}

#[test]
fn a_sign_in_gets_too_old_with_no_skew() {
    let route = json!({"max_age_seconds": 30});
    let codes = around(30 * SECOND + 1, json!({}), route, json!({"auth_time": START}));
    assert_eq!(codes, ["ok", "insufficient_user_authentication"]);
}

#[test]
fn a_token_that_expires_while_it_waits_for_keys_is_refused() {
    let key = Signer::named("a");
    let mut gateway = Gateway::fetching(&key, json!({"clock_skew_seconds": 0}));
    gateway.idp.latency = SECOND;
    assert_eq!(gateway.verdict(&key.bearer(json!({"exp": START + 1}))), "token_expired");
}
