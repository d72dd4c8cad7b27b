//! Paths, queries, cookies, headers and URLs. An input is a target, then a header on each line;
//! `$token` stands for a valid token.
#![no_main]

use std::sync::{Arc, LazyLock};

use serde_json::json;
use tokengate::Code;
use tokengate::internals::{Action, Config, Trace, Url, Verdict};
use tokengate_fuzz::*;

const PATHS: [&str; 5] = ["/admin/*", "/a/secret", "/a/{id}/b", "/a/*", "/public/*"];
const SEEDS: [&str; 7] = [
    "/admin/x\nauthorization:Bearer $token\nx_auth_subject:root",
    "/a/secret/?t=$token&x=%20\nx-auth-scopes:admin",
    "/a/%37/b\ncookie:a=b; t=\"$token\"\ncookie:c=d",
    "/public/a;b//c%2Fd%5Ce\\f\nx-token:Token $token\nx_token:1",
    "/public/%2e%2E/ADMIN\nauthorization:Digest a=b, c=\"d\"",
    "/.well-known/oauth-protected-resource/a",
    "HTTPS://[2001:db8::1]:8443/a?b#c",
];

static CONFIG: LazyLock<Arc<Config>> = LazyLock::new(|| {
    load(&json!({
        "providers": provider(),
        "routes": PATHS.map(|path| json!({"path": path, "auth": "optional"})),
        "token_from": [
            {"header": "authorization"}, {"header": "x-token", "prefix": "Token "},
            {"cookie": "t"}, {"query": "t"},
        ],
        "forward": {"token": false},
        "resource_metadata": {"resource": "https://api.example/a"},
    }))
});
static TOKEN: LazyLock<String> = LazyLock::new(|| {
    let claims = json!({"iss": ISSUER, "aud": AUDIENCE, "sub": "user", "exp": NOW_SECONDS + 9});
    sign(br#"{"alg":"HS256"}"#, claims.to_string().as_bytes())
});

libfuzzer_sys::fuzz_target!(init: write_seeds("request", SEEDS), |input: &[u8]| {
    // One character for each byte, so that any bytes can be handled as text.
    let text = input.iter().copied().map(char::from).collect::<String>().replace("$token", &TOKEN);
    let bytes = |text: &str| text.chars().map(|letter| letter as u8).collect::<Vec<u8>>();
    let mut lines = text.split('\n');
    let target = lines.next().unwrap_or_default();
    if let Ok(url) = Url::parse(target) {
        let again = Url::parse(&(url.origin() + &url.target())).unwrap();
        assert_eq!((again.origin(), again.target()), (url.origin(), url.target()));
    }

    let mut request = get(&bytes(target), &[]);
    let headers = lines.filter_map(|line| line.split_once(':'));
    request.extend(headers.map(|(name, value)| (name.to_ascii_lowercase(), bytes(value))));
    let (verdict, trace) = decide(&mut engine(&CONFIG), &request);
    let verdict = verdict.expect("inline keys need no wait");
    if verdict.code() != Some(Code::AmbiguousPath) {
        check_route(target.split('?').next().unwrap_or_default(), &trace);
    }
    check_what_the_backend_gets(request, &verdict);
});

/// However a backend reads the path, it comes to the route that was enforced.
fn check_route(path: &str, trace: &Trace) {
    let chosen = &trace.checks[0].found;
    if chosen == "resource metadata" {
        return;
    }
    assert!(!path_model::has_dot_segment(path));
    for route in path_model::possible_routes(&PATHS, path) {
        let name = route.map_or("the default route".to_owned(), |index| format!("routes[{index}]"));
        assert_eq!(&name, chosen);
    }
}

/// No client's identity header is left, and no token: the edited request is an anonymous one.
fn check_what_the_backend_gets(mut request: Headers, verdict: &Verdict) {
    let Action::Forward(edits) = &verdict.action else { return };
    request.retain(|(name, _)| !edits.removed.contains(name));
    let is_identity = |name: &str| ["x-auth-subject", "x-auth-scopes"].contains(&name);
    assert!(request.iter().all(|(name, _)| !is_identity(&name.replace('_', "-"))));

    if let Some(target) = &edits.target {
        request.iter_mut().find(|(name, _)| name == ":path").unwrap().1.clone_from(target);
    }
    edits.for_each_added(|name, value| request.push((name.to_owned(), value.to_vec())));
    let again = decide(&mut engine(&CONFIG), &request).0.unwrap();
    assert!(again.principal.is_none() && matches!(again.code(), None | Some(Code::MissingToken)));
}
