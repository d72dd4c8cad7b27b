//! Properties of the token reader and of the cache behind it.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::Mutex;

use percent_encoding::percent_decode_str;
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::{Value, json};
use tokengate::internals::{Document, Metric};

use crate::support::*;

fn any_json() -> impl Strategy<Value = Value> {
    let scalar = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any_text().prop_map(Value::from),
    ];
    scalar.prop_recursive(4, 30, 5, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..5).prop_map(Value::from),
            btree_map(any_text(), inner, 0..5).prop_map(|map| json!(map))
        ]
    })
}

fn any_text() -> impl Strategy<Value = String> {
    vec(any::<char>(), 0..8).prop_map(String::from_iter)
}

#[test]
fn json_is_read_as_it_was_written() {
    for_all(300, any_json(), |value| {
        let document = Document::parse(serde_json::to_vec_pretty(&value).unwrap()).unwrap();
        prop_assert_eq!(document.root().to_string(), value.to_string());
        Ok(())
    });
}

#[test]
fn no_edit_of_a_token_passes_even_when_the_original_is_cached() {
    for key in ["RS256", "ES256", "EdDSA"].map(|algorithm| Signer::new(algorithm, "a")) {
        let token = key.token(json!({}));
        let gateway = Mutex::new(Gateway::inline(&key, json!({})));
        assert_eq!(gateway.lock().unwrap().ask(&Get::bearer(&token)).code, "ok");
        // The last character has spare bits, which a lenient decoder would ignore.
        let place = prop_oneof![3 => 0..token.len(), 1 => Just(token.len() - 1)];
        for_all(200, (place, 0..2_usize, "[A-Za-z0-9_.=+/%-]?"), |(place, removed, inserted)| {
            let mut edited = token.clone();
            edited.replace_range(place..place + removed, &inserted);
            let code = gateway.lock().unwrap().ask(&Get::bearer(&edited)).code;
            prop_assert_eq!(code == "ok", edited == token);
            Ok(())
        });
    }
}

#[test]
fn a_registered_claim_of_the_wrong_type_is_malformed() {
    let key = Signer::named("a");
    for_all(
        200,
        (select(&["iss", "sub", "jti", "aud", "exp", "nbf", "iat"]), any_json()),
        |(name, value)| {
            let is_right = match name {
                "exp" | "nbf" | "iat" => value.is_number(),
                "aud" => value
                    .as_array()
                    .map_or(value.is_string(), |all| all.iter().all(Value::is_string)),
                _ => value.is_string(),
            };
            let mut claims = claims(json!({}));
            claims[name] = value;
            let request = Get::bearer(&key.compact(json!({"alg": "EdDSA"}), claims));
            let code = Gateway::inline(&key, json!({})).ask(&request).code;
            prop_assert_eq!(code == "invalid_token_format", !is_right);
            Ok(())
        },
    );
}

#[test]
fn any_subject_reaches_the_backend_as_plain_text_that_decodes_to_it() {
    let key = Signer::named("a");
    for_all(200, any_text(), |subject| {
        let outcome = Gateway::inline(&key, json!({})).ask(&key.bearer(json!({"sub": subject})));
        prop_assert_eq!(outcome.header("x-auth-subject").is_none(), subject.is_empty());
        let value = outcome.header("x-auth-subject").unwrap_or_default();
        prop_assert!(
            value.bytes().all(|byte| matches!(byte, b' '..=b'~')) && value.trim() == value
        );
        prop_assert_eq!(percent_decode_str(value).decode_utf8().unwrap(), subject);
        Ok(())
    });
}

#[derive(Clone, Debug)]
enum Step {
    Ask { token: Index, path: &'static str, tenant: &'static str },
    Wait { seconds: u64 },
    Publish { set: Index },
    Outage(bool),
}

fn any_step() -> impl Strategy<Value = Step> {
    let path = select(&["/", "/", "/write", "/strict", "/second", "/users/user", "/users/other"]);
    let ask = (any::<Index>(), path, select(&["", "", "acme"]));
    prop_oneof![
        16 => ask.prop_map(|(token, path, tenant)| Step::Ask { token, path, tenant }),
        2 => (1..15_u64).prop_map(|seconds| Step::Wait { seconds }),
        1 => any::<Index>().prop_map(|set| Step::Publish { set }),
        1 => any::<bool>().prop_map(Step::Outage),
    ]
}

/// Two providers with one issuer and different keys, so that a cache which mixed them up shows.
fn gateway_with_cache(size: usize, own_key: &Signer) -> Gateway {
    let fetched = json!({"id": "first", "jwks_cache_ttl_seconds": 10, "jwks_max_stale_seconds": 0});
    Gateway::new(json!({
        "token_cache_size": size,
        "providers": [provider(fetched), provider(json!({"id": "second", "jwks": {"keys": [own_key.jwk()]}}))],
        "tenants": {"from": {"header": "x-tenant"}, "providers": {"acme": "second"}},
        "routes": [
            {"path": "/write", "scopes": "write"},
            {"path": "/strict", "audience": "strict", "clock_skew_seconds": 0},
            {"path": "/second", "providers": "second"},
            {"path": "/users/{id}", "claims": {"sub": {"equals_param": "id"}}},
        ],
    }))
}

#[test]
fn the_cache_never_changes_a_verdict() {
    let [a, twin_of_a, b] = ["a", "a", "b"].map(Signer::named);
    let sets: [&[&Signer]; 4] = [&[&a, &b], &[&a], &[&b], &[&twin_of_a]];
    let tokens = [
        a.token(json!({})),
        a.token(json!({"scope": "write", "aud": [AUDIENCE, "strict"], "exp": START + 10})),
        a.token(json!({"exp": START - 40})),
        b.token(json!({"nbf": START + 70})),
        twin_of_a.token(json!({"sub": "other"})),
    ];
    let (codes, hits) = (Mutex::new(BTreeSet::new()), Cell::new(0));
    for_all(40, vec(any_step(), 60), |steps| {
        let [uncached, small, large] = [0, 2, 100].map(|size| {
            let mut gateway = gateway_with_cache(size, &twin_of_a);
            gateway.idp.publish(sets[0]);
            let mut outcomes = Vec::new();
            for step in &steps {
                match *step {
                    Step::Ask { token, path, tenant } => {
                        let request = Get::bearer(token.get::<String>(&tokens))
                            .to(path)
                            .header("x-tenant", tenant);
                        outcomes.push(gateway.ask(&request));
                    }
                    Step::Wait { seconds } => gateway.run_for(seconds * SECOND),
                    Step::Publish { set } => gateway.idp.publish(sets[set.index(sets.len())]),
                    Step::Outage(is_on) => {
                        gateway.idp.trouble = is_on.then_some(Trouble::Status(500))
                    }
                }
            }
            hits.set(hits.get() + gateway.counters.get(Metric::CacheHit));
            outcomes
        });
        prop_assert_eq!(&small, &uncached);
        prop_assert_eq!(&large, &uncached);
        codes.lock().unwrap().extend(uncached.iter().map(|outcome| outcome.code));
        Ok(())
    });
    let codes = codes.into_inner().unwrap();
    assert!(codes.len() >= 9 && hits.get() > 500, "too tame: {codes:?}, {hits:?} hits");
}
