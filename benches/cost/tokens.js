// Tokens of a chosen size, shaped like a real provider's, and the requests that carry them.
import { randomUUID } from "node:crypto";
import { now } from "../../tests/support/keys.js";
import { AUDIENCE } from "../../tests/support/provider.js";
import { encodeRequest } from "./load.js";

/**
 * @typedef {import("../../tests/support/keys.js").Members} Members
 * @typedef {import("../../tests/support/keys.js").SigningKey} SigningKey
 * @typedef {(count: number) => Members} Padding Claims that grow with `count`.
 */

export const ISSUER = "https://bench.idp.test";
export const SCOPE = "read:orders";
export const PATH = "/orders/1042";
export const USUAL_TOKEN_BYTES = 1024;

/** How many tokens take turns in a workload of repeated ones. */
export const REPEATED_TOKENS = 100;

/** The default `token_cache_size`. */
export const CACHE_ENTRIES = 10_000;

/**
 * @template T
 * @param {number} count
 * @param {(index: number) => T} make
 */
export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** @type {Padding} */
const groups = (count) => ({ groups: times(count, (index) => `group-${index}`) });

/**
 * @param {SigningKey} key
 * @param {object} [options]
 * @param {number} [options.bytes] Tokens are padded as near to this as they get without passing it.
 * @param {Members} [options.claims]
 * @param {Padding} [options.padding]
 * @returns {(changes?: Members) => string} Signs a token that no earlier call has given.
 */
export function tokenSource(key, { bytes = USUAL_TOKEN_BYTES, claims, padding = groups } = {}) {
  /** @type {(padded: Members, changes?: Members) => string} */
  const sign = (padded, changes) =>
    key.sign({
      iss: ISSUER,
      aud: AUDIENCE,
      sub: randomUUID(),
      jti: randomUUID(),
      iat: now(),
      exp: now() + 7200,
      client_id: "storefront",
      scope: `openid profile ${SCOPE}`,
      email: "shopper@example.com",
      ...claims,
      ...padded,
      ...changes,
    });
  let [fits, tooMany] = [0, bytes];
  while (tooMany - fits > 1) {
    const count = (fits + tooMany) >> 1;
    if (sign(padding(count)).length <= bytes) fits = count;
    else tooMany = count;
  }
  const padded = padding(fits);
  return (changes) => sign(padded, changes);
}

/** @param {string} token */
export const bearerRequest = (token) => encodeRequest(PATH, { authorization: `Bearer ${token}` });
