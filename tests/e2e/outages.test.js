import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { answer, FAULTS, slow } from "../support/provider.js";
import { tally } from "../support/reply.js";
import { concurrently, until } from "../support/wait.js";

const lab = await openLab({ workers: 2 });

describe("a provider that is broken from the start gives 503, and is used once it mends", { concurrency: true }, () => {
  for (const [endpoint, code] of Object.entries({ discovery: "discovery_failed", keys: "jwks_unavailable" })) {
    for (const [name, fault] of Object.entries(FAULTS)) {
      test(`${endpoint}: ${name}`, async () => {
        const idp = await lab.provider();
        idp.scripts[endpoint] = fault;
        const direct = endpoint === "keys" ? { jwks_uri: idp.urls.keys } : {};
        const gate = await lab.serve({ providers: [idp.config({ timeout_seconds: 2, ...direct })] });
        const request = { token: idp.token() };
        await gate.expect(code, request);
        delete idp.scripts[endpoint];
        await gate.eventually("allowed", request);
      });
    }
  }
});

describe("only a 200 with a usable key replaces the set", { concurrency: true }, () => {
  const other = new SigningKey();
  const answers = {
    "an empty set": answer(200, { keys: [] }),
    "a set of unusable keys": answer(200, { keys: [other.jwk({ use: "enc" })] }),
    "an object with no keys": answer(200, { error: "maintenance" }),
    "keys that are no list": answer(200, { keys: other.jwk() }),
    "an empty body": answer(200, ""),
    "a good set with status 500": answer(500, { keys: [other.jwk()] }),
    "a good set with status 203": answer(203, { keys: [other.jwk()] }),
    304: answer(304, ""),
    "a cut body": FAULTS.cut,
  };
  for (const [name, script] of Object.entries(answers)) {
    test(name, async () => {
      const { idp, gate } = await lab.setUp({ timeout_seconds: 60 });
      await gate.expect("allowed", { token: idp.token() });
      idp.scripts.keys = script;
      await gate.expect("jwks_unavailable", { token: idp.token({}, { key: other }) });
      await gate.expect("allowed", { token: idp.token() });
    });
  }
});

describe("during an outage", { concurrency: true }, () => {
  test("expired keys go on serving", async () => {
    const { idp, gate } = await lab.setUp({ jwks_cache_ttl_seconds: 1, timeout_seconds: 60 });
    await gate.expect("allowed", { token: idp.token() });
    idp.scripts = { keys: FAULTS.down, discovery: FAULTS.down };
    await until(
      "the keys to expire",
      async () => (await lab.envoy.metric(`provider.${idp.name}.keys_age_seconds`)) >= 3,
    );
    assert.deepEqual(tally(await concurrently(8, () => gate.send({ token: idp.token() }))), { allowed: 8 });
  });

  test("they stop after jwks_max_stale_seconds, for cached tokens too", async () => {
    const idp = await lab.provider();
    const settings = { jwks_uri: idp.urls.keys, jwks_cache_ttl_seconds: 1, jwks_max_stale_seconds: 2 };
    const gate = await lab.serve({ providers: [idp.config(settings)] });
    const request = { token: idp.token() };
    await gate.eventually("allowed", request);
    idp.scripts.keys = FAULTS.down;
    await gate.eventually("jwks_unavailable", request);
    assert.deepEqual(tally(await concurrently(8, () => gate.send(request))), { jwks_unavailable: 8 });
    delete idp.scripts.keys;
    await gate.eventually("allowed", request);
  });

  test("retries go on with no traffic, and traffic adds none", async () => {
    const idp = await lab.provider();
    idp.scripts.discovery = FAULTS.down;
    const started = Date.now();
    const gate = await lab.serve({ providers: [idp.config()] });
    await until("three attempts", () => idp.calls.discovery.length >= 3);
    for (let sent = 0; sent < 100; sent++) await gate.expect("discovery_failed", { token: idp.token() });
    const seconds = (Date.now() - started) / 1000;
    assert.ok(idp.calls.discovery.length < 6 + seconds, `${idp.calls.discovery.length} calls in ${seconds} s`);
  });

  test("a slow provider is waited for", async () => {
    const idp = await lab.provider();
    idp.scripts = { discovery: slow(700), keys: slow(700) };
    const gate = await lab.serve({ providers: [idp.config({ timeout_seconds: 60 })] });
    await gate.expect("allowed", { token: idp.token() });
  });

  test("other providers, open routes and refusals that need no key are untouched", async () => {
    const [hanging, down, healthy] = await concurrently(3, () => lab.provider());
    const release = hanging.hold("discovery");
    down.scripts.discovery = FAULTS.down;
    const providers = [hanging, down, healthy].map((idp) => idp.config({ timeout_seconds: 60 }));
    const gate = await lab.serve({ providers, routes: [{ path: "/health", auth: "none" }] });
    const waiting = gate.send({ token: hanging.token() });
    await gate.expect("discovery_failed", { token: down.token() });
    await gate.expect("allowed", { token: healthy.token() });
    await gate.expect("allowed", { path: "/health", token: hanging.token() });
    await gate.expect("missing_token");
    await gate.expect("algorithm_not_allowed", { token: hanging.token({}, { header: { alg: "none" } }) });
    await gate.untilOpen(1);
    release();
    (await waiting).expect("allowed");
  });
});
