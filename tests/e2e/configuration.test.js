import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { base64url, now, SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { AUDIENCE } from "../support/provider.js";

const hmac = new SigningKey("HS256");
const lab = await openLab({ vmEnv: { HMAC_KEY: hmac.publicJwk.k }, secrets: ["s3cret", hmac.publicJwk.k] });
const idp = await lab.provider();

describe("as people write it", () => {
  const yaml = `# The shop's gateway
providers:
  - issuer: ${idp.issuer}   # no trailing slash
    audience: ["${AUDIENCE}"]
    cluster: ${idp.cluster}
    clock_skew_seconds: 5.0
routes:
  - {path: [/health, /public/*], auth: none}
  - path: "/users/{id}"
    claims: {sub: {equals_param: id}}
`;
  const routes = [
    { path: ["/health", "/public/*"], auth: "none" },
    { path: "/users/{id}", claims: { sub: { equals_param: "id" } } },
  ];
  const json = JSON.stringify({ providers: [idp.config({ clock_skew_seconds: 5 })], routes }, null, "\t");
  const texts = {
    YAML: yaml,
    "YAML with a byte-order mark, a document start and CRLF": `\ufeff---\n${yaml}`.replaceAll("\n", "\r\n"),
    "JSON indented with tabs": json,
    "JSON with a byte-order mark and 5.0": `\ufeff\n${json.replace(": 5\n", ": 5.0\n")}`,
  };
  for (const [name, text] of Object.entries(texts)) {
    test(name, async () => {
      const gate = await lab.serve(text);
      await gate.expect("allowed", { path: "/public/a" });
      await gate.expect("allowed", { path: "/users/user-7", token: idp.token() });
      await gate.expect("access_denied", { path: "/users/user-8", token: idp.token() });
      await gate.expect("token_expired", { token: idp.token({ exp: now() - 6 }) });
    });
  }

  test("routes with every entry commented out", async () => {
    await (await lab.serve(`${yaml.split("routes:")[0]}routes:\n#  - {auth: none}\n`)).expect("missing_token");
  });

  test("a key set pasted as text", async () => {
    const gate = await lab.serve({ providers: [idp.config({ jwks: JSON.stringify({ keys: idp.keys }) })] });
    await gate.expect("allowed", { token: idp.token() });
  });

  test("an HMAC key from the environment", async () => {
    const jwks = { keys: [hmac.jwk({ k: { env: "HMAC_KEY" } })] };
    const gate = await lab.serve({ providers: [idp.config({ algorithms: "HS256", jwks })] });
    await gate.expect("allowed", { token: idp.token({}, { key: hmac }) });
  });
});

const top = (config) => ({ providers: [idp.config()], ...config });
const provider = (settings, config) => ({ providers: [idp.config(settings)], ...config });
const route = (settings) => top({ routes: [{ path: "/first" }, settings] });
const pair = (settings, config) => ({
  providers: [idp.config({ id: "a", ...settings }), idp.config({ id: "b", issuer: "https://b.test", ...settings })],
  ...config,
});
const tenants = (providers) => top({ tenants: { from: { header: "t" }, providers } });
const oct = (secret) => ({ keys: [{ kty: "oct", k: base64url(secret) }] });

/** Each entry is a configuration, then the words that its error must hold. */
function refused(title, table) {
  describe(`does not load: ${title}`, () => {
    for (const [name, [config, ...words]] of Object.entries(table)) {
      test(name, async () => {
        const complaint = await lab.complaint(config);
        for (const word of words) assert.ok(complaint.includes(word), `"${word}" is not in: ${complaint}`);
      });
    }
  });
}

refused("text", {
  empty: ["", "providers"],
  "cut short": ['{"providers": [', "line 1"],
  "bad indentation": ["providers:\n  - issuer: a\n audience: b\n", "line 3"],
  "a repeated key in JSON": [JSON.stringify(top({ mode: "enforce" })).replace(/}$/, ',"mode":"disabled"}'), "mode"],
  "a repeated key in YAML": [`providers: [${JSON.stringify(idp.config())}]\nrealm: a\nrealm: b`, "realm"],
  "a repeated claim": [JSON.stringify(route({ claims: { role: 1 } })).replace('"role":1', '"role":1,"role":2'), "role"],
});

refused("an unknown key, with the nearest valid one", {
  "at the top": [top({ rotues: [] }), "rotues", "routes"],
  "in a provider": [provider({ jwks_url: idp.urls.keys }), "providers[0]", "jwks_url", "jwks_uri"],
  "in a route": [route({ scope: "read" }), "routes[1]", "scopes"],
  "in a condition": [route({ claims: { role: { anyof: ["a"] } } }), "routes[1].claims", "any_of"],
  "in introspection": [provider({ introspection: { cache_second: 1 } }), "introspection", "cache_seconds"],
  "a refusal code": [top({ responses: { token_expird: { status: 403 } } }), "responses", "token_expired"],
});

