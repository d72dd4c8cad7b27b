//! Following the hub: the first list, outages, lost stores, reloads and clocks.

use proptest::prelude::*;
use serde_json::{Value, json};
use tokengate::internals::protocol::{Kind, PAGE_ENTRIES};
use tokengate::internals::{CallError, HubMetric, Metric};

use crate::support::*;

/// With these `hub` settings, and one provider that has this key inline.
pub fn config(signer: &Signer, hub: Value) -> Value {
    let provider = provider(json!({"jwks": {"keys": [signer.jwk()]}}));
    json!({"providers": provider, "hub": with(json!({"url": HUB, "secret": HUB_SECRET}), hub)})
}

fn gateway(hub: Value) -> (Gateway, impl Fn(&str) -> Get) {
    let signer = Signer::named("a");
    (Gateway::new(config(&signer, hub)), move |jti: &str| {
        signer.bearer(json!({"iat": START, "jti": jti}))
    })
}

fn revoke(gateway: &mut Gateway, jti: &str) {
    gateway.hub.revoke(Kind::Jti, jti, gateway.now);
}

fn figure(gateway: &Gateway, metric: HubMetric) -> u64 {
    gateway.counters.get(Metric::Hub(metric))
}

#[test]
fn requests_wait_for_the_last_page() {
    for when_stale in ["deny", "allow"] {
        let (mut gateway, with_jti) = gateway(json!({"when_stale": when_stale}));
        (0..=PAGE_ENTRIES).for_each(|id| revoke(&mut gateway, &id.to_string()));
        let last = gateway.send_to_all(&with_jti(&PAGE_ENTRIES.to_string()));
        let good = gateway.send_to_all(&with_jti("good"));
        assert!(gateway.settle() < 100);
        assert_eq!(
            (gateway.common_state(&last), gateway.common_state(&good)),
            ("token_revoked", "ok")
        );
        assert_eq!(gateway.hub.polls, 2);
    }
}

#[test]
fn a_list_without_end_holds_no_request_for_ever() {
    let (mut gateway, with_jti) = gateway(json!({"when_stale": "allow"}));
    gateway.hub.page_entries = 1;
    (0..2000).for_each(|id| revoke(&mut gateway, &id.to_string()));
    assert_eq!(gateway.verdict(&with_jti("1999")), "hub_unavailable");
}

#[test]
fn one_call_serves_all_workers_and_a_change_reaches_them_at_once() {
    let (mut gateway, with_jti) = gateway(json!({}));
    gateway.run_for(60 * SECOND);
    assert!((11..=14).contains(&gateway.hub.polls), "{}", gateway.hub.polls);
    for id in 0..20 {
        let request = with_jti(&id.to_string());
        assert_eq!(gateway.at_once(&request), "ok");
        revoke(&mut gateway, &id.to_string());
        gateway.run_for(550);
        assert_eq!(gateway.at_once(&request), "token_revoked");
        assert!(gateway.hub_callers().len() <= 1);
    }
}

#[test]
fn a_failed_first_contact_does_as_when_stale_says_until_the_hub_is_back() {
    for trouble in [
        Trouble::Status(401),
        Trouble::Status(503),
        Trouble::Body(""),
        Trouble::Body("<html>"),
        Trouble::Silence,
        Trouble::Error(CallError::UnknownCluster("hub".to_owned())),
    ] {
        for (when_stale, code, counted) in [("deny", "hub_unavailable", 0), ("allow", "ok", 4)] {
            let (mut gateway, with_jti) = gateway(json!({"when_stale": when_stale}));
            revoke(&mut gateway, "stolen");
            gateway.hub.trouble = Some(trouble.clone());
            let ids = gateway.send_to_all(&with_jti("stolen"));
            assert!(gateway.settle() <= 5100, "{trouble:?}");
            assert_eq!(gateway.common_state(&ids), code, "{trouble:?}");
            assert_eq!(figure(&gateway, HubMetric::StaleAllowed), counted);
            gateway.run_for(60 * SECOND);
            assert!(figure(&gateway, HubMetric::SyncFailed) < 90);
            assert!(figure(&gateway, HubMetric::ContactAgeSeconds) >= 59);
            gateway.hub.trouble = None;
            gateway.run_for(1200);
            assert_eq!(gateway.at_once(&with_jti("stolen")), "token_revoked");
            assert_eq!(gateway.at_once(&with_jti("good")), "ok");
        }
    }
}

