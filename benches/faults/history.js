// What the shaky provider did and when, and so which answers the contract allows.
import { COOLDOWN_MS, TIMEOUT_MS } from "./world.js";

/**
 * @typedef {object} KeyLife Times are `performance.now()`.
 * @property {import("../../tests/support/keys.js").SigningKey} key
 * @property {number} publishedAt
 * @property {number} withdrawnAt `Infinity` while it is published.
 *
 * @typedef {object} Exchange
 * @property {number} sentAt
 * @property {number} answeredAt
 * @property {number} epoch Of the provider's settings; the filter keeps keys apart for each.
 */

/** For a busy machine's delays, and for news to reach every worker. */
const SLACK_MS = 1500;

/** The longest pause between retries while the filter has no keys. */
const BACK_OFF_MS = 5000;

export class History {
  /** @type {KeyLife[]} Oldest first. */
  keys = [];
  /** @type {{name: string, from: number, until: number}[]} */
  outages = [];
  /** @type {Map<KeyLife, number>[]} For each epoch, when a key first passed: proof that the filter had it. */
  #passes = [];

  /**
   * @param {KeyLife} life
   * @param {Exchange} exchange
   */
  recordPass(life, { epoch, answeredAt }) {
    const passes = (this.#passes[epoch] ??= new Map());
    if (!passes.has(life)) passes.set(life, answeredAt);
  }

  /**
   * The refusals that the contract prescribes for a token that names this key, whatever else it holds.
   * @param {KeyLife} life
   * @param {Exchange} exchange
   */
  keyRefusals(life, exchange) {
    const { epoch, sentAt, answeredAt } = exchange;
    if (life.withdrawnAt < answeredAt) return ["key_not_found", ...this.fetchRefusals(exchange)];
    // Known keys serve through any outage.
    if ((this.#passes[epoch]?.get(life) ?? Infinity) < sentAt) return [];
    // The fetch that began the cooldown missed the key, which only a new key or a failed fetch explains.
    const missed = life.publishedAt > sentAt - COOLDOWN_MS - SLACK_MS || this.#troubled(exchange, COOLDOWN_MS);
    return [...(missed ? ["key_not_found"] : []), ...this.fetchRefusals(exchange)];
  }

  /**
   * The refusals for a request that had to wait for keys.
   * @param {Exchange} exchange
   */
  fetchRefusals(exchange) {
    const hasKeys = [...(this.#passes[exchange.epoch]?.values() ?? [])].some((time) => time < exchange.sentAt);
    return this.#troubled(exchange, hasKeys ? 0 : BACK_OFF_MS) ? ["jwks_unavailable", "discovery_failed"] : [];
  }

  /** @param {Exchange} exchange */
  introspectionRefusals(exchange) {
    return this.#troubled(exchange, 0) ? ["introspection_unavailable"] : [];
  }

  /**
   * Whether the filter has shown, by passing a later key, that it holds a set without this one.
   * @param {KeyLife} life
   * @param {Exchange} exchange
   */
  isKnownWithdrawn(life, { epoch, sentAt }) {
    const passes = [...(this.#passes[epoch] ?? [])];
    return passes.some(([later, time]) => later.publishedAt >= life.withdrawnAt && time < sentAt - SLACK_MS);
  }

  /**
   * Whether a call that this request may have depended on can have met an outage.
   * @param {Exchange} exchange
   * @param {number} memoryMs How long a failed call still counts.
   */
  #troubled({ sentAt, answeredAt }, memoryMs) {
    const since = sentAt - memoryMs - TIMEOUT_MS - SLACK_MS;
    return this.outages.some(({ from, until }) => from < answeredAt && until > since);
  }
}
