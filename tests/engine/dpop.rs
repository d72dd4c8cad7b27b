//! DPoP proofs over time and across workers: age, nonces and replays.

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::support::*;

const SECRET: &str = "sixteen bytes or more";

struct Client {
    key: Signer,
    token: String,
}

impl Client {
    fn new(issuer: &Signer, algorithm: &'static str) -> Client {
        let key = Signer::new(algorithm, "");
        Client { token: issuer.token(json!({"cnf": {"jkt": key.thumbprint()}})), key }
    }

    fn request(&self, claims: Value) -> Get {
        Get::dpop(&self.token, &self.key.proof(&self.token, json!({}), claims))
    }
}

fn gateway(dpop: Value) -> (Gateway, Client, Signer) {
    let issuer = Signer::named("a");
    let settings = json!({"dpop": dpop, "routes": {"path": "/admin", "scopes": "admin"}});
    (Gateway::inline(&issuer, settings), Client::new(&issuer, "EdDSA"), issuer)
}

#[test]
fn a_proof_of_any_algorithm_works_once_across_workers() {
    let (mut gateway, _, issuer) = gateway(json!({}));
    for algorithm in ALGORITHMS {
        let ids = gateway
            .send_to_all(&Client::new(&issuer, algorithm).request(json!({"jti": algorithm})));
        assert_eq!((gateway.state(ids[0]), gateway.common_state(&ids[1..])), ("ok", "dpop_replay"));
    }
}

#[test]
fn clients_do_not_use_up_each_others_ids() {
    let (mut gateway, first, issuer) = gateway(json!({}));
    for client in [first, Client::new(&issuer, "EdDSA")] {
        assert_eq!(gateway.ask(&client.request(json!({"jti": "same"}))).code, "ok");
    }
}

#[test]
fn a_proof_is_good_for_its_age_either_side_of_now() {
    let (mut gateway, client, _) = gateway(json!({"max_age_seconds": 10}));
    let refused = "invalid_dpop_proof";
    for (time, code) in [(9999, refused), (10_000, "ok"), (30_000, "ok"), (30_001, refused)] {
        gateway.run_until(time);
        assert_eq!(
            gateway.ask(&client.request(json!({"iat": START + 20, "jti": time.to_string()}))).code,
            code
        );
    }
}

#[test]
fn a_proof_is_remembered_through_a_reload_for_as_long_as_it_could_pass() {
    let (mut gateway, client, _) = gateway(json!({"replay_capacity": 1000}));
    let early = client.request(json!({"iat": START + 60}));
    assert_eq!(gateway.ask(&early).code, "ok");
    gateway.restart(0);
    for second in 1..=130 {
        gateway.run_until(second * SECOND);
        // Each write sweeps the record.
        let fresh =
            client.request(json!({"iat": START + second, "jti": format!("fresh {second}")}));
        assert_eq!(gateway.ask(&fresh).code, "ok");
        let expected = if second <= 120 { "dpop_replay" } else { "invalid_dpop_proof" };
        assert_eq!(gateway.ask(&early).code, expected, "after {second} s");
    }
}

#[test]
fn a_full_record_refuses_rather_than_forgets_and_empties_with_time() {
    let (mut gateway, client, issuer) = gateway(json!({"replay_capacity": 3}));
    let codes =
        ["a", "b", "c", "d", "a"].map(|jti| gateway.ask(&client.request(json!({"jti": jti}))).code);
    assert_eq!(codes, ["ok", "ok", "ok", "overloaded", "dpop_replay"]);
    assert_eq!(gateway.ask(&issuer.bearer(json!({}))).code, "ok");
    gateway.run_for(63 * SECOND);
    assert_eq!(gateway.ask(&client.request(json!({"jti": "d", "iat": START + 63}))).code, "ok");
}

#[test]
fn only_a_request_that_passes_takes_a_place() {
    let (mut gateway, client, _) = gateway(json!({"replay_capacity": 1}));
    let forbidden = client.request(json!({"htu": "https://api.example/admin"})).to("/admin");
    assert_eq!(gateway.at_once(&forbidden), "insufficient_scope");
    assert_eq!(gateway.at_once(&client.request(json!({"htm": "POST"}))), "invalid_dpop_proof");
    assert_eq!(gateway.ask(&client.request(json!({}))).code, "ok");
}

