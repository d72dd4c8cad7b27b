//! What a revocation refuses, proofs at the hub, and streams that end.

use serde_json::{Value, json};
use tokengate::internals::protocol::Kind;
use tokengate::internals::{HubMetric, Metric};

use crate::fleet_following::config;
use crate::support::*;

fn started(config: Value) -> Gateway {
    let mut gateway = Gateway::new(config);
    gateway.run_for(500);
    gateway
}

#[test]
fn a_subject_or_client_is_revoked_up_to_the_end_of_that_second() {
    let signer = Signer::named("a");
    for (kind, claim) in
        [(Kind::Subject, "sub"), (Kind::Client, "client_id"), (Kind::Client, "azp")]
    {
        let mut gateway = started(config(&signer, json!({})));
        let issued = |after: f64| signer.bearer(json!({claim: "x", "iat": START as f64 + after}));
        let requests = [-5.0, 0.999, 1.0, 9.0].map(issued);
        let mut codes_after = |second: u64| {
            gateway.hub.revoke(kind, "x", second * SECOND);
            gateway.run_for(SECOND);
            requests.each_ref().map(|request| gateway.at_once(request))
        };
        assert_eq!(codes_after(START), ["token_revoked", "token_revoked", "ok", "ok"]);
        assert_eq!(
            codes_after(START + 1),
            ["token_revoked", "token_revoked", "token_revoked", "ok"]
        );
        assert_eq!(
            codes_after(START - 9),
            ["token_revoked", "token_revoked", "token_revoked", "ok"]
        );
    }
}

#[test]
fn a_revocation_stays_with_its_issuer_its_tenant_and_its_kind() {
    const PATTERN: &str = "https://login.example/{tenantid}";
    let signer = Signer::named("a");
    let jwks = json!({"keys": [signer.jwk()]});
    let providers = json!([
        provider(json!({"id": "one", "jwks": jwks})),
        provider(json!({"id": "many", "jwks": jwks, "issuer": PATTERN, "tenant_ids": "*"})),
    ]);
    let mut gateway = started(with(config(&signer, json!({})), json!({"providers": providers})));
    let requests = [None, Some("a"), Some("b")].map(|tid| {
        let issuer = tid.map_or(ISSUER.to_owned(), |tid| PATTERN.replace("{tenantid}", tid));
        signer.bearer(json!({"iat": START, "iss": issuer, "tid": tid, "sid": 42}))
    });
    let mut codes_after = |issuer, kind| {
        gateway.hub.revoke_under(issuer, kind, "42", gateway.now);
        gateway.run_for(SECOND);
        requests.each_ref().map(|request| gateway.at_once(request))
    };
    assert_eq!(codes_after(ISSUER, Kind::Subject), ["ok"; 3]);
    assert_eq!(
        codes_after("https://login.example/a", Kind::Session),
        ["ok", "token_revoked", "ok"]
    );
    assert_eq!(codes_after(PATTERN, Kind::Session), ["ok", "token_revoked", "token_revoked"]);
}

#[test]
fn an_answer_without_iat_needs_none_but_cannot_be_later_than_a_revocation() {
    let providers = json!({"providers": provider(json!({"introspection": {}}))});
    let mut gateway = started(with(config(&Signer::named("a"), json!({})), providers));
    gateway.idp.answers.insert("opaque".to_owned(), claims(json!({"iss": null})));
    assert_eq!(gateway.verdict(&Get::bearer("opaque")), "ok");
    gateway.hub.revoke(Kind::Subject, "user", gateway.now - 3600 * SECOND);
    gateway.run_for(SECOND);
    assert_eq!(gateway.at_once(&Get::bearer("opaque")), "token_revoked");
}

#[test]
fn no_jwt_outlives_the_record_of_its_revocation() {
    let signer = Signer::named("a");
    for (own, hubs) in [(20, 20), (20, 40), (40, 20)] {
        let mut gateway = Gateway::new(config(&signer, json!({"retention_seconds": own})));
        gateway.hub.retention_seconds = hubs;
        gateway.hub.revoke(Kind::Subject, "user", gateway.now);
        assert_eq!(gateway.verdict(&signer.bearer(json!({}))), "missing_required_claim");
        gateway.run_for(SECOND);
        let request = signer.bearer(json!({"iat": START as f64 + 0.5}));
        while gateway.now < (START + 50) * SECOND {
            let is_too_old = gateway.now > START * SECOND + 20_500;
            assert_eq!(
                gateway.at_once(&request),
                if is_too_old { "invalid_claim" } else { "token_revoked" }
            );
            gateway.run_for(250);
        }
    }
}

#[test]
fn only_a_token_that_would_pass_is_refused_for_a_lost_hub() {
    let signer = Signer::named("a");
    let routes = json!({"routes": [{"path": "/admin", "scopes": "admin"}, {"path": "/open", "auth": "optional"}]});
    let mut gateway = Gateway::new(with(config(&signer, json!({})), routes));
    gateway.hub.trouble = Some(Trouble::Status(503));
    let request = signer.bearer(json!({"iat": START}));
    assert_eq!(gateway.verdict(&request), "hub_unavailable");
    assert_eq!(gateway.verdict(&request.to("/admin")), "insufficient_scope");
    assert_eq!(gateway.at_once(&Get::anonymous().to("/open")), "ok");
}

