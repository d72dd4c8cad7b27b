//! Keys in good times: one fetch for all workers, refreshes, rotation and the cooldown.

use serde_json::json;
use tokengate::internals::{Metric, ProviderMetric};

use crate::support::*;

fn running(key: &Signer, settings: serde_json::Value) -> Gateway {
    let mut gateway = Gateway::fetching(key, settings);
    gateway.run_for(SECOND);
    gateway
}

#[test]
fn the_first_fetch_starts_unasked_and_serves_all_workers() {
    let key = Signer::named("a");
    let mut gateway = running(&key, json!({}));
    assert_eq!(gateway.at_once(&key.bearer(json!({}))), "ok");
    assert_eq!((gateway.idp.times(DISCOVERY), gateway.idp.times(KEYS)), (vec![0], vec![50]));
    assert_eq!(gateway.counters.get(Metric::Provider(0, ProviderMetric::JwksFetchOk)), 1);
    assert_eq!(gateway.counters.get(Metric::Provider(0, ProviderMetric::Keys)), 1);
}

#[test]
fn requests_on_every_worker_wait_for_one_first_fetch() {
    let key = Signer::named("a");
    let (mut gateway, request) = (Gateway::fetching(&key, json!({})), key.bearer(json!({})));
    let ids: Vec<_> = (0..10).flat_map(|_| gateway.send_to_all(&request)).collect();
    assert_eq!(gateway.common_state(&ids), "waits");
    assert!(gateway.settle() <= 120);
    assert_eq!(gateway.common_state(&ids), "ok");
    assert_eq!((gateway.idp.calls(DISCOVERY), gateway.idp.calls(KEYS)), (1, 1));
    assert_eq!(gateway.counters.get(Metric::Allowed), 40);
}

#[test]
fn keys_are_refreshed_before_they_expire_so_no_request_waits() {
    let key = Signer::named("a");
    let mut gateway =
        running(&key, json!({"jwks_cache_ttl_seconds": 100, "jwks_max_stale_seconds": 0}));
    let request = key.bearer(json!({}));
    for _ in 0..310 {
        assert_eq!(gateway.at_once(&request), "ok");
        gateway.run_for(SECOND);
    }
    let seconds: Vec<u64> = gateway.idp.times(KEYS).iter().map(|time| time / SECOND).collect();
    assert_eq!(seconds, [0, 75, 150, 225, 300]);
}

#[test]
fn max_age_shortens_the_time_to_live_but_not_below_a_minute() {
    for (header, refreshed_at) in
        [("public, max-age=120", 90), ("max-age=1", 45), ("max-age=9999", 150), ("no-store", 150)]
    {
        let mut gateway =
            Gateway::fetching(&Signer::named("a"), json!({"jwks_cache_ttl_seconds": 200}));
        gateway.idp.cache_control = header;
        gateway.run_for(160 * SECOND);
        assert_eq!(gateway.idp.times(KEYS)[1] / SECOND, refreshed_at, "{header}");
    }
}

#[test]
fn a_new_key_costs_one_fetch_and_a_removed_one_ends_its_cached_tokens() {
    let (old, new) = (Signer::named("old"), Signer::named("new"));
    let (mut gateway, cached) = (running(&old, json!({})), old.bearer(json!({})));
    assert_eq!(gateway.at_once(&cached), "ok");
    gateway.idp.publish(&[&new]);
    assert_eq!(gateway.verdict(&new.bearer(json!({}))), "ok");
    assert_eq!(gateway.at_once(&cached), "key_not_found");
    assert_eq!(gateway.idp.calls(KEYS), 2);
}

#[test]
fn a_key_replaced_under_its_old_kid_ends_its_cached_tokens_at_the_refresh() {
    let (old, new) = (Signer::named("same"), Signer::named("same"));
    let mut gateway = running(&old, json!({"jwks_cache_ttl_seconds": 60}));
    let cached = old.bearer(json!({}));
    assert_eq!(gateway.at_once(&cached), "ok");
    gateway.idp.publish(&[&new]);
    gateway.run_for(45 * SECOND);
    assert_eq!(gateway.verdict(&cached), "signature_invalid");
    assert_eq!(gateway.at_once(&new.bearer(json!({}))), "ok");
}

#[test]
fn a_stream_of_unknown_keys_causes_one_fetch_for_each_cooldown() {
    let key = Signer::named("a");
    let (mut gateway, unknown) = (running(&key, json!({})), Signer::named("b").bearer(json!({})));
    for _ in 0..35 {
        assert_eq!(gateway.verdict(&unknown), "key_not_found");
        gateway.run_for(SECOND);
    }
    let demanded = &gateway.idp.times(KEYS)[1..];
    assert_eq!(demanded.len(), 4);
    assert!(demanded.windows(2).all(|pair| pair[1] - pair[0] >= 10 * SECOND), "{demanded:?}");
}

