// Measures several proxies in turns.
import assert from "node:assert/strict";
import { quantile, spread, withSpread } from "../figures.js";
import { cycle } from "./load.js";

/**
 * @typedef {object} Contender
 * @property {string} name
 * @property {import("./rig.js").Proxy[]} proxies They share each round's requests equally.
 * @property {(round: number) => Buffer[]} requests Made before the clock starts, and repeated if too few.
 * @property {"all" | "none"} cacheHits Checked against the filter's counter, so a row measures what it says.
 *
 * @typedef {object} Rounds One value a round.
 * @property {number[]} cpu Microseconds a request.
 * @property {number[]} throughput Requests a second.
 * @property {number[]} p99 Milliseconds.
 */

/**
 * @param {Contender["proxies"]} proxies
 * @param {number} count
 * @param {(index: number) => Buffer} request
 */
async function takeTurn(proxies, count, request) {
  const sum = { metered: 0, seconds: 0, hits: 0, latencies: /** @type {number[]} */ ([]) };
  for (const proxy of proxies) {
    const hitsBefore = await proxy.cacheHits();
    const { metered, seconds, latencies } = await proxy.send(count / proxies.length, request);
    sum.hits += (await proxy.cacheHits()) - hitsBefore;
    sum.metered += metered;
    sum.seconds += seconds;
    sum.latencies.push(...latencies);
  }
  return sum;
}

/**
 * Round 0 warms up and is thrown away. The order shifts every round, so nobody always goes first.
 * @param {Contender[]} contenders
 * @param {{rounds: number, count: number}} size `count` requests for each contender in each round.
 * @returns {Promise<(name: string) => Rounds>}
 */
export async function compare(contenders, { rounds, count }) {
  /** @type {Map<string, Rounds>} */
  const results = new Map(contenders.map(({ name }) => [name, { cpu: [], throughput: [], p99: [] }]));
  /** @param {string} name */
  const resultOf = (name) => results.get(name) ?? assert.fail(`${name} was not measured`);

  for (const { proxies, requests } of contenders) {
    for (const proxy of proxies) await proxy.send(count, cycle(requests(0)));
  }
  for (let round = 1; round <= rounds; round++) {
    const turns = contenders.map((contender) => ({ ...contender, request: cycle(contender.requests(round)) }));
    turns.push(...turns.splice(0, round % turns.length));
    for (const { name, proxies, request, cacheHits } of turns) {
      const { metered, seconds, latencies, hits } = await takeTurn(proxies, count, request);
      assert.equal(hits, cacheHits === "all" ? count : 0, `${name} had ${hits} cache hits in ${count} requests`);
      const result = resultOf(name);
      result.cpu.push(metered / count);
      result.throughput.push(count / seconds);
      result.p99.push(quantile(latencies, 0.99));
    }
  }
  return resultOf;
}

export const COST_HEADS = ["CPU per request, µs", "thousand requests a second", "p99, ms"];

/** @param {Rounds} rounds */
export function costCells({ cpu, throughput, p99 }) {
  const thousands = throughput.map((rate) => rate / 1000);
  return [withSpread(spread(cpu), 1), withSpread(spread(thousands), 1), withSpread(spread(p99), 1)];
}
