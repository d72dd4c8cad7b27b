// What a large list costs a gateway: the time to take it in, memory, CPU for each request, and stalls.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../../tests/support/wait.js";
import { cycle, sendLoad } from "../cost/load.js";
import { bearerRequest, REPEATED_TOKENS, times } from "../cost/tokens.js";
import { MB, megabytes, number, ratio, spread, withSpread } from "../figures.js";
import { cpuMicroseconds, residentBytes } from "../machine.js";
import { outcome } from "./connection.js";
import { BATCH, fill, LISTENER, revoke, steadily } from "./fleet.js";

/**
 * @typedef {import("../../tests/hub/support/hub.js").Hub} Hub
 * @typedef {import("../../tests/support/envoy.js").Envoy} Envoy
 * @typedef {import("./bench.js").Row} Row
 * @typedef {import("./fleet.js").Fleet} Fleet
 */

const MEMORY_TARGET = 32 * MB;

/** @type {(envoy: Envoy, count: number) => Promise<unknown>} */
const untilHeld = (envoy, count) =>
  until(`${count} revocations`, async () => (await envoy.metric("hub.revocations")) >= count, 120_000);

/**
 * The process's resident bytes, and those that Envoy's allocator has in use.
 * @param {Envoy} envoy
 */
async function memory(envoy) {
  return { resident: residentBytes(envoy.pid), inUse: Number(JSON.parse(await envoy.admin("/memory")).allocated) };
}

/**
 * @param {string} what
 * @param {Envoy} envoy
 * @param {Awaited<ReturnType<typeof memory>>} before
 * @param {number} workers
 * @returns {Promise<Row>}
 */
async function growthRow(what, envoy, before, workers) {
  const after = await memory(envoy);
  const [resident, inUse] = [after.resident - before.resident, after.inUse - before.inUse];
  const figure = `${megabytes(resident)} resident, ${megabytes(inUse)} in use`;
  return { what, figure, target: "32 MB a worker", met: resident / workers <= MEMORY_TARGET };
}

/**
 * A gateway that has compiled the module and served, but follows no hub yet.
 * @param {Fleet} fleet
 * @param {Hub} hub
 * @param {string[]} launcher
 */
async function warmGateway(fleet, hub, launcher, workers = 1) {
  const envoy = await fleet.gateway(undefined, [hub.port], { launcher, workers });
  await sendLoad(envoy.client(LISTENER).port, 2000, cycle([bearerRequest(fleet.token())]));
  return envoy;
}

/**
 * Gives the gateway its hub, on a second listener, and times the first request that passes there.
 * @param {Fleet} fleet
 * @param {Hub} hub
 * @param {Envoy} envoy
 */
async function follow(fleet, hub, envoy) {
  const start = performance.now();
  await envoy.reload([fleet.listener(undefined), fleet.listener(hub.settings, {}, "following")]);
  const { port } = envoy.client("following");
  const connection = await fleet.connect(port);
  await until("a token to pass", async () => (await connection.send(bearerRequest(fleet.token()))).status === 200);
  return { port, connection, seconds: (performance.now() - start) / 1000 };
}

/**
 * @template T
 * @param {Hub} hub
 * @param {() => Promise<T>} action Runs while 100 revocations come each second.
 */
async function whileRevoking(hub, action) {
  let isOver = false;
  const revoking = steadily(
    100,
    () => !isOver,
    () => revoke(hub, [randomUUID()]),
  );
  return (await Promise.all([action().finally(() => (isOver = true)), revoking]))[0];
}

/**
 * Two Envoys take turns, and the ratio is taken within each round. The first round warms up.
 * @param {{envoy: Envoy, port: number}[]} pair With the hub, and without.
 * @param {{rounds: number, count: number, requests: () => Buffer[]}} load
 */
async function compareCpu(pair, { rounds, count, requests }) {
  const sides = pair.map((side) => ({ ...side, cpu: /** @type {number[]} */ ([]) }));
  for (let round = 0; round <= rounds; round++) {
    const request = cycle(requests());
    for (const { envoy, port, cpu } of round % 2 ? sides : sides.toReversed()) {
      const { metered } = await sendLoad(port, count, request, () => cpuMicroseconds(envoy.pid));
      if (round > 0) cpu.push(metered / count);
    }
  }
  const [held = [], bare = []] = sides.map(({ cpu }) => cpu);
  const micros = [held, bare].map((cpu) => number(spread(cpu).median, 1)).join(" and ");
  return { figure: `${withSpread(ratio(held, bare), 2)}; ${micros} µs`, met: ratio(held, bare).median <= 1.05 };
}

/**
 * The longest that a request takes on a connection that is never idle.
 * @param {import("./connection.js").Connection} connection
 * @param {Buffer} request
 * @param {Promise<unknown>} meanwhile
 */