#[test]
fn the_cooldown_ends_to_the_millisecond() {
    let (old, new) = (Signer::named("old"), Signer::named("new"));
    let (mut gateway, request) = (running(&old, json!({})), new.bearer(json!({})));
    assert_eq!(gateway.verdict(&request), "key_not_found");
    gateway.idp.publish(&[&new]);
    gateway.run_until(11 * SECOND - 1);
    assert_eq!(gateway.at_once(&request), "key_not_found");
    gateway.run_for(1);
    assert_eq!(gateway.verdict(&request), "ok");
}

#[test]
fn a_request_that_joined_a_fetch_too_early_for_its_key_gets_another() {
    let (old, new) = (Signer::named("old"), Signer::named("new"));
    let mut gateway = Gateway::fetching(&old, json!({}));
    gateway.run_for(60);
    gateway.idp.publish(&[&old, &new]);
    assert_eq!(gateway.verdict(&new.bearer(json!({}))), "ok");
    assert_eq!(gateway.idp.calls(KEYS), 2);
}

#[test]
fn a_token_that_would_fail_anyway_causes_no_fetch() {
    let mut gateway = running(&Signer::named("a"), json!({"revoked": {"jti": "lost"}}));
    let foreign = Signer::named("b").bearer(json!({"iss": "https://other.example"}));
    assert_eq!(gateway.at_once(&foreign), "untrusted_issuer");
    for flaw in [json!({"exp": 1}), json!({"aud": "other"}), json!({"jti": "lost"})] {
        assert_eq!(gateway.at_once(&Signer::named("a").bearer(flaw.clone())), "signature_invalid");
        assert_eq!(gateway.at_once(&Signer::named("b").bearer(flaw)), "key_not_found");
    }
    assert_eq!(gateway.idp.calls(KEYS), 1);
}

#[test]
fn a_rotation_that_keeps_the_kid_refuses_nobody() {
    let (old, new) = (Signer::named("same"), Signer::named("same"));
    let mut gateway = running(&old, json!({}));
    gateway.idp.publish(&[&new]);
    assert_eq!(gateway.verdict(&new.bearer(json!({}))), "ok");
    assert_eq!(gateway.at_once(&old.bearer(json!({}))), "signature_invalid");
    assert_eq!(gateway.idp.calls(KEYS), 2);
}

#[test]
fn inline_keys_alone_are_never_fetched() {
    let mut gateway = Gateway::inline(&Signer::named("a"), json!({}));
    gateway.run_for(10 * SECOND);
    assert_eq!(gateway.at_once(&Signer::named("b").bearer(json!({}))), "key_not_found");
    assert_eq!(gateway.idp.calls(DISCOVERY) + gateway.idp.calls(KEYS), 0);
}

#[test]
fn inline_keys_beside_a_url_serve_until_the_first_fetch_succeeds() {
    let (inline, fetched) = (Signer::named("inline"), Signer::named("fetched"));
    let settings =
        json!({"jwks": {"keys": [inline.jwk()]}, "jwks_uri": "https://idp.example/keys"});
    let (mut gateway, request) = (Gateway::fetching(&fetched, settings), inline.bearer(json!({})));
    gateway.idp.trouble = Some(Trouble::Status(500));
    gateway.run_for(10 * SECOND);
    assert_eq!(gateway.at_once(&request), "ok");
    gateway.idp.trouble = None;
    gateway.run_for(6 * SECOND);
    assert_eq!(gateway.verdict(&request), "key_not_found");
}

#[test]
fn keys_that_have_moved_are_discovered_again() {
    let (old, new) = (Signer::named("old"), Signer::named("new"));
    let mut gateway = running(&old, json!({}));
    gateway.run_for(20 * SECOND);
    gateway.idp.keys_path = "/moved";
    gateway.idp.publish(&[&new]);
    assert_eq!(gateway.ask(&new.bearer(json!({}))).code, "jwks_unavailable");
    gateway.run_for(2 * SECOND);
    assert_eq!(gateway.at_once(&new.bearer(json!({}))), "ok");
}

#[test]
fn a_reloaded_worker_uses_the_keys_that_are_there() {
    let key = Signer::named("a");
    let mut gateway = running(&key, json!({}));
    (0..4).for_each(|worker| gateway.restart(worker));
    assert_eq!(gateway.at_once(&key.bearer(json!({}))), "ok");
    assert_eq!(gateway.idp.calls(KEYS), 1);
}