refused("a wrong value", {
  "no providers": [{ providers: [] }, "providers"],
  "no issuer": [provider({ issuer: undefined }), "providers[0]", "issuer"],
  "text for a number": [provider({ clock_skew_seconds: "1m" }), "providers[0].clock_skew_seconds"],
  "a negative number": [provider({ clock_skew_seconds: -1 }), "providers[0].clock_skew_seconds"],
  "a fraction": [provider({ jwks_cache_ttl_seconds: 1.5 }), "providers[0].jwks_cache_ttl_seconds"],
  "a null that would drop a check": [route({ scopes: null }), "routes[1].scopes"],
  "an empty list that would drop a check": [route({ any_scopes: [] }), "routes[1].any_scopes"],
  "no audiences": [provider({ audience: [] }), "providers[0].audience"],
  "the algorithm none": [provider({ algorithms: ["ES256", "none"] }), "providers[0].algorithms"],
  "an unknown preset": [provider({ preset: "keycloack" }), "providers[0].preset", "keycloak"],
  "an unknown mode": [top({ mode: "off" }), "mode"],
  "a URL that is not HTTP": [provider({ jwks_uri: "idp.test/keys" }), "providers[0].jwks_uri"],
  "a path with no leading slash": [route({ path: "orders" }), "routes[1].path"],
  "a star inside a path": [route({ path: "/a/*/b" }), "routes[1].path"],
  "a success for a refusal": [top({ responses: { token_expired: { status: 399 } } }), "responses.token_expired"],
  "a status past 599": [top({ responses: { token_expired: { status: 600 } } }), "responses.token_expired"],
  "a line break in the realm": [top({ realm: "a\r\nx-injected: 1" }), "realm"],
  "a pseudo-header to forward to": [top({ forward: { claims: { ":path": "sub" } } }), "forward.claims"],
  "two sources in one": [top({ token_from: { header: "a", cookie: "b" } }), "token_from"],
  "path segment 0": [top({ tenants: { from: { path_segment: 0 }, providers: { a: idp.name } } }), "tenants.from"],
  "HMAC for proofs": [top({ dpop: { algorithms: "HS256" } }), "dpop.algorithms"],
  "a key set with no usable key": [provider({ jwks: { keys: [idp.key.jwk({ use: "enc" })] } }), "providers[0].jwks"],
});

refused("a reference to nothing", {
  "a route's provider": [route({ providers: "ghost" }), "routes[1].providers", "ghost"],
  "a tenant's provider": [tenants({ north: "ghost" }), "tenants.providers", "ghost"],
  "a path parameter": [route({ path: "/{id}", claims: { sub: { equals_param: "user" } } }), "routes[1].claims"],
  "a variable": [provider({ introspection: { client_id: "a", client_secret: { env: "UNSET" } } }), "UNSET"],
  "introspect with no introspection": [route({ introspect: true }), "routes[1]", "introspect"],
  "userinfo with no endpoint": [route({ userinfo: true }), "routes[1]", "userinfo"],
});

refused("a contradiction", {
  "neither audience nor client_ids": [provider({ audience: undefined }), "providers[0]", "audience"],
  "two providers with one id": [pair({ id: "same" }), "providers[1]", "id"],
  "two providers with no id": [pair({ id: undefined }), "providers[", "id"],
  "two candidates with one issuer": [pair({ issuer: idp.issuer }), "issuer"],
  "two candidates for an opaque token": [pair({ introspection: {} }), "introspection"],
  "the same, on the default route alone": [
    pair({ introspection: {} }, { routes: [{ path: "/a/*", providers: "a" }] }),
    "introspection",
  ],
  "{tenantid} with no tenant_ids": [provider({ issuer: "https://a.test/{tenantid}" }), "providers[0]", "tenant_ids"],
  "tenants that share a provider unchecked": [tenants({ a: idp.name, b: idp.name }), "match_claim"],
  "one tenant in two letter cases": [
    pair({}, { tenants: { from: { header: "t" }, providers: { north: "a", NORTH: "b" } } }),
    "tenants.providers",
  ],
  "HMAC with no inline key": [provider({ algorithms: "HS256" }), "providers[0]"],
  "an ID route with no audience": [route({ token_kind: "id" }), "routes[1]", "audience"],
  "a nonce for an access token": [route({ nonce_from: { cookie: "n" } }), "routes[1]", "nonce_from"],
  "scopes on an open route": [route({ auth: "none", scopes: "read" }), "routes[1]"],
  "scopes from userinfo": [provider({ userinfo: {} }, { routes: [{ userinfo: true, scopes: "a" }] }), "routes[0]"],
  "an audience from userinfo": [
    provider({ userinfo: {} }, { routes: [{ userinfo: true, audience: "a" }] }),
    "routes[0]",
  ],
  "a claim forwarded over an identity header": [top({ forward: { claims: { "x-auth-subject": "a" } } }), "forward"],
});

describe("an error does not repeat a secret", () => {
  const configs = {
    "too short for a nonce": [top({ dpop: { nonce: { secret: "s3cret-15-bytes" } } }), "s3cret"],
    "too short for its hash": [provider({ algorithms: "HS256", jwks: oct("x".repeat(31)) }), base64url("x".repeat(30))],
    "written as a number": [provider({ introspection: { client_id: "a", client_secret: 987654321 } }), "987654321"],
    "written in its parent's place": [top({ dpop: { nonce: "s3cret-s3cret-s3cret" } }), "s3cret"],
    "beside a syntax error": ["providers:\n  - introspection: {client_secret: s3cret, ]\n", "s3cret"],
  };
  for (const [name, [config, secret]] of Object.entries(configs)) {
    test(name, async () => {
      const complaint = await lab.complaint(config);
      assert.ok(complaint && !complaint.includes(secret), complaint);
    });
  }
});
