// The kinds of request that the soak sends, each with its right answer.
import { randomInt, randomUUID } from "node:crypto";
import { HOST } from "../../tests/support/client.js";
import { now, segment, SigningKey } from "../../tests/support/keys.js";
import { unknownOpaqueToken } from "../../tests/support/provider.js";

/**
 * @typedef {import("./history.js").KeyLife} KeyLife
 *
 * @typedef {object} Probe
 * @property {import("../../tests/support/client.js").Request} request
 * @property {string} outcome `allowed`, or the code of the refusal, while the provider is well.
 * @property {string} [subject] Of a token that may pass.
 * @property {KeyLife} [life] The shaky provider's key that the token names.
 * @property {"keys" | "introspection"} [needs] A call that it waits for.
 * @property {() => string[]} [excuses] Other outcomes that are right by the time of the answer.
 * @property {() => void} [onPass]
 *
 * @typedef {Record<string, () => Probe | undefined>} Kinds `undefined` while one cannot be made yet.
 */

/** @type {<T>(items: T[]) => T | undefined} */
export const pick = (items) => items[Math.floor(Math.random() * items.length)];

/**
 * Gives one of a few values, and now and then a new one, so that caches both hit and miss.
 * @template T
 * @param {() => T} make
 * @param {number} reuses How often a value is given, on average.
 */
function recycled(make, reuses) {
  /** @type {T[]} */
  const pool = [];
  return () => {
    const slot = randomInt(8);
    if (randomInt(reuses) === 0) pool[slot] = make();
    return (pool[slot] ??= make());
  };
}

/**
 * @param {import("./world.js").World} world
 * @param {import("./history.js").History} history
 * @returns {{prompt: Kinds, waiting: Kinds, quirky: Kinds}} Requests that the filter decides by itself, ones that may
 *   wait, and ones for the provider with habits.
 */
export function trafficKinds({ shaky, steady, quirks }, history) {
  const [stranger, holder] = [new SigningKey(), new SigningKey()];

  /**
   * @param {string} outcome
   * @param {import("../../tests/support/keys.js").Members} [claims]
   * @param {KeyLife} [life] Without one, the steady provider signs.
   * @returns {Probe & {request: {token: string}}}
   */
  const jwt = (outcome, claims, life) => {
    const subject = randomUUID();
    const token = (life ? shaky : steady).token({ sub: subject, ...claims }, { key: life?.key });
    return { request: { token }, outcome, subject, life };
  };
  /** @type {(age: number, outcome: string, claims?: Record<string, unknown>) => ReturnType<typeof jwt>} */
  const shakyJwt = (age, outcome, claims) => jwt(outcome, claims, history.keys.at(-1 - age) ?? history.keys[0]);
  /** @type {(token: string | undefined, outcome: string) => Probe} */
  const bad = (token, outcome) => ({ request: { token }, outcome });

  /** @param {boolean} active */
  const introspected = (active) => {
    const probe = shakyJwt(1, active ? "allowed" : "token_revoked");
    shaky.answers.set(probe.request.token, { active });
    return /** @type {Probe} */ ({ ...probe, request: { ...probe.request, path: "/live/1" }, needs: "introspection" });
  };
  /** @returns {Probe} */
  const opaque = () => {
    const subject = randomUUID();
    const token = shaky.opaqueToken({ sub: subject });
    return { request: { token }, outcome: "allowed", subject, needs: "introspection" };
  };

  const bound = recycled(() => jwt("allowed", { cnf: { jkt: holder.thumbprint } }), 50);
  /** @type {{request: Probe["request"], madeAt: number} | undefined} */
  let spent;
  /** @returns {Probe} */
  const proven = () => {
    const probe = bound();
    const dpop = holder.proof({ token: probe.request.token, url: `http://${HOST}/orders` });
    const [request, madeAt] = [{ ...probe.request, scheme: "DPoP", headers: { dpop } }, now()];
    return { ...probe, request, onPass: () => (spent = { request, madeAt }) };
  };

  /** @type {Map<KeyLife, Probe>} One token a key, so that the caches hold it when its key goes. */
  const kept = new Map();
  /** @param {KeyLife | undefined} life */
  const keptToken = (life) => {
    if (life && !kept.has(life)) kept.set(life, jwt("allowed", {}, life));
    return life && kept.get(life);
  };
  /** @param {KeyLife} life */
  const isPublished = ({ withdrawnAt }) => withdrawnAt === Infinity;

  /** @param {ReturnType<typeof jwt>} probe */
  const forged = (probe) => {
    const [header, , signature] = probe.request.token.split(".");
    const claims = (probe.life ? shaky : steady).claims({ sub: "root" });
    return { ...probe, request: { token: `${header}.${segment(claims)}.${signature}` } };
  };

  /** @returns {Probe} */
  const quirkyOpaque = () => {
    const subject = randomUUID();
    return {
      request: { path: "/quirky", token: quirks.provider.opaqueToken({ sub: subject }) },
      outcome: "allowed",
      subject,
    };
  };

  return {
    prompt: {
      "valid, steady provider": recycled(() => jwt("allowed"), 20),
      "valid, earlier key": recycled(() => shakyJwt(1, "allowed"), 20),
      "valid, oldest key": () => keptToken(history.keys.find(isPublished)),
      "valid, DPoP": proven,
      "replayed proof": () =>
        spent && now() - spent.madeAt < 30 ? { request: spent.request, outcome: "dpop_replay" } : undefined,
      "bound token with no proof": () => bad(bound().request.token, "binding_mismatch"),
      "forged, steady provider": recycled(() => forged(jwt("signature_invalid")), 20),
      expired: recycled(() => shakyJwt(1, "token_expired", { exp: now() - 600 }), 20),
      "wrong audience": recycled(() => jwt("invalid_audience", { aud: "https://other.test" }), 20),
      "wrong scope": recycled(() => jwt("insufficient_scope", { scope: "write" }), 20),
      "wrong issuer": recycled(() => jwt("untrusted_issuer", { iss: "https://other.test" }), 20),
      unsigned: () => bad(`${segment({ alg: "none" })}.${segment(steady.claims())}.AAAA`, "algorithm_not_allowed"),
      "no token": () => bad(undefined, "missing_token"),
    },
    waiting: {
      "valid, newest key": () => shakyJwt(0, "allowed"),
      "valid, opaque": recycled(opaque, 5),
      "valid, introspected": recycled(() => introspected(true), 5),
      revoked: recycled(() => introspected(false), 5),
      "made-up opaque": () => ({ ...bad(unknownOpaqueToken(), "token_revoked"), needs: "introspection" }),
      "made-up key": () => ({ ...bad(shaky.token({}, { key: stranger }), "key_not_found"), needs: "keys" }),
      forged: () => ({ ...forged(shakyJwt(1, "signature_invalid")), needs: "keys" }),
      "withdrawn key": () => keptToken(pick(history.keys.filter((life) => !isPublished(life)).slice(-3))),
    },
    quirky: {
      "valid, key that keeps its kid": () => quirks.jwt("/quirky"),
      "valid, introspected with habits": recycled(() => quirks.jwt("/quirky/live"), 5),
      "valid, opaque with habits": recycled(quirkyOpaque, 5),
      throttled: () => ({
        request: { path: "/quirky", token: quirks.throttledToken },
        outcome: "introspection_unavailable",
      }),
    },
  };
}
