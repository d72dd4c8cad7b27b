import assert from "node:assert/strict";
import { test } from "node:test";
import { now } from "../support/keys.js";
import { AUDIENCE, Provider } from "../support/provider.js";
import { file, tokengate } from "./command.js";

const idp = new Provider();
const ESCAPE = "\u001b";
const configOf = (provider, rest) =>
  file({
    providers: [idp.config({ jwks: { keys: idp.keys }, ...provider })],
    routes: [{ path: "/admin/*", scopes: "admin" }],
    ...rest,
  });
const usual = configOf();

async function explain(token, args = [], config = usual) {
  const { status, stdout } = await tokengate(["explain", config, "--json", "--token", "-", ...args], { input: token });
  const report = JSON.parse(stdout);
  assert.equal(status, report.allowed ? 0 : 1);
  return report;
}

test("a good token shows its checks and the forwarded headers", async () => {
  const report = await explain(idp.token());
  assert.deepEqual([report.allowed, report.status, report.code, report.hints], [true, 200, null, []]);
  assert.equal(report.headers["x-auth-subject"], "user-7");
  const audience = report.checks.find(({ name }) => name === "audience");
  assert.deepEqual(audience, {
    name: "audience",
    claim: "aud",
    passed: true,
    found: `"${AUDIENCE}"`,
    expected: `"${AUDIENCE}"`,
  });
});

test("the last check is the one that failed", async () => {
  const { status, code, checks } = await explain(idp.token(), ["--url", "https://api.test/admin/x"]);
  assert.deepEqual([status, code], [403, "insufficient_scope"]);
  assert.deepEqual(
    checks.filter(({ passed }) => !passed),
    [checks.at(-1)],
  );
});

test("times are dates and durations, and a check that passed shows only what was found", async () => {
  const token = idp.token({ iat: 1_700_000_000, exp: 1_700_000_600 });
  const at = async (time) => (await tokengate(["explain", usual, "--token", token, "--at", time])).stdout;
  const passed = await at(1_700_000_090);
  assert.match(passed, /^ok +expiry +2023-11-14 22:23:20 UTC \(in 8 minutes 30 seconds\)$/m);
  assert.doesNotMatch(passed, /expected/);
  assert.match(await at(1_701_100_000), /^FAIL expiry +found .* \(12 days ago\); expected .* 1 minute ago$/m);
});

test("a route's ports are compared with that of --url", async () => {
  const config = configOf({}, { routes: [{ ports: 9901, auth: "deny" }] });
  assert.equal((await explain(idp.token(), ["--url", "http://api.test:9901/"], config)).code, "access_denied");
  assert.deepEqual((await explain(idp.token(), ["--url", "wss://api.test/"], config)).hints, []);
  assert.match((await explain(idp.token(), ["--url", "/"], config)).hints.join(), /localhost on port 443/);
});

test("says what each of any_of lacks", async () => {
  const config = configOf({}, { routes: [{ any_of: [{ scopes: "admin" }, { claims: { team: "ops" } }] }] });
  const { hints } = await explain(idp.token({ team: "sales" }), [], config);
  assert.match(hints.join(), /any_of\[0\] needs the scope "admin"; any_of\[1\] needs team .*"ops".*"sales"/);
});

test("says why auth: try removed a token", async () => {
  const config = configOf({}, { routes: [{ auth: "try" }] });
  const { status, stdout } = await tokengate(["explain", config, "--token", idp.token({ aud: "account" })]);
  assert.equal(status, 0);
  assert.match(stdout, /FAIL audience[^]*allowed with no identity: invalid_audience[^]*audience mapper/);
});

test("hints at a preflight from an origin that cors does not list", async () => {
  const args = ["-X", "OPTIONS", "-H", "origin: https://app.test:8443", "-H", "access-control-request-method: PUT"];
  const { stdout } = await tokengate(["explain", configOf({}, { cors: { origins: "https://app.test" } }), ...args]);
  assert.match(stdout, /not in cors.origins/);
});

test("a token is read as it was pasted", async () => {
  const token = idp.token();
  const pasted = [`Bearer ${token}\r\n`, `"${token}"`, `'bearer ${token}'\n`, `Authorization: Bearer ${token}`];
  for (const input of [...pasted, token.replace(/.{70}/g, "$&\n"), Buffer.from(`\ufeff${token}\r\n`, "utf16le")]) {
    assert.ok((await explain(input)).allowed, String(input).slice(0, 30));
  }
});

