import { HOST } from "./client.js";
import { SigningKey } from "./keys.js";

/**
 * @typedef {import("./keys.js").Members} Members
 * @typedef {import("./client.js").Request} Request
 */

/** A DPoP client: a key, and a token that is bound to it. */
export class Holder {
  /**
   * @param {(claims: Members) => string} issue Makes a token with these claims.
   * @param {SigningKey} [key]
   */
  constructor(issue, key = new SigningKey()) {
    this.key = key;
    this.token = issue({ cnf: { jkt: key.thumbprint } });
  }

  /**
   * A request with a fresh proof, which is right for it unless `proof` says otherwise.
   * @param {Request} [request]
   * @param {{claims?: Members, header?: Members, key?: SigningKey}} [proof]
   * @returns {Request & {headers: {dpop: string}}}
   */
  request(request = {}, { claims, header, key = this.key } = {}) {
    const { token = this.token, method, path = "/orders", host = HOST, tls } = request;
    const url = `${tls ? "https" : "http"}://${host}${path.replace(/\?.*/, "")}`;
    const dpop = key.proof({ token, url, method, claims, header });
    return { scheme: "DPoP", token, ...request, headers: { dpop, ...request.headers } };
  }
}
