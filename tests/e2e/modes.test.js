import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";
import { FAULTS } from "../support/provider.js";

const config = {
  routes: [
    { path: "/closed", auth: "deny" },
    { path: "/admin", scopes: "admin" },
  ],
  forward: { claims: { "x-email": "email" } },
};
const lab = await openLab();
const { idp, gate: enforcing } = await lab.setUp({}, config);
const serve = (changes) => lab.serve({ providers: [idp.config()], ...config, ...changes });
const shadow = await serve({ mode: "shadow" });
const disabled = await serve({ mode: "disabled", forward: { ...config.forward, token: false } });
const cors = await serve({ allow_cors_preflight: true });

const forged = { "x-auth-subject": "forged", x_auth_shadow_denied: "forged", "x-email": "forged" };
const refused = {
  missing_token: {},
  invalid_request: { token: "a", headers: { authorization: "Bearer b" } },
  ambiguous_path: { path: "/a/../b" },
  invalid_token_format: { token: "rubbish" },
  token_expired: { token: idp.token({ exp: 1 }) },
  key_not_found: { token: idp.token({}, { key: new SigningKey() }) },
  insufficient_scope: { token: idp.token({ email: "a@b.test" }), path: "/admin" },
  access_denied: { path: "/closed" },
};
const withForgeries = (request) => ({ ...request, headers: { ...request.headers, ...forged } });

describe("shadow", () => {
  for (const [code, request] of Object.entries(refused)) {
    test(`passes what would be ${code}, marked and with no identity`, async () => {
      const counts = await lab.counted(async () => {
        const reply = await shadow.send(withForgeries(request));
        assert.deepEqual([reply.identity, reply.forwarded("x-email")], [{ "shadow-denied": code }, undefined]);
        assert.doesNotMatch(reply.body, /forged/);
      });
      assert.deepEqual([counts[`shadow_denied.${code}`], counts[`denied.${code}`]], [1, undefined]);
      await enforcing.expect(code, request);
    });
  }

  test("forwards a good token as enforcement does, and no mark of the client's", async () => {
    const request = { token: idp.token(), headers: { "x-auth-shadow-denied": "forged" } };
    assert.deepEqual((await shadow.send(request)).identity, (await enforcing.send(request)).identity);
    assert.equal((await shadow.send(request)).identity["shadow-denied"], undefined);
  });

  test("passes a request, body and all, whose provider fails while it waits", async () => {
    const failing = await lab.provider();
    const release = failing.hold("discovery");
    const gate = await lab.serve({ providers: [failing.config({ timeout_seconds: 60 })], mode: "shadow" });
    const waiting = gate.send({ token: failing.token(), method: "POST", body: "order" });
    await gate.untilOpen(1);
    release(FAULTS.down);
    const reply = await waiting;
    assert.deepEqual([reply.identity, reply.upstream.body], [{ "shadow-denied": "discovery_failed" }, "order"]);
  });
});

describe("disabled", () => {
  test("passes everything, and still strips identity headers", async () => {
    for (const request of [...Object.values(refused), { token: idp.token() }]) {
      const reply = await disabled.send(withForgeries(request));
      assert.deepEqual(reply.identity, {});
      assert.doesNotMatch(reply.body, /forged/);
    }
  });

  test("leaves the token for the backend to check", async () => {
    assert.equal((await disabled.send({ token: "its-own" })).forwarded("authorization"), "Bearer its-own");
  });
});

describe("CORS preflight", () => {
  const headers = { origin: "https://app.test", "access-control-request-method": "PUT" };
  const preflight = { method: "OPTIONS", headers };

  outcomes((change) => cors.send({ ...preflight, ...change }), {
    allowed: { "on the default route": {}, "on a route with scopes": { path: "/admin" } },
    missing_token: {
      "with no origin": { headers: { ...headers, origin: undefined } },
      "with no requested method": { headers: { origin: headers.origin } },
      "as a GET": { method: "GET" },
    },
    access_denied: { "on a denied route": { path: "/closed" } },
    ambiguous_path: { "on a path with two readings": { path: "//closed" } },
  });

  test("has no identity, whatever it carries", async () => {
    assert.deepEqual((await cors.send(withForgeries({ ...preflight, token: idp.token() }))).identity, {});
  });

  test("needs a token by default", () => enforcing.expect("missing_token", preflight));
});
