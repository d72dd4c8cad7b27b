// What a refused client sees.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { AccessLog } from "../support/access-log.js";
import { Holder } from "../support/holder.js";
import { now, SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { FAULTS, unknownOpaqueToken } from "../support/provider.js";
import { REFUSALS } from "../support/reply.js";
import { concurrently } from "../support/wait.js";

const lab = await openLab();
const [idp, noKeys, noDiscovery, noCluster] = await concurrently(4, () => lab.provider());
idp.scripts.introspection = noKeys.scripts.keys = noDiscovery.scripts.discovery = FAULTS.down;
const config = {
  providers: [
    idp.config({ required_claims: "sub", claims: { ok: { none_of: 0 } }, revoked: { jti: "x" }, introspection: {} }),
    noKeys.config(),
    noDiscovery.config(),
    noCluster.config({ cluster: "nowhere" }),
  ],
  routes: [
    { path: "/admin", scopes: ["admin", "audit"] },
    { path: "/closed", auth: "deny" },
    { path: "/mfa", acr_values: "mfa" },
  ],
};
const accessLog = new AccessLog(lab.envoy);
const serve = (changes) => lab.serve({ ...config, ...changes }, { accessLog });
const gate = await serve();
const withNonce = await serve({ dpop: { nonce: { secret: "sixteen bytes ok" } } });
const tenanted = await serve({
  providers: [idp.config()],
  tenants: { from: { header: "t" }, providers: { a: idp.name } },
});
const holder = new Holder((claims) => idp.token(claims));
const spent = holder.request({}, { claims: { iat: now() + 55 } });
await gate.expect("allowed", spent);

/** Carried by the requests below, so that an echo of any part of them shows. */
const MARK = "m4rker";
const carrying = (claims, options) => ({ token: idp.token({ sub: MARK, ...claims }, options) });

/** A request for each code, and its listener if not the usual one. `overloaded` is among the tests of limits. */
const CAUSES = {
  invalid_request: [{ headers: { authorization: [`Bearer ${MARK}`, "Bearer b"] } }],
  ambiguous_path: [{ path: `/${MARK}/../b` }],
  missing_token: [{ path: `/${MARK}` }],
  token_too_large: [{ token: MARK.repeat(3000) }],
  invalid_token_format: [carrying({ exp: MARK })],
  algorithm_not_allowed: [carrying({}, { header: { alg: MARK } })],
  untrusted_issuer: [carrying({ iss: MARK })],
  unknown_tenant: [{ ...carrying(), headers: { t: MARK } }, tenanted],
  key_not_found: [carrying({}, { header: { kid: MARK } })],
  signature_invalid: [carrying({}, { key: new SigningKey("ES256", { kid: idp.key.kid }) })],
  wrong_token_kind: [carrying({}, { header: { typ: `${MARK}+jwt` } })],
  invalid_audience: [carrying({ aud: MARK })],
  token_expired: [carrying({ exp: 1 })],
  token_not_yet_valid: [carrying({ nbf: now() + 3000 })],
  missing_required_claim: [carrying({ sub: undefined })],
  invalid_claim: [carrying({ ok: [0, MARK] })],
  token_revoked: [carrying({ jti: "x" })],
  binding_mismatch: [carrying({ cnf: { [MARK]: 1 } })],
  invalid_dpop_proof: [holder.request({}, { claims: { htm: MARK } })],
  dpop_replay: [spent],
  use_dpop_nonce: [holder.request({}, { claims: { nonce: MARK, iat: now() + 55 } }), withNonce],
  insufficient_user_authentication: [{ ...carrying({ acr: MARK }), path: "/mfa" }],
  insufficient_scope: [{ ...carrying({ scope: MARK }), path: "/admin" }],
  access_denied: [{ ...carrying(), path: "/closed" }],
  idp_configuration_error: [{ token: noCluster.token() }],
  jwks_unavailable: [{ token: noKeys.token() }],
  discovery_failed: [{ token: noDiscovery.token() }],
  introspection_unavailable: [{ token: unknownOpaqueToken() }],
};
const causeOf = (code) => CAUSES[code][0];

for (const [code, [request, to = gate]] of Object.entries(CAUSES)) {
  test(`${code}: the reply, its challenge, its counter and its details`, async () => {
    const { status, error } = REFUSALS.get(code);
    const [reached, counted] = [lab.backend.count, await lab.envoy.metric(`denied.${code}`)];
    const reply = await to.expect(code, request);
    assert.deepEqual(Object.keys(reply.json).sort(), ["code", "error", "error_description"]);
    assert.match(reply.json.error_description, /\w+ \w+/);
    assert.deepEqual([reply.headers["content-type"], reply.headers["cache-control"]], ["application/json", "no-store"]);
    assert.ok(!JSON.stringify(reply).includes(MARK), "the reply repeats the request");
    assert.equal(/^\d+$/.test(reply.headers["retry-after"]), status === 503);

    if (status >= 500) {
      assert.deepEqual(reply.challenges, {});
    } else {
      const challenge = reply.challenges[request.scheme ?? "Bearer"];
      assert.equal(challenge.realm, "api");
      assert.equal(challenge.error, code === "missing_token" ? undefined : error);
      assert.equal(challenge.scope, code === "insufficient_scope" ? "admin audit" : undefined);
    }
    assert.equal(await lab.envoy.metric(`denied.${code}`), counted + 1);
    assert.equal((await accessLog.entry(to, request)).details, code);
    assert.equal(lab.backend.count, reached);
  });
}

test("a realm is quoted", async () => {
  const realm = 'the "shop", a\\b';
  assert.equal((await (await serve({ realm })).send()).challenges.Bearer.realm, realm);
});

test("a refused HEAD has the challenge and no body", async () => {
  const reply = await gate.send({ method: "HEAD" });
  assert.deepEqual([reply.status, reply.body, reply.challenges.Bearer.realm], [401, "", "api"]);
});

describe("a gRPC client gets a gRPC status", () => {
  const statuses = { missing_token: 16, token_expired: 16, insufficient_scope: 7, jwks_unavailable: 14 };
  for (const [code, status] of Object.entries(statuses)) {
    test(`${code} is ${status}`, async () => {
      const call = { method: "POST", headers: { "content-type": "application/grpc" }, body: Buffer.alloc(5) };
      const reply = await gate.overHttp2((connection) => connection.send({ ...causeOf(code), ...call }));
      assert.deepEqual([reply.status, reply.headers["grpc-status"]], [200, String(status)]);
    });
  }
});

describe("responses", () => {
  const answerWith = async (code, response) => (await serve({ responses: { [code]: response } })).send(causeOf(code));

  test("a status alone keeps the body", async () => {
    const reply = await answerWith("token_expired", { status: 403 });
    assert.deepEqual([reply.status, reply.outcome, reply.challenges.Bearer.realm], [403, "token_expired", "api"]);
  });

  test("a body and its type keep the status and the challenge", async () => {
    const reply = await answerWith("missing_token", { body: "<p>Connectez-vous ☺</p>", content_type: "text/html" });
    assert.deepEqual([reply.status, reply.body], [401, "<p>Connectez-vous ☺</p>"]);
    assert.deepEqual([reply.headers["content-type"], reply.headers["cache-control"]], ["text/html", "no-store"]);
    assert.equal(reply.challenges.Bearer.realm, "api");
  });

  test("the challenge and retry-after follow the final status", async () => {
    const hidden = await answerWith("access_denied", { status: 404, body: "" });
    assert.deepEqual([hidden.status, hidden.body, hidden.challenges], [404, "", {}]);
    assert.equal((await answerWith("jwks_unavailable", { status: 500 })).headers["retry-after"], undefined);
    assert.match((await answerWith("idp_configuration_error", { status: 503 })).headers["retry-after"], /^\d+$/);
  });

  test("other codes are untouched", async () => {
    const custom = await serve({ responses: { token_expired: { status: 419 } } });
    await custom.expect("invalid_audience", causeOf("invalid_audience"));
  });
});
