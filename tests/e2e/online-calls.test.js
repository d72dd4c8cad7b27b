// Introspection and userinfo over time: sharing, caching, revocation and failure.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { now, SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { answer, FAULTS, unknownOpaqueToken } from "../support/provider.js";
import { tally } from "../support/reply.js";
import { concurrently, until, untilTime } from "../support/wait.js";

const lab = await openLab();

for (const endpoint of ["introspection", "userinfo"]) {
  const setUp = (online, settings) =>
    lab.setUp(
      { [endpoint]: online, timeout_seconds: 60, ...settings },
      endpoint === "userinfo" ? { routes: [{ userinfo: true }] } : {},
    );

  describe(endpoint, { concurrency: true }, () => {
    test("concurrent requests share a call, and later ones its answer", async () => {
      const { idp, gate } = await setUp({ cache_seconds: 600 });
      const release = idp.hold(endpoint);
      const token = idp.opaqueToken();
      const replies = concurrently(30, () => gate.send({ token }));
      await gate.untilOpen(30);
      release();
      assert.deepEqual(tally(await replies), { allowed: 30 });
      await gate.expect("allowed", { token });
      assert.equal(idp.calls[endpoint].length, 1);
    });

    test("a revocation bites once cache_seconds are over", async () => {
      const { idp, gate } = await setUp({ cache_seconds: 1 });
      const token = idp.opaqueToken();
      await gate.expect("allowed", { token });
      idp.answers.delete(token);
      await untilTime(Date.now() / 1000 + 1.1);
      await gate.expect("token_revoked", { token });
    });

    test("cache_seconds 0 asks every time", async () => {
      const { idp, gate } = await setUp({ cache_seconds: 0 });
      const token = idp.opaqueToken();
      await gate.expect("allowed", { token });
      idp.answers.delete(token);
      await gate.expect("token_revoked", { token });
    });

    test("a refusal is remembered, for five seconds at most", async () => {
      const { idp, gate } = await setUp({ cache_seconds: 600 });
      const token = unknownOpaqueToken();
      for (let sent = 0; sent < 20; sent++) await gate.expect("token_revoked", { token });
      assert.ok(idp.calls[endpoint].length < 20);
      idp.answers.set(token, { active: true, ...idp.claims() });
      await untilTime(Date.now() / 1000 + 5.1);
      await gate.expect("allowed", { token });
    });

    test("a failure is a 503, and is not remembered", async () => {
      const { idp, gate } = await setUp({ cache_seconds: 600 });
      const convincing = { active: true, ...idp.claims() };
      const { down, garbage, reset, cut, notHttp } = FAULTS;
      const failures = {
        ...{ down, garbage, reset, cut, notHttp },
        "a good answer with status 500": answer(500, convincing),
        "a redirect": answer(307, convincing, { location: `${idp.issuer}/moved` }),
        "too many requests": answer(429, {}),
        "an empty body": answer(200, ""),
        "a list": answer(200, [convincing]),
        "a repeated member": answer(200, `{"active":false,"sub":"x",${JSON.stringify(convincing).slice(1)}`),
        ...(endpoint === "introspection" && { "our credentials refused": answer(401, { error: "invalid_client" }) }),
      };
      for (const [name, script] of Object.entries(failures)) {
        const token = idp.opaqueToken();
        idp.scripts[endpoint] = script;
        assert.equal((await gate.send({ token })).outcome, "introspection_unavailable", name);
        delete idp.scripts[endpoint];
        assert.equal((await gate.send({ token })).outcome, "allowed", `after ${name}`);
      }
      assert.deepEqual(idp.calls.other, []);
    });

    test("a provider that hangs is a 503 after the time-out", async () => {
      const { idp, gate } = await setUp({}, { timeout_seconds: 2 });
      await gate.eventually("allowed", { token: idp.token() });
      idp.scripts[endpoint] = FAULTS.hang;
      await gate.expect("introspection_unavailable", { token: idp.opaqueToken() });
    });

    test("an endpoint that discovery does not name is a 503, while JWTs pass", async () => {
      const idp = await lab.provider();
      idp.metadata[`${endpoint}_endpoint`] = undefined;
      const routes = [{ userinfo: endpoint === "userinfo" }];
      const gate = await lab.serve({ providers: [idp.config({ [endpoint]: {} })], routes });
      await gate.expect("allowed", { token: idp.token() });
      assert.equal((await gate.send({ token: idp.opaqueToken() })).status, 503);
    });
  });
}