test("--at takes seconds or RFC 3339, and nothing ambiguous", async () => {
  const token = idp.token({ iat: 1_700_000_000, exp: 1_700_000_600 });
  assert.ok((await explain(token, ["--at", 1_700_000_100])).allowed);
  assert.ok((await explain(token, ["--at", "2023-11-14T23:15:00+01:00"])).allowed);
  assert.equal((await explain(token, ["--at", "2023-11-14T23:15:00Z"])).code, "token_expired");
  for (const at of ["2023-11-14T23:15:00", "1700000100000", "soon"]) {
    assert.equal((await tokengate(["explain", usual, "--token", token, "--at", at])).status, 2, at);
  }
});

test("the token goes where token_from looks", async () => {
  for (const source of [{ cookie: "at" }, { query: "at" }, { header: "x-token", prefix: "Token " }]) {
    assert.ok((await explain(idp.token(), ["--url", "/a?b=1"], configOf({}, { token_from: source }))).allowed);
  }
});

const entra = { issuer: "https://login.microsoftonline.com/t1/v2.0" };
const HINTS = {
  "a trailing slash": [{ iss: `${idp.issuer}/` }, /trailing slash/],
  "Entra ID's version": [{ iss: "https://sts.windows.net/t1/" }, /v1 token.*manifest/, entra],
  "a userinfo audience": [{ aud: `${idp.issuer}/userinfo` }, /requested no audience/],
  "Keycloak's default audience": [{ aud: "account" }, /audience mapper/],
  "the client as audience": [{ aud: "shop" }, /audience is the client id/],
  "an ID token": [{ aud: "shop", scope: undefined, nonce: "n" }, /looks like an ID token/],
  "an ID token by its preset": [{ typ: "ID" }, /looks like an ID token/, { preset: "keycloak" }],
  "a Graph token": [{ aud: "https://graph.microsoft.com" }, /Microsoft Graph/],
  "a clock that is ahead": [{ nbf: now() + 200 }, /clock/],
  "a time in milliseconds": [{ iat: Date.now() }, /milliseconds/],
  "an audience under no_audience": [{}, /has no_audience/, { audience: undefined, no_audience: true }],
  "a refresh token": [{ rtv: 1 }, /looks like a refresh token/, { preset: "authrim" }],
  "Entra ID's ID token": [{ client_id: undefined, scope: undefined, uti: "u" }, /an ID token/, { preset: "entra" }],
  "a scope in another claim": [{ realm_access: { roles: ["admin"] } }, /\/realm_access\/roles.*scope_claims/],
};
for (const [name, [claims, hint, provider]] of Object.entries(HINTS)) {
  test(`hints at ${name}`, async () => {
    assert.match((await explain(idp.token(claims), ["--url", "/admin"], configOf(provider))).hints.join(), hint);
  });
}

test("hints at an opaque token and at a refused preflight", async () => {
  assert.match((await explain("2YotnFZFEjr1zCsicMWpAA")).hints.join(), /opaque.*introspection/);
  const { stdout } = await tokengate(["explain", usual, "--method", "OPTIONS", "--header", "Origin: https://app.test"]);
  assert.match(stdout, /refused: 401 missing_token[^]*allow_cors_preflight/);
});

test("a token's text cannot drive the terminal", async () => {
  const hostile = `${ESCAPE}[2J\u009b31m\u202e\nok   forged`;
  const token = idp.token({ iss: hostile, [hostile]: hostile });
  for (const args of [
    ["explain", usual, "--token", token],
    ["decode", token],
  ]) {
    for (const format of [[], ["--json"]]) {
      const { stdout } = await tokengate([...args, ...format], { env: { CLICOLOR_FORCE: "1" } });
      assert.match(stdout, /forged/);
      for (const raw of [`${ESCAPE}[2J`, "\u009b", "\u202e", "\nok   forged"]) assert.ok(!stdout.includes(raw), stdout);
    }
  }
});

test("colour is for terminals", async () => {
  const args = ["explain", usual, "--token", idp.token()];
  assert.ok(!(await tokengate(args)).stdout.includes(ESCAPE));
  assert.ok((await tokengate(args, { env: { CLICOLOR_FORCE: "1" } })).stdout.includes(ESCAPE));
});

test("decode shows readable times, and says that it verified nothing", async () => {
  const token = idp.token({ exp: 2_000_000_000 });
  assert.match((await tokengate(["decode", token])).stdout, /^unverified[^]*exp: 2000000000 +2033-05-18T03:33:20Z/);
  const { verified, header, payload, times } = JSON.parse(
    (await tokengate(["decode", "-", "--json"], { input: token })).stdout,
  );
  assert.deepEqual([verified, header.alg, payload.sub, times.exp], [false, "ES256", "user-7", "2033-05-18T03:33:20Z"]);
  assert.equal((await tokengate(["decode", "opaque"])).status, 2);
});
