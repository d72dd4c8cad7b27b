//! Each contradiction and limit is refused, at its place. In these texts `‸` marks that place.

use tokengate::ConfigError;
use tokengate::internals::{Config, limits};

const PROVIDER: &str = "issuer: https://a.example, audience: api";

pub fn load(text: impl AsRef<[u8]>) -> Result<Config, ConfigError> {
    Config::load(text.as_ref(), &|name| (name == "SHORT").then(|| "hunter2".to_owned()))
}

#[track_caller]
fn assert_refused(marked: &str, path: &str, words: &str) {
    let before = marked.split_once('‸').unwrap().0;
    let place =
        (before.split('\n').count(), before.rsplit('\n').next().unwrap().chars().count() + 1);
    let error = load(marked.replace('‸', "")).err().unwrap_or_else(|| panic!("{marked} loads"));
    assert_eq!(
        (error.path.as_str(), (error.line, error.column)),
        (path, place),
        "{marked}\n{error}"
    );
    assert!(error.message.contains(words), "{marked}\n{error}");
}

/// Each line of a table is `text | path | words of the message`.
fn rows(table: &str) -> impl Iterator<Item = [&str; 3]> {
    table
        .trim()
        .lines()
        .map(|line| Vec::from_iter(line.split('|').map(str::trim)).try_into().unwrap())
}

#[test]
fn a_providers_settings() {
    let table = r#"
        ‸audiense: b                                  | audiense                  | did you mean "audience"
        ‸audience: b                                  | audience                  | repeated
        ‸id: a b                                      | id                        | metric names
        ‸preset: keycloack                            | preset                    | did you mean "keycloak"
        ‸tenant_ids: "*"                              | tenant_ids                | no effect
        ‸client_ids: []                               | client_ids                | empty list
        client_ids: [a, ‸7]                           | client_ids[1]             | quotes
        ‸algorithms: HS256                            | algorithms                | no oct key
        algorithms: [RS256, ‸none]                    | algorithms[1]             | one of
        ‸jwks: {keys: []}                             | jwks                      | no usable key
        ‸jwks: "https://a.example/keys"               | jwks                      | jwks_uri
        ‸jwks_uri: a.example/keys                     | jwks_uri                  | https://
        ‸clock_skew_seconds: -1                       | clock_skew_seconds        | whole number
        ‸timeout_seconds: 1.5                         | timeout_seconds           | whole number
        ‸max_token_bytes: 262145                      | max_token_bytes           | 262144
        ‸rfc9068: "true"                              | rfc9068                   | true or false
        ‸revoked: null                                | revoked                   | no value
        cluster: {‸"a/b": c}                          | cluster["a/b"]            | host
        claims: {‸a: {}}                              | claims.a                  | demands nothing
        claims: {‸a: {any_of: x, none_of: [x, y]}}    | claims.a                  | never hold
        claims: {a: {‸prefix: ""}}                    | claims.a.prefix           | empty
        claims: {a: {‸equals_param: id}}              | claims.a.equals_param     | only in a route
        claims: {‸a: {split: " "}}                    | claims.a                  | demands nothing
        claims: {a: {any_of: b, ‸split: ""}}          | claims.a.split            | empty
        claims: {a: {‸type: list}}                    | claims.a.type             | string, array
        claims: {‸a: [b]}                             | claims.a                  | a string, a number
        ‸no_audience: true                            | no_audience               | audience demands
        ‸jwks_cooldown_secs: 1                        | jwks_cooldown_secs        | "jwks_cooldown_seconds"
        ‸jwks_cooldown_seconds: x                     | jwks_cooldown_seconds     | whole number
        ‸jwks: {env: UNSET}                           | jwks                      | not set
        ‸jwks: {env: SHORT}                           | jwks                      | not a key set
        ‸jwks: null                                   | jwks                      | needs "keys"
        ‸index: 1                                     | index                     | not a known key
        ‸timeout_seconds: "5"                         | timeout_seconds           | its quotes
        revoked: {sub: [a, ‸“b”]}                     | revoked.sub[1]            | typographic
        ‸events: {}                                   | events                    | needs "audience"
        ‸introspection: {auth: bearer}                | introspection             | client_secret
        ‸introspection: {client_secret: s}            | introspection             | client_id
        introspection: {‸client_secret: {env: UNSET}} | introspection.client_secret | not set
    "#;
    for [settings, path, words] in rows(table) {
        let text = format!("# é\nproviders:\n  - {{{PROVIDER}, {settings}}}");
        assert_refused(&text, &format!("providers[0].{path}"), words);
    }
}

