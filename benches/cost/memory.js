// How far one worker grows, under many tokens and under the largest.
import assert from "node:assert/strict";
import { MB, megabytes, number, table, verdict } from "../figures.js";
import { servingProxy } from "./scale.js";
import { bearerRequest, CACHE_ENTRIES, SCOPE, times, tokenSource } from "./tokens.js";

/** @typedef {import("./rig.js").Rig} Rig */

const MAX_GROWTH = 64 * MB;

/** Over 800,000 tokens, a leak of three bytes each passes this. */
const MAX_DRIFT = 2 * MB;
const SAMPLES = 5;

/** The default `max_token_bytes`. */
const LARGEST_TOKEN_BYTES = 16_384;

/** @type {Record<string, import("./tokens.js").Padding>} Payloads that take more room read than written. */
const COSTLY_SHAPES = {
  "a subject that triples when percent-encoded": (count) => ({ sub: "%".repeat(count) }),
  "thousands of scopes": (count) => ({ scope: [...times(count, (index) => index.toString(36)), SCOPE].join(" ") }),
  "over a thousand claims": (count) => Object.fromEntries(times(count, (index) => [`_${index.toString(36)}`, 0])),
  "thousands of nested arrays": (count) => ({ groups: times(count, () => [[]]) }),
};

/** @param {number} growth */
const withinBound = (growth) => `${number(MAX_GROWTH / MB)} MB ${verdict(growth < MAX_GROWTH)}`;

/** @param {Rig} rig */
async function manyTokens(rig) {
  const proxy = await servingProxy(rig);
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
  const drift = Math.max(...growths) - (growths[0] ?? NaN);
  return [
    ...growths.map((size, index) => [`${number(step * (index + 1))} of 1 KB`, megabytes(size), withinBound(size)]),
    [`drift after the first ${number(step)}`, megabytes(drift), `${MAX_DRIFT / MB} MB ${verdict(drift < MAX_DRIFT)}`],
  ];
}

/**
 * One worker takes every shape in turn, so fragmentation counts too.
 * @param {Rig} rig
 */
async function largestTokens(rig) {
  const proxy = await servingProxy(rig);
  const start = proxy.memory();
  const rows = [];
  for (const [shape, padding] of Object.entries(COSTLY_SHAPES)) {
    const token = tokenSource(rig.keys.ES256, { bytes: LARGEST_TOKEN_BYTES, padding });
    await proxy.send(CACHE_ENTRIES, () => bearerRequest(token()));
    const growth = proxy.memory() - start;
    rows.push([`${number(CACHE_ENTRIES)} of 16 KB with ${shape}`, megabytes(growth), withinBound(growth)]);
  }
  return rows;
}

/** @param {Rig} rig */
export async function measureMemory(rig) {
  const heads = ["distinct tokens", "growth", "must stay under"];
  return [table(heads, await manyTokens(rig)), table(heads, await largestTokens(rig))].join("\n\n");
}