#[test]
fn a_request_that_waits_is_no_replay_of_itself_but_its_copies_are() {
    let issuer = Signer::named("a");
    let provider = provider(json!({"introspection": {}}));
    let mut gateway = Gateway::new(json!({"providers": provider, "routes": {"introspect": true}}));
    let client = Client::new(&issuer, "EdDSA");
    gateway.idp.publish(&[&issuer]);
    gateway.idp.answers.insert(client.token.clone(), json!({}));
    let ids = gateway.send_to_all(&client.request(json!({})));
    gateway.settle();
    let mut codes: Vec<_> = ids.into_iter().map(|id| gateway.state(id)).collect();
    codes.sort_unstable();
    assert_eq!(codes, ["dpop_replay", "dpop_replay", "dpop_replay", "ok"]);
}

#[test]
fn a_nonce_holds_for_its_lifetime_on_replicas_with_the_same_secret() {
    let (mut first, client, issuer) = gateway(json!({"nonce": {"secret": SECRET}}));
    let refusal = first.ask(&client.request(json!({})));
    assert_eq!(refusal.code, "use_dpop_nonce");
    let nonce = refusal.header("dpop-nonce").unwrap();
    for (secret, offset, code) in [
        (SECRET, 0, "ok"),
        (SECRET, -5000, "ok"),
        (SECRET, 300_000, "ok"),
        (SECRET, 300_001, "use_dpop_nonce"),
        ("another replica's secret", 0, "use_dpop_nonce"),
    ] {
        let mut replica = Gateway::inline(&issuer, json!({"dpop": {"nonce": {"secret": secret}}}));
        replica.now = replica.now.strict_add_signed(offset);
        let request = client.request(json!({"nonce": nonce, "iat": replica.now / SECOND}));
        assert_eq!(replica.ask(&request).code, code, "{offset} ms later");
    }
}

#[test]
fn no_changed_nonce_passes() {
    let (mut gateway, client, _) = gateway(json!({"nonce": {"secret": SECRET}}));
    let nonce = gateway.ask(&client.request(json!({}))).header("dpop-nonce").unwrap().to_owned();
    for place in 0..nonce.len() {
        let mut changed = nonce.clone().into_bytes();
        changed[place] = if changed[place] == b'A' { b'Q' } else { b'A' };
        for changed in [&changed[..], &nonce.as_bytes()[..place]] {
            let request = client.request(json!({"nonce": str::from_utf8(changed).unwrap()}));
            assert_eq!(gateway.ask(&request).code, "use_dpop_nonce");
        }
    }
}

#[test]
fn no_proof_passes_with_a_member_changed_or_missing() {
    let (mut gateway, client, _) = gateway(json!({}));
    let Client { key, token } = &client;
    let private = with(key.bare_jwk(), json!({"d": "AA"}));
    let strangers = Signer::named("").bare_jwk();
    let wrong =
        [json!(null), json!(""), json!(1), json!([]), json!({}), json!(true), private, strangers];
    for value in wrong {
        let headers =
            ["alg", "typ", "jwk"].map(|name| key.proof(token, json!({name: value}), json!({})));
        let claims = ["htm", "htu", "ath", "iat", "jti"]
            .map(|name| key.proof(token, json!({}), json!({name: value})));
        for proof in headers.iter().chain(&claims) {
            assert_eq!(gateway.ask(&Get::dpop(token, proof)).code, "invalid_dpop_proof", "{proof}");
        }
    }
    assert_eq!(gateway.ask(&client.request(json!({}))).code, "ok");
}

#[test]
fn a_proof_passes_exactly_for_the_spellings_of_its_url() {
    let (_, client, issuer) = gateway(json!({}));
    // Two in three parts are another spelling of the right one.
    let part = |same: &'static [&'static str], other: &'static [&'static str]| {
        prop_oneof![
            2 => prop::sample::select(same).prop_map(|text| (text, true)),
            1 => prop::sample::select(other).prop_map(|text| (text, false)),
        ]
    };
    let parts = [
        part(&["https://", "HTTPS://"], &["http://", "//", "https://user@"]),
        part(
            &["api.example", "API.Example:443", "api.example:"],
            &["api.example:80", "api.example.test"],
        ),
        part(&["/a", "/%61", "/./a", "/x/../a"], &["/A", "//a", "/a;x", "/%2561"]),
        part(&["/b%2Fc", "/b%2fc"], &["/b/c", "/b%2Fc/", "/b%2Fcd", ""]),
        part(&["", "?q=1", "#f"], &["%3Fq", " "]),
    ];
    for_all(300, parts, |parts| {
        let url: String = parts.iter().map(|(text, _)| *text).collect();
        let expected =
            if parts.iter().all(|(_, is_same)| *is_same) { "ok" } else { "invalid_dpop_proof" };
        let request = client.request(json!({"htu": url})).to("/a/b%2Fc?other=2");
        prop_assert_eq!(Gateway::inline(&issuer, json!({})).ask(&request).code, expected);
        Ok(())
    });
}
