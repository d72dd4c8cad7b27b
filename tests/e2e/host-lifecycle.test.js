// Loading, reloading, and the memory that workers and configurations share.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { DRIVER, typed, WASM_ONLY } from "../support/bootstrap.js";
import { startGateway } from "../support/gateway.js";
import { Holder } from "../support/holder.js";
import { SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { FAULTS } from "../support/provider.js";
import { tally } from "../support/reply.js";
import { concurrently, until } from "../support/wait.js";

const lab = await openLab({ workers: 4 });

/** Connections that are open together are spread evenly, so this asks every worker. */
async function onAllWorkers(gate, request) {
  const connections = await concurrently(8, () => gate.connectHttp2());
  const replies = Promise.all(connections.map((connection) => connection.send(request)));
  return Object.keys(tally(await replies.finally(() => connections.forEach((connection) => connection.close()))));
}

// Envoy leaves out a filter that loads in its trial VM and then fails on a worker.
describe("a configuration that loads guards every worker", () => {
  test("when its provider is down or its cluster is missing", async () => {
    const idp = await lab.provider();
    idp.scripts.discovery = FAULTS.reset;
    for (const [cluster, code] of [
      [idp.cluster, "discovery_failed"],
      ["nowhere", "idp_configuration_error"],
    ]) {
      const gate = await lab.serve({ providers: [idp.config({ cluster })] });
      assert.deepEqual(await onAllWorkers(gate), ["missing_token"]);
      assert.deepEqual(await onAllWorkers(gate, { token: idp.token() }), [code]);
    }
  });

  test("when it is loaded again over the records and metrics that it left", async () => {
    const idp = await lab.provider();
    for (let round = 0; round < 5; round++) {
      const gate = await lab.serve({ providers: [idp.config({ timeout_seconds: 60 })] });
      assert.deepEqual(await onAllWorkers(gate), ["missing_token"]);
      assert.deepEqual(await onAllWorkers(gate, { token: idp.token() }), ["allowed"]);
      await lab.remove(gate);
    }
  });
});

describe("a configuration that does not load", () => {
  test("stops Envoy from starting", async () => {
    const main = { providers: [{ issuer: "https://idp.test", audience: "a", clusterr: "idp" }] };
    await assert.rejects(startGateway({ configs: { main } }), new RegExp(`${DRIVER.logLine}.*clusterr`));
  });

  test("leaves the one before it on guard", async () => {
    const { idp, gate } = await lab.setUp();
    assert.match(await lab.complaint({ providers: [idp.config()], mode: "none" }, { name: gate.name }), /mode/);
    assert.deepEqual(await onAllWorkers(gate), ["missing_token"]);
    assert.deepEqual(await onAllWorkers(gate, { token: idp.token() }), ["allowed"]);
  });

  test("is told so when it was given as a Struct", WASM_ONLY, async () => {
    const value = { providers: [(await lab.provider()).config()] };
    const plugin = { configuration: typed("google.protobuf.Struct", { value }) };
    assert.match(await lab.complaint("", { plugin }), /Struct.*StringValue|StringValue.*Struct/);
  });
});

describe("a reload", () => {
  test("applies to cached tokens, and fetches no keys again", async () => {
    const { idp, gate } = await lab.setUp({ timeout_seconds: 60 });
    const request = { token: idp.token() };
    assert.deepEqual(await onAllWorkers(gate, request), ["allowed"]);
    const stricter = { providers: [idp.config({ timeout_seconds: 60 })], routes: [{ scopes: "admin" }] };
    await lab.serve(stricter, { name: gate.name });
    await until(
      "the new rule on every worker",
      async () => `${await onAllWorkers(gate, request)}` === "insufficient_scope",
    );
    assert.equal(idp.calls.keys.length, 1);
  });

  test("that moves a provider's keys stops trusting the old ones", async () => {
    const { idp, gate } = await lab.setUp();
    const request = { token: idp.token() };
    await gate.expect("allowed", request);
    const moved = await lab.provider({ issuer: idp.issuer });
    await lab.serve({ providers: [moved.config({ id: idp.name })] }, { name: gate.name });
    await until("the old key to be dropped", async () => `${await onAllWorkers(gate, request)}` === "key_not_found");
    await gate.eventually("allowed", { token: moved.token() });
  });

  test("lets a waiting request finish", async () => {
    const { idp, gate } = await lab.setUp({ introspection: {}, timeout_seconds: 60 });
    const release = idp.hold("introspection");
    const waiting = gate.send({ token: idp.opaqueToken() });
    await until("the call", () => idp.calls.introspection.length);
    await lab.serve({ providers: [idp.config()] }, { name: gate.name });
    release();
    (await waiting).expect("allowed");
  });
});

describe("the lease on a fetch", () => {
  test("is not left with the trial VM, whose calls are cancelled", async () => {
    // Such a lease would outlast the wait.
    const { idp } = await lab.setUp({ timeout_seconds: 600 });
    await until("a fetch with no request", () => idp.calls.keys.length);
    assert.deepEqual([idp.calls.discovery.length, idp.calls.keys.length], [1, 1]);
  });

  test("expires when its holder is gone", async () => {
    const idp = await lab.provider();
    const config = { providers: [idp.config({ jwks_uri: idp.urls.keys, timeout_seconds: 3 })] };
    idp.scripts.keys = FAULTS.hang;
    const first = await lab.serve(config);
    await until("the fetch", () => idp.calls.keys.length);
    await lab.remove(first);
    delete idp.scripts.keys;
    await (await lab.serve(config)).eventually("allowed", { token: idp.token() });
  });
});

// Envoy ignores compare-and-swap on a key that does not exist yet.
describe("workers that race for a record that does not exist yet", () => {
  test("make one first fetch", async () => {
    const idps = await concurrently(10, () => lab.provider());
    const gate = await lab.serve({ providers: idps.map((idp) => idp.config({ timeout_seconds: 60 })) });
    await Promise.all(idps.map((idp) => gate.expect("allowed", { token: idp.token() })));
    assert.deepEqual(new Set(idps.map((idp) => idp.calls.discovery.length)), new Set([1]));
  });

  test("accept a proof once", async () => {
    const { idp, gate } = await lab.setUp();
    const holder = new Holder((claims) => idp.token(claims));
    const connections = await concurrently(4, () => gate.connectHttp2());
    const requests = Array.from({ length: 100 }, () => holder.request());
    const race = async (request) => tally(await Promise.all(connections.map((connection) => connection.send(request))));
    const results = await Promise.all(requests.map(race)).finally(() => connections.forEach((each) => each.close()));
    for (const result of results) assert.deepEqual(result, { allowed: 1, dpop_replay: 3 });
  });
});

test("two configurations in one VM share no cached verdict", async () => {
  const idp = await lab.provider();
  const impostor = new SigningKey("ES256", { kid: idp.key.kid });
  const serve = (key) => lab.serve({ providers: [idp.config({ jwks: { keys: [key.jwk()] } })] });
  const [ours, theirs] = [await serve(idp.key), await serve(impostor)];
  const request = { token: idp.token() };
  assert.deepEqual(await onAllWorkers(ours, request), ["allowed"]);
  assert.deepEqual(await onAllWorkers(theirs, request), ["signature_invalid"]);
});
