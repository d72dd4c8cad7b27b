//! Introspection and userinfo: shared calls, the cache of answers, failures and floods.

use serde_json::{Value, json};
use tokengate::internals::{CallError, limits};

use crate::support::*;

const MOST_CALLS: usize = limits::CALLS_IN_FLIGHT + limits::CALLS_QUEUED;

/// A running gateway whose provider calls the token `good` active.
fn gateway(introspection: Value) -> (Gateway, Signer) {
    let key = Signer::named("a");
    let mut gateway = Gateway::new(json!({
        "providers": provider(json!({"introspection": introspection, "userinfo": {}, "clock_skew_seconds": 0})),
        "routes": [{"path": "/live", "introspect": true}, {"path": "/me", "userinfo": true}],
    }));
    gateway.idp.publish(&[&key]);
    gateway.idp.answers.insert("good".to_owned(), claims(json!({})));
    gateway.run_for(SECOND);
    (gateway, key)
}

fn flood(gateway: &mut Gateway, count: usize, padding: usize) -> Vec<u32> {
    let made_up = |number| Get::bearer(&format!("{number:04}{}", "x".repeat(padding)));
    (0..count).map(|number| gateway.send(0, &made_up(number))).collect()
}

#[test]
fn concurrent_requests_share_a_call_even_if_the_first_hangs_up() {
    let (mut gateway, _) = gateway(json!({}));
    let ids: Vec<_> = (0..100).map(|_| gateway.send(0, &Get::bearer("good"))).collect();
    gateway.hang_up(ids[0]);
    gateway.settle();
    assert_eq!((gateway.common_state(&ids[1..]), gateway.idp.calls(INTROSPECTION)), ("ok", 1));
}

#[test]
fn a_revocation_bites_when_the_cached_answer_ends() {
    for (path, endpoint) in [("/", INTROSPECTION), ("/me", USERINFO)] {
        let ((mut gateway, _), request) = (gateway(json!({})), Get::bearer("good").to(path));
        assert_eq!(gateway.ask(&request).header("x-auth-subject"), Some("user"));
        gateway.idp.answers.clear();
        gateway.run_for(30 * SECOND - 1);
        assert_eq!((gateway.ask(&request).code, gateway.idp.calls(endpoint)), ("ok", 1));
        gateway.run_for(1);
        assert_eq!(gateway.ask(&request).code, "token_revoked");
    }
}

#[test]
fn an_answer_is_not_cached_past_exp() {
    let ((mut gateway, _), request) =
        (gateway(json!({"cache_seconds": 3600})), Get::bearer("good"));
    gateway.idp.answers.insert("good".to_owned(), claims(json!({"exp": START + 10})));
    assert_eq!(gateway.ask(&request).code, "ok");
    gateway.run_until(10 * SECOND - 1);
    assert_eq!((gateway.ask(&request).code, gateway.idp.calls(INTROSPECTION)), ("ok", 1));
    gateway.run_for(1);
    assert_eq!(
        (gateway.ask(&request).code, gateway.idp.calls(INTROSPECTION)),
        ("token_expired", 2)
    );
}

#[test]
fn a_clock_set_back_does_not_stretch_a_cached_answer() {
    let (mut gateway, _) = gateway(json!({}));
    assert_eq!(gateway.ask(&Get::bearer("good")).code, "ok");
    gateway.idp.answers.clear();
    gateway.now -= 3600 * SECOND;
    assert_eq!(gateway.ask(&Get::bearer("good")).code, "token_revoked");
}

#[test]
fn a_refusal_is_cached_for_five_seconds() {
    let ((mut gateway, _), request) = (gateway(json!({})), Get::bearer("new"));
    assert_eq!(gateway.ask(&request).code, "token_revoked");
    gateway.idp.answers.insert("new".to_owned(), claims(json!({})));
    gateway.run_for(5 * SECOND - 1);
    assert_eq!(gateway.ask(&request).code, "token_revoked");
    gateway.run_for(1);
    assert_eq!(gateway.ask(&request).code, "ok");
}

#[test]
fn with_no_cache_each_request_is_a_call() {
    let (mut gateway, _) = gateway(json!({"cache_seconds": 0}));
    let codes = ["good", "good", "bad", "bad"].map(|token| gateway.ask(&Get::bearer(token)).code);
    assert_eq!(codes, ["ok", "ok", "token_revoked", "token_revoked"]);
    assert_eq!(gateway.idp.calls(INTROSPECTION), 4);
}

