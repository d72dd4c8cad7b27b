//! Configurations, in JSON and YAML.
#![no_main]

use std::sync::Arc;

use tokengate::ConfigError;
use tokengate::internals::{Config, Text, limits};
use tokengate_fuzz::*;

const SECRET: &str = "c2VjcmV0LWZyb20tdGhlLWVudmlyb25tZW50LTAxMjM0NTY3ODk";

const PROVIDERS: &str = r#"
providers:
  - &base
    id: a
    preset: keycloak
    issuer: [https://a.example, "https://a.example/{tenantid}"]
    tenant_ids: "*"
    audience: api # a comment
    cluster: {a.example: idp}
    claims: {org.role: {any_of: [a, 1.0], none_of: b, prefix: a, suffix: a}}
    revoked: {jti: [1, x]}
    introspection: {client_id: gate, client_secret: {env: SECRET}, auth: post}
    userinfo: {endpoint: 'https://a.example/me', cache_seconds: 0}
  - <<: *base
    id: b
    issuer: !!str https://b.example/{tenantid}
    algorithms: [HS256, ES256]
    jwks: {keys: [{kty: oct, kid: k, k: {env: SECRET}}]}
tenants: {from: {path_segment: 2}, providers: {one: a, two: b}, match_claim: true}
"#;

const ROUTES: &str = r#"---
providers: {issuer: "https://a.example", client_ids: web, timeout_seconds: 60.0}
routes:
  - {path: [/health, /public/*], auth: none, methods: [get], hosts: "*.example.com"}
  - {path: "/users/{id}/*", claims: {sub: {equals_param: id}}, scopes: a b, acr_values: mfa}
  - {path: /me, token_kind: id, audience: web, nonce_from: {cookie: nonce}}
  - {path: [/report*, "/jobs/{id}:stop"], ports: 8443, auth: try, end_streams: true}
  - any_of: [{scopes: a}, {providers: default, claims: {g: {split: " ", not_prefix: x}}}]
  - {require_binding: dpop, max_age_seconds: 5, providers: default}
token_from: [{header: authorization}, {header: x-token, prefix: "Token "}, {query: t}]
forward: {token: false, claims: {x-email: /a/b}, payload_header: x-all}
dpop: {nonce: {secret: {env: SECRET}}, replay_capacity: 10, algorithms: ES256}
public_urls: https://api.example/v1
resource_metadata: {resource: https://api.example/orders, name: Orders, scopes: [a]}
cors: {origins: ["https://app.example"], credentials: true}
scope_implies: {admin: [a, b]}
realm: "é \" realm"
responses:
  missing_token:
    status: 403
    content_type: text/plain
    body: |
      no
"#;

libfuzzer_sys::fuzz_target!(init: write_seeds("config", seeds()), |input: &[u8]| {
    let text = match Text::parse(input) {
        Ok(text) => text,
        Err(error) => return check_error(&error, input),
    };
    let loaded = Config::from_text(&text, &environment);

    // Written out as JSON, it means the same.
    let json = text.root().to_string();
    if json.starts_with('{') && json.len() <= limits::CONFIG_BYTES {
        let again = Config::load(json.as_bytes(), &environment);
        assert_eq!(again.as_ref().err().map(complaint), loaded.as_ref().err().map(complaint));
    }

    match loaded {
        Ok(config) => check_that_nobody_gets_an_identity(&Arc::new(config)),
        Err(error) => check_error(&error, input),
    }
});

fn environment(name: &str) -> Option<String> {
    (name == "SECRET").then(|| SECRET.to_owned())
}

/// Leaves out the hint at a pasting slip, which depends on how the text is laid out.
fn complaint(error: &ConfigError) -> (&str, Option<&str>) {
    (&error.path, error.message.split("; line ").next())
}

fn check_error(error: &ConfigError, input: &[u8]) {
    let message = error.to_string();
    assert!(!message.contains(char::is_control), "{message:?}");
    assert!(!message.contains(SECRET) || String::from_utf8_lossy(input).contains(SECRET));
    let lines = 1 + input.iter().filter(|byte| b"\r\n".contains(byte)).count();
    assert!((1..=lines).contains(&error.line) && (1..=input.len() + 1).contains(&error.column));
}

fn check_that_nobody_gets_an_identity(config: &Arc<Config>) {
    let mut engine = engine(config);
    let claims = base64url(r#"{"iss":"https://a.example","aud":"api","exp":1e10}"#);
    let unsigned = format!("Bearer {}.{claims}.", base64url(r#"{"alg":"HS256"}"#));
    for target in ["/", "/users/one/x", "/.well-known/oauth-protected-resource/orders"] {
        for authorization in ["", &unsigned] {
            let request = get(target.as_bytes(), &[("authorization", authorization.as_bytes())]);
            assert!(
                decide(&mut engine, &request).0.is_none_or(|verdict| verdict.principal.is_none())
            );
        }
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let spellings = |yaml: &str| {
        assert_eq!(Config::load(yaml.as_bytes(), &environment).err(), None);
        let json = Text::parse(yaml.as_bytes()).unwrap().root().to_string();
        [yaml.into(), json.into(), yaml.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    };
    [PROVIDERS, ROUTES].into_iter().flat_map(spellings).collect()
}
