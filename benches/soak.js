// Mixed traffic through four workers while the provider, the clients and the configuration misbehave.
// docs/performance.md says what counts as a failure.
import { parseArgs } from "node:util";
import { concurrently, until } from "../tests/support/wait.js";
import { positiveInteger, runCommand } from "./command.js";
import { causeOutages, every, OUTAGES, RELOAD_MS, rotate, ROTATION_MS } from "./faults/chaos.js";
import { Clients, HANGING_MS } from "./faults/clients.js";
import { History } from "./faults/history.js";
import { HABITS, REKEY_MS } from "./faults/quirks.js";
import { Tally } from "./faults/tally.js";
import { trafficKinds } from "./faults/traffic.js";
import { WORKERS, World } from "./faults/world.js";
import { number } from "./figures.js";
import { describeMachine } from "./machine.js";
import { writeFigures } from "./page.js";

const FULL_REQUESTS = 1_000_000;
const SHORT_REQUESTS = 10_000;
const MAX_RUN_MS = 30 * 60_000;
const PROGRESS_MS = 30_000;

const OPTIONS = /** @type {const} */ ({
  short: { type: "boolean" },
  requests: { type: "string" },
  write: { type: "boolean" },
});

const USAGE = `Usage: node benches/soak.js [OPTIONS]

Runs until it has sent enough requests and the provider has failed in every way, which takes a minute.

  --short       ${number(SHORT_REQUESTS)} requests are enough
  --requests N  N are enough (${number(FULL_REQUESTS)})
  --write       put the result into docs/performance.md`;

/**
 * @param {World} world
 * @param {Tally} tally
 * @param {number} requests
 * @returns {Promise<{summary: string, missing: string[]}>} Zero failures prove nothing about what is `missing`.
 */
async function soak(world, tally, requests) {
  const history = new History();
  rotate(world, history);
  const { prompt, waiting, quirky } = trafficKinds(world, history);
  const clients = new Clients(world, history, tally);
  const outagesOver = () => history.outages.filter(({ until }) => until < Infinity).length;
  const enough = () => tally.requests >= requests && outagesOver() >= Object.keys(OUTAGES).length;
  const running = () => !enough() && performance.now() < MAX_RUN_MS;

  /** @type {Promise<void>[]} */
  const bursts = [];
  const progress = setInterval(
    () => console.error(`[${Math.round(process.uptime())} s] ${number(tally.requests)} sent, ${tally.failed} failed`),
    PROGRESS_MS,
  ).unref();
  await Promise.all([
    every(ROTATION_MS, running, () => rotate(world, history)),
    every(RELOAD_MS, running, () => world.reload()),
    every(REKEY_MS, running, () => world.quirks.rekey()),
    causeOutages(world, history, running, () => bursts.push(clients.burst(waiting))),
    concurrently(4 * WORKERS, () => clients.keepSending(prompt, running)),
    concurrently(4 * WORKERS, () => clients.keepSending(waiting, running, { pauseMs: 20 })),
    concurrently(4 * WORKERS, () => clients.keepSending(quirky, running, { pauseMs: 20 })),
    concurrently(WORKERS, () => clients.keepSending(waiting, running, { pauseMs: 20, hangsUp: true })),
  ]);
  await Promise.all(bursts);
  clearInterval(progress);

  await until("no open request", async () => (await world.openRequests()) === 0, HANGING_MS).catch(() => {});
  tally.fail("requests left hanging", "still open in Envoy at the end", await world.openRequests());
  tally.fail("VM traps", "in Envoy's log", world.traps());
  const summary =
    `${number(tally.requests)} requests in ${Math.round(process.uptime())} s, with ${history.keys.length} keys, ` +
    `${history.outages.length} outages and ${world.replacedAt.length} reloads, on ${describeMachine()}.`;
  const missing = [
    ...(enough() ? [] : [`${number(requests)} requests in ${MAX_RUN_MS / 60_000} minutes`]),
    ...Object.keys({ ...prompt, ...waiting, ...quirky }).filter((kind) => !tally.right.has(kind)),
    ...["client hung up", "prescribed: introspection_unavailable", ...HABITS].filter(
      (event) => !tally.apart.has(event),
    ),
  ];
  return { summary, missing };
}

await runCommand(USAGE, async () => {
  const { values } = parseArgs({ options: OPTIONS });
  const usual = values.short ? SHORT_REQUESTS : FULL_REQUESTS;
  const requests = values.requests === undefined ? usual : positiveInteger("requests", values.requests);
  const tally = new Tally();
  const world = await World.start(tally);
  try {
    const { summary, missing } = await soak(world, tally, requests);
    const result = [summary, tally.apart.table("counted apart"), tally.failures.table("must be zero")].join("\n\n");
    console.log(`${tally.right.table("answered rightly")}\n\n${result}\n`);
    for (const line of [...tally.examples, ...missing.map((what) => `Never seen: ${what}`)]) console.log(line);
    if (tally.failed > 0 || missing.length > 0) process.exitCode = 1;
    if (values.write) writeFigures({ soak: result });
  } finally {
    await world.envoy.stop();
  }
});
