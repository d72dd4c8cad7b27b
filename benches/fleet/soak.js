// Revokes tokens and presents them, while hubs are killed, Valkey restarts, the network is cut and Envoy reloads.
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { concurrently, until } from "../../tests/support/wait.js";
import { positiveInteger, runCommand } from "../command.js";
import { number, table, verdict } from "../figures.js";
import { Fleet, LISTENER, revoke, steadily } from "./fleet.js";
import { Relay } from "./relay.js";

const USAGE = `Usage: node benches/fleet/soak.js [--short | --rounds N]

  --rounds N  how often each fault strikes; 5 unless given
  --short     once, and with no demand on speed, for a busy machine`;

const MAX_STALE_MS = 3000;
/** While the hub can be reached. */
const DELAY_MS = 1000;
/** In a fault: a page may be on its way for a call's time-out, and then serves until the gateway is stale. */
const LONGEST_DELAY_MS = 3000 + 1000 + MAX_STALE_MS;
/** Longer than both, so that a gateway which failed open would be caught. */
const OUTAGE_MS = LONGEST_DELAY_MS + 1500;
/** For a hub to find its store again, and a gateway its hub. */
const RECOVERY_MS = 3000;
const CALM_MS = 3000;

/**
 * @typedef {import("../../tests/support/envoy.js").Envoy} Envoy
 * @typedef {{jti: string, token: string, at: number}} Revoked
 */

/** @type {<T>(items: T[]) => T} */
const any = (items) => /** @type {any} */ (items[Math.floor(Math.random() * items.length)]);

/** @param {Fleet} fleet */
async function build(fleet) {
  /** @param {number} port */
  const relay = async (port) => {
    const started = await Relay.start(port);
    fleet.onStop(() => started.stop());
    return started;
  };
  const valkey = await fleet.valkey();
  const toStore = await relay(valkey.port);
  const options = { store: `redis://127.0.0.1:${toStore.port}`, hub: { max_stale_seconds: MAX_STALE_MS / 1000 } };
  const hubs = await concurrently(2, () => fleet.hub(options));
  const toHubs = await Promise.all(hubs.map((hub) => relay(hub.port)));
  const { settings } = any(hubs);
  const ports = toHubs.map(({ port }) => port);
  const newGateway = () => fleet.gateway(settings, ports, { workers: 2 });
  const gateways = await concurrently(2, newGateway);

  /** @type {(parts: {kill: () => Promise<unknown>, start: () => Promise<unknown>}[], ms: number) => Promise<unknown>} */
  const restart = (parts, ms) =>
    Promise.all(parts.map((part) => part.kill().then(() => sleep(ms).then(() => part.start()))));
  /** @param {Relay[]} relays */
  const cut = async (relays) => {
    relays.forEach((each) => each.cut());
    await sleep(OUTAGE_MS);
    relays.forEach((each) => each.mend());
  };
  let reloads = 0;
  const reload = async () => {
    const changed = fleet.listener(settings, { realm: `reload-${++reloads}` });
    for (const envoy of gateways) if (!(await envoy.reload([changed])).accepted) throw new Error("a reload failed");
  };
  const faults = {
    "one hub is killed": () => restart([any(hubs)], 1000),
    "both hubs are killed, and Envoy reloads": () => Promise.all([restart(hubs, 2000), sleep(500).then(reload)]),
    "Valkey restarts from its log": () => restart([valkey], 1000),
    "gateways are cut off": () => cut(toHubs),
    "hubs are cut off from Valkey": () => cut([toStore]),
  };
  return { hubs, gateways, newGateway, reload, faults };
}

/**
 * @param {Fleet} fleet
 * @param {{rounds: number, demandsSpeed: boolean}} options
 */
