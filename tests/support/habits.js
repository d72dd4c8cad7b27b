// What providers do while they are well.
import { answer } from "./provider.js";

/** @typedef {import("./provider.js").Script} Script */

/** Connections that something between Envoy and the provider forgets, as a NAT does with idle ones. */
export class ForgetfulPath {
  /** How many calls have met a forgotten connection. */
  resets = 0;
  /** @type {WeakMap<object, number>} For each connection, the era of its first use. */
  #born = new WeakMap();
  #era = 0;

  /** Every connection that has been used is reset at its next use. */
  forget() {
    this.#era += 1;
  }

  /** @type {Script} */
  script = ({ socket }, normally) => {
    if (!socket) return;
    if (!this.#born.has(socket)) this.#born.set(socket, this.#era);
    if (this.#born.get(socket) === this.#era) return normally();
    this.resets += 1;
    socket.resetAndDestroy();
  };
}

/**
 * A script that asks the caller to stay away.
 * @param {number | string} retryAfter Seconds, or an HTTP date.
 * @param {number} [status]
 */
export const throttled = (retryAfter, status = 429) =>
  answer(status, { error: "too_many_requests" }, { "retry-after": String(retryAfter) });