test("an answer is not kept past exp", async () => {
  const { idp, gate } = await lab.setUp({ introspection: { cache_seconds: 600 }, clock_skew_seconds: 300 });
  const exp = now() + 2;
  const token = idp.opaqueToken({ exp });
  await gate.expect("allowed", { token });
  idp.answers.delete(token);
  await untilTime(exp + 0.1);
  await gate.expect("token_revoked", { token });
});

describe("a route with introspect", () => {
  const routes = [{ path: "/pay", introspect: true, scopes: "write" }];
  async function setUp() {
    const { idp, gate } = await lab.setUp({ introspection: { cache_seconds: 600 }, timeout_seconds: 60 }, { routes });
    const token = idp.token();
    idp.answers.set(token, { active: true });
    return { idp, gate, token };
  }

  test("sees a logout at once, for JWTs and opaque tokens alike", async () => {
    const { idp, gate, token: jwt } = await setUp();
    for (const token of [jwt, idp.opaqueToken()]) {
      await gate.expect("allowed", { token });
      await gate.expect("allowed", { token, path: "/pay" });
      idp.answers.delete(token);
      await gate.expect("token_revoked", { token, path: "/pay" });
    }
    await gate.expect("allowed", { token: jwt });
  });

  test("reads only active for a JWT", async () => {
    const { idp, gate, token } = await setUp();
    idp.answers.set(token, { active: true, sub: "root", scope: "admin", aud: "other", exp: 1 });
    const { identity } = await gate.send({ token, path: "/pay" });
    assert.deepEqual([identity.subject, identity.scopes], ["user-7", "read write"]);
  });

  test("does not ask about a JWT that fails here", async () => {
    const { idp, gate } = await setUp();
    const key = new SigningKey("ES256", { kid: idp.key.kid });
    await gate.expect("signature_invalid", { token: idp.token({}, { key }), path: "/pay" });
    await gate.expect("token_expired", { token: idp.token({ exp: 1 }), path: "/pay" });
    assert.deepEqual(idp.calls.introspection, []);
  });

  test("does not trust a call that began before the request came", async () => {
    const { idp, gate, token } = await setUp();
    const release = idp.hold("introspection");
    const before = gate.send({ token, path: "/pay" });
    await until("the first call", () => idp.calls.introspection.length);
    const afterLogout = gate.send({ token, path: "/pay" });
    await gate.untilOpen(2);
    release((response, _, call) => answer(200, { active: call === idp.calls.introspection[0] })(response));
    assert.deepEqual([(await before).outcome, (await afterLogout).outcome], ["allowed", "token_revoked"]);
  });

  test("fails closed, while other routes carry on", async () => {
    const { idp, gate, token } = await setUp();
    idp.scripts.introspection = FAULTS.down;
    await gate.expect("introspection_unavailable", { token, path: "/pay" });
    await gate.expect("allowed", { token });
  });
});

describe("a route with userinfo", () => {
  const config = { routes: [{ path: "/me", userinfo: true }], forward: { claims: { "x-email": "email" } } };

  test("shows the token to the endpoint, and forwards the profile", async () => {
    const { idp, gate } = await lab.setUp({ userinfo: {} }, config);
    const token = idp.opaqueToken({ email: "ann@shop.test" });
    const reply = await gate.send({ token, path: "/me" });
    assert.deepEqual([reply.identity.subject, reply.forwarded("x-email")], ["user-7", "ann@shop.test"]);
    assert.deepEqual(idp.calls.userinfo[0].headers.authorization, [`Bearer ${token}`]);
    await gate.expect("invalid_token_format", { token });
  });

  test("needs a subject", async () => {
    const { idp, gate } = await lab.setUp({ userinfo: {} }, config);
    assert.notEqual((await gate.send({ token: idp.opaqueToken({ sub: undefined }), path: "/me" })).outcome, "allowed");
  });

  test("checks a JWT itself", async () => {
    const { idp, gate } = await lab.setUp({ userinfo: {} }, config);
    await gate.expect("allowed", { token: idp.token(), path: "/me" });
    await gate.expect("invalid_audience", { token: idp.token({ aud: "other" }), path: "/me" });
    assert.deepEqual(idp.calls.userinfo, []);
  });

  test("lends its answer to no route that introspects", async () => {
    const [online, idp] = [await lab.provider(), await lab.provider()];
    const gate = await lab.serve({
      providers: [online.config({ introspection: {} }), idp.config({ userinfo: {} })],
      routes: [{ path: "/me", userinfo: true, providers: idp.name }],
    });
    const token = idp.opaqueToken();
    await gate.expect("allowed", { token, path: "/me" });
    await gate.expect("token_revoked", { token });
  });
});
