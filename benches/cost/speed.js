// Both modules beside no filter and beside jwt_authn, for each kind of token.
import { compare, COST_HEADS, costCells } from "./compare.js";
import { number, ratio, spread, table, verdict, withSpread } from "../figures.js";
import { bearerRequest, CACHE_ENTRIES, REPEATED_TOKENS, times, tokenSource } from "./tokens.js";
import { cycle } from "./load.js";

/**
 * @typedef {import("./rig.js").Rig} Rig
 * @typedef {{of: string, against: string, most: number, aim?: number}} Target Bounds on the ratio of CPU per request.
 *
 * @typedef {object} Workload
 * @property {"repeated" | "first-seen"} tokens
 * @property {keyof Rig["keys"]} alg
 * @property {number} count Requests a round: about half a second for the slowest filter.
 * @property {Target[]} targets
 * @property {number} [baseline] The most that the wasm module may cost against an earlier build.
 *
 * @typedef {object} Speed
 * @property {Workload} workload
 * @property {string[]} names Of the contenders.
 * @property {(name: string) => import("./compare.js").Rounds} of
 */

export const NO_FILTER = "no filter";
export const WASM = "wasm";
export const NATIVE = "native";
export const UNCACHED = "jwt_authn";
export const CACHED = "jwt_authn with cache";
export const BARE = "jwt_authn with cache, no headers";

/** Two Envoys with one module stay up to 5% apart for as long as they run, which would hide a change of 3%. */
const COMPARED_ENVOYS = 5;

/** @type {(most: number, aim?: number, against?: string) => Target} */
const native = (most, aim, against = UNCACHED) => ({ of: NATIVE, against, most, aim });

/** @type {Workload[]} */
export const WORKLOADS = [
  { tokens: "repeated", alg: "RS256", count: 5000, baseline: 1.03, targets: [native(1, 0.9, CACHED), native(0.5)] },
  { tokens: "repeated", alg: "ES256", count: 4000, baseline: 1.03, targets: [native(0.35)] },
  { tokens: "first-seen", alg: "RS256", count: 3000, baseline: 1.08, targets: [native(0.85, 0.7)] },
  { tokens: "first-seen", alg: "ES256", count: 2000, baseline: 1.08, targets: [native(0.92, 0.8)] },
  { tokens: "first-seen", alg: "ES384", count: 400, targets: [] },
  { tokens: "first-seen", alg: "ES512", count: 200, targets: [] },
  { tokens: "first-seen", alg: "EdDSA", count: 1500, targets: [native(0.75, 0.6)] },
  { tokens: "first-seen", alg: "PS256", count: 1200, targets: [native(0.85, 0.7)] },
];

/** @param {Workload} workload */
export const title = ({ tokens, alg }) => `${tokens} ${alg}`;

/**
 * @param {Rig} rig
 * @param {Workload} workload
 * @returns {(round: number) => Buffer[]} The same for every contender: each has its own Envoy, so sees them once.
 */
function traffic(rig, { tokens, alg, count }) {
  const token = tokenSource(rig.keys[alg]);
  const repeated = tokens === "repeated";
  const sign = () => times(repeated ? REPEATED_TOKENS : count, () => bearerRequest(token()));
  let latest = { round: 0, requests: sign() };
  return (round) => {
    if (!repeated && round !== latest.round) latest = { round, requests: sign() };
    return latest.requests;
  };
}

/**
 * @param {Rig} rig
 * @param {Workload} workload
 * @returns {Promise<Speed>}
 */
export async function measureSpeed(rig, workload) {
  const isRepeated = workload.tokens === "repeated";
  const baselines = workload.baseline ? rig.baselines : [];
  const modules = [...rig.modules, ...baselines];
  const compared = baselines.flatMap(({ name }) => [WASM, name]);
  // On a first-seen token jwt_authn's cache only adds to its cost.
  const cached = [
    { name: CACHED, filters: [rig.jwtAuthn({ cache: true })], caches: true },
    { name: BARE, filters: [rig.jwtAuthn({ cache: true, headers: false })], caches: true },
  ];
  const entrants = [
    { name: NO_FILTER, filters: [], caches: false },
    ...modules.map((module) => ({ name: module.name, filters: [rig.tokengate(module)], caches: true })),
    { name: UNCACHED, filters: [rig.jwtAuthn()], caches: false },
    ...(isRepeated ? cached : []),
  ];
  // A cache that has been in service is full, so a new token also pays for an eviction. ES256 signs fastest.
  const filler = tokenSource(rig.keys.ES256);
  const fill = cycle(times(CACHE_ENTRIES, () => bearerRequest(filler())));
  const requests = traffic(rig, workload);
  /** @type {import("./compare.js").Contender[]} */
  const contenders = [];
  for (const { name, filters, caches } of entrants) {
    const proxies = [];
    while (proxies.length < (compared.includes(name) ? COMPARED_ENVOYS : 1)) proxies.push(await rig.launch(filters));
    for (const proxy of caches ? proxies : []) await proxy.send(CACHE_ENTRIES, fill);
    contenders.push({ name, proxies, requests, cacheHits: caches && isRepeated ? "all" : "none" });
  }
  const of = await compare(contenders, { rounds: rig.rounds, count: workload.count });
  return { workload, names: entrants.map(({ name }) => name), of };
}

/** @param {Speed[]} speeds */
export function costTable(speeds) {
  const rows = speeds.flatMap(({ workload, names, of }) =>
    names.map((name, index) => [index === 0 ? title(workload) : "", name, ...costCells(of(name))]),
  );
  return table(["work", "filter", ...COST_HEADS], rows);
}

/**
 * Each module against each way of running jwt_authn.
 * @param {Speed[]} speeds
 * @param {string[]} modules
 */
export function ratioTable(speeds, modules) {
  const rows = speeds.flatMap(({ workload, names, of }) =>
    [UNCACHED, CACHED, BARE]
      .filter((rival) => names.includes(rival))
      .map((rival) => [
        title(workload),
        rival,
        number(spread(of(rival).cpu).median),
        ...modules.map((name) => withSpread(ratio(of(name).cpu, of(rival).cpu), 2)),
      ]),
  );
  return table(["token", "against", "its CPU, µs", ...modules], rows);
}

/**
 * @param {Speed[]} speeds
 * @param {string[]} baselines Earlier builds of the wasm module.
 */
export function targetTable(speeds, baselines) {
  const rows = speeds.flatMap(({ workload, names, of }) => {
    const { targets, baseline: most } = workload;
    /** @type {Target[]} */
    const all = [...targets, ...(most ? baselines.map((against) => ({ of: WASM, against, most })) : [])];
    return all
      .filter((target) => names.includes(target.of))
      .map((target) => {
        const measured = ratio(of(target.of).cpu, of(target.against).cpu);
        /** @param {number | undefined} bound */
        const judged = (bound) => (bound ? `${number(bound, 2)} ${verdict(measured.median <= bound)}` : "");
        return [
          title(workload),
          target.of,
          target.against,
          withSpread(measured, 3),
          judged(target.most),
          judged(target.aim),
        ];
      });
  });
  return table(["work", "module", "against", "CPU, as a ratio", "at most", "aim"], rows);
}
