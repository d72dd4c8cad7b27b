// What a filter costs before any load: the module's size, and Envoy's start.
import { statSync } from "node:fs";
import { MB, megabytes, number, spread, table, target } from "../figures.js";
import { NATIVE, NO_FILTER, UNCACHED, WASM } from "./speed.js";
import { bearerRequest, tokenSource } from "./tokens.js";

const STARTS = 3;
const MAX_WASM_BYTES = 2 * MB;

/** Of the native module, beyond an Envoy with no filter. */
const MAX_START = { seconds: 0.1, bytes: 10 * MB };

/**
 * The median cost from Envoy's start to its first 200.
 * @param {import("./rig.js").Rig} rig
 * @param {import("./rig.js").Message[]} filters
 */
async function start(rig, filters) {
  const request = bearerRequest(tokenSource(rig.keys.RS256)());
  const costs = [];
  for (let n = 0; n < Math.min(rig.rounds, STARTS); n++) {
    const proxy = await rig.launch(filters);
    await proxy.send(1, () => request);
    costs.push({ seconds: proxy.cpu() / 1e6, bytes: proxy.memory() });
    await rig.stopProxies();
  }
  return {
    seconds: spread(costs.map(({ seconds }) => seconds)).median,
    bytes: spread(costs.map(({ bytes }) => bytes)).median,
  };
}

/**
 * @param {import("./rig.js").Rig} rig
 * @returns {Promise<import("../figures.js").Section>}
 */
export async function measureFootprint(rig) {
  /** @type {(name: string, size: string, cost: {seconds: number, bytes: number}) => string[]} */
  const row = (name, size, { seconds, bytes }) => [name, size, `${number(seconds, 2)} s`, megabytes(bytes)];
  const bare = await start(rig, []);
  const rows = [row(NO_FILTER, "", bare), row(UNCACHED, "", await start(rig, [rig.jwtAuthn()]))];
  const targets = [];
  for (const module of rig.modules) {
    const [cost, { size }] = [await start(rig, [rig.tokengate(module)]), statSync(module.path)];
    rows.push(row(module.name, megabytes(size), cost));
    if (module.name === WASM) targets.push(target("wasm: file, MB", size / MB, MAX_WASM_BYTES / MB));
    if (module.name !== NATIVE) continue;
    targets.push(
      target("native: CPU to start, beyond no filter, s", cost.seconds - bare.seconds, MAX_START.seconds),
      target("native: memory then, beyond no filter, MB", (cost.bytes - bare.bytes) / MB, MAX_START.bytes / MB),
    );
  }
  return {
    figures: table(["filter", "file", "CPU from Envoy's start to its first 200", "memory then"], rows),
    targets,
  };
}
