// Whether time and memory grow faster than the input.
import { randomBytes } from "node:crypto";
import { base64url } from "../../tests/support/keys.js";
import { number, spread, target } from "../figures.js";
import { cycle } from "./load.js";
import { deployment, LARGE, measureLoad, servingProxy } from "./scale.js";
import { bearerRequest, times, tokenSource, USUAL_TOKEN_BYTES } from "./tokens.js";

/**
 * @typedef {import("./rig.js").Rig} Rig
 * @typedef {(rig: Rig, module: import("./rig.js").Module, factor: number) => Promise<{cpu: number, memory: number}>} Experiment Microseconds and bytes.
 */

const FACTOR = 10;
const MAX_REPEATS = 2;

/** Few enough that the larger ones stay in the cache, whose bound would hide their growth. */
const TOKENS = 500;
const KEYS = 100;

/** @type {Experiment} */
async function largerTokens(rig, module, factor) {
  const proxy = await servingProxy(rig, module);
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
function largerKeySet(rig, module, factor) {
  const keys = [...times(KEYS * factor - 1, unusedRsaKey), rig.keys.RS256.jwk()];
  const config = { ...rig.usualConfig(), providers: [rig.idp.config({ id: "inline", jwks: { keys } })] };
  return measureLoad(rig, module, { config, request: () => bearerRequest(tokenSource(rig.keys.RS256)()) });
}

/** @type {Experiment} */
function largerConfiguration(rig, module, factor) {
  const share = factor / FACTOR;
  const size = { tenants: LARGE.tenants * share, providers: LARGE.providers * share, routes: LARGE.routes * share };
  return measureLoad(rig, module, deployment(rig, size));
}

const EXPERIMENTS = {
  [`checking ${number(TOKENS)} new tokens of 1 KB`]: largerTokens,
  [`loading ${KEYS} RSA keys`]: largerKeySet,
  [`loading ${LARGE.tenants / FACTOR} tenants, ${LARGE.providers / FACTOR} providers, ${LARGE.routes / FACTOR} routes`]:
    largerConfiguration,
};

/**
 * Fixed costs are included, so linear growth gives a ratio under the factor.
 * @param {Rig} rig
 * @param {import("./rig.js").Module} module
 * @returns {Promise<import("../figures.js").Column>}
 */
export async function measureGrowth(rig, module) {
  const targets = [];
  for (const [work, experiment] of Object.entries(EXPERIMENTS)) {
    const runs = [];
    while (runs.length < Math.min(rig.rounds, MAX_REPEATS)) {
      runs.push({ usual: await experiment(rig, module, 1), larger: await experiment(rig, module, FACTOR) });
    }
    for (const quantity of /** @type {const} */ (["cpu", "memory"])) {
      const usual = spread(runs.map((run) => run.usual[quantity])).median;
      const larger = spread(runs.map((run) => run.larger[quantity])).median;
      targets.push(target(`${module.name}: ${work}, ten times as large: ${quantity} ratio`, larger / usual, FACTOR));
    }
  }
  return { cells: {}, targets };
}
