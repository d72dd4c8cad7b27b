// Ways in which Envoy and the SDK can lose, mix up or let through a request that a filter holds.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { answer, FAULTS } from "../support/provider.js";
import { tally } from "../support/reply.js";
import { concurrently, until } from "../support/wait.js";

const lab = await openLab();

/** A listener at which tokens from `mint` wait for a call to `endpoint`, until `release`. */
async function holding(endpoint, options) {
  const settings = { introspection: {}, timeout_seconds: 60 };
  const { idp, gate } = await lab.setUp(settings, { forward: { filter_state: true } }, options);
  await gate.send({ token: idp.token() });
  const key = new SigningKey();
  idp.keys.push(key.jwk());
  const mint = (claims) => (endpoint === "keys" ? idp.token(claims, { key }) : idp.opaqueToken(claims));
  const calls = idp.calls[endpoint].length;
  const called = () => until("the call", () => idp.calls[endpoint].length > calls);
  return { idp, gate, mint, called, release: idp.hold(endpoint) };
}

/** Starts a request, and returns a function that hangs up. */
function abandonable(client, request) {
  const controller = new AbortController();
  const ended = assert.rejects(client.send({ ...request, signal: controller.signal }), { name: "AbortError" });
  return () => (controller.abort(), ended);
}

for (const [endpoint, failure] of Object.entries({
  keys: "jwks_unavailable",
  introspection: "introspection_unavailable",
})) {
  describe(`while waiting for ${endpoint}`, () => {
    for (const [outcome, script] of [["HTTP 200"], [failure, FAULTS.down]]) {
      test(`a thousand requests all get ${outcome}, with no stack overflow`, async () => {
        const { gate, mint, release } = await holding(endpoint, { direct: true });
        const token = mint();
        await gate.overHttp2(async (connection) => {
          const replies = concurrently(1000, () => connection.send({ token }));
          await gate.untilOpen(1000);
          release(script);
          assert.deepEqual(tally(await replies), { [outcome]: 1000 });
        });
      });
    }

    for (const stopIteration of [false, true]) {
      test(`a body and trailers stay back, with allow_on_headers_stop_iteration ${stopIteration}`, async () => {
        const plugin = { allow_on_headers_stop_iteration: stopIteration };
        const { gate, mint, release } = await holding(endpoint, { plugin });
        const shapes = [
          { body: "short" },
          // Envoy stops reading at its buffer limit of 1 MiB; when iteration stops, it answers 413 instead.
          { body: "0123456789".repeat(stopIteration ? 50_000 : 200_000) },
          { body: "a", trailers: { "x-sum": "1", "x-auth-subject": "forged" } },
          { trailers: { "x-sum": "2" } },
        ];
        const post = (token, shape) => gate.send({ method: "POST", token, ...shape });
        const [good, bad] = [mint(), mint({ aud: "other" })];
        const reached = lab.backend.count;
        const passing = Promise.all(shapes.map((shape) => post(good, shape)));
        // A refusal may close the connection under a long body, so that shape is left out.
        const refused = Promise.all(shapes.toSpliced(1, 1).map((shape) => post(bad, shape)));
        await gate.untilOpen(7);
        await gate.expect("missing_token");
        assert.equal(lab.backend.count, reached);
        release();
        assert.deepEqual(tally(await refused), { invalid_audience: 3 });
        for (const [index, { upstream }] of (await passing).entries()) {
          const { body = "", trailers } = shapes[index];
          assert.ok(upstream.body === body, "the body changed");
          assert.deepEqual(upstream.trailers, trailers ? { "x-sum": [trailers["x-sum"]] } : {});
        }
        assert.equal(lab.backend.count, reached + 4);
      });
    }

    test("a body may go on after the verdict", async () => {
      const { gate, mint, release } = await holding(endpoint, { plugin: { allow_on_headers_stop_iteration: true } });
      const { outgoing, reply } = gate.begin({ method: "POST", token: mint(), trailers: {} });
      const reached = lab.backend.count;
      outgoing.write("before, ");
      await gate.untilOpen(1);
      release();
      await until("the backend to see the request", () => lab.backend.count > reached);
      outgoing.end("after");
      assert.equal((await reply).upstream.body, "before, after");
    });

    test("the request that caused the call hangs up, and strands nobody", async () => {
      const { gate, mint, called, release } = await holding(endpoint);
      const token = mint();
      const hangUp = abandonable(gate, { token });
      await called();
      const others = concurrently(5, () => gate.send({ token }));
      await gate.untilOpen(6);
      await hangUp();
      await gate.untilOpen(5);
      release();
      assert.deepEqual(tally(await others), { allowed: 5 });
    });

    test("everyone hangs up, and the next request is served", async () => {
      const { gate, mint, called, release } = await holding(endpoint);
      const token = mint();
      const hangUp = abandonable(gate, { token });
      await called();
      await hangUp();
      await gate.untilOpen(0);
      release();
      await gate.expect("allowed", { token });
    });

    test("among passes, refusals and hang-ups, each request gets its own verdict, once", async () => {
      const { gate, mint, release } = await holding(endpoint);
      const request = (sub, claims) => ({ token: mint({ sub, ...claims }), path: `/${sub}` });
      const [passing, refused, hangUps] = [[], [], []];
      lab.backend.urls = [];
      const counts = await lab.counted(async () => {
        for (let n = 0; n < 30; n++) {
          passing.push(gate.send(request(`good${n}`)));
          hangUps.push(abandonable(gate, request(`gone${n}`)));
          refused.push(gate.send(request(`late${n}`, { exp: 1 })));
        }
        await gate.untilOpen(90);
        await Promise.all(hangUps.map((hangUp) => hangUp()));
        await gate.untilOpen(60);
        release();
        assert.deepEqual(tally(await Promise.all(refused)), { token_expired: 30 });
        for (const [n, reply] of (await Promise.all(passing)).entries()) {
          assert.deepEqual([reply.upstream.url, reply.identity.subject], [`/good${n}`, `good${n}`]);
        }
      });
      assert.deepEqual([counts.allowed, counts["denied.token_expired"], lab.backend.urls.length], [30, 30, 30]);
    });

    test("Envoy's own time-out ends a request, and the late answer harms no other", async () => {
      const { idp, gate, mint, release } = await holding(endpoint, { manager: { stream_idle_timeout: "1s" } });
      const token = mint();
      assert.match(String((await gate.send({ token })).status), /^(408|504)$/);
      release();
      await gate.eventually("allowed", { token });
      await gate.eventually("allowed", { token: idp.token() });
    });
  });
}

