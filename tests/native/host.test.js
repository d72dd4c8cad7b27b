// Ways in which Envoy's dynamic modules can lose a filter, a request or the process.
// The route cache is tested for both modules, in tests/e2e/host-network.test.js.
import { PANICKING_MODULE, timerThreads } from "./support.js";
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { copyFileSync, renameSync, writeFileSync } from "node:fs";
import { describe, test } from "node:test";
import { Hub } from "../hub/support/hub.js";
import { cluster, listener, MODULE_PATH, tokengateFilter, typed } from "../support/bootstrap.js";
import { guardedListener, startGateway } from "../support/gateway.js";
import { Holder } from "../support/holder.js";
import { openLab } from "../support/lab.js";
import { FAULTS, Provider } from "../support/provider.js";
import { tally } from "../support/reply.js";
import { concurrently, until } from "../support/wait.js";

const lab = await openLab({ workers: 3 });

describe("a module that cannot be had", () => {
  const from = (idp, module) => {
    const filter = tokengateFilter({ providers: [idp.config()] });
    filter.typed_config.dynamic_module_config = { module };
    return [listener("main", { filters: [filter] })];
  };

  test("from a local file stops Envoy from starting", async () => {
    const listeners = from(await lab.provider(), { local: { filename: "/nowhere/libtokengate.so" } });
    await assert.rejects(startGateway({ listeners }), /nowhere\/libtokengate/);
  });

  test("from a URL leaves the backend open, which is why the manual forbids URLs", async (context) => {
    const idp = await Provider.start();
    const http_uri = { uri: `${idp.issuer}/libtokengate.so`, cluster: idp.cluster, timeout: "5s" };
    const listeners = from(idp, { remote: { http_uri, sha256: "0".repeat(64), retry_policy: { num_retries: 0 } } });
    const { envoy, stop } = await startGateway({ providers: [idp], listeners });
    context.after(stop);
    assert.equal((await envoy.client("main").send()).status, 200);
  });
});

test("a panic is a 500 for the requests that it touches, and the worker goes on", async () => {
  const idp = await Provider.start();
  const config = { providers: [idp.config({ introspection: {}, timeout_seconds: 60 })] };
  const listeners = [guardedListener("main", config, { module: PANICKING_MODULE })];
  const { envoy, backend, stop } = await startGateway({ providers: [idp], listeners });
  const client = envoy.client("main");
  try {
    const release = idp.hold("introspection");
    const waiting = client.send({ token: idp.opaqueToken({ sub: "before" }) });
    await until("the call", () => idp.calls.introspection.length);
    (await client.send({ token: idp.token(), headers: { "x-tokengate-panic": "1" } })).expect("internal_error");
    (await waiting).expect("internal_error");
    assert.equal(backend.count, 0);

    // The answer to the old engine's call must not be taken for the answer to these.
    const later = concurrently(4, (n) => client.send({ token: idp.opaqueToken({ sub: `after${n}` }) }));
    await until("the new calls", () => idp.calls.introspection.length === 5);
    release();
    const subjects = (await later).map((reply) => reply.identity.subject);
    assert.deepEqual(subjects, ["after0", "after1", "after2", "after3"]);
    assert.match(envoy.log(), /panicked at src\/dynamic_module/);
    assert.doesNotMatch(envoy.log(), /a test asked for this/);
  } finally {
    await assert.rejects(stop(), /trapped/);
  }
});

describe("with no timer or calls of a worker's own", () => {
  test("a failed fetch is repeated though no request comes", async () => {
    const idp = await lab.provider();
    idp.scripts.keys = FAULTS.down;
    await lab.serve({ providers: [idp.config()] });
    await until("three fetches", () => idp.calls.keys.length >= 3);
  });

  test("requests with 3 MB bodies wait on every worker, and go on whole", async () => {
    const { idp, gate } = await lab.setUp({ introspection: {}, timeout_seconds: 60 });
    const release = idp.hold("introspection");
    const body = "0123456789".repeat(300_000);
    const replies = concurrently(3, (n) =>
      gate.send({ method: "POST", token: idp.opaqueToken({ sub: `${n}` }), body }),
    );
    await until("the calls", () => idp.calls.introspection.length === 3);
    release();
    for (const [n, reply] of (await replies).entries()) {
      assert.deepEqual([reply.identity.subject, reply.upstream.body === body], [`${n}`, true]);
    }
  });
});

describe("a reload", () => {
  test("ignores a new file at the same path, and loads one at a new path", async () => {
    const idp = await lab.provider();
    const config = { providers: [idp.config()] };
    const [first, second, draft] = ["1.so", "2.so", "draft"].map((name) => lab.envoy.file(name));
    for (const path of [first, second]) copyFileSync(MODULE_PATH, path);
    const fetchesAfterServing = async (module) => {
      await (await lab.serve(config, { module })).expect("allowed", { token: idp.token() });
      return idp.calls.keys.length;
    };
    assert.equal(await fetchesAfterServing(first), 1);
    writeFileSync(draft, "no library");
    renameSync(draft, first);
    assert.equal(await fetchesAfterServing(first), 1);
    assert.equal(await fetchesAfterServing(second), 2);
  });

  test("that leaves no configuration ends the module's threads, but keeps keys and spent proofs", async (context) => {
    const idp = await Provider.start();
    const guarded = (name) => [guardedListener(name, { providers: [idp.config()] })];
    const { envoy, stop } = await startGateway({ providers: [idp], dynamicListeners: guarded("old") });
    context.after(stop);
    const request = new Holder((claims) => idp.token(claims)).request();
    (await envoy.client("old").send(request)).expect("allowed");
    assert.equal(timerThreads(envoy), 1);
    await envoy.reload([]);
    await until("the thread to end", () => timerThreads(envoy) === 0);
    await envoy.reload(guarded("new"));
    (await envoy.client("new").send(request)).expect("dpop_replay");
    assert.equal(idp.calls.keys.length, 1);
  });
});

