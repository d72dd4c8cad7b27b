// How far one worker grows, under many tokens and under the largest.
import assert from "node:assert/strict";
import { MB, megabytes, number, target } from "../figures.js";
import { servingProxy } from "./scale.js";
import { bearerRequest, CACHE_ENTRIES, SCOPE, times, tokenSource } from "./tokens.js";

/**
 * @typedef {import("./rig.js").Rig} Rig
 * @typedef {import("./rig.js").Module} Module
 */

const MAX_GROWTH = 64 * MB;

/** Over 160,000 tokens, a leak of 13 bytes each passes this. */
const MAX_DRIFT = 2 * MB;
const SAMPLES = 5;

/** The default `max_token_bytes`. */
const LARGEST_TOKEN_BYTES = 16_384;

/** Of each shape: enough to replace all that the cache holds, twice. */
const LARGEST_TOKENS = 4000;

/** @type {Record<string, import("./tokens.js").Padding>} Payloads that take more room read than written. */
const COSTLY_SHAPES = {
  "a subject that triples when percent-encoded": (count) => ({ sub: "%".repeat(count) }),
  "thousands of scopes": (count) => ({ scope: [...times(count, (index) => index.toString(36)), SCOPE].join(" ") }),
  "over a thousand claims": (count) => Object.fromEntries(times(count, (index) => [`_${index.toString(36)}`, 0])),
  "thousands of nested arrays": (count) => ({ groups: times(count, () => [[]]) }),
};

/**
 * @param {Rig} rig
 * @param {Module} module
 */
async function manyTokens(rig, module) {
  const proxy = await servingProxy(rig, module);
  const start = proxy.memory();
  const token = tokenSource(rig.keys.ES256);
  // Drift is counted from the first sample, by which the cache must have filled and turned over.
  const step = Math.max(Math.ceil(rig.distinctTokens / SAMPLES), 2 * CACHE_ENTRIES);
  const growths = [];
  while (growths.length < SAMPLES) {
    await proxy.send(step, () => bearerRequest(token()));
    growths.push(proxy.memory() - start);
  }
  assert.equal(await proxy.cacheHits(), 0, "the tokens were not distinct");
  await rig.stopProxies();
  const growth = Math.max(...growths);
  return { count: step * SAMPLES, growth, drift: growth - (growths[0] ?? NaN) };
}

/**
 * One worker takes every shape in turn, so fragmentation counts too.
 * @param {Rig} rig
 * @param {Module} module
 */
async function largestTokens(rig, module) {
  const proxy = await servingProxy(rig, module);
  const start = proxy.memory();
  const growths = [];
  for (const padding of Object.values(COSTLY_SHAPES)) {
    const token = tokenSource(rig.keys.ES256, { bytes: LARGEST_TOKEN_BYTES, padding });
    await proxy.send(LARGEST_TOKENS, () => bearerRequest(token()));
    growths.push(proxy.memory() - start);
  }
  return Math.max(...growths);
}

/**
 * @param {Rig} rig
 * @param {Module} module
 * @returns {Promise<import("../figures.js").Column>}
 */
export async function measureMemory(rig, module) {
  const { count, growth, drift } = await manyTokens(rig, module);
  const largest = await largestTokens(rig, module);
  return {
    cells: {
      [`a worker's growth after ${number(count)} distinct tokens of 1 KB`]: megabytes(growth),
      "the same, for 16 KB tokens shaped to be costly to keep": megabytes(largest),
    },
    targets: [
      target(`${module.name}: a worker's growth, MB`, Math.max(growth, largest) / MB, MAX_GROWTH / MB),
      target(`${module.name}: drift once the cache is full, MB`, drift / MB, MAX_DRIFT / MB),
    ],
  };
}
