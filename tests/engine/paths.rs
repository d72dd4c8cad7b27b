//! No spelling of a path gets round a route, and none is refused without a reason.

use std::cell::RefCell;
use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use serde_json::{Value, json};

use crate::support::*;

const PATTERNS: &[&str] = &[
    "/a",
    "/a/b",
    "/a/*",
    "/a/{x}",
    "/{x}/b",
    "/a/{x}/c/*",
    "/b/*",
    "/A/b",
    "/a/b/c",
    "/{x}/{y}",
    "/a*",
    "/a/B*",
    "/{x}/ab*",
    "/{x}:v",
    "/a/{x}:v",
    "/a/{x}:V",
    "/a/b:v",
    "/*",
    "/",
];
const NAMES: &[&str] = &[
    "a", "a", "a", "b", "b", "c", "A", "%61", "%42", "", "z", "ab", "Bc", "b:v", "c:%56", "b%3Av",
    ":v", "a:b:v",
];
const SEPARATORS: &[&str] = &["/", "/", "/", "/", "/", "//", "%2F", "%2f", "%5C", "\\", ";", ";p/"];

/// The route that the engine chooses, told by the scope that it asks for; or its refusal.
fn chosen_route(gateway: &mut Gateway, request: Get) -> Result<Option<usize>, &'static str> {
    let outcome = gateway.ask(&request);
    let scope =
        outcome.header("www-authenticate").and_then(|challenge| challenge.split_once("scope=\""));
    match (outcome.code, scope) {
        ("ok", _) => Ok(None),
        (_, Some((_, index))) => Ok(Some(index.trim_end_matches('"').parse().unwrap())),
        (code, None) => Err(code),
    }
}

fn gateway(key: &Signer, patterns: &[&str]) -> Gateway {
    let route = |(index, path): (usize, _)| json!({"path": path, "scopes": index.to_string()});
    Gateway::inline(
        key,
        json!({"routes": patterns.iter().enumerate().map(route).collect::<Value>()}),
    )
}

fn any_path(names: &'static [&'static str]) -> impl Strategy<Value = String> {
    (select(names), vec((select(SEPARATORS), select(names)), 0..5)).prop_map(|(first, rest)| {
        ["/", first].into_iter().chain(rest.into_iter().flat_map(<[_; 2]>::from)).collect()
    })
}

#[test]
fn a_path_is_routed_exactly_when_all_its_readings_agree() {
    let key = Signer::named("a");
    let request = key.bearer(json!({}));
    for_all(
        300,
        (subsequence(PATTERNS, 1..6).prop_shuffle(), vec(any_path(NAMES), 40)),
        |(patterns, paths)| {
            let mut gateway = gateway(&key, &patterns);
            for path in paths {
                let possible = Vec::from_iter(path_model::possible_routes(&patterns, &path));
                let expected =
                    if let [only] = possible[..] { Ok(only) } else { Err("ambiguous_path") };
                let chosen =
                    chosen_route(&mut gateway, request.clone().to(&format!("{path}?q=/b")));
                prop_assert_eq!(chosen, expected, "{} among {:?}", path, patterns);
            }
            Ok(())
        },
    );
}

#[test]
fn rewrites_count_in_any_order() {
    let key = Signer::named("a");
    // Only backslashes, then parameters, then escapes, then slashes lead to `/a/b/c`.
    let request = key.bearer(json!({})).to("/;x\\a;y%2Fz/b%2Fc");
    assert_eq!(chosen_route(&mut gateway(&key, &["/a/b/c"]), request), Err("ambiguous_path"));
}

#[test]
fn a_path_is_refused_when_its_readings_are_too_large_together() {
    let mut gateway = Gateway::inline(&Signer::named("a"), json!({"routes": {"auth": "none"}}));
    let mut code = |path: String| gateway.ask(&Get::anonymous().to(&path)).code;
    let every_spelling = "/;x\\a;y%2Fz//b%5C%2F\\/c%5C%5C";
    assert_eq!(code(format!("/{}{every_spelling}", "a".repeat(5_000))), "ok");
    assert_eq!(code(format!("/{}/a%2Fb//c;d", "a".repeat(60_000))), "ok");
    assert_eq!(code(format!("/{}{every_spelling}", "a".repeat(60_000))), "ambiguous_path");
}

#[test]
fn a_dot_segment_is_refused_in_every_spelling() {
    let gateway =
        RefCell::new(Gateway::inline(&Signer::named("a"), json!({"routes": {"auth": "none"}})));
    for_all(
        2000,
        any_path(&["a", "a.b", "...", ".a", ".", "..", "%2e", ".%2E", "%2e%2e"]),
        |path| {
            let code = gateway.borrow_mut().ask(&Get::anonymous().to(&path)).code;
            prop_assert_eq!(
                code,
                if path_model::has_dot_segment(&path) { "ambiguous_path" } else { "ok" }
            );
            Ok(())
        },
    );
}

#[test]
fn a_path_that_passes_names_the_tokens_own_user_in_every_reading() {
    let key = Signer::named("a");
    let routes = json!([{"path": "/users/{id}/*", "claims": {"sub": {"equals_param": "id"}}}, {"auth": "deny"}]);
    let gateway = RefCell::new(Gateway::inline(&key, json!({"routes": routes})));
    let request = key.bearer(json!({"sub": "a"}));
    for_all(2000, any_path(NAMES), |rest| {
        let path = format!("/users{rest}");
        let user = |reading: String| path_model::segments(&reading).get(1).cloned();
        let users: BTreeSet<_> = path_model::readings(&path).into_iter().map(user).collect();
        let code = gateway.borrow_mut().ask(&request.clone().to(&path)).code;
        prop_assert_eq!(code == "ok", users == BTreeSet::from([Some(b"a".to_vec())]));
        Ok(())
    });
}

#[test]
fn a_prefix_is_found_in_any_letter_case_whatever_follows_it() {
    let key = Signer::named("a");
    let mut gateway = gateway(&key, &["/Ärger*"]);
    let mut chosen = |path| chosen_route(&mut gateway, key.bearer(json!({})).to(path));
    assert_eq!(chosen("/%C3%84rger%FF"), Ok(Some(0)));
    assert_eq!(chosen("/%C3%A4rger%FF"), Err("ambiguous_path"));
}
