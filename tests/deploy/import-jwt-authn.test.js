// The same requests go through Envoy's own jwt_authn and through what `import` makes of it.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { stringify } from "yaml";
import { listener, typed } from "../support/bootstrap.js";
import { now, SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { AUDIENCE, Provider } from "../support/provider.js";
import { refused, save, tokengate, written } from "./support/command.js";

const [one, two] = [await Provider.start({ name: "one" }), await Provider.start({ name: "two" })];
const shared = new Provider({ name: "shared", key: new SigningKey("HS256") });
const remote = (idp, more) => ({
  issuer: idp.issuer,
  audiences: [AUDIENCE],
  remote_jwks: { http_uri: { uri: idp.urls.keys, cluster: idp.cluster, timeout: "30s" } },
  ...more,
});
const local = (idp, source) => ({ issuer: idp.issuer, audiences: [AUDIENCE], local_jwks: source });
const keySet = (idp) => JSON.stringify({ keys: idp.keys });
const from = (provider_name) => ({ provider_name });
const anyOf = (...requirements) => ({ requires_any: { requirements } });
const rule = (match, requires) => ({ match, requires });
const header = (name, exact) => ({ name, string_match: { exact } });
const both = { one: remote(one), two: remote(two) };
const everywhere = [rule({ prefix: "/" }, from("one"))];

/** Each must give the same status as jwt_authn for every request. */
const EXACT = {
  defaults: { providers: { one: remote(one) }, rules: everywhere },
  rules: {
    providers: both,
    requirement_map: { either: anyOf(from("one"), from("two")) },
    bypass_cors_preflight: true,
    rules: [
      rule({ path: "/health" }),
      rule({ path_separated_prefix: "/api/admin" }, from("two")),
      rule({ path_separated_prefix: "/api", headers: [header(":method", "POST")] }, from("one")),
      { match: { path_separated_prefix: "/api" }, requirement_name: "either" },
      rule({ safe_regex: { regex: "^/files/.*" } }, anyOf(from("one"), { allow_missing: {} })),
      rule({ path: "/billing" }, { provider_and_audiences: { provider_name: "one", audiences: ["billing"] } }),
      rule({ prefix: "/", headers: [header(":authority", "staff.test")] }, from("two")),
    ],
  },
  optional: { providers: both, rules: [rule({ prefix: "/" }, { allow_missing: {} })] },
  limits: {
    providers: { one: remote(one, { clock_skew_seconds: 5, subjects: { prefix: "user-" }, max_lifetime: "7200s" }) },
    rules: everywhere,
  },
  sources: {
    providers: {
      one: remote(one, {
        from_headers: [{ name: "X-Token", value_prefix: "Token " }],
        from_params: ["jwt"],
        from_cookies: ["session"],
        forward: true,
        forward_payload_header: "x-payload",
        claim_to_headers: [{ header_name: "x-city", claim_name: "address.city" }],
      }),
    },
    rules: everywhere,
  },
  inline: {
    providers: {
      one: local(one, { filename: save(keySet(one)) }),
      two: local(two, { inline_bytes: btoa(keySet(two)) }),
      shared: local(shared, { inline_string: keySet(shared) }),
    },
    rules: [rule({ prefix: "/" }, anyOf(from("one"), from("two"), from("shared")))],
  },
  prefixes: {
    providers: both,
    rules: [
      rule({ path: "/health" }),
      rule({ prefix: "/api/adm" }, from("two")),
      rule({ prefix: "/api" }, from("one")),
    ],
  },
  choice: { providers: both, rules: [rule({ safe_regex: { regex: "/billing|/health" } }, from("one"))] },
  inverted: {
    providers: both,
    rules: [rule({ prefix: "/", headers: [{ ...header(":method", "POST"), invert_match: true }] }, from("one"))],
  },
  letters: { providers: both, rules: [rule({ path_separated_prefix: "/api", case_sensitive: false }, from("one"))] },
  failed: {
    providers: both,
    rules: [rule({ path: "/health" }, from("two")), rule({ prefix: "/" }, { allow_missing_or_failed: {} })],
  },
  twins: {
    providers: { a: remote(one), b: remote(one, { audiences: ["billing"] }) },
    rules: [rule({ path: "/health" }, from("b")), rule({ prefix: "/" }, anyOf(from("a"), from("b")))],
  },
};

/** No route can say these. Each must be named first, and refuse all that jwt_authn refuses. */
const INEXACT = {
  regex: [
    /rules\[0\]\.match\.safe_regex/,
    [rule({ safe_regex: { regex: "/api/[a-z]+" } }, from("two")), rule({ prefix: "/api/" }, from("one"))],
  ],
  header: [/headers\[0\]/, [rule({ prefix: "/", headers: [header("x-inside", "1")] }), ...everywhere]],
  query: [
    /query_parameters/,
    [rule({ prefix: "/", query_parameters: [{ name: "a", present_match: true }] }), ...everywhere],
  ],
  all: [/requires_all/, [rule({ prefix: "/api" }, { requires_all: { requirements: [from("one"), from("two")] } })]],
};

const filterOf = (settings) => ({
  name: "jwt",
  typed_config: typed("envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication", settings),
});
const listenerOf = (name, settings) => listener(name, { filters: [filterOf(settings)] });
const listeners = [
  ...Object.entries(EXACT).map(([name, settings]) => listenerOf(name, settings)),
  ...Object.entries(INEXACT).map(([name, [, rules]]) => listenerOf(name, { providers: both, rules })),
];
const secret = shared.key.publicJwk.k;
const lab = await openLab({ providers: [one, two], listeners, vmEnv: { TOKENGATE_SHARED_KEY_1: secret } });

const TOKENS = {
  "no token": () => undefined,
  "one's": () => one.token(),
  "two's": () => two.token(),
  "an HMAC": () => shared.token(),
  "a forged": () => one.token({}, { key: two.key.with({ kid: one.key.kid }) }),
  "an expired": () => one.token({ exp: now() - 600 }),
  "a just expired": () => one.token({ exp: now() - 20 }),
  "an early": () => one.token({ nbf: now() + 600 }),
  "a long-lived": () => one.token({ exp: now() + 86_400 }),
  "a robot's": () => one.token({ sub: "robot" }),
  "billing's": () => one.token({ aud: "billing" }),
  "a malformed": () => "a.b.c",
};
const preflight = { origin: "https://app.test", "access-control-request-method": "GET" };
const PATHS = "/ /health /healthz /api /api/7 /apis /API/7 /api/admin /api/admin/7 /api/admins /files/a /billing";
const REQUESTS = [
  ...PATHS.split(" ").map((path) => (token) => ({ path, token })),
  (token) => ({ path: "/api/7", method: "POST", token }),
  (token) => ({ path: "/other", host: "staff.test", token }),
  (token) => ({ path: "/api/7", method: "OPTIONS", headers: preflight, token }),
  (token) => ({ path: "/api/7", headers: { "x-inside": "1" }, token }),
  (token) => ({ path: token ? `/api/7?access_token=${token}` : "/api/7?a=b" }),
  (token) => ({ path: token ? `/api/7?jwt=${token}` : "/health?a=b" }),
  (token) => ({ path: "/api/7", headers: { "x-token": token && `Token ${token}` } }),
  (token) => ({ path: "/api/7", headers: { cookie: token && `a=b; session=${token}` } }),
];

/** Imports one listener from a whole bootstrap, and serves the result. */
async function imported(name, ...options) {
  const bootstrap = { static_resources: { listeners: listeners.filter((own) => own.name === name) } };
  const { text, warnings } = await written(["import", "-", ...options], stringify(bootstrap));
  return { gate: await lab.serve(text), text, warnings };
}

async function statuses(name, gate) {
  const rows = [];
  for (const [kind, token] of Object.entries(TOKENS)) {
    const compared = REQUESTS.map(async (make) => {
      const request = make(token());
      const [before, now] = await Promise.all([lab.envoy.client(name).send(request), gate.send(request)]);
      return { request: `${kind}: ${JSON.stringify(make("T"))}`, before: before.status, now: now.status };
    });
    rows.push(...(await Promise.all(compared)));
  }
  return rows;
}

for (const name of Object.keys(EXACT)) {
  test(`"${name}" gives the verdicts of jwt_authn`, async () => {
    const rows = await statuses(name, (await imported(name)).gate);
    assert.ok(rows.some(({ before }) => before === 200) && rows.some(({ before }) => before === 401));
    // The status of a refusal differs for a path in another letter case, and for a token with two faults.
    const isOtherRefusal = ({ request, before, now }) =>
      (request.includes("/API") && now === 400) ||
      ((name === "twins" || request.includes("/billing")) && before !== 200 && now !== 200);
    const differs = (row) => row.before !== row.now && !isOtherRefusal(row);
    assert.deepEqual(rows.filter(differs), []);
  });
}

for (const [name, [warning]] of Object.entries(INEXACT)) {
  test(`"${name}" is named, and opens nothing`, async () => {
    const { gate, warnings } = await imported(name);
    assert.match(warnings.split("\n")[0], /^warning: <stdin>:\d+: .* is not carried over: .*refuses more$/);
    assert.match(warnings.split("\n")[0], warning);
    const rows = await statuses(name, gate);
    const opened = rows.filter(({ before, now }) => before !== 200 && now === 200);
    assert.deepEqual(opened, []);
    assert.ok(rows.some(({ now }) => now === 200));
  });
}

test("--whole-segments leaves the neighbours of a prefix open, and says so", async () => {
  const { gate, warnings } = await imported("prefixes", "--whole-segments");
  await gate.expect("missing_token", { path: "/api/7" });
  await gate.expect("allowed", { path: "/apis" });
  assert.match(warnings, /no longer matches paths such as \/apix/);
});

test("the backend gets the same token and headers", async () => {
  const token = one.token({ address: { city: "Oslo" } });
  const headers = { "x-token": `Token ${token}`, "x-city": "forged" };
  for (const [name, request, compared] of [
    ["defaults", { token }, { authorization: undefined }],
    ["sources", { headers }, { "x-token": headers["x-token"], "x-city": "Oslo", "x-payload": token.split(".")[1] }],
  ]) {
    for (const client of [lab.envoy.client(name), (await imported(name)).gate]) {
      const reply = await client.send(request);
      for (const [header, value] of Object.entries(compared)) assert.equal(reply.forwarded(header), value);
    }
  }
});

test("a shared secret moves to the environment", async () => {
  const { text, warnings } = await imported("inline");
  assert.ok(!(text + warnings).includes(secret));
  assert.match(warnings, /TOKENGATE_SHARED_KEY_1/);
});

describe("the file", () => {
  const alone = (more) => ({ providers: { one: remote(one, more) }, rules: everywhere });
  const result = async (input, ...options) => (await written(["import", "-", ...options], input)).documents[0];

  test("may be the settings alone, in camel case, or in UTF-16", async () => {
    const expected = await result(filterOf(EXACT.rules));
    const camel = JSON.stringify(EXACT.rules).replace(/_(\w)/g, (_, letter) => letter.toUpperCase());
    assert.deepEqual(await result(camel), expected);
    assert.deepEqual(await result(Buffer.from(`\ufeff${stringify(EXACT.rules)}`, "utf16le")), expected);
  });

  test("may repeat a filter; different ones need --pick", async () => {
    const [first, second] = [filterOf(alone()), filterOf(alone({ audiences: ["b"] }))];
    assert.deepEqual(await result([first, first]), await result(first));
    await refused(/has 2 to import; choose with --pick/, ["import", "-"], [first, second]);
    assert.equal((await result([first, second], "--pick", "2")).providers[0].audience, "b");
  });

  test("needs --audience where it checks none", async () => {
    await refused(/checks no audience.*--audience/, ["import", "-"], alone({ audiences: [] }));
    assert.equal((await result(alone({ audiences: [] }), "--audience", "mine")).providers[0].audience, "mine");
  });

  test("takes --no-audience for tokens that have none", async () => {
    const gate = await lab.serve(await result(alone({ audiences: [] }), "--no-audience"));
    await gate.expect("allowed", { token: one.token({ aud: undefined }) });
    assert.equal((await gate.send({ token: one.token() })).status, 403);
  });

  test("needs --issuer where it checks none, or has a placeholder", async () => {
    for (const issuer of ["", "${ISSUER}", "https://login.test/{tenantid}"]) {
      await refused(/<stdin>:1: providers\.one .*--issuer/, ["import", "-"], alone({ issuer }));
      assert.equal((await result(alone({ issuer }), "--issuer", one.issuer)).providers[0].issuer, one.issuer);
    }
    const providers = { one: remote(one, { issuer: "" }), two: remote(two, { issuer: "" }) };
    const rules = [rule({ prefix: "/" }, anyOf(from("one"), from("two")))];
    const named = await result({ providers, rules }, "--issuer", `two=${two.issuer}`, "--issuer", one.issuer);
    assert.deepEqual(
      named.providers.map(({ issuer }) => issuer),
      [one.issuer, two.issuer],
    );
  });

  test("needs no option for a provider that no rule uses", async () => {
    const unused = remote(two, { issuer: "", audiences: [] });
    assert.deepEqual(
      await result({ providers: { one: remote(one), unused }, rules: everywhere }),
      await result(alone()),
    );
  });

  test("has each setting that is left behind named", async () => {
    const { warnings } = await written(["import", "-"], { ...alone({ payload_in_metadata: "p" }), stat_prefix: "s" });
    assert.match(warnings, /providers\.one\.payload_in_metadata is not carried over/);
    assert.match(warnings, /RBAC/);
    assert.match(warnings, /stat_prefix is not carried over/);
  });

  test("is refused where leaving something out would open a route", async () => {
    const bare = { ...alone(), rules: [rule({ prefix: "/" }, { provider: "one" })] };
    await refused(/is not a requirement/, ["import", "-"], bare);
    await refused(/not a rule's/, ["import", "-"], { ...alone(), rules: [{ match: { prefix: "/" }, require: {} }] });
    await refused(/names no provider/, ["import", "-"], { ...alone(), rules: [rule({ prefix: "/" }, from("x"))] });
    await refused(/has no jwt_authn filter/, ["import", "-"], "static_resources: {}");
  });

  test("gives status 1 and the reason if the result does not load", async () => {
    const weak = local(one, { inline_string: JSON.stringify({ keys: [{ kty: "RSA", n: "AQAB", e: "AQAB" }] }) });
    const { status, stdout, stderr } = await tokengate(["import", "-"], {
      providers: { one: weak },
      rules: everywhere,
    });
    assert.deepEqual([status, stdout.startsWith("providers:")], [1, true]);
    assert.match(stderr, /needs an edit before it loads.*no usable key/);
  });
});