#[test]
fn a_userinfo_answer_opens_no_other_route() {
    let (mut gateway, _) = gateway(json!({}));
    gateway.idp.answers.insert("other".to_owned(), json!({"sub": "user"}));
    assert_eq!(gateway.ask(&Get::bearer("other").to("/me")).code, "ok");
    assert_eq!(gateway.ask(&Get::bearer("other")).code, "invalid_audience");
}

#[test]
fn a_failure_is_a_503_in_time_and_is_not_cached() {
    for trouble in [
        Trouble::Status(500),
        Trouble::Status(401),
        Trouble::Body(""),
        Trouble::Body(r#"{"active": "true", "aud": "api"}"#),
        Trouble::Body(r#"{"active": false, "active": true, "aud": "api"}"#),
        Trouble::Body(r#"{"active": true, "aud": "api", "exp": "never"}"#),
        Trouble::Error(CallError::NotSent),
        Trouble::Silence,
        Trouble::Lost,
    ] {
        let (mut gateway, _) = gateway(json!({}));
        let longest = if matches!(trouble, Trouble::Lost) { 6010 } else { 5000 };
        gateway.idp.trouble = Some(trouble.clone());
        let ids = gateway.send_to_all(&Get::bearer("good"));
        assert!(gateway.settle() <= longest, "{trouble:?}");
        assert_eq!(gateway.common_state(&ids), "introspection_unavailable", "{trouble:?}");
        gateway.idp.trouble = None;
        assert_eq!(gateway.verdict(&Get::bearer("good")), "ok", "{trouble:?}");
    }
}

#[test]
fn an_introspect_route_never_uses_a_call_that_left_before_the_request_came() {
    let (mut gateway, key) = gateway(json!({}));
    let jwt = key.token(json!({}));
    gateway.idp.answers.insert(jwt.clone(), json!({}));
    for token in [jwt.as_str(), "good"] {
        let (request, calls) = (Get::bearer(token).to("/live"), gateway.idp.calls(INTROSPECTION));
        assert_eq!(gateway.ask(&request).code, "ok");
        let before = gateway.send(0, &request);
        gateway.idp.answers.remove(token);
        let after = [(); 20].map(|()| gateway.send(0, &request));
        gateway.settle();
        assert_eq!((gateway.state(before), gateway.common_state(&after)), ("ok", "token_revoked"));
        assert_eq!(gateway.idp.calls(INTROSPECTION), calls + 3);
    }
    assert_eq!(gateway.ask(&Get::bearer("good")).code, "token_revoked");
}

#[test]
fn a_jwt_that_fails_a_local_check_is_not_shown_to_the_provider() {
    let (mut gateway, key) = gateway(json!({}));
    assert_eq!(
        gateway.at_once(&key.bearer(json!({"aud": "other"})).to("/live")),
        "invalid_audience"
    );
    assert_eq!(gateway.idp.calls(INTROSPECTION), 0);
}

#[test]
fn a_flood_is_capped_and_leaves_jwts_and_cached_answers_alone() {
    let (mut gateway, key) = gateway(json!({}));
    let jwt = key.token(json!({}));
    gateway.idp.answers.insert(jwt.clone(), json!({}));
    assert_eq!(gateway.ask(&Get::bearer("good")).code, "ok");

    let ids = flood(&mut gateway, MOST_CALLS + 100, 0);
    let (taken, refused) = ids.split_at(MOST_CALLS);
    assert_eq!(
        (gateway.common_state(taken), gateway.common_state(refused)),
        ("waits", "overloaded")
    );
    assert_eq!(gateway.idp.calls(INTROSPECTION), 1 + limits::CALLS_IN_FLIGHT);

    let requests = [Get::bearer("good"), Get::bearer(&jwt), Get::bearer(&jwt).to("/live")];
    let unharmed = requests.map(|request| gateway.send(0, &request));
    gateway.run_for(gateway.idp.latency);
    assert_eq!(gateway.common_state(&unharmed), "ok");
    gateway.settle();
    assert_eq!(gateway.common_state(taken), "token_revoked");
}

#[test]
fn time_in_the_queue_counts_against_the_time_out_and_the_queue_recovers() {
    let (mut gateway, _) = gateway(json!({}));
    gateway.idp.trouble = Some(Trouble::Silence);
    let ids = flood(&mut gateway, MOST_CALLS, 0);
    assert!(gateway.settle() <= 5 * SECOND);
    assert_eq!(gateway.common_state(&ids), "introspection_unavailable");
    gateway.idp.trouble = None;
    let ids = flood(&mut gateway, MOST_CALLS, 0);
    gateway.settle();
    assert_eq!(gateway.common_state(&ids), "token_revoked");
}

#[test]
fn the_queue_is_bounded_in_bytes() {
    let (mut gateway, _) = gateway(json!({}));
    let room = limits::CALLS_IN_FLIGHT + limits::QUEUED_TOKEN_BYTES / 16_000;
    let ids = flood(&mut gateway, room + 1, 16_000 - 4);
    assert_eq!(
        (gateway.common_state(&ids[..room]), gateway.state(ids[room])),
        ("waits", "overloaded")
    );
}

#[test]
fn a_queued_call_is_dropped_when_its_client_hangs_up() {
    let (mut gateway, _) = gateway(json!({}));
    flood(&mut gateway, MOST_CALLS, 0).into_iter().for_each(|id| gateway.hang_up(id));
    gateway.run_for(SECOND);
    assert_eq!(gateway.idp.calls(INTROSPECTION), limits::CALLS_IN_FLIGHT);
    assert_eq!(gateway.ask(&Get::bearer("good")).code, "ok");
}

#[test]
fn requests_that_share_a_call_are_limited_too() {
    let ((mut gateway, _), request) = (gateway(json!({})), Get::bearer("good"));
    let ids: Vec<_> = (0..=limits::WAITING_REQUESTS).map(|_| gateway.send(0, &request)).collect();
    gateway.settle();
    let (last, others) = ids.split_last().unwrap();
    assert_eq!((gateway.common_state(others), gateway.state(*last)), ("ok", "overloaded"));
}

#[test]
fn workers_share_a_call_and_its_answer_for_no_longer_than_one_would_keep_it() {
    let ((mut gateway, _), request) = (gateway(json!({})), Get::bearer("good"));
    let ids = [0, 1, 2].map(|worker| gateway.send(worker, &request));
    gateway.settle();
    gateway.idp.answers.clear();
    gateway.run_for(29 * SECOND);
    let late = gateway.send(3, &request);
    gateway.settle();
    assert_eq!((gateway.common_state(&ids), gateway.state(late)), ("ok", "ok"));
    assert_eq!(gateway.idp.calls(INTROSPECTION), 1);
    gateway.run_for(SECOND);
    assert_eq!((gateway.verdict(&request), gateway.idp.calls(INTROSPECTION)), ("token_revoked", 2));
}

#[test]
fn a_worker_that_is_replaced_hands_its_lookup_over_at_once() {
    let ((mut gateway, _), request) = (gateway(json!({})), Get::bearer("good"));
    let (first, second) = (gateway.send(0, &request), gateway.send(1, &request));
    gateway.hang_up(first);
    gateway.restart(0);
    assert!(gateway.settle() <= 100);
    assert_eq!(gateway.state(second), "ok");
}

#[test]
fn retry_after_holds_for_its_token_alone_and_ends_on_time() {
    let ((mut gateway, _), request) = (gateway(json!({})), Get::bearer("good"));
    (gateway.idp.trouble, gateway.idp.retry_after) = (Some(Trouble::Status(429)), "20");
    assert_eq!(gateway.ask(&request).code, "introspection_unavailable");
    gateway.idp.trouble = None;
    gateway.run_for(19 * SECOND);
    assert_eq!(gateway.verdict(&request), "introspection_unavailable");
    assert_eq!(gateway.ask(&Get::bearer("other")).code, "token_revoked");
    gateway.run_for(SECOND);
    assert_eq!((gateway.verdict(&request), gateway.idp.calls(INTROSPECTION)), ("ok", 3));
}

#[test]
fn a_reset_call_is_made_once_more_and_no_other_is() {
    for (error, calls) in
        [(CallError::Reset(String::new()), 2), (CallError::Broken(String::new()), 1)]
    {
        let (mut gateway, _) = gateway(json!({}));
        gateway.idp.trouble = Some(Trouble::Error(error));
        assert_eq!(gateway.ask(&Get::bearer("good")).code, "introspection_unavailable");
        assert_eq!(gateway.idp.calls(INTROSPECTION), calls);
    }
}
