//! Whichever supported shape holds a value, the rules that refuse see it.

use proptest::prelude::*;
use proptest::sample::{Index, select, subsequence};
use serde_json::{Map, Value, json};

use crate::support::*;

/// Ids, unquoted as people write them in YAML.
const IDS: &[&str] = &["acme", "7", "007", "48151e62", "1.10", "true", "12345678901234567890123"];
const OTHERS: &[&str] = &["north", "acme2", "70", "a.b"];

/// A claim path, and claims that have `value` there.
fn placed(place: usize, value: Value) -> (&'static str, Value) {
    match place {
        0 => ("org", json!({"org": value})),
        1 => ("https://a.example/org", json!({"https://a.example/org": value})),
        2 => ("realm.org", json!({"realm": {"org": value}})),
        _ => ("/k8s.io/org", json!({"k8s.io": {"org": value}})),
    }
}

/// The ways in which providers write a set of ids.
fn shaped(shape: usize, ids: &[&str]) -> Value {
    let typed = |id: &&str| match serde_json::from_str::<Value>(id) {
        Ok(literal) if literal.is_u64() => literal,
        _ => json!(id),
    };
    let names = |member: Value| {
        Value::Object(ids.iter().map(|id| (id.to_string(), member.clone())).collect::<Map<_, _>>())
    };
    match (shape, ids) {
        (0, [only]) => json!(only),
        (1, [only]) => typed(only),
        (0 | 2, _) => json!(ids),
        (1 | 3, _) => ids.iter().map(typed).collect(),
        (4, _) => names(json!(true)),
        (5, _) => names(json!({})),
        _ => names(json!({"700": "shop.example"})),
    }
}

#[test]
fn none_of_revoked_and_the_tenant_check_see_a_value_in_every_shape() {
    let key = Signer::named("a");
    let jwks = json!({"keys": [key.jwk()]});
    let inputs = (select(IDS), subsequence(OTHERS, 0..3), any::<Index>(), 0..7_usize, 0..4_usize);
    for_all(200, inputs, |(id, others, position, shape, place)| {
        let mut ids = others.clone();
        ids.insert(position.index(others.len() + 1), id);
        let (path, with_id) = placed(place, shaped(shape, &ids));
        let (_, without) = placed(place, shaped(shape, &[&["south"], &others[..]].concat()));
        // The id stands unquoted in the text, which is then YAML.
        let verdicts = |settings: Value, rest: Value| {
            let own = provider(with(json!({"id": "own", "jwks": jwks}), settings));
            let other =
                provider(json!({"id": "other", "issuer": "https://b.example", "jwks": jwks}));
            let config = with(json!({"providers": [own, other]}), rest).to_string();
            let mut gateway = Gateway::new(config.replace("\"ID\"", id));
            [&with_id, &without]
                .map(|claims| gateway.verdict(&key.bearer(claims.clone()).header("t", id)))
        };

        let route = json!({"routes": {"claims": {path: {"none_of": "ID"}}}});
        prop_assert_eq!(verdicts(json!({}), route), ["access_denied", "ok"]);
        let revoked = json!({"revoked": {path: ["x", "ID"]}});
        prop_assert_eq!(verdicts(revoked, json!({})), ["token_revoked", "ok"]);

        let tenants = |provider: &str, match_claim: bool| json!({"from": {"header": "t"}, "providers": {id: provider}, "match_claim": match_claim});
        let claim = json!({"tenant_claims": path});
        let matched = json!({"tenants": tenants("own", true)});
        prop_assert_eq!(verdicts(claim.clone(), matched), ["ok", "invalid_claim"]);
        let foreign =
            json!({"tenants": with(tenants("other", false), json!({"from": {"header": "u"}}))});
        prop_assert_eq!(verdicts(claim, foreign), ["invalid_claim", "ok"]);
        Ok(())
    });
}
