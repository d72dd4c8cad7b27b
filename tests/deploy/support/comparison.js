// Sends the same requests through an original and through what `import` makes of it.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import http from "node:http";
import { now } from "../../support/keys.js";
import { AUDIENCE, Provider } from "../../support/provider.js";
import { written } from "./command.js";

/** @typedef {import("../../support/client.js").Client} Client */
/** @typedef {import("../../support/client.js").Request & {bearer: string, path: string}} Sample */

/** Random choices that are the same on every run. */
export class Dice {
  #seed;
  #draws = 0;

  /** @param {string} seed IMPORT_SEED varies it. */
  constructor(seed) {
    this.#seed = `${seed} ${process.env.IMPORT_SEED ?? ""}`;
  }

  /**
   * @template T
   * @param {T[]} choices
   */
  pick(choices) {
    const number = createHash("sha256").update(`${this.#seed} ${++this.#draws}`).digest().readUInt32BE();
    return /** @type {T} */ (choices[number % choices.length]);
  }

  /**
   * @template T
   * @param {number[]} counts
   * @param {(index: number) => T} make
   */
  several(counts, make) {
    return Array.from({ length: this.pick(counts) }, (_, index) => make(index));
  }

  /**
   * One or two different ones.
   * @template T
   * @param {T[]} choices
   */
  some(choices) {
    return [...new Set(this.several([1, 1, 2], () => this.pick(choices)))];
  }

  /**
   * Once in so many times, what `make` gives.
   * @template T
   * @param {number} times
   * @param {() => T} make
   */
  onceIn(times, make) {
    return this.pick([...Array(times).keys()]) === 0 ? make() : undefined;
  }
}

/** @param {number} usual How many random originals to try, unless IMPORT_CASES says. */
export const caseNumbers = (usual) => [...Array(Number(process.env.IMPORT_CASES ?? usual)).keys()];

export const [one, two] = [new Provider({ name: "one" }), new Provider({ name: "two" })];
export const OTHER_AUDIENCE = "https://billing.test";

/** @param {Provider} idp */
export const keySet = (idp) => JSON.stringify({ keys: idp.keys });

/** @param {Provider} idp @param {Record<string, unknown>} claims */
const lasting = (idp, claims) => idp.token({ exp: now() + 86_400, ...claims });

/** @type {Record<string, string | undefined>} */
export const TOKENS = {
  nobody: undefined,
  forger: one.token({ roles: ["admin"] }, { key: two.key.with({ kid: one.key.kid }) }),
  ann: lasting(one, { sub: "ann", scope: "read", roles: [], team: "red", azp: "web" }),
  bob: lasting(one, { sub: "bob", scope: "read write", roles: ["admin", "staff"], org: { unit: "sales" } }),
  cy: lasting(one, { sub: "cy", scope: undefined, scp: ["write"], roles: "admin", team: ["red", "blue"] }),
  billing: lasting(one, { sub: "ann", aud: OTHER_AUDIENCE, roles: ["staff"], team: "blue", verified: true }),
  partner: lasting(two, { sub: "ann", scope: "write", roles: ["staff"], team: "dark-red", org: { unit: "legal" } }),
  robot: lasting(two, { sub: "robot-1", aud: [AUDIENCE, OTHER_AUDIENCE], roles: ["admin"], verified: false }),
};

/** Rules name the first ones; the others lie between and beside them. */
export const RULE_PATHS = ["/a", "/ab", "/b", "/a/b", "/a/c", "/a/b/c"];
export const RULE_HOSTS = ["api.test", "www.api.test", "shop.test"];
const PATHS = [...RULE_PATHS, "/", "/c", "/abc", "/a/bc", "/a/7", "/a/7/c", "/a/7:go", "/ab/c", "/b/c", "/b/x.css"];

/**
 * @param {Dice} dice
 * @param {number} [count]
 * @returns {Sample[]}
 */
export const samples = (dice, count = 250) =>
  Array.from({ length: count }, () => ({
    bearer: dice.pick(["nobody", ...Object.keys(TOKENS)]),
    method: dice.pick(["GET", "GET", "HEAD", "POST", "DELETE", "OPTIONS"]),
    host: dice.pick([...RULE_HOSTS, "api.test", "x.shop.test", "other.test"]),
    path: dice.pick(PATHS),
    headers: dice.pick([
      {},
      {},
      { "x-inside": "1" },
      { origin: "https://a.test", "access-control-request-method": "GET" },
    ]),
  }));

/** Counts the comparisons of one test file, so that it cannot pass by refusing or excusing all. */
export class Tally {
  allowed = 0;
  refused = 0;
  /** Originals whose import named no loss, and so had to agree on every request. */
  exact = 0;

  assertTelling() {
    assert.ok(this.allowed > 100 && this.refused > 100 && this.exact > 0, JSON.stringify(this));
  }
}

/**
 * Imports `input`. The result must refuse all that the original does, and refuse more only where
 * a warning says so.
 * @param {object} comparison
 * @param {unknown} comparison.input
 * @param {string[]} [comparison.options]
 * @param {Client} comparison.original
 * @param {Awaited<ReturnType<typeof import("../../support/lab.js").openLab>>} comparison.lab
 * @param {Sample[]} comparison.requests
 * @param {Tally} comparison.tally
 */
export async function compare({ input, options = [], original, lab, requests, tally }) {
  const { text, warnings } = await written(["import", "-", ...options], input);
  const result = await lab.serve(text);
  const agent = new http.Agent({ keepAlive: true, maxSockets: 8 });
  /** @param {Client} client @param {Sample} sample */
  const status = async (client, sample) =>
    (await client.send({ ...sample, token: TOKENS[sample.bearer], agent })).status;
  const hasLoss = warnings.split("\n").some((line) => /refuses more$/.test(line) && !line.includes("/a from /a/"));
  /** @param {Sample} sample */
  const fault = async (sample) => {
    const [before, after] = await Promise.all([status(original, sample), status(result, sample)]);
    // Where the original has no route, that stays so.
    if (before === 404) return [];
    assert.ok(
      [before, after].every((own) => [200, 401, 403].includes(own)),
      `${before} and ${after} for ${JSON.stringify(sample)}`,
    );
    tally[after === 200 ? "allowed" : "refused"] += 1;
    if ((before === 200) === (after === 200)) return [];
    // A preflight's token is checked like any other, where jwt_authn would not look at it.
    const isPreflight = sample.method === "OPTIONS" && sample.headers?.origin && sample.bearer !== "nobody";
    if (isPreflight && (await status(original, { ...sample, headers: {} })) === after) return [];
    if (after === 200) return [`opened: ${JSON.stringify(sample)}`];
    // One route takes a path with and without its final slash.
    const isExcused =
      hasLoss || isPreflight || (await status(original, { ...sample, path: `${sample.path}/` })) !== 200;
    return isExcused ? [] : [`closed: ${JSON.stringify(sample)}`];
  };
  const faults = (await Promise.all(requests.map(fault)).finally(() => agent.destroy())).flat();
  await lab.remove(result);
  const routes = text.slice(text.indexOf("\nroutes:"));
  const shown = (typeof input === "string" ? input : JSON.stringify(input)).replace(/[\w-]{100,}/g, "");
  assert.equal(faults.length, 0, `${faults.slice(0, 5).join("\n")}\n${routes}${warnings}from ${shown}`);
  if (!hasLoss) tally.exact += 1;
}
