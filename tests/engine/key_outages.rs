//! Keys in bad times: failed fetches, back-off, stale keys, lost workers and a clock that jumps.

use serde_json::{Value, json};
use tokengate::internals::{CallError, Metric, ProviderMetric, limits};

use crate::support::*;

/// One key, at a configured URL, so that each attempt is one call.
fn gateway(settings: Value) -> (Gateway, Signer) {
    let key = Signer::named("a");
    let settings = with(json!({"jwks_uri": "https://idp.example/keys"}), settings);
    (Gateway::fetching(&key, settings), key)
}

/// The time between calls, to the half second below.
fn gaps(times: &[u64]) -> Vec<u64> {
    times.windows(2).map(|pair| (pair[1] - pair[0]) / 500 * 500).collect()
}

fn troubles() -> [Trouble; 10] {
    [
        Trouble::Status(500),
        Trouble::Status(302),
        Trouble::Status(203),
        Trouble::Body("<html>"),
        Trouble::Body(r#"{"keys": []}"#),
        Trouble::Body(r#"{"keys": [{"kty": "RSA", "n": "AQAB", "e": "AQAB"}]}"#),
        Trouble::Error(CallError::TooLarge),
        Trouble::Error(CallError::NotSent),
        Trouble::Silence,
        Trouble::Lost,
    ]
}

#[test]
fn without_keys_every_failure_is_a_503_soon_after_the_time_out() {
    for trouble in troubles() {
        for (url, code) in [(DISCOVERY, "discovery_failed"), (KEYS, "jwks_unavailable")] {
            let (mut gateway, key) = gateway(json!({"jwks_uri": null}));
            (gateway.idp.trouble, gateway.idp.troubled_urls) = (Some(trouble.clone()), url);
            let ids = gateway.send_to_all(&key.bearer(json!({})));
            let longest = if matches!(trouble, Trouble::Lost) { 12_100 } else { 5100 };
            assert!(gateway.settle() <= longest, "{trouble:?}");
            assert_eq!(gateway.common_state(&ids), code, "{trouble:?}");
        }
    }
}

#[test]
fn no_failure_replaces_good_keys() {
    for trouble in troubles() {
        let (mut gateway, key) = gateway(json!({}));
        gateway.run_for(SECOND);
        gateway.idp.trouble = Some(trouble.clone());
        let unknown = Signer::named("b").bearer(json!({}));
        assert_eq!(gateway.ask(&unknown).code, "jwks_unavailable", "{trouble:?}");
        assert_eq!(gateway.at_once(&key.bearer(json!({}))), "ok", "{trouble:?}");
    }
}

#[test]
fn a_missing_cluster_is_the_operators_fault() {
    let (mut gateway, key) = gateway(json!({}));
    gateway.idp.trouble = Some(Trouble::Error(CallError::UnknownCluster("idp".to_owned())));
    assert_eq!(gateway.verdict(&key.bearer(json!({}))), "idp_configuration_error");
}

#[test]
fn without_keys_retries_back_off_to_five_seconds_whatever_the_traffic() {
    let (mut gateway, key) = gateway(json!({}));
    let request = key.bearer(json!({}));
    gateway.idp.trouble = Some(Trouble::Status(503));
    while gateway.idp.calls(KEYS) < 8 {
        assert_eq!(gateway.verdict(&request), "jwks_unavailable");
        gateway.run_for(100);
    }
    assert_eq!(gaps(&gateway.idp.times(KEYS)), [500, 1000, 2000, 4000, 5000, 5000, 5000]);
    gateway.idp.trouble = None;
    gateway.run_for(5300);
    assert_eq!(gateway.at_once(&request), "ok");
}

#[test]
fn with_keys_retries_back_off_to_a_minute_and_start_afresh_after_a_success() {
    let (mut gateway, _) = gateway(json!({"jwks_cache_ttl_seconds": 100}));
    gateway.run_for(SECOND);
    gateway.idp.trouble = Some(Trouble::Status(503));
    gateway.run_until(270 * SECOND);
    let expected = [75_000, 500, 1000, 2000, 4000, 8000, 16_000, 32_000, 60_000, 60_000];
    assert_eq!(gaps(&gateway.idp.times(KEYS)), expected);
    assert_eq!(gateway.counters.get(Metric::Provider(0, ProviderMetric::JwksFetchFailed)), 10);
    assert_eq!(gateway.counters.get(Metric::Provider(0, ProviderMetric::KeysAgeSeconds)), 269);

    gateway.idp.trouble = None;
    gateway.run_until(330 * SECOND);
    gateway.idp.trouble = Some(Trouble::Status(503));
    gateway.run_until(398 * SECOND);
    assert_eq!(gaps(&gateway.idp.times(KEYS))[11..13], [75_000, 500]);
}

#[test]
fn stale_keys_serve_for_exactly_their_allowance_even_for_a_cached_token() {
    let (mut gateway, key) =
        gateway(json!({"jwks_cache_ttl_seconds": 60, "jwks_max_stale_seconds": 100}));
    let request = key.bearer(json!({}));
    assert_eq!(gateway.verdict(&request), "ok");
    gateway.idp.trouble = Some(Trouble::Status(500));
    gateway.run_until(gateway.idp.latency + 160 * SECOND - 1);
    assert_eq!(gateway.at_once(&request), "ok");
    gateway.run_for(1);
    assert_eq!(gateway.verdict(&request), "jwks_unavailable");
    gateway.idp.trouble = None;
    gateway.run_for(5300);
    assert_eq!(gateway.at_once(&request), "ok");
}

#[test]
fn another_worker_takes_over_a_lost_lease_and_the_late_answer_is_dropped() {
    let ((mut gateway, old), new) = (gateway(json!({})), Signer::named("new"));
    gateway.run_for(0);
    gateway.frozen = Some(0);
    gateway.idp.publish(&[&new]);
    let id = gateway.send(1, &new.bearer(json!({})));
    gateway.settle();
    assert_eq!((gateway.state(id), gateway.idp.times(KEYS)), ("ok", vec![0, 6 * SECOND]));

    gateway.frozen = None;
    gateway.run_for(2 * SECOND);
    assert_eq!(gateway.at_once(&new.bearer(json!({}))), "ok");
    assert_eq!(gateway.verdict(&old.bearer(json!({}))), "key_not_found");
}

#[test]
fn a_worker_that_is_replaced_hands_its_fetch_over_at_once() {
    let (mut gateway, key) = gateway(json!({}));
    gateway.run_for(0);
    let id = gateway.send(1, &key.bearer(json!({})));
    gateway.restart(0);
    assert!(gateway.settle() <= 100);
    assert_eq!(gateway.state(id), "ok");
}

#[test]
fn a_clock_set_back_stops_neither_refreshes_nor_rotation() {
    let (mut gateway, old) = gateway(json!({}));
    let (second, third) = (Signer::named("second"), Signer::named("third"));
    gateway.run_for(SECOND);
    assert_eq!(gateway.verdict(&second.bearer(json!({}))), "key_not_found");
    gateway.idp.publish(&[&second]);
    gateway.now -= 86_400 * SECOND;
    gateway.run_for(SECOND);
    assert_eq!(gateway.at_once(&second.bearer(json!({}))), "ok");
    gateway.idp.publish(&[&third]);
    assert_eq!(gateway.verdict(&third.bearer(json!({}))), "ok");
    assert_eq!(gateway.at_once(&old.bearer(json!({}))), "key_not_found");
}

#[test]
fn a_clock_set_back_during_a_fetch_strands_nobody() {
    let (mut gateway, key) = gateway(json!({}));
    gateway.idp.trouble = Some(Trouble::Lost);
    let ids = gateway.send_to_all(&key.bearer(json!({})));
    gateway.idp.trouble = None;
    gateway.now -= 3600 * SECOND;
    assert!(gateway.settle() <= 200);
    assert_eq!(gateway.common_state(&ids), "ok");
}

#[test]
fn a_clock_set_far_ahead_costs_one_fetch() {
    let (mut gateway, key) = gateway(json!({}));
    gateway.run_for(SECOND);
    gateway.now += 3 * 86_400 * SECOND;
    assert_eq!(gateway.verdict(&key.bearer(json!({}))), "ok");
    assert_eq!(gateway.idp.calls(KEYS), 2);
}

#[test]
fn a_full_waiting_room_refuses_only_its_own_provider_and_hang_ups_make_room() {
    let (key, other) = (Signer::named("a"), "https://other.example");
    let providers =
        [provider(json!({"id": "down"})), provider(json!({"id": "up", "issuer": other}))];
    let mut gateway = Gateway::new(json!({"providers": providers}));
    gateway.idp.publish(&[&key]);
    (gateway.idp.trouble, gateway.idp.troubled_urls) = (Some(Trouble::Silence), ISSUER);
    let request = key.bearer(json!({}));
    let mut ids: Vec<_> =
        (0..limits::WAITING_REQUESTS).map(|_| gateway.send(0, &request)).collect();
    let one_too_many = gateway.send(0, &request);
    assert_eq!(gateway.state(one_too_many), "overloaded");

    gateway.hang_up(ids.swap_remove(0));
    ids.push(gateway.send(0, &request));
    let unharmed = gateway.send(0, &key.bearer(json!({"iss": other})));
    gateway.run_for(200);
    assert_eq!((gateway.state(unharmed), gateway.common_state(&ids)), ("ok", "waits"));
    gateway.settle();
    assert_eq!(gateway.common_state(&ids), "discovery_failed");
}

#[test]
fn a_fetch_goes_on_when_the_client_that_caused_it_hangs_up() {
    let (mut gateway, key) = gateway(json!({}));
    let ids = gateway.send_to_all(&key.bearer(json!({})));
    gateway.hang_up(ids[0]);
    gateway.settle();
    assert_eq!((gateway.common_state(&ids[1..]), gateway.idp.calls(KEYS)), ("ok", 1));
}
