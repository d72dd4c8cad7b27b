// An application that gets tokens and calls an API, with the oauth4webapi library.
import * as oauth from "oauth4webapi";

/** The provider's clients, by the kind of access token that each gets. */
export const CLIENTS = { jwt: "shop", opaque: "kiosk" };
/** Public on purpose: the demo's provider hands a token to anyone who can reach it. */
export const CLIENT_SECRET = "demo";

const ON_LOOPBACK = { [oauth.allowInsecureRequests]: true };

export class Application {
  #server;
  #client;
  #authentication = oauth.ClientSecretBasic(CLIENT_SECRET);
  #options;

  /**
   * @param {oauth.AuthorizationServer} server
   * @param {string} clientId
   * @param {oauth.CryptoKeyPair} [dpopKey]
   */
  constructor(server, clientId, dpopKey) {
    this.#server = server;
    /** @type {oauth.Client} */
    const client = { client_id: clientId };
    this.#client = client;
    this.#options = { ...ON_LOOPBACK, DPoP: dpopKey && oauth.DPoP(client, dpopKey) };
  }

  /**
   * @param {string} issuer
   * @param {object} [options]
   * @param {keyof typeof CLIENTS} [options.tokens]
   * @param {string} [options.dpop] An algorithm: its tokens are then bound to a new key of that kind.
   */
  static async discover(issuer, { tokens = "jwt", dpop } = {}) {
    const url = new URL(issuer);
    const server = await oauth.processDiscoveryResponse(url, await oauth.discoveryRequest(url, ON_LOOPBACK));
    return new Application(server, CLIENTS[tokens], dpop ? await oauth.generateKeyPair(dpop) : undefined);
  }

  /** @param {{scope?: string, resource?: string}} [parameters] */
  async token(parameters) {
    const response = await oauth.clientCredentialsGrantRequest(
      this.#server,
      this.#client,
      this.#authentication,
      { scope: "read:orders", ...parameters },
      this.#options,
    );
    return (await oauth.processClientCredentialsResponse(this.#server, this.#client, response)).access_token;
  }

  /** @param {string} token */
  async revoke(token) {
    const response = await oauth.revocationRequest(
      this.#server,
      this.#client,
      this.#authentication,
      token,
      ON_LOOPBACK,
    );
    await oauth.processRevocationResponse(response);
  }

  /**
   * Rejects with a `WWWAuthenticateChallengeError` if the API answers with a challenge.
   * @param {string} token
   * @param {string} url
   * @param {object} [options]
   * @param {string} [options.method]
   * @param {string} [options.body]
   * @param {(url: string, request: RequestInit) => Promise<Response>} [options.send] In place of `fetch`.
   */
  call(token, url, { method = "GET", body, send = fetch } = {}) {
    return oauth.protectedResourceRequest(token, method, new URL(url), undefined, body, {
      ...this.#options,
      [oauth.customFetch]: (target, request) => send(target, /** @type {RequestInit} */ (request)),
    });
  }

  /**
   * The headers that `call` would send with a GET, a new DPoP proof among them. Nothing is sent.
   * @param {string} token
   * @param {string} url
   */
  async headers(token, url) {
    let headers = new Headers();
    await this.call(token, url, {
      send: async (_, request) => {
        headers = new Headers(request.headers);
        return new Response();
      },
    });
    return Object.fromEntries(headers);
  }
}