async function longestAnswer(connection, request, meanwhile) {
  let [longest, isOver] = [0, false];
  const ended = meanwhile.finally(() => (isOver = true));
  while (!isOver) {
    const start = performance.now();
    assert.equal((await connection.send(request)).status, 200);
    longest = Math.max(longest, performance.now() - start);
  }
  await ended;
  return longest;
}

/** @type {import("./bench.js").Measure} */
export async function measureHolding(fleet, { size, ownCpu }) {
  /** @type {Row[]} */
  const rows = [];
  const held = number(size.held);
  /** @type {(name: string, workers: number, store?: string) => Promise<{hub: Hub, envoy: Envoy} & Awaited<ReturnType<typeof follow>>>} */
  const takeIn = async (name, workers, store) => {
    const [hub, last] = [await fleet.hub({ store }), randomUUID()];
    await fill(hub, size.held - 1);
    await revoke(hub, [last]);
    await hub.kill();
    const start = performance.now();
    await hub.start();
    const [started, resident] = [number((performance.now() - start) / 1000, 1), residentBytes(hub.pid ?? NaN)];
    rows.push({ what: `a hub starts with ${held}, on ${name}`, figure: `${started} s, ${megabytes(resident)}` });
    const envoy = await warmGateway(fleet, hub, ownCpu, workers);
    const before = await memory(envoy);
    const following = await follow(fleet, hub, envoy);
    assert.equal(outcome(await following.connection.send(bearerRequest(fleet.token({ jti: last })))), "token_revoked");
    await untilHeld(envoy, size.held);
    const { seconds } = following;
    const what = `a new gateway takes in ${held}, from ${name}`;
    rows.push({ what, figure: `${number(seconds, 1)} s`, target: "under 10 s", met: seconds < 10 });
    rows.push(
      await growthRow(`that Envoy's growth, with ${workers} worker${workers > 1 ? "s" : ""}`, envoy, before, workers),
    );
    return { hub, envoy, ...following };
  };
  await takeIn("a file", 2);
  await fleet.stop();
  const { hub, envoy, port, connection } = await takeIn("Valkey", 1, (await fleet.valkey()).url);

  const bare = await warmGateway(fleet, hub, ownCpu);
  const pair = [
    { envoy, port },
    { envoy: bare, port: bare.client(LISTENER).port },
  ];
  const tokens = (/** @type {number} */ count) => times(count, () => bearerRequest(fleet.token()));
  const repeated = tokens(REPEATED_TOKENS);
  const load = { rounds: size.rounds, count: 800, requests: () => repeated };
  const target = "at most 1.05";
  rows.push({
    what: `CPU for a repeated token with ${held} held, against no hub`,
    target,
    ...(await compareCpu(pair, load)),
  });
  const busy = await whileRevoking(hub, () => compareCpu(pair, load));
  rows.push({ what: "the same, with 100 revocations a second", target, ...busy });
  const fresh = await compareCpu(pair, { rounds: size.rounds, count: 100, requests: () => tokens(100) });
  rows.push({ what: "CPU for a first-seen ES256 token, against no hub", figure: fresh.figure });

  const changes = whileRevoking(hub, () => sleep(size.seconds * 500)).then(async () => {
    const last = randomUUID();
    await fill(hub, 4 * BATCH);
    await revoke(hub, [last]);
    const token = fleet.token({ jti: last });
    await until("the burst", async () => (await envoy.client("following").send({ token })).status === 401);
  });
  const stall = await longestAnswer(connection, bearerRequest(fleet.token()), changes);
  const what = `the slowest request during 100 revocations a second and a burst of ${number(4 * BATCH)}`;
  return [...rows, { what, figure: `${number(stall)} ms`, target: "at most 50 ms", met: stall <= 50 }];
}

/** @type {import("./bench.js").Measure} */
export async function measureReuse(fleet, { size, ownCpu }) {
  const hub = await fleet.hub({ hub: { retention_seconds: size.retentionSeconds } });
  const envoy = await warmGateway(fleet, hub, ownCpu, 2);
  const before = await memory(envoy);
  await follow(fleet, hub, envoy);
  const waves = [
    `growth of an Envoy of 2 workers, with ${number(size.held)}`,
    "and with as many new ones, once those have expired",
  ];
  /** @type {Row[]} */
  const rows = [];
  for (const what of waves) {
    const last = randomUUID();
    await fill(hub, size.held - 1);
    await revoke(hub, [last]);
    const expired = sleep((size.retentionSeconds + 2) * 1000, undefined, { ref: rows.length === 0 });
    const token = fleet.token({ jti: last });
    await until("the last one", async () => (await envoy.client("following").send({ token })).status === 401);
    await untilHeld(envoy, size.held);
    rows.push(await growthRow(what, envoy, before, 2));
    if (rows.length < waves.length) await expired;
  }
  return rows;
}
