// From the hub's acknowledgement to the refusal: in real Envoys, and among many simulated gateways.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { PATIENCE_MS, until } from "../../tests/support/wait.js";
import { bearerRequest, ISSUER } from "../cost/tokens.js";
import { number, quantile } from "../figures.js";
import { cpuMicroseconds } from "../machine.js";
import { outcome } from "./connection.js";
import { LISTENER, revoke, steadily } from "./fleet.js";
import { keyOf, pollRequest, readPage } from "./protocol.js";

const WORKERS = 2;
const PROBE_MS = 25;
const TARGET_MS = 1000;
/** A real gateway makes its next call at a tick, and asks the hub to hold it this long. */
const [TICK_MS, WAIT_MS] = [100, 5000];

/**
 * @param {string} what
 * @param {number[]} delays
 * @returns {import("./bench.js").Row}
 */
function row(what, delays) {
  const [median, p99, most] = [0.5, 0.99, 1].map((share) => number(quantile(delays, share)));
  const figure = `p99 ${p99} ms (median ${median}, most ${most}, of ${number(delays.length)})`;
  return { what, figure, target: "p99 under 1 s", met: quantile(delays, 0.99) < TARGET_MS };
}

/** @type {import("./bench.js").Measure} */
export async function measureDelivery(fleet, { size }) {
  const hub = await fleet.hub({ store: (await fleet.valkey()).url });
  /** @type {import("./connection.js").Connection[]} */
  const workers = [];
  for (let count = 0; count < size.envoys; count++) {
    const envoy = await fleet.gateway(hub.settings, [hub.port], { workers: WORKERS });
    for (let worker = 0; worker < WORKERS; worker++) workers.push(await fleet.connect(envoy.client(LISTENER).port));
    await until("one connection on each worker", async () => {
      const stats = Object.entries(await envoy.stats("listener."));
      return (
        stats.filter(([name, open]) => /worker_\d+\.downstream_cx_active$/.test(name) && open === 1).length === WORKERS
      );
    });
  }
  // Seven a second is in step with no timer of the hub or the gateways.
  const delays = await steadily(
    7,
    (index) => index < size.seconds * 10,
    async () => {
      const jti = randomUUID();
      const request = bearerRequest(fleet.token({ jti }));
      const ask = async (/** @type {(typeof workers)[0]} */ worker) => outcome(await worker.send(request));
      assert.deepEqual(new Set(await Promise.all(workers.map(ask))), new Set(["allowed"]));
      await revoke(hub, [jti]);
      const acknowledged = performance.now();
      const refusals = workers.map(async (worker) => {
        while ((await ask(worker)) !== "token_revoked") {
          assert.ok(performance.now() - acknowledged < PATIENCE_MS, "a revocation never arrived");
          await sleep(PROBE_MS);
        }
      });
      await Promise.all(refusals);
      return performance.now() - acknowledged;
    },
  );
  return [row(`acknowledgement to refusal on the last of ${workers.length} workers in ${size.envoys} Envoys`, delays)];
}

/** @type {import("./bench.js").Measure} */
export async function measureCrowd(fleet, { size, ownCpu }) {
  const hub = await fleet.hub({ store: (await fleet.valkey()).url, wrapper: ownCpu });
  /** @type {Map<number, {gateways: number, lastAt: number}>} */
  const arrivals = new Map();
  /** @param {number} key */
  const arrive = (key) => {
    const arrival = arrivals.get(key) ?? assert.fail("the hub sent what nobody revoked");
    if (++arrival.gateways === size.crowd) arrival.lastAt = performance.now();
  };
  let [calls, isOver] = [0, false];
  /** @param {import("./connection.js").Connection} connection */
  const follow = async (connection) => {
    for (let cursor = ""; !isOver; calls++) {
      const started = performance.now();
      const page = readPage(await connection.send(pollRequest(cursor, WAIT_MS)), arrive);
      cursor = page.cursor;
      const early = started + page.pauseMs - performance.now();
      if (early > 0) await sleep(early + Math.random() * TICK_MS);
    }
  };
  /** @type {unknown} */
  let failure;
  for (let count = 0; count < size.crowd; count++) {
    follow(await fleet.connect(hub.port)).catch((error) => (failure ??= error));
  }

  const [cpu, start] = [() => cpuMicroseconds(hub.pid ?? NaN), performance.now()];
  const [cpuBefore, callsBefore] = [cpu(), calls];
  const revocations = await steadily(
    100,
    (index) => index < size.seconds * 100,
    async () => {
      const [jti, arrival] = [randomUUID(), { gateways: 0, lastAt: 0 }];
      arrivals.set(keyOf(ISSUER, jti), arrival);
      await revoke(hub, [jti]);
      return { arrival, acknowledged: performance.now() };
    },
  );
  const elapsedMs = performance.now() - start;
  const [share, rate] = [(cpu() - cpuBefore) / elapsedMs / 10, ((calls - callsBefore) * 1000) / elapsedMs];
  await until("every gateway to have everything", () => failure ?? revocations.every(({ arrival }) => arrival.lastAt));
  isOver = true;
  assert.ifError(failure);
  const delays = revocations.map(({ arrival, acknowledged }) => arrival.lastAt - acknowledged);
  return [
    row(`acknowledgement to the last of ${number(size.crowd)} simulated gateways, 100 revocations a second`, delays),
    { what: "the hub meanwhile", figure: `${number(share)}% of one core for ${number(rate)} calls a second` },
  ];
}
