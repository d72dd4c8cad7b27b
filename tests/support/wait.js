import { setTimeout as sleep } from "node:timers/promises";

/** Long enough for a busy two-core machine; only a failing run ever waits it out. */
export const PATIENCE_MS = 60_000;

/**
 * Polls until `probe` gives something truthy, and returns that.
 * @template T
 * @param {string} what What is awaited, for the error.
 * @param {() => T | Promise<T>} probe
 * @param {number} [timeoutMs]
 * @returns {Promise<NonNullable<T>>}
 */
export async function until(what, probe, timeoutMs = PATIENCE_MS) {
  const deadline = Date.now() + timeoutMs;
  for (let pause = 5; ; pause = Math.min(pause * 2, 100)) {
    const found = await probe();
    if (found) return found;
    if (Date.now() > deadline) throw new Error(`gave up after ${timeoutMs} ms waiting for ${what}`);
    await sleep(pause);
  }
}

/**
 * Waits for the clock itself, for tests of expiry.
 * @param {number} seconds Since the epoch.
 */
export function untilTime(seconds) {
  return until(`the time ${seconds}`, () => Date.now() / 1000 > seconds);
}

/**
 * Starts `count` calls at once.
 * @template T
 * @param {number} count
 * @param {(index: number) => Promise<T>} call
 */
export function concurrently(count, call) {
  return Promise.all(Array.from({ length: count }, (_, index) => call(index)));
}
