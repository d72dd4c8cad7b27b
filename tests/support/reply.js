import assert from "node:assert/strict";
import { ECHO_HEADER } from "./backend.js";

/** @type {[status: number, error: string, codes: string][]} */
const REFUSAL_GROUPS = [
  [400, "invalid_request", "invalid_request ambiguous_path"],
  [401, "missing_token", "missing_token"],
  [401, "invalid_token", "token_too_large invalid_token_format algorithm_not_allowed untrusted_issuer unknown_tenant"],
  [401, "invalid_token", "key_not_found signature_invalid wrong_token_kind invalid_audience token_expired"],
  [401, "invalid_token", "token_not_yet_valid missing_required_claim invalid_claim token_revoked binding_mismatch"],
  [401, "invalid_dpop_proof", "invalid_dpop_proof dpop_replay"],
  [401, "use_dpop_nonce", "use_dpop_nonce"],
  [401, "insufficient_user_authentication", "insufficient_user_authentication"],
  [403, "insufficient_scope", "insufficient_scope"],
  [403, "access_denied", "access_denied"],
  [500, "server_error", "idp_configuration_error internal_error"],
  [503, "temporarily_unavailable", "jwks_unavailable discovery_failed introspection_unavailable overloaded"],
  [503, "temporarily_unavailable", "hub_unavailable"],
];

/** The status and OAuth error of each refusal code. */
export const REFUSALS = new Map(
  REFUSAL_GROUPS.flatMap(([status, error, codes]) => codes.split(" ").map((code) => [code, { status, error }])),
);

/** What a client got back. */
export class Reply {
  /**
   * @param {number} status
   * @param {import("node:http").IncomingHttpHeaders} headers
   * @param {string} body
   */
  constructor(status, headers, body) {
    this.status = status;
    this.headers = headers;
    this.body = body;
  }

  get json() {
    return JSON.parse(this.body);
  }

  /** `allowed` if the echo backend answered, else the refusal's code, else a description of the reply. */
  get outcome() {
    if (this.headers[ECHO_HEADER]) return "allowed";
    return /"code":\s*"(\w+)"/.exec(this.body)?.[1] ?? `HTTP ${this.status} ${this.body.slice(0, 200)}`.trim();
  }

  /** @returns {import("./server.js").Received} The request as the backend saw it. */
  get upstream() {
    assert.equal(this.outcome, "allowed");
    return this.json;
  }

  /**
   * The single value that the backend saw for a header, if any.
   * @param {string} name
   */
  forwarded(name) {
    const values = this.upstream.headers[name] ?? [];
    assert.ok(values.length <= 1, `the backend got ${name} ${values.length} times`);
    return values[0];
  }

  /** The `x-auth-` headers that the backend saw, named without that prefix. */
  get identity() {
    const names = Object.keys(this.upstream.headers).filter((name) => name.startsWith("x-auth-"));
    return Object.fromEntries(names.map((name) => [name.slice("x-auth-".length), this.forwarded(name)]));
  }

  /** @returns {Record<string, Record<string, string>>} The parameters of `www-authenticate`, by scheme. */
  get challenges() {
    const text = this.headers["www-authenticate"] ?? "";
    /** @type {Record<string, Record<string, string>>} */
    const challenges = {};
    /** @type {Record<string, string>} */
    let current = {};
    const unread = text.replace(/(\w+)(?:="((?:[^"\\]|\\.)*)"|=(\w+))?(?:, *| +|$)/gy, (_, name, quoted, bare) => {
      const value = quoted?.replace(/\\(.)/g, "$1") ?? bare;
      if (value === undefined) current = challenges[name] = {};
      else current[name] = value;
      return "";
    });
    assert.equal(unread, "", `not a well-formed challenge: ${text}`);
    return challenges;
  }

  /**
   * Asserts the outcome, and for a refusal the status and error that go with its code.
   * @param {string} outcome
   */
  expect(outcome) {
    assert.equal(this.outcome, outcome);
    if (outcome === "allowed") assert.equal(this.status, 200);
    else assert.deepEqual({ status: this.status, error: this.json.error }, REFUSALS.get(outcome));
    return this;
  }
}

/**
 * How many replies had each outcome.
 * @param {Reply[]} replies
 */
export function tally(replies) {
  /** @type {Record<string, number>} */
  const counts = {};
  for (const { outcome } of replies) counts[outcome] = (counts[outcome] ?? 0) + 1;
  return counts;
}
