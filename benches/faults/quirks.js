// A provider that is never down, but has a real one's habits. None of them excuses a refusal.
import { randomInt, randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { throttled } from "../../tests/support/habits.js";
import { SigningKey } from "../../tests/support/keys.js";
import { introspectedToken, unknownOpaqueToken } from "../../tests/support/provider.js";

/** @typedef {import("../../tests/support/provider.js").Script} Script */

export const REKEY_MS = 4300;
const TIMEOUT_MS = 4000;

/** Two of these in a row outlast the time-out, so a call that waits behind another needs its own. */
const SLOW_MS = 2100;

export const HABITS = /** @type {const} */ ([
  "habit: a pooled connection reset",
  "habit: a slow answer",
  "habit: an incomplete discovery document",
  "habit: a 429 with Retry-After",
  "habit: a new key under the old kid",
]);

export class Quirks {
  /** @type {WeakSet<object>} */
  #pooled = new WeakSet();
  /** @type {Map<string, number>} When each call was last reset. */
  #resetAt = new Map();
  #documents = 0;
  /** The provider never answers for it. */
  throttledToken = unknownOpaqueToken();

  /**
   * @param {import("../../tests/support/provider.js").Provider} provider
   * @param {import("./tally.js").Tally} tally
   */
  constructor(provider, tally) {
    this.provider = provider;
    /** @param {(typeof HABITS)[number]} habit */
    this.show = (habit) => tally.apart.add(habit);
    provider.scripts = {
      keys: this.#unreliably(4, (_, normally) => normally()),
      discovery: this.#unreliably(4, (_, normally) => {
        const lacking = ["introspection_endpoint", "jwks_uri"][(this.#documents++ % 3) - 1];
        if (lacking) this.show("habit: an incomplete discovery document");
        provider.metadata = lacking ? { [lacking]: undefined } : {};
        normally();
      }),
      introspection: this.#unreliably(50, (response, normally, request) => {
        if (introspectedToken(request) !== this.throttledToken) return normally();
        this.show("habit: a 429 with Retry-After");
        return throttled(3)(response);
      }),
    };
  }

  /** Its entry in `providers`. */
  config() {
    return this.provider.config({
      timeout_seconds: TIMEOUT_MS / 1000,
      jwks_cache_ttl_seconds: 5,
      jwks_cooldown_seconds: 0,
      introspection: { cache_seconds: 1 },
    });
  }

  rekey() {
    const { provider } = this;
    provider.key = new SigningKey("ES256", { kid: provider.key.kid });
    provider.keys = [provider.key.jwk()];
    this.show("habit: a new key under the old kid");
    for (const calls of Object.values(provider.calls)) calls.length = 0;
    for (const [call, time] of this.#resetAt) if (performance.now() - time > TIMEOUT_MS) this.#resetAt.delete(call);
  }

  /**
   * A valid JWT, which may be refused only once its key has gone.
   * @param {string} path
   * @returns {import("./traffic.js").Probe}
   */
  jwt(path) {
    const { provider } = this;
    const [subject, key] = [randomUUID(), provider.key];
    const token = provider.token({ sub: subject });
    provider.answers.set(token, { active: true });
    const excuses = () => (provider.key === key ? [] : ["signature_invalid"]);
    return { request: { path, token }, outcome: "allowed", subject, excuses };
  }

  /**
   * Now and then resets a connection that has been used, though never twice for one call, or answers late.
   * @param {number} odds One call in this many, for each.
   * @param {Script} script
   * @returns {Script}
   */
  #unreliably(odds, script) {
    return async (response, normally, request) => {
      const [{ socket }, call] = [response, request.url + request.body];
      if (!socket) return;
      if (this.#pooled.has(socket) && !this.#resetAt.has(call) && randomInt(odds) === 0) {
        this.#resetAt.set(call, performance.now());
        this.show("habit: a pooled connection reset");
        return socket.resetAndDestroy();
      }
      this.#pooled.add(socket);
      if (randomInt(odds) === 0) {
        this.show("habit: a slow answer");
        await sleep(SLOW_MS);
      }
      return script(response, normally, request);
    };
  }
}
