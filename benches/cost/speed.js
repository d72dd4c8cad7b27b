// tokengate beside no filter and beside jwt_authn, for each kind of token.
import { compare, COST_HEADS, costCells } from "./compare.js";
import { number, ratio, table, verdict, withSpread } from "../figures.js";
import { bearerRequest, CACHE_ENTRIES, REPEATED_TOKENS, times, tokenSource } from "./tokens.js";
import { cycle } from "./load.js";

/**
 * @typedef {import("./rig.js").Rig} Rig
 * @typedef {{against: string, must: number, aim: number}} Target Upper bounds on the ratio of CPU per request.
 *
 * @typedef {object} Workload
 * @property {"repeated" | "first-seen"} tokens
 * @property {keyof Rig["keys"]} alg
 * @property {number} count Requests a round: about half a second for the slowest filter.
 * @property {Target[]} targets
 *
 * @typedef {object} Speed
 * @property {Workload} workload
 * @property {string[]} names Of the contenders.
 * @property {(name: string) => import("./compare.js").Rounds} of
 */

export const NO_FILTER = "no filter";
export const TOKENGATE = "tokengate";
export const NATIVE = "jwt_authn";
export const NATIVE_CACHED = "jwt_authn with cache";

/** @type {(must: number, aim: number, against?: string) => Target} */
const target = (must, aim, against = NATIVE) => ({ against, must, aim });

/** @type {Workload[]} */
export const WORKLOADS = [
  { tokens: "repeated", alg: "RS256", count: 5000, targets: [target(0.65, 0.55), target(1.45, 1.2, NATIVE_CACHED)] },
  { tokens: "repeated", alg: "ES256", count: 4000, targets: [target(0.5, 0.42)] },
  { tokens: "first-seen", alg: "RS256", count: 3000, targets: [target(1, 0.8)] },
  { tokens: "first-seen", alg: "ES256", count: 2500, targets: [target(1, 0.8)] },
  { tokens: "first-seen", alg: "ES384", count: 700, targets: [target(1, 0.8)] },
  { tokens: "first-seen", alg: "ES512", count: 400, targets: [target(1, 0.8)] },
  { tokens: "first-seen", alg: "EdDSA", count: 2500, targets: [target(1.1, 0.9)] },
  { tokens: "first-seen", alg: "PS256", count: 2000, targets: [target(2.2, 1)] },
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
  const entrants = [
    { name: NO_FILTER, filters: [], caches: false },
    ...rig.modules.map((module) => ({ name: module.name, filters: [rig.tokengate(undefined, module)], caches: true })),
    { name: NATIVE, filters: [rig.jwtAuthn({ cache: false })], caches: false },
    { name: NATIVE_CACHED, filters: [rig.jwtAuthn({ cache: true })], caches: true },
  ];
  // A cache that has been in service is full, so a new token also pays for an eviction. ES256 signs fastest.
  const filler = tokenSource(rig.keys.ES256);
  const fill = cycle(times(CACHE_ENTRIES, () => bearerRequest(filler())));
  const requests = traffic(rig, workload);
  /** @type {import("./compare.js").Contender[]} */
  const contenders = [];
  for (const { name, filters, caches } of entrants) {
    const proxy = await rig.launch(filters);
    if (caches) await proxy.send(CACHE_ENTRIES, fill);
    contenders.push({ name, proxy, requests, cacheHits: caches && workload.tokens === "repeated" ? "all" : "none" });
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
 * @param {Speed[]} speeds
 * @param {string} name Of the build that is judged.
 */
export function targetTable(speeds, name) {
  const rows = speeds.flatMap(({ workload, of }) =>
    workload.targets.map(({ against, must, aim }) => {
      const measured = ratio(of(name).cpu, of(against).cpu);
      const bounds = [must, aim].map((bound) => `${number(bound, 2)} ${verdict(measured.median <= bound)}`);
      return [title(workload), against, withSpread(measured, 3), ...bounds];
    }),
  );
  return table(["work", "against", `${name}'s CPU, as a ratio`, "must reach", "aim"], rows);
}

/**
 * Every pairing in which tokengate costs more, to the nearest per cent.
 * @param {Speed[]} speeds
 */
export function lossTable(speeds) {
  const rows = speeds.flatMap(({ workload, of }) =>
    [NATIVE, NATIVE_CACHED].flatMap((rival) => {
      const extra = ratio(of(TOKENGATE).cpu, of(rival).cpu).median - 1;
      return extra >= 0.005 ? [[title(workload), rival, `${number(extra * 100)} %`]] : [];
    }),
  );
  if (rows.length === 0) return "In this run tokengate took no more CPU than jwt_authn in any pairing.";
  return table(["work", "against", "tokengate takes more CPU by"], rows);
}
