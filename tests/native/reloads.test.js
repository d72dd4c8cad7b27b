// Configurations come and go for as long as an Envoy runs.
import { timerThreads } from "./support.js";
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { guardedListener, startGateway } from "../support/gateway.js";
import { Provider } from "../support/provider.js";
import { until } from "../support/wait.js";

const RELOADS = 100;
/** 20 KB a reload: a few cached tokens. */
const MAX_GROWTH_BYTES = 2_000_000;

test(`${RELOADS} reloads under traffic give no wrong verdict, and leak no thread and no memory`, async (context) => {
  const idp = await Provider.start();
  const routes = Array.from({ length: 200 }, (_, n) => ({ path: `/api-${n}/{id}/*`, scopes: `scope-${n}` }));
  const providers = [idp.config({ introspection: {}, timeout_seconds: 60 })];
  let serial = 0;
  const next = () => [guardedListener("main", { providers, routes, realm: `realm-${serial++}` })];
  const { envoy, stop } = await startGateway({ providers: [idp], dynamicListeners: next(), workers: 2 });
  context.after(stop);
  const client = envoy.client("main");

  async function reloadUnderTraffic(count) {
    let [isDone, rounds] = [false, 0];
    const traffic = async () => {
      for (; !isDone; rounds++) {
        (await client.send({ token: idp.token({ pad: "x".repeat(4000) }) })).expect("allowed");
        (await client.send({ token: idp.opaqueToken() })).expect("allowed");
        (await client.send({ token: idp.token({ exp: 1 }) })).expect("token_expired");
      }
    };
    const reloads = async () => {
      for (let n = 0; n < count; n++) {
        const before = rounds;
        assert.ok((await envoy.reload(next())).accepted);
        await until("traffic", () => rounds > before);
      }
    };
    await Promise.all([traffic(), traffic(), reloads().finally(() => (isDone = true))]);
    // The last configuration has served nothing, so its caches hold nothing.
    await envoy.reload(next());
    await until("the old configurations to go", () => timerThreads(envoy) === 1);
  }
  const threads = () => readdirSync(`/proc/${envoy.pid}/task`).length;
  // The module allocates through Envoy's malloc, so this counts it too.
  const allocated = async () => Number(JSON.parse(await envoy.admin("/memory")).allocated);

  await reloadUnderTraffic(5);
  const before = { threads: threads(), bytes: await allocated() };
  await reloadUnderTraffic(RELOADS);
  const growth = (await allocated()) - before.bytes;
  context.diagnostic(`Envoy's heap grew by ${growth} bytes`);
  assert.equal(threads(), before.threads);
  assert.ok(growth < MAX_GROWTH_BYTES, `the heap grew by ${growth} bytes`);
  assert.equal(idp.calls.keys.length, 1);
});
