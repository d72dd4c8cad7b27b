// What the soak counts.
import { number, table } from "../figures.js";

const FAILURES = /** @type {const} */ ([
  "valid tokens refused",
  "invalid tokens passed",
  "requests left hanging",
  "VM traps",
  "wrong answers",
]);
const MAX_EXAMPLES = 20;

/** @typedef {(typeof FAILURES)[number]} Failure */

/** @extends {Map<string, number>} */
class Counts extends Map {
  /** @param {string} name */
  add(name, count = 1) {
    this.set(name, (this.get(name) ?? 0) + count);
  }

  /** @param {string} head */
  table(head) {
    const rows = [...this].map(([name, count]) => [name, number(count)]);
    return table([head, "count"], rows);
  }
}

export class Tally {
  requests = 0;
  failures = new Counts(FAILURES.map((name) => [name, 0]));
  /** Answers that were exactly right, by kind of request. */
  right = new Counts();
  /** Neither right nor failures: prescribed refusals, and requests that the client or Envoy ended. */
  apart = new Counts();
  /** @type {Map<string, string>} */
  #examples = new Map();

  /**
   * @param {Failure} failure
   * @param {string} what
   */
  fail(failure, what, count = 1) {
    this.failures.add(failure, count);
    if (count === 0 || this.#examples.size >= MAX_EXAMPLES || this.#examples.has(what)) return;
    this.#examples.set(what, `[${number(performance.now() / 1000, 1)} s] ${failure}: ${what}`);
  }

  get failed() {
    return [...this.failures.values()].reduce((sum, count) => sum + count);
  }

  /** The first failures, one a line. */
  get examples() {
    return [...this.#examples.values()];
  }
}