async function soak(fleet, { rounds, demandsSpeed }) {
  const { hubs, gateways, newGateway, reload, faults } = await build(fleet);
  /** @type {(envoy: Envoy, token: string) => Promise<string>} */
  const ask = async (envoy, token) => {
    const reply = await envoy.client(LISTENER).send({ token });
    return reply.status === 200 ? "allowed" : reply.outcome;
  };
  const good = fleet.token();
  /** @type {Revoked[]} */
  const acknowledged = [];
  const count = { unacknowledged: 0, refused: 0, unavailable: 0, passed: 0, late: 0, wrong: 0 };
  let [isOver, calmFrom] = [false, 0];

  const revokeOne = async () => {
    const jti = randomUUID();
    const token = fleet.token({ jti });
    // So that it is in a worker's cache.
    await ask(any(gateways), token);
    await revoke(any(hubs), [jti]).then(
      () => acknowledged.push({ jti, token, at: performance.now() }),
      () => count.unacknowledged++,
    );
  };
  const present = async () => {
    const revoked = any([any(acknowledged.slice(-30)), any(acknowledged.slice(-200)), any(acknowledged), undefined]);
    const sent = performance.now();
    const isCalm = demandsSpeed && sent - DELAY_MS > calmFrom;
    const outcome = await ask(any(gateways), revoked?.token ?? good);
    if (outcome === "hub_unavailable") count.unavailable++;
    else if (!revoked) count[outcome === "allowed" ? "passed" : "wrong"]++;
    else if (outcome !== "allowed") count[outcome === "token_revoked" ? "refused" : "wrong"]++;
    else if (sent - revoked.at > (isCalm ? DELAY_MS : LONGEST_DELAY_MS)) count.late++;
  };
  const strike = async () => {
    for (let round = 1; round <= rounds; round++) {
      for (const [name, fault] of Object.entries(faults)) {
        await sleep(CALM_MS / 2);
        await reload();
        await sleep(CALM_MS / 2);
        console.error(`round ${round}: ${name}`);
        calmFrom = Infinity;
        await fault();
        calmFrom = performance.now() + RECOVERY_MS;
        if (demandsSpeed) await sleep(RECOVERY_MS);
      }
    }
  };
  const goesOn = () => !isOver;
  await Promise.all([
    steadily(20, goesOn, revokeOne),
    steadily(demandsSpeed ? 300 : 100, goesOn, present),
    strike().finally(() => (isOver = true)),
  ]);

  // A new gateway knows only what the store has kept.
  const everyGateway = [...gateways, await newGateway()];
  await sleep(LONGEST_DELAY_MS);
  let lost = 0;
  for (const envoy of everyGateway) {
    await until("the gateway to recover", async () => (await ask(envoy, good)) === "allowed");
    for (const { token } of acknowledged) if ((await ask(envoy, token)) !== "token_revoked") lost++;
  }

  /** @type {[string, number, boolean][]} */
  const rows = [
    ["revocations acknowledged", acknowledged.length, acknowledged.length > 0],
    ["revocations not acknowledged, in a fault", count.unacknowledged, count.unacknowledged > 0],
    ["revoked tokens refused", count.refused, count.refused > 0],
    ["good tokens passed", count.passed, count.passed > 0],
    ["answers of hub_unavailable, in a fault", count.unavailable, count.unavailable > 0],
    ["acknowledged revocations lost", lost, lost === 0],
    ["revoked tokens passed after the delay", count.late, count.late === 0],
    ["other wrong answers", count.wrong, count.wrong === 0],
  ];
  console.log(
    table(
      ["what", "count", "target"],
      rows.map(([what, value, met]) => [what, number(value), verdict(met)]),
    ),
  );
  return rows.every(([, , met]) => met);
}

await runCommand(USAGE, async () => {
  const { values } = parseArgs({ options: { short: { type: "boolean" }, rounds: { type: "string", default: "5" } } });
  const options = { rounds: values.short ? 1 : positiveInteger("rounds", values.rounds), demandsSpeed: !values.short };
  const fleet = new Fleet();
  if (!(await soak(fleet, options).finally(() => fleet.stop()))) process.exitCode = 1;
});
