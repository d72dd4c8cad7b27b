// Whether time and memory grow faster than the input.
import { randomBytes } from "node:crypto";
import { base64url } from "../../tests/support/keys.js";
import { megabytes, number, spread, table, verdict } from "../figures.js";
import { cycle } from "./load.js";
import { deployment, LARGE, measureLoad, servingProxy } from "./scale.js";
import { bearerRequest, times, tokenSource, USUAL_TOKEN_BYTES } from "./tokens.js";

/**
 * @typedef {import("./rig.js").Rig} Rig
 * @typedef {(rig: Rig, factor: number) => Promise<{cpu: number, memory: number}>} Experiment Microseconds and bytes.
 */

const FACTOR = 10;
const MAX_REPEATS = 3;

/** Few enough that the larger ones stay in the cache, whose bound would hide their growth. */
const TOKENS = 500;
const KEYS = 100;

/** @type {Experiment} */
async function largerTokens(rig, factor) {
  const proxy = await servingProxy(rig);
  const token = tokenSource(rig.keys.ES256, { bytes: USUAL_TOKEN_BYTES * factor });
  const requests = times(TOKENS, () => bearerRequest(token()));
  const start = proxy.memory();
  const { metered } = await proxy.send(TOKENS, cycle(requests));
  const memory = proxy.memory() - start;
  await rig.stopProxies();
  return { cpu: metered, memory };
}

/** A modulus that signs nothing need only look like one, and real ones are slow to make. */
function unusedRsaKey() {
  const modulus = Buffer.concat([Buffer.of(0xc1), randomBytes(254), Buffer.of(0x01)]);
  return { kty: "RSA", kid: base64url(randomBytes(12)), alg: "RS256", use: "sig", n: base64url(modulus), e: "AQAB" };
}

/** @type {Experiment} */
function largerKeySet(rig, factor) {
  const keys = [...times(KEYS * factor - 1, unusedRsaKey), rig.keys.RS256.jwk()];
  const config = { ...rig.usualConfig(), providers: [rig.idp.config({ id: "inline", jwks: { keys } })] };
  return measureLoad(rig, { config, request: () => bearerRequest(tokenSource(rig.keys.RS256)()) });
}

/** @type {Experiment} */
function largerConfiguration(rig, factor) {
  const share = factor / FACTOR;
  const size = { tenants: LARGE.tenants * share, providers: LARGE.providers * share, routes: LARGE.routes * share };
  return measureLoad(rig, deployment(rig, size));
}

const EXPERIMENTS = {
  [`checking ${number(TOKENS)} new tokens of 1 KB`]: largerTokens,
  [`loading ${KEYS} RSA keys`]: largerKeySet,
  [`loading ${LARGE.tenants / FACTOR} tenants, ${LARGE.providers / FACTOR} providers, ${LARGE.routes / FACTOR} routes`]:
    largerConfiguration,
};

/** @type {["cpu" | "memory", string, (value: number) => string][]} */
const QUANTITIES = [
  ["cpu", "CPU", (microseconds) => `${number(microseconds / 1000)} ms`],
  ["memory", "memory", megabytes],
];

/** @param {Rig} rig */
export async function measureGrowth(rig) {
  const rows = [];
  for (const [work, experiment] of Object.entries(EXPERIMENTS)) {
    const runs = [];
    while (runs.length < Math.min(rig.rounds, MAX_REPEATS)) {
      runs.push({ usual: await experiment(rig, 1), larger: await experiment(rig, FACTOR) });
    }
    for (const [quantity, name, print] of QUANTITIES) {
      const usual = spread(runs.map((run) => run.usual[quantity])).median;
      const larger = spread(runs.map((run) => run.larger[quantity])).median;
      const cells = [print(usual), print(larger), number(larger / usual, 1), verdict(larger <= usual * FACTOR)];
      rows.push([quantity === "cpu" ? work : "", name, ...cells]);
    }
  }
  return table(["work", "cost", "at that size", "at ten times the size", "ratio", `at most ${FACTOR}`], rows);
}