#[test]
fn a_gateway_is_stale_exactly_while_the_hub_is_silent_for_too_long() {
    for seconds in [1, 6, 300] {
        let (mut gateway, with_jti) = gateway(json!({"max_stale_seconds": seconds}));
        let good = with_jti("good");
        revoke(&mut gateway, "stolen");
        gateway.run_for(100);
        for _ in 0..100 {
            gateway.run_for(170);
            assert_eq!(gateway.at_once(&good), "ok");
        }
        gateway.hub.trouble = Some(Trouble::Silence);
        gateway.run_for(seconds * SECOND / 2);
        assert_eq!(gateway.at_once(&good), "ok");
        gateway.run_for(seconds * SECOND / 2 + 1);
        assert_eq!(gateway.verdict(&good), "hub_unavailable");
        assert_eq!(gateway.at_once(&with_jti("stolen")), "token_revoked");
        gateway.run_for(SECOND);
        assert_eq!(figure(&gateway, HubMetric::Stale), 1);
        gateway.hub.trouble = None;
        gateway.run_for(3 * SECOND);
        assert_eq!((gateway.at_once(&good), figure(&gateway, HubMetric::Stale)), ("ok", 0));
    }
}

#[test]
fn another_worker_takes_over_from_one_that_is_replaced_or_stalls() {
    for (is_replaced, within) in [(true, 200), (false, 12 * SECOND)] {
        let (mut gateway, with_jti) = gateway(json!({}));
        gateway.run_for(SECOND);
        let caller = gateway.hub_callers()[0];
        match is_replaced {
            true => gateway.restart(caller),
            false => gateway.frozen = Some(caller),
        }
        revoke(&mut gateway, "stolen");
        gateway.run_for(within + 100);
        assert_eq!(gateway.at_once(&with_jti("stolen")), "token_revoked");
    }
}

#[test]
fn filters_with_other_settings_share_the_list_and_keep_their_own_promises() {
    let signer = Signer::named("a");
    let good = signer.bearer(json!({"iat": START}));
    let mut gateway = Gateway::new(config(&signer, json!({})));
    gateway.run_for(SECOND);
    gateway.restart_with(2, config(&signer, json!({"max_stale_seconds": 4})));
    gateway.restart_with(3, config(&signer, json!({"secret": "not the secret of this hub"})));
    for _ in 0..100 {
        let ids = [2, 3].map(|worker| gateway.send(worker, &good));
        gateway.settle();
        assert_eq!(ids.map(|id| gateway.state(id)), ["ok", "hub_unavailable"]);
        gateway.run_for(300);
    }
}

#[test]
fn expired_revocations_go_though_no_new_one_comes() {
    let (mut gateway, _) = gateway(json!({}));
    gateway.hub.retention_seconds = 60;
    (0..100).for_each(|id| revoke(&mut gateway, &id.to_string()));
    gateway.run_for(60 * SECOND);
    assert_eq!(figure(&gateway, HubMetric::Revocations), 100);
    gateway.run_for(45 * SECOND);
    assert_eq!(figure(&gateway, HubMetric::Revocations), 0);
}

#[test]
fn a_clock_that_was_far_ahead_loses_no_revocation() {
    let (mut gateway, with_jti) = gateway(json!({}));
    revoke(&mut gateway, "stolen");
    gateway.run_for(SECOND);
    let true_time = gateway.now;
    gateway.now += 30 * 86_400 * SECOND;
    gateway.run_for(10 * SECOND);
    assert_eq!(figure(&gateway, HubMetric::Revocations), 0);
    (0..4).for_each(|worker| gateway.restart(worker));
    gateway.now = true_time;
    assert_eq!(gateway.verdict(&with_jti("stolen")), "token_revoked");
}

#[test]
fn whatever_befalls_the_store_and_the_workers_nothing_is_forgotten_or_missed() {
    for_all(24, prop::collection::vec((0..7u8, 0..4usize, 0..900u64), 1..30), |events| {
        let (mut gateway, with_jti) = gateway(json!({}));
        gateway.hub.page_entries = 2;
        let (mut requests, mut seen, mut backup) = (Vec::new(), Vec::new(), Vec::new());
        let mut stored: Vec<usize> = Vec::new();
        for (event, worker, pause) in events {
            match event {
                0 => backup = stored.iter().copied().zip(gateway.hub.log.clone()).collect(),
                1 => (stored, gateway.hub.log) = backup.iter().copied().unzip(),
                2 => gateway.restart(worker),
                3 => gateway.hub.trouble = (worker < 2).then_some(Trouble::Body("TGR1")),
                _ => {
                    stored.push(requests.len());
                    revoke(&mut gateway, &requests.len().to_string());
                    requests.push(with_jti(&requests.len().to_string()));
                }
            }
            gateway.run_for(pause);
            for (id, request) in requests.iter().enumerate() {
                let is_refused = gateway.ask(request).code == "token_revoked";
                prop_assert!(is_refused || !seen.contains(&id));
                seen.extend(is_refused.then_some(id));
            }
        }
        gateway.hub.trouble = None;
        gateway.run_for(6 * SECOND);
        for &id in stored.iter().chain(&seen) {
            prop_assert_eq!(gateway.at_once(&requests[id]), "token_revoked");
        }
        prop_assert_eq!(gateway.at_once(&with_jti("good")), "ok");
        Ok(())
    });
}