describe("bytes that are not UTF-8", () => {
  const junk = "\xff\xc3\x28";

  test("in any header that is read do not stop the VM", async () => {
    const idp = await lab.provider();
    const gate = await lab.serve({
      providers: [idp.config()],
      token_from: [{ header: "authorization" }, { header: "x-token" }, { cookie: "t" }, { query: "t" }],
      tenants: { from: { header: "x-tenant" }, providers: { north: idp.name } },
      allow_cors_preflight: true,
    });
    const names = [
      "authorization",
      "x-token",
      "cookie",
      "x-tenant",
      "dpop",
      "origin",
      "x-auth-subject",
      "content-type",
    ];
    for (const name of names) {
      for (const value of [junk, `Bearer ${junk}`, `t=${junk}`]) {
        assert.equal((await gate.send({ method: "OPTIONS", headers: { [name]: value } })).status, 401, name);
      }
    }
    await gate.expect("unknown_tenant", { token: idp.token(), headers: { "x-tenant": junk } });
  });

  test("in a path are refused or passed on unchanged", async () => {
    const { idp, gate } = await lab.setUp({}, { routes: [{ path: "/admin/*", auth: "deny" }] });
    await gate.overHttp2(async (connection) => {
      const send = (path) => connection.send({ path, token: idp.token() });
      assert.match(String((await send(`/admin/${junk}`)).status), /^40[03]$/);
      assert.match(String((await send(`/a/${junk}?t=${junk}`)).status), /^(200|400)$/);
    });
    await gate.expect("allowed", { token: idp.token() });
  });

  test("in a provider's headers do not spoil its answer", async () => {
    const idp = await lab.provider();
    idp.scripts.keys = answer(200, { keys: idp.keys }, { "cache-control": `max-age=${junk}`, "content-type": junk });
    await (await lab.serve({ providers: [idp.config()] })).expect("allowed", { token: idp.token() });
  });
});
