// A provider that is well, but has the habits of a real one, costs no valid token its pass.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { cluster } from "../support/bootstrap.js";
import { ForgetfulPath, throttled } from "../support/habits.js";
import { SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { answer, FAULTS, introspectedToken, slow, unknownOpaqueToken } from "../support/provider.js";
import { tally } from "../support/reply.js";
import { LoopbackServer } from "../support/server.js";
import { concurrently, until } from "../support/wait.js";

const WORKERS = 4;
const lab = await openLab({ workers: WORKERS });
const routes = [
  { path: "/me", userinfo: true },
  { path: "/pay", introspect: true },
];
const USUAL = { introspection: { cache_seconds: 600 }, userinfo: { cache_seconds: 600 }, timeout_seconds: 60 };

/** `prepare` runs before the filter's first call. */
async function setUp({ prepare = () => {}, mode, ...settings } = {}) {
  const idp = await lab.provider();
  prepare(idp);
  return { idp, gate: await lab.serve({ providers: [idp.config({ ...USUAL, ...settings })], routes, mode }) };
}

/** For each kind of call, its endpoint and a new valid request that needs one. */
const NEEDS = {
  introspection: ["introspection", (idp) => ({ token: idp.opaqueToken() })],
  userinfo: ["userinfo", (idp) => ({ path: "/me", token: idp.opaqueToken() })],
  "a JWT's introspection": [
    "introspection",
    (idp) => {
      const token = idp.token();
      idp.answers.set(token, { active: true });
      return { path: "/pay", token };
    },
  ],
  keys: [
    "keys",
    (idp) => {
      const key = new SigningKey();
      idp.keys.push(key.jwk());
      return { token: idp.token({}, { key }) };
    },
  ],
};
const QUESTIONS = Object.entries(NEEDS).filter(([name]) => name !== "keys");

/** Repeats a request on new connections, which reach every worker in turn. */
async function repeated(gate, request, count = 3 * WORKERS) {
  const connections = await concurrently(WORKERS, () => gate.connectHttp2());
  const replies = [];
  for (let sent = 0; sent < count; sent++) replies.push(await connections[sent % WORKERS].send(request));
  connections.forEach((connection) => connection.close());
  return tally(replies);
}

describe("a pooled connection that was dropped", { concurrency: true }, () => {
  for (const [name, [endpoint, needing]] of Object.entries(NEEDS)) {
    test(`refuses nobody: ${name}`, async () => {
      const path = new ForgetfulPath();
      const prepare = (idp) => (idp.scripts[endpoint] = path.script);
      const { idp, gate } = await setUp({ prepare, jwks_cooldown_seconds: 0 });
      await gate.expect("allowed", { token: idp.token() });
      await gate.overHttp2(async (connection) => {
        (await connection.send(needing(idp))).expect("allowed");
        path.forget();
        (await connection.send(needing(idp))).expect("allowed");
      });
      assert.equal(path.resets, 1);
    });
  }

  test("a call is made only once more, and not after a provider's own 503", async () => {
    const { idp, gate } = await setUp();
    // Empties the pool, each of whose connections the native module would try.
    await gate.expect("allowed", { token: idp.token() });
    idp.scripts.introspection = FAULTS.reset;
    await gate.expect("introspection_unavailable", { token: idp.opaqueToken() });
    for (const [fault, calls] of [
      [FAULTS.reset, 2],
      [answer(503, "upstream connect error or disconnect/reset before headers. reset reason: overflow"), 1],
    ]) {
      idp.scripts.introspection = fault;
      idp.calls.introspection = [];
      await gate.expect("introspection_unavailable", { token: idp.opaqueToken() });
      assert.equal(idp.calls.introspection.length, calls);
    }
  });
});

test("a call that waits its turn behind a slow one still gets the whole time-out", async () => {
  const { idp, gate } = await setUp({ timeout_seconds: 8 });
  const request = NEEDS["a JWT's introspection"][1](idp);
  await gate.expect("allowed", request);
  idp.scripts.introspection = slow(4500);
  const replies = await gate.overHttp2((connection) =>
    concurrently(3, (index) => sleep(200 * index).then(() => connection.send(request))),
  );
  assert.deepEqual(tally(replies), { allowed: 3 });
});

describe("a discovery document that lacks an endpoint", { concurrency: true }, () => {
  const MEMBERS = { introspection: "introspection_endpoint", userinfo: "userinfo_endpoint", keys: "jwks_uri" };
  for (const [endpoint, member] of Object.entries(MEMBERS)) {
    test(`is fetched again: ${member}`, async () => {
      const prepare = (idp) => (idp.metadata = { [member]: undefined });
      const { idp, gate } = await setUp({ prepare, jwks_cooldown_seconds: 1 });
      const request = NEEDS[endpoint][1](idp);
      assert.equal((await gate.send(request)).status, 503);
      idp.metadata = {};
      await gate.eventually("allowed", request);
    });
  }

  test("does not undo a complete one", async () => {
    const { idp, gate } = await setUp({ jwks_cache_ttl_seconds: 1 });
    await gate.expect("allowed", { token: idp.opaqueToken() });
    idp.metadata = { introspection_endpoint: undefined };
    const fetched = idp.calls.discovery.length;
    await until("two more documents", () => idp.calls.discovery.length >= fetched + 2);
    await gate.expect("allowed", { token: idp.opaqueToken() });
  });

  test("is not fetched for every request", async () => {
    const prepare = (idp) => (idp.metadata = { introspection_endpoint: undefined });
    const started = Date.now();
    const { idp, gate } = await setUp({ prepare });
    assert.deepEqual(await repeated(gate, { token: idp.opaqueToken() }, 60), { introspection_unavailable: 60 });
    assert.ok(idp.calls.discovery.length < 6 + (Date.now() - started) / 1000, `${idp.calls.discovery.length} calls`);
  });
});

describe("all workers together ask once about a token", { concurrency: true }, () => {
  for (const [name, [endpoint, needing]] of QUESTIONS.slice(0, 2)) {
    test(`${name}, one request after another`, async () => {
      const { idp, gate } = await setUp();
      assert.deepEqual(await repeated(gate, needing(idp)), { allowed: 3 * WORKERS });
      assert.equal(idp.calls[endpoint].length, 1);
    });

    test(`${name}, all requests at once`, async () => {
      const { idp, gate } = await setUp();
      const [request, release] = [needing(idp), idp.hold(endpoint)];
      const replies = concurrently(3 * WORKERS, () => gate.send(request));
      await gate.untilOpen(3 * WORKERS);
      await until("a call", () => idp.calls[endpoint].length);
      release();
      assert.deepEqual(tally(await replies), { allowed: 3 * WORKERS });
      assert.equal(idp.calls[endpoint].length, 1);
    });
  }

  test("but an introspect route sees a revocation on every worker at once", async () => {
    const { idp, gate } = await setUp();
    const token = idp.opaqueToken();
    assert.deepEqual(await repeated(gate, { token }), { allowed: 3 * WORKERS });
    idp.answers.clear();
    assert.deepEqual(await repeated(gate, { token, path: "/pay" }), { token_revoked: 3 * WORKERS });
  });
});

describe("Retry-After", { concurrency: true }, () => {
  const FORMS = {
    "in seconds": () => throttled(120),
    "on a 503": () => throttled(120, 503),
    "as a date": () => throttled(new Date(Date.now() + 120_000).toUTCString()),
    "past any clock": () => throttled("9".repeat(30)),
  };
  const cases = [
    ...QUESTIONS.map(([name, need]) => [name, need, FORMS["in seconds"]]),
    ...Object.entries(FORMS).map(([name, form]) => [name, NEEDS.introspection, form]),
  ];
  for (const [name, [endpoint, needing], form] of cases) {
    test(`is obeyed by all workers, for that token alone: ${name}`, async () => {
      const { idp, gate } = await setUp();
      const request = needing(idp);
      idp.scripts[endpoint] = form();
      assert.deepEqual(await repeated(gate, request), { introspection_unavailable: 3 * WORKERS });
      assert.equal(idp.calls[endpoint].length, 1);
      delete idp.scripts[endpoint];
      await gate.expect("allowed", needing(idp));
    });
  }

  test("ends", async () => {
    const { idp, gate } = await setUp();
    const request = { token: idp.opaqueToken() };
    idp.scripts.introspection = throttled(1);
    await gate.expect("introspection_unavailable", request);
    delete idp.scripts.introspection;
    await gate.eventually("allowed", request);
  });

  test("holds off both retries and unknown keys, while the keys in hand serve", async () => {
    const { idp, gate } = await setUp({ jwks_cooldown_seconds: 0 });
    await gate.expect("allowed", { token: idp.token() });
    idp.scripts.keys = throttled(120);
    await gate.expect("jwks_unavailable", NEEDS.keys[1](idp));
    await sleep(2000);
    assert.notEqual((await gate.send(NEEDS.keys[1](idp))).outcome, "allowed");
    await gate.expect("allowed", { token: idp.token() });
    assert.equal(idp.calls.keys.length, 2);
  });

  test("holds off discovery", async () => {
    const { idp, gate } = await setUp({ prepare: (idp) => (idp.scripts.discovery = throttled(120)) });
    await gate.expect("discovery_failed", { token: idp.token() });
    await sleep(2000);
    await gate.expect("discovery_failed", { token: idp.token() });
    assert.equal(idp.calls.discovery.length, 1);
  });
});

describe("shadow mode lets a request go on while its call is open", { concurrency: true }, () => {
  for (const [name, [endpoint, needing]] of Object.entries(NEEDS)) {
    test(name, async () => {
      const { idp, gate } = await setUp({ mode: "shadow" });
      await until("the keys", async () => (await gate.send({ token: idp.token() })).identity.subject);
      const [request, release] = [needing(idp), idp.hold(endpoint)];
      const { identity } = await gate.send(request);
      assert.deepEqual(Object.keys(identity), ["shadow-denied"]);
      release();
      await until("the answer to count", async () => (await gate.send(request)).identity.subject);
    });
  }
});

test("a public client names itself when it asks", async () => {
  const { idp, gate } = await setUp({ introspection: { client_id: "kiosk" } });
  await gate.expect("allowed", { token: idp.opaqueToken() });
  const [{ body, headers }] = idp.calls.introspection;
  assert.deepEqual([new URLSearchParams(body).get("client_id"), headers.authorization], ["kiosk", undefined]);
});

describe("the log", { concurrency: true }, () => {
  const lineAbout = (idp) =>
    until("a line about the provider", () =>
      lab.envoy
        .log()
        .split("\n")
        .find((line) => line.includes(`provider ${idp.name}: cannot`)),
    );

  test("says that Envoy could not connect", async () => {
    const [idp, gone] = [await lab.provider(), await new LoopbackServer(() => {}).listen()];
    await lab.addCluster(cluster("gone", gone.port));
    gone.stop();
    const gate = await lab.serve({ providers: [idp.config({ cluster: "gone" })] });
    await gate.expect("discovery_failed", { token: idp.token() });
    assert.match(await lineAbout(idp), /Envoy.*connect/i);
  });

  test("says that Envoy gave up waiting", async () => {
    const { idp } = await setUp({ prepare: (idp) => (idp.scripts.discovery = FAULTS.hang), timeout_seconds: 1 });
    assert.match(await lineAbout(idp), /time/i);
  });

  test("gives a provider's own status, and none of its words, which may repeat the token", async () => {
    const { idp, gate } = await setUp();
    idp.scripts.introspection = (response, _, request) =>
      answer(503, `upstream connect error for ${introspectedToken(request)}`)(response);
    await gate.expect("introspection_unavailable", { token: unknownOpaqueToken() });
    const line = await lineAbout(idp);
    assert.match(line, /503/);
    assert.doesNotMatch(line, /Envoy|connect/);
  });
});