#[test]
fn a_routes_settings() {
    let table = r#"
        {‸path: orders}                                        | .path         | slash
        {path: [/a, ‸/a*b]}                                    | .path[1]      | at its end
        {‸path: /a/.*}                                         | .path         | regular expression
        {‸path: /a%C3*}                                        | .path         | UTF-8
        {‸path: "/{a}*"}                                       | .path         | whole segment
        {‸path: "/{a}:b/c"}                                    | .path         | at its end
        {‸path: "/{a}:b/*"}                                    | .path         | at its end
        {‸path: "/{a}:"}                                       | .path         | plain word
        {‸path: "/{a}/{a}:b"}                                  | .path         | twice
        {ports: [80, ‸0]}                                      | .ports[1]     | 1 to 65535
        {‸any_of: []}                                          | .any_of       | empty list
        {any_of: [{scopes: a}, ‸{scopes: []}]}                 | .any_of[1]    | demands nothing
        {any_of: [{‸audience: a}]}                             | .any_of[0].audience | not a known key
        {any_of: {claims: {c: {‸equals_param: a}}}}            | .any_of.claims.c.equals_param | every path
        {userinfo: true, any_of: [‸{scopes: a}]}               | .any_of[0]    | userinfo
        {auth: none, ports: 80, ‸end_streams: true}            | .end_streams  | no effect
        {‸"..": {}}                                            | [".."]        | not a known key
        {‸path: /a/../b}                                       | .path         | never match
        {‸path: "/a?b"}                                        | .path         | query
        {‸path: "/{a}/{a}"}                                    | .path         | twice
        {‸methods: GET POST}                                   | .methods      | one method
        {‸hosts: "https://a.example"}                          | .hosts        | host name
        {‸providers: defualt}                                  | .providers    | did you mean "default"
        {auth: none, ‸scopes: a}                               | .scopes       | no effect
        {auth: deny, ‸require_binding: mtls}                   | .require_binding | no effect
        {‸any_scopes: a b}                                     | .any_scopes   | space
        {‸nonce_from: {query: n}}                              | .nonce_from   | token_kind: id
        ‸{token_kind: id}                                      |               | audience
        {token_kind: id, audience: web, ‸introspect: true}     | .introspect   | access tokens
        {userinfo: true, ‸scopes: a}                           | .scopes       | userinfo
        ‸{userinfo: true}                                      |               | none of its providers
        ‸{introspect: true}                                    |               | no "introspection"
        {path: ["/{a}", /b], claims: {c: {‸equals_param: a}}}  | .claims.c.equals_param | every path
    "#;
    for [route, path, words] in rows(table) {
        let text =
            format!("providers: {{{PROVIDER}}}\r\nroutes:\r\n- {{path: /é}}\r\n- {route}\r\n");
        assert_refused(&text, &format!("routes[1]{path}"), words);
    }
}

#[test]
fn settings_at_the_top() {
    let table = r#"
        ‸mode: off                                                  | mode                   | one of
        ‸token_from: {header: a, cookie: b}                         | token_from             | exactly one
        token_from: {cookie: a, ‸prefix: b}                         | token_from.prefix      | only with
        ‸token_from: {header: x_auth_subject}                       | token_from             | sets itself
        forward: {claims: {‸Host: a}}                               | forward.claims.Host    | another job
        forward: {claims: {x-a: a, ‸x_a: b}}                        | forward.claims.x_a     | already sets
        forward: {‸payload_header: authorization}                   | forward.payload_header | another job
        ‸tenants: {from: {header: t}}                               | tenants                | no effect
        tenants: {from: {header: t}, providers: {‸a: b}}            | tenants.providers.a    | no provider's id
        tenants: {from: {header: t}, providers: {a: default, ‸b: default}} | tenants.providers.b | match_claim
        tenants: {from: {header: t}, providers: {a: default, ‸A: default}} | tenants.providers.A | letter case
        forward: {claims: {‸x.auth.subject: a}}                     | forward.claims["x.auth.subject"] | already sets
        forward: {‸metadata: {key: a}}                              | forward.metadata       | needs "namespace"
        ‸cors: {credentials: true}                                  | cors                   | needs "origins"
        cors: {origins: ["*", ‸"https://*.example"]}                | cors.origins[1]        | wildcard
        cors: {‸origins: "https://a.example/app"}                   | cors.origins           | no path
        cors: {‸origins: a.example}                                 | cors.origins           | one origin
        ‸hub: {url: "https://h"}                                    | hub                    | needs "secret"
        hub: {url: "https://h", ‸secret: {env: SHORT}}              | hub.secret             | 16 bytes
        hub: {url: "https://h", secret: 16-bytes-or-more, ‸when_stale: alow} | hub.when_stale | did you mean "allow"
        resource_metadata: {resource: "https://a", ‸authorization_servers: b} | resource_metadata.authorization_servers | not a URL
        dpop: {‸algorithms: HS256}                                  | dpop.algorithms        | one of
        dpop: {‸replay_capacity: 0}                                 | dpop.replay_capacity   | from 1
        dpop: {nonce: {‸secret: {env: SHORT}}}                      | dpop.nonce.secret      | 16 bytes
        ‸public_urls: https://a.example/?b                          | public_urls            | query
        responses: {missing_token: {‸status: 200}}                  | responses.missing_token.status | 400 to 599
        responses: {‸token_expird: {}}                              | responses.token_expird | token_expired
        resource_metadata: [{resource: "https://a"}, {‸resource: "http://A/"}] | resource_metadata[1].resource | earlier
    "#;
    for [settings, path, words] in rows(table) {
        assert_refused(&format!("providers: {{{PROVIDER}}}\n{settings}\n"), path, words);
    }
}