#[test]
fn shadow_mode_waits_a_second_at_most_for_the_hub() {
    let signer = Signer::named("a");
    let mut gateway = Gateway::new(with(config(&signer, json!({})), json!({"mode": "shadow"})));
    gateway.hub.trouble = Some(Trouble::Silence);
    let outcome = gateway.ask(&signer.bearer(json!({"iat": START})));
    assert_eq!(outcome.header("x-auth-shadow-denied"), Some("hub_unavailable"));
    assert!(gateway.now <= (START + 1) * SECOND);
}

/// A configuration with `replay`, and requests with the proof of a given `jti`.
fn with_proofs(when_stale: &str) -> (Value, impl Fn(&str) -> Get + use<>) {
    let (signer, key) = (Signer::named("a"), Signer::new("EdDSA", ""));
    let token = signer.token(json!({"iat": START, "cnf": {"jkt": key.thumbprint()}}));
    let config = config(&signer, json!({"replay": true, "when_stale": when_stale}));
    let routes = json!({"routes": {"path": "/admin", "scopes": "admin"}});
    (with(config, routes), move |jti: &str| {
        Get::dpop(&token, &key.proof(&token, json!({}), json!({"jti": jti})))
    })
}

#[test]
fn proofs_share_calls_and_each_gets_its_own_answer() {
    let (config, proof) = with_proofs("deny");
    let (mut first, mut second) = (started(config.clone()), started(config));
    for jti in ["6", "9"] {
        assert_eq!(first.ask(&proof(jti)).code, "ok");
    }
    assert_eq!((first.at_once(&proof("6")), first.hub.spendings), ("dpop_replay", 2));
    assert_ne!(first.at_once(&proof("refused here").to("/admin")), "waits");

    second.hub.proofs = first.hub.proofs;
    let ids: Vec<_> = (0..20).map(|jti| second.send(0, &proof(&jti.to_string()))).collect();
    second.hang_up(ids[7]);
    second.settle();
    let not_passed: Vec<_> = (0..20)
        .map(|jti| (jti, second.state(ids[jti])))
        .filter(|(_, code)| *code != "ok")
        .collect();
    assert_eq!(not_passed, [(6, "dpop_replay"), (7, "waits"), (9, "dpop_replay")]);
    assert_eq!(second.hub.spendings, 5);
}

#[test]
fn a_lost_answer_does_not_make_a_proof_a_replay() {
    let (config, proof) = with_proofs("deny");
    let mut gateway = started(config);
    gateway.hub.lost_answers = 1;
    assert_eq!((gateway.ask(&proof("a")).code, gateway.hub.spendings), ("ok", 2));
}

#[test]
fn a_proof_with_no_answer_does_as_when_stale_says() {
    for trouble in [Trouble::Silence, Trouble::Status(503), Trouble::Body("TGS1\x01\x01")] {
        for (when_stale, code, counted) in [("deny", "hub_unavailable", 0), ("allow", "ok", 1)] {
            let (config, proof) = with_proofs(when_stale);
            let mut gateway = started(config);
            gateway.hub.trouble = Some(trouble.clone());
            let id = gateway.send(0, &proof("a"));
            assert!(gateway.settle() <= 2 * SECOND);
            assert_eq!((gateway.state(id), gateway.at_once(&proof("a"))), (code, "dpop_replay"));
            assert_eq!(gateway.counters.get(Metric::Hub(HubMetric::StaleAllowed)), counted);
        }
    }
}

#[test]
fn a_stream_ends_when_its_token_would_no_longer_pass_and_not_for_a_lost_hub() {
    let signer = Signer::named("a");
    let routes =
        json!({"routes": {"path": "/events", "end_streams": true, "clock_skew_seconds": 5}});
    let mut gateway = started(with(config(&signer, json!({"max_stale_seconds": 3})), routes));
    let ids = [("/events", "a"), ("/events", "b"), ("/other", "a")].map(|(path, sid)| {
        gateway
            .send(1, &signer.bearer(json!({"iat": START, "exp": START + 20, "sid": sid})).to(path))
    });
    gateway.hub.revoke(Kind::Session, "a", gateway.now);
    gateway.run_for(SECOND);
    assert_eq!(ids.map(|id| gateway.stream_state(id)), ["token_revoked", "open", "open"]);
    gateway.hub.trouble = Some(Trouble::Silence);
    gateway.run_until(24_999);
    assert_eq!(gateway.stream_state(ids[1]), "open");
    gateway.run_for(1);
    assert_eq!(
        (gateway.stream_state(ids[1]), gateway.stream_state(ids[2])),
        ("token_expired", "open")
    );
}