test("a configuration that always has a call open at the hub still goes when it is removed", async (context) => {
  const idp = await Provider.start();
  const providers = [idp.config({ jwks: { keys: idp.keys } })];
  const hub = await Hub.start({ providers });
  context.after(() => hub.kill());
  const dynamicListeners = [guardedListener("main", { providers, hub: { ...hub.settings, cluster: "hub" } })];
  const { envoy, stop } = await startGateway({
    providers: [idp],
    dynamicListeners,
    clusters: [cluster("hub", hub.port)],
  });
  context.after(stop);
  (await envoy.client("main").send({ token: idp.token() })).expect("allowed");
  await envoy.reload([]);
  await until("the thread to end", () => timerThreads(envoy) === 0);
});

// The timer's thread can be the last too, but only a worker can be made to.
test("a configuration that a worker lets go of last, with a call open, stays until that ends", async (context) => {
  const idp = await Provider.start();
  const providers = [idp.config({ introspection: {}, timeout_seconds: 60 })];
  const path = lab.envoy.file("filter.json");
  const publish = (realm) => {
    const resource = typed("envoy.config.core.v3.TypedExtensionConfig", tokengateFilter({ providers, realm }));
    writeFileSync(`${path}.new`, JSON.stringify({ resources: [resource] }));
    renameSync(`${path}.new`, path);
  };
  publish("old");
  const type_urls = [tokengateFilter({}).typed_config["@type"]];
  const filter = {
    name: "tokengate",
    config_discovery: { config_source: { path_config_source: { path } }, type_urls },
  };
  const { envoy, stop } = await startGateway({
    providers: [idp],
    listeners: [listener("main", { filters: [filter] })],
  });
  context.after(stop);
  const [client, hangUp, release] = [envoy.client("main"), new AbortController(), idp.hold("introspection")];

  const waiting = client.send({ token: idp.opaqueToken(), signal: hangUp.signal });
  await until("the call", () => idp.calls.introspection.length);
  publish("new");
  await until("the new configuration", async () => /new/.test((await client.send()).headers["www-authenticate"]));
  hangUp.abort();
  await assert.rejects(waiting, { name: "AbortError" });
  await until("the request to end", async () => (await envoy.stat("http.main.downstream_rq_active")) === 0);
  release();

  (await client.send({ token: idp.opaqueToken() })).expect("allowed");
  await until("the old configuration to go", () => timerThreads(envoy) === 1);
  const cancelled = await envoy.stat(`cluster.${idp.cluster}.upstream_cx_destroy_local_with_active_rq`);
  assert.equal(cancelled, 0, "a worker cancelled the main thread's call");
});

test("the library needs only the C library, and exports only hooks", () => {
  const read = (option) => execFileSync("readelf", ["--wide", option, MODULE_PATH], { encoding: "utf8" });
  const needed = [...read("--dynamic").matchAll(/\(NEEDED\).*\[(.+)\]/g)].map(([, name]) => name);
  assert.ok(needed.includes("libc.so.6"));
  const isGlibc = (name) => /^(lib(c|m|dl|pthread|rt)\.so|ld-linux)/.test(name);
  assert.deepEqual(needed.filter(isGlibc), needed);
  const exported = [...read("--dyn-syms").matchAll(/(?:GLOBAL|WEAK) +DEFAULT +\d+ (\S+)/g)].map(([, name]) => name);
  assert.ok(
    exported.length > 0 && exported.every((name) => name.startsWith("envoy_dynamic_module_on_")),
    `${exported}`,
  );
});

describe("inside one hook", () => {
  test("a stream may end, whether the filter or the route answers it, at once or after a wait", async () => {
    const { idp, gate } = await lab.setUp({ introspection: {} }, {}, { direct: true });
    const tokens = [idp.token, idp.opaqueToken].flatMap((mint) => [{}, { exp: 1 }].map((c) => () => mint.call(idp, c)));
    await gate.overHttp2(async (connection) => {
      const replies = await concurrently(200, (n) => connection.send({ token: tokens[n % 4]() }));
      assert.deepEqual(tally(replies), { "HTTP 200": 100, token_expired: 100 });
    });
    await gate.untilOpen(0);
  });

  test("edits that free the headers they came from lose nothing", async () => {
    const { idp, gate } = await lab.setUp(
      {},
      { token_from: [{ cookie: "t" }, { query: "t" }], forward: { token: false } },
    );
    const [token, long] = [idp.token({ sub: "ann" }), "x".repeat(4000)];
    const forged = Object.fromEntries(
      ["x-auth-subject", "x_auth_subject", "x-auth-tenant"].map((name) => [name, long]),
    );
    const headers = { ...forged, cookie: `a=${long}; t=${token}; b=2`, "x-kept": long };
    const reply = await gate.send({ path: `/orders?a=${long}&t=${token}`, headers });
    assert.deepEqual(
      [
        reply.upstream.url,
        reply.identity.subject,
        ...["cookie", "x-kept", "x_auth_subject"].map((name) => reply.forwarded(name)),
      ],
      [`/orders?a=${long}`, "ann", `a=${long}; b=2`, long, undefined],
    );
  });
});