#[test]
fn providers_that_cannot_be_told_apart_or_lack_something() {
    let other = "issuer: https://b.example, audience: api";
    let table = format!(
        r#"
        providers: [‸{{issuer: https://a.example}}]                      | providers[0]        | audience
        providers: [‸{{audience: api}}]                                  | providers[0]        | issuer
        providers: [{{‸issuer: a, audience: api}}]                       | providers[0].issuer | discovered
        providers: [‸{{issuer: "https://a/{{tenantid}}", audience: a}}]  | providers[0]        | tenant_ids
        providers: [{{id: a, {PROVIDER}}}, ‸{{{other}}}]                 | providers[1]        | "id"
        providers: [{{id: a, {PROVIDER}}}, {{‸id: a, {other}}}]          | providers[1].id     | earlier
        ‸providers: [{{id: a, {PROVIDER}}}, {{id: b, {PROVIDER}}}]       | providers           | cannot tell
        ‸providers: [{{id: a, {PROVIDER}, introspection: {{}}}}, {{id: b, {other}, introspection: {{}}}}] | providers | opaque token
        {{providers: {{{PROVIDER}}}, token_from: {{query: t}}, routes: [‸{{require_binding: dpop}}]}}     | routes[0] | authorization
        "#
    );
    rows(&table).for_each(|[text, path, words]| assert_refused(text, path, words));
}

#[test]
fn in_json_the_place_is_inside_the_quotes() {
    let start =
        "{\n  \"providers\": [\n    {\"issuer\": \"https://a.example\", \"audience\": \"é\"";
    assert_refused(&format!("{start}, \"‸id\": 7}}]}}"), "providers[0].id", "string");
    assert_refused(&format!("{start}, \"‸issuer\": \"b\"}}]}}"), "providers[0].issuer", "repeated");
    assert_refused(&format!("{start} ‸\"id\": \"a\"}}]}}"), "providers[0]", "JSON");
}

#[test]
fn a_slip_from_pasting_is_named_with_its_line() {
    let message = |text: &str| load(text.replace('~', "\u{a0}")).err().unwrap().message;
    for (text, words) in [
        ("providers:\n~~- issuer: https://a.example", "line 2 has a no-break space"),
        ("providers:\n  -~issuer: https://a.example", "line 2 has a no-break space"),
        ("providers:\n  - issuer:~https://a.example\n    audience: b", "line 2 has a no-break"),
        ("providers:\n  - issuer: a\n    audience~: b", "line 3 has a no-break space"),
        ("{\"providers\":~[]}", "line 1 has a no-break space"),
        ("```yaml\nproviders:\n  - issuer: a\n```\n", "line 1 has a Markdown code fence"),
        ("```json\r\n{\"providers\": []}\r\n```", "line 1 has a Markdown code fence"),
        ("providers:\n  - issuer: a\n    audience: b\n```\n", "line 4 has a Markdown code fence"),
        ("providers:\n  - \u{200b}issuer: a", "line 2 has an invisible"),
        ("// exported\n{\"providers\": []}", "line 1 has a comment"),
        ("{\n  /* ours */\n  \"providers\": []\n}", "line 2 has a comment"),
    ] {
        assert!(message(text).contains(words), "{text}\n{}", message(text));
    }
    for revoked in ["{sub: [a,~b]}", "{sub: a~}", "{jti: a,~sub: b}", "{sub: a\u{200b}}"] {
        let message = message(&format!("providers: {{{PROVIDER}, revoked: {revoked}}}"));
        assert!(message.contains("no-break space or an invisible"), "{revoked}: {message}");
    }
    assert!(!message("# a~b\nproviders: 7").contains("no-break"));
}

#[test]
fn limits_hold_at_their_edge() {
    let smallest = format!("providers: {{{PROVIDER}}}\n");
    let padded = |bytes: usize| format!("{smallest}#{}", " ".repeat(bytes - smallest.len() - 1));
    assert!(load(padded(limits::CONFIG_BYTES)).is_ok());
    assert_refused(&format!("‸{}", padded(limits::CONFIG_BYTES + 1)), "", "larger");

    let route = |segments| format!("{smallest}routes: {{‸path: {}}}", "/a".repeat(segments));
    assert!(load(route(limits::ROUTE_SEGMENTS).replace('‸', "")).is_ok());
    assert_refused(&route(limits::ROUTE_SEGMENTS + 1), "routes.path", "64 segments");

    let keys = |count| {
        let keys = vec![format!("{{kty: oct, k: {}}}", "A".repeat(43)); count].join(",");
        format!("providers: {{{PROVIDER}, algorithms: HS256, ‸jwks: {{keys: [{keys}]}}}}")
    };
    assert!(load(keys(limits::KEYS_IN_SET).replace('‸', "")).is_ok());
    assert_refused(&keys(limits::KEYS_IN_SET + 1), "providers.jwks", "1000 keys");

    assert_refused(&format!("{}‸[{}", "[".repeat(64), "]".repeat(65)), "", "64 levels");
}

#[test]
fn aliases_cannot_multiply_without_end() {
    let level =
        |n: usize| format!("a{n}: &a{n} [{}]\n", vec![format!("*a{}", n - 1); 10].join(", "));
    let text = format!("a0: &a0 x\n{}", (1..20).map(level).collect::<String>());
    assert!(load(text).err().unwrap().message.contains("aliases"));
}

#[test]
fn no_error_repeats_a_secret() {
    let secrets = [
        "{env: SHORT}",
        "hunter2",
        "[hunter2]",
        "{hunter2}",
        "{{hunter2}}",
        "*hunter2",
        "&hunter2",
        "!hunter2",
        "!hunter2!a b",
        "@hunter2",
        "a,hunter2",
        "a: hunter2",
        "\"hunter2\\n2\"",
        "\"hunter2\\q\"",
        "'hunter2",
    ];
    let places = [
        "providers: {$, introspection: {client_secret: SECRET}}",
        "providers: {$, introspection: {client_secret:SECRET}}",
        "providers: {$, introspection: {client_secrett: SECRET}}",
        "providers: {$, algorithms: HS256, jwks: {keys: [{kty: oct, k: SECRET}]}}",
        "providers: {$}\nhub: {url: 'https://h', secret: SECRET}",
        "providers: {$}\ndpop:\n  nonce:\n    secret: SECRET",
    ];
    let texts = places.iter().flat_map(|place| {
        secrets.map(|secret| place.replace('$', PROVIDER).replace("SECRET", secret))
    });
    let errors = texts
        .map(|text| format!("{:?}", load(&text).err().unwrap_or_else(|| panic!("{text} loads"))));
    assert_eq!(errors.filter(|error| error.contains("hunter2")).collect::<Vec<_>>(), [""; 0]);

    let in_url = format!("providers: {{{PROVIDER}, jwks_uri: https://user:hunter2@a.example}}");
    assert!(!load(in_url).err().unwrap().to_string().contains("hunter2"));
}

#[test]
fn origins_are_kept_as_browsers_send_them() {
    let origins = "['HTTPS://App.Example:443/', 'http://localhost:3000', 'capacitor://localhost']";
    let config = load(format!("providers: {{{PROVIDER}}}\ncors: {{origins: {origins}}}")).unwrap();
    let expected = ["https://app.example", "http://localhost:3000", "capacitor://localhost"];
    assert_eq!(config.cors.unwrap().origins, expected);
}
