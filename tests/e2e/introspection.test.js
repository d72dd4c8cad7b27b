// RFC 7662: what is asked, and how the answer is read.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { now } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";
import { introspectedToken, OPAQUE_PREFIX, unknownOpaqueToken } from "../support/provider.js";

const SECRET = "s3cret +&:é";
const lab = await openLab({ vmEnv: { CLIENT_SECRET: SECRET }, secrets: ["s3cret"] });
const routes = [
  { path: "/admin", scopes: "admin" },
  { path: "/users/{id}", claims: { sub: { equals_param: "id" } } },
];
const settings = { introspection: {}, required_claims: "sub", revoked: { jti: "stolen" } };
const { idp, gate } = await lab.setUp(settings, { routes, forward: { claims: { "x-name": "username" } } });
const clientsOnly = await lab.serve({
  providers: [idp.config({ introspection: {}, audience: undefined, client_ids: "shop" })],
});

describe("the call", () => {
  async function callWith(introspection) {
    const { idp, gate } = await lab.setUp({ introspection });
    const token = `${unknownOpaqueToken()}+/~==`;
    idp.answers.set(token, { active: true, ...idp.claims() });
    await gate.expect("allowed", { token });
    const [call] = idp.calls.introspection;
    return { ...call, token, form: Object.fromEntries(new URLSearchParams(call.body)) };
  }
  const credentials = { client_id: "gate way:1", client_secret: { env: "CLIENT_SECRET" } };

  test("is a form, with no credentials where there is no secret", async () => {
    const { method, headers, form, token } = await callWith({});
    assert.deepEqual([method, headers["content-type"]], ["POST", ["application/x-www-form-urlencoded"]]);
    assert.deepEqual([form.token, form.client_secret, headers.authorization], [token, undefined, undefined]);
  });

  test("form-encodes Basic credentials, as RFC 6749 section 2.3.1 asks", async () => {
    const { headers, form } = await callWith(credentials);
    const pair = atob(headers.authorization[0].replace(/^Basic /, "")).split(":");
    const decoded = pair.map((part) => decodeURIComponent(part.replaceAll("+", " ")));
    assert.deepEqual([decoded, form.client_secret], [["gate way:1", SECRET], undefined]);
  });

  test("puts them in the form with auth: post", async () => {
    const { headers, form } = await callWith({ ...credentials, auth: "post" });
    assert.deepEqual([form.client_id, form.client_secret, headers.authorization], ["gate way:1", SECRET, undefined]);
  });

  test("is JSON with auth: api_key", async () => {
    const { headers, body, token } = await callWith({ auth: "api_key", client_secret: "s3cret-key" });
    assert.deepEqual([JSON.parse(body).token, headers["api-key"]], [token, ["s3cret-key"]]);
    assert.equal(headers.authorization, undefined);
  });

  test("goes to a configured endpoint, and needs no keys", async () => {
    const idp = await lab.provider();
    idp.urls.introspection = "https://inside.test:8443/check?v=2";
    idp.hold("discovery");
    const introspection = { endpoint: idp.urls.introspection };
    const gate = await lab.serve({ providers: [idp.config({ introspection, timeout_seconds: 60 })] });
    await gate.expect("allowed", { token: idp.opaqueToken() });
    assert.deepEqual(idp.calls.introspection[0].headers.host, ["inside.test:8443"]);
  });

  test("finds its endpoint by discovery even where the keys are not discovered", async () => {
    const idp = await lab.provider();
    for (const keys of [{ jwks_uri: idp.urls.keys }, { jwks: { keys: idp.keys } }]) {
      const gate = await lab.serve({ providers: [idp.config({ introspection: {}, ...keys })] });
      await gate.expect("allowed", { token: idp.opaqueToken() });
    }
  });

  test("is not made for a JWT, good or bad, or for a token past the size limit", async () => {
    const calls = idp.calls.introspection.length;
    await gate.expect("allowed", { token: idp.token() });
    await gate.expect("invalid_token_format", { token: `${idp.token()}=` });
    await gate.expect("token_too_large", { token: OPAQUE_PREFIX.repeat(2000) });
    assert.equal(idp.calls.introspection.length, calls);
  });

  test("is made for a token that only has the dots of a JWT", async () => {
    const token = `v2.${unknownOpaqueToken()}.x`;
    await gate.expect("token_revoked", { token });
    assert.equal(introspectedToken(idp.calls.introspection.at(-1)), token);
  });
});

describe("the answer", () => {
  outcomes(({ path, ...changes }) => gate.send({ path, token: idp.opaqueToken(changes) }), {
    allowed: {
      "no iss and no exp": { iss: undefined, exp: undefined },
      "marked as an access token": { token_type: "Bearer" },
      "with the route's scope": { path: "/admin", scope: "admin" },
    },
    token_revoked: { inactive: { active: false }, "on the revoked list": { jti: "stolen" } },
    introspection_unavailable: { "no active": { active: undefined }, "active as text": { active: "true" } },
    untrusted_issuer: [{ iss: "https://other.test" }],
    invalid_audience: { another: { aud: "other" }, none: { aud: undefined, token_type: "Bearer" } },
    token_expired: [{ exp: 1 }],
    token_not_yet_valid: { "nbf ahead": { nbf: now() + 3000 } },
    missing_required_claim: { "no sub": { sub: undefined } },
    wrong_token_kind: [{ token_type: "refresh_token" }, { token_use: "refresh_token" }, { typ: "Refresh" }],
    insufficient_scope: [{ path: "/admin" }],
    access_denied: [{ path: "/users/user-8" }],
  });

  test("gives the backend its identity", async () => {
    const reply = await gate.send({ token: idp.opaqueToken({ username: "Zoë", exp: undefined }) });
    const { subject, scopes, provider, "expires-at": expiry } = reply.identity;
    assert.deepEqual([subject, scopes, provider, expiry], ["user-7", "read write", idp.name, undefined]);
    assert.equal(reply.forwarded("x-name"), "Zo%C3%AB");
  });
});

describe("where no audience is checked, the answer must say what the token is", () => {
  outcomes((changes) => clientsOnly.send({ token: idp.opaqueToken({ aud: undefined, ...changes }) }), {
    allowed: [{ token_type: "Bearer" }, { token_use: "access_token" }, { typ: "Bearer" }],
    wrong_token_kind: [{}],
    invalid_claim: [{ token_type: "Bearer", client_id: "other" }],
  });
});

test("an opaque token is shown to its route's provider alone", async () => {
  const [one, two, offline] = [await lab.provider(), await lab.provider(), await lab.provider()];
  const gate = await lab.serve({
    providers: [one.config({ introspection: {} }), two.config({ introspection: {} }), offline.config()],
    routes: [
      { path: "/two", providers: two.name },
      { path: "/offline", providers: offline.name },
      { providers: [one.name, offline.name] },
    ],
  });
  const token = one.opaqueToken();
  await gate.expect("allowed", { token });
  await gate.expect("invalid_token_format", { token, path: "/offline" });
  assert.deepEqual([two.calls.introspection, offline.calls.introspection], [[], []]);
  await gate.expect("token_revoked", { token, path: "/two" });
  await gate.expect("allowed", { token });
});
