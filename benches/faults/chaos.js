// The things that go wrong, each on its own clock. The periods share no factor, so they meet in every order.
import { setTimeout as sleep } from "node:timers/promises";
import { SigningKey } from "../../tests/support/keys.js";
import { answer, FAULTS } from "../../tests/support/provider.js";

/**
 * @typedef {import("./world.js").World} World
 * @typedef {import("./history.js").History} History
 */

export const ROTATION_MS = 2900;
export const RELOAD_MS = 7100;

/** Longer than a call's time-out, so a hang runs its course. */
const OUTAGE_MS = 2300;

/** Long enough that each calm has a stretch in which no 503 is excused. */
const CALM_MS = 6000;

const PUBLISHED_KEYS = 5;

/** @type {Record<string, import("../../tests/support/provider.js").Script | null>} `null`: it cannot be reached. */
export const OUTAGES = {
  hangs: FAULTS.hang,
  "is unreachable": null,
  "cuts responses": FAULTS.cut,
  "sends garbage": FAULTS.garbage,
  "answers 503": FAULTS.down,
  "resets connections": FAULTS.reset,
  "sends JSON of the wrong shape": answer(200, { keys: [{ kty: "none" }], active: "yes" }),
};

/**
 * Publishes a key and uses it at once, as the least careful providers do.
 * @param {World} world
 * @param {History} history
 */
export function rotate({ shaky }, { keys }) {
  const time = performance.now();
  const withdrawn = keys.at(-PUBLISHED_KEYS);
  if (withdrawn) withdrawn.withdrawnAt = time;
  // One is verified by the host and one in the module. Making RSA keys would stall the clients.
  shaky.key = new SigningKey(keys.length % 2 === 0 ? "ES256" : "EdDSA");
  keys.push({ key: shaky.key, publishedAt: time, withdrawnAt: Infinity });
  shaky.keys = keys.slice(-PUBLISHED_KEYS).map(({ key }) => key.jwk());
  for (const calls of Object.values(shaky.calls)) calls.length = 0;
}

/**
 * Goes through the outages in turn, with a calm between them.
 * @param {World} world
 * @param {History} history
 * @param {() => boolean} running
 * @param {() => void} onOutage
 */
export async function causeOutages(world, history, running, onOutage) {
  for (;;) {
    for (const [name, script] of Object.entries(OUTAGES)) {
      if (!running()) return;
      const outage = { name, from: performance.now(), until: Infinity };
      history.outages.push(outage);
      if (script) world.shaky.scripts = { discovery: script, keys: script, introspection: script };
      else await world.setReachable(false);
      onOutage();
      await sleep(OUTAGE_MS);
      if (script) world.shaky.scripts = {};
      else await world.setReachable(true);
      outage.until = performance.now();
      await sleep(CALM_MS);
    }
  }
}

/**
 * @param {number} milliseconds
 * @param {() => boolean} running
 * @param {() => unknown} action
 */
export async function every(milliseconds, running, action) {
  for (await sleep(milliseconds); running(); await sleep(milliseconds)) await action();
}
