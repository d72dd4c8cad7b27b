// Sends the requests, and judges each answer.
import { randomInt } from "node:crypto";
import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { concurrently } from "../../tests/support/wait.js";
import { pick } from "./traffic.js";
import { epochOf, EXPECTED_SUBJECT, generationOf, NOBODY } from "./world.js";

/**
 * @typedef {import("../../tests/support/client.js").Request} Request
 * @typedef {import("../../tests/support/reply.js").Reply} Reply
 * @typedef {import("./traffic.js").Kinds} Kinds
 * @typedef {import("./traffic.js").Probe} Probe
 * @typedef {{send: (request: Request) => Promise<Reply>, generation: number}} Connection With who last answered on it.
 */

/** Beyond a back-off and the time-outs of discovery, keys and introspection together. */
export const HANGING_MS = 15_000;

/** Envoy closes a replaced listener's connections after five seconds, whatever they hold. */
const DRAIN_MS = 4500;

/** Enough on one worker to overflow its stack, were they all released in one callback. */
const BURST = 500;

export class Clients {
  /**
   * @param {import("./world.js").World} world
   * @param {import("./history.js").History} history
   * @param {import("./tally.js").Tally} tally
   */
  constructor(world, history, tally) {
    this.world = world;
    this.history = history;
    this.tally = tally;
  }

  /**
   * One client that keeps its connection and sends one request after another.
   * @param {Kinds} kinds
   * @param {() => boolean} running
   * @param {{pauseMs?: number, hangsUp?: boolean}} [habits]
   */
  async keepSending(kinds, running, { pauseMs = 0, hangsUp = false } = {}) {
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    /** @type {Connection} */
    const connection = { send: (request) => this.world.client.send({ ...request, agent }), generation: NaN };
    const choices = Object.entries(kinds);
    while (running()) {
      await this.#sendOne(connection, choices, hangsUp);
      if (pauseMs > 0) await sleep(randomInt(2 * pauseMs));
    }
    agent.destroy();
  }

  /**
   * Many requests at once on one HTTP/2 connection, of which a tenth are given up.
   * @param {Kinds} kinds
   */
  async burst(kinds) {
    const session = await this.world.client.connectHttp2();
    // The streams report a lost connection themselves.
    session.session.on("error", () => {});
    /** @type {Connection} */
    const connection = { send: (request) => session.send(request), generation: NaN };
    await concurrently(BURST, (index) => this.#sendOne(connection, Object.entries(kinds), index % 10 === 0));
    session.close();
  }

  /**
   * @param {Connection} connection
   * @param {[string, Kinds[string]][]} choices
   * @param {boolean} hangsUp
   */
  async #sendOne(connection, choices, hangsUp) {
    const [kind = "", make] = pick(choices) ?? [];
    const probe = make?.();
    if (!probe) return;
    const expected = (probe.outcome === "allowed" && probe.subject) || NOBODY;
    const headers = { ...probe.request.headers, [EXPECTED_SUBJECT]: expected, "x-auth-subject": "forged" };
    // A body must wait with its request. A proof is made for GET.
    const posted = probe.request.scheme !== "DPoP" && randomInt(8) === 0 && { method: "POST", body: "item=1042" };
    const patience = new AbortController();
    const timer = setTimeout(() => patience.abort(), hangsUp ? randomInt(1, 300) : HANGING_MS);
    const sentAt = performance.now();
    try {
      const reply = await connection.send({ ...probe.request, ...posted, headers, signal: patience.signal });
      connection.generation = generationOf(reply);
      const epoch = epochOf(connection.generation);
      this.#judge(kind, probe, reply.outcome, { sentAt, answeredAt: performance.now(), epoch });
    } catch (error) {
      if (!patience.signal.aborted) this.#judgeLoss(kind, connection, sentAt, error);
      else if (hangsUp) this.tally.apart.add("client hung up");
      else this.tally.fail("requests left hanging", kind);
      connection.generation = NaN;
    } finally {
      clearTimeout(timer);
      this.tally.requests += 1;
    }
  }

  /**
   * @param {string} kind
   * @param {Probe} probe
   * @param {string} outcome
   * @param {import("./history.js").Exchange} exchange
   */
  #judge(kind, probe, outcome, exchange) {
    const { history, tally } = this;
    const { life, needs } = probe;
    const isGone = life !== undefined && history.isKnownWithdrawn(life, exchange);
    const right = isGone ? "key_not_found" : probe.outcome;
    if (outcome === "allowed" && right === "allowed") {
      if (life) history.recordPass(life, exchange);
      probe.onPass?.();
    }
    const lingers = life !== undefined && !isGone && life.withdrawnAt < exchange.answeredAt;
    if (lingers && [right, "key_not_found"].includes(outcome)) return tally.apart.add("key just withdrawn");
    if (outcome === right) return tally.right.add(kind);
    // The backend has counted those that were never valid.
    if (outcome === "allowed") return tally.fail("invalid tokens passed", kind, probe.outcome === "allowed" ? 1 : 0);

    const prescribed = [
      ...(probe.excuses?.() ?? []),
      ...(life ? history.keyRefusals(life, exchange) : []),
      ...(needs === "keys" ? history.fetchRefusals(exchange) : []),
      ...(needs === "introspection" ? history.introspectionRefusals(exchange) : []),
    ];
    if (prescribed.includes(outcome)) return tally.apart.add(`prescribed: ${outcome}`);
    tally.fail(right === "allowed" ? "valid tokens refused" : "wrong answers", `${kind}: ${outcome}, not ${right}`);
  }

  /**
   * @param {string} kind
   * @param {Connection} connection
   * @param {number} sentAt
   * @param {unknown} error
   */
  #judgeLoss(kind, { generation }, sentAt, error) {
    const { replacedAt } = this.world;
    // A connection that has had no answer yet belongs to a listener that was current, or nearly, at the time.
    const replaced = replacedAt[generation] ?? replacedAt.find((time) => time > sentAt - 1000) ?? Infinity;
    if (performance.now() - replaced > DRAIN_MS) this.tally.apart.add("closed by Envoy as a replaced listener drained");
    else this.tally.fail("wrong answers", `${kind}: ${error}`);
  }
}
