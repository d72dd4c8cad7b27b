// An application at a real provider, with the oauth4webapi library.
import * as oauth from "oauth4webapi";
import { Reply } from "../../support/reply.js";
import { REDIRECT_URI } from "./user-agent.js";

/** @typedef {import("./user-agent.js").UserAgent} UserAgent */

/** Of every client. Basic authentication must form-encode these characters (RFC 6749 §2.3.1). */
export const CLIENT_SECRET = "s3cret: 100% +/=&";

const ON_LOOPBACK = { [oauth.allowInsecureRequests]: true };

export class RelyingParty {
  #server;
  #client;
  #authentication = oauth.ClientSecretBasic(CLIENT_SECRET);
  #options;

  /**
   * @param {oauth.AuthorizationServer} server
   * @param {oauth.Client} client
   * @param {oauth.CryptoKeyPair} [dpopKey]
   */
  constructor(server, client, dpopKey) {
    this.#server = server;
    this.#client = client;
    this.#options = { ...ON_LOOPBACK, DPoP: dpopKey && oauth.DPoP(client, dpopKey) };
  }

  /**
   * @param {string} issuer
   * @param {string} clientId
   * @param {{dpop?: boolean}} [options] With `dpop`, its tokens are bound to a new key.
   */
  static async discover(issuer, clientId, { dpop = false } = {}) {
    const url = new URL(issuer);
    const server = await oauth.processDiscoveryResponse(url, await oauth.discoveryRequest(url, ON_LOOPBACK));
    return new RelyingParty(server, { client_id: clientId }, dpop ? await oauth.generateKeyPair("ES256") : undefined);
  }

  get #party() {
    return /** @type {const} */ ([this.#server, this.#client, this.#authentication]);
  }

  /**
   * The authorization code flow, with PKCE.
   * @param {UserAgent} user
   * @param {Record<string, string>} [parameters]
   */
  async logIn(user, parameters) {
    const [verifier, state] = [oauth.generateRandomCodeVerifier(), oauth.generateRandomState()];
    const query = new URLSearchParams({
      client_id: this.#client.client_id,
      redirect_uri: REDIRECT_URI,
      response_type: "code",
      scope: "openid",
      state,
      code_challenge: await oauth.calculatePKCECodeChallenge(verifier),
      code_challenge_method: "S256",
      ...parameters,
    });
    const callback = await user.visit(new URL(`${this.#server.authorization_endpoint}?${query}`));
    const code = oauth.validateAuthResponse(this.#server, this.#client, callback, state);
    const request = oauth.authorizationCodeGrantRequest(...this.#party, code, REDIRECT_URI, verifier, this.#options);
    return oauth.processAuthorizationCodeResponse(this.#server, this.#client, await request);
  }

  /**
   * Sends the user to the provider's logout page (RP-Initiated Logout).
   * @param {UserAgent} user
   * @param {string} idToken
   */
  async logOut(user, idToken) {
    const query = new URLSearchParams({ id_token_hint: idToken, post_logout_redirect_uri: REDIRECT_URI });
    await user.visit(new URL(`${this.#server.end_session_endpoint}?${query}`));
  }

  /**
   * An access token by client credentials.
   * @param {Record<string, string>} [parameters]
   */
  async ownToken(parameters = {}) {
    const response = await oauth.clientCredentialsGrantRequest(...this.#party, parameters, this.#options);
    return (await oauth.processClientCredentialsResponse(this.#server, this.#client, response)).access_token;
  }

  /** @param {string} refreshToken */
  async refresh(refreshToken) {
    const response = await oauth.refreshTokenGrantRequest(...this.#party, refreshToken, this.#options);
    return oauth.processRefreshTokenResponse(this.#server, this.#client, response);
  }

  /** @param {string} token */
  async revoke(token) {
    await oauth.processRevocationResponse(await oauth.revocationRequest(...this.#party, token, ON_LOOPBACK));
  }

  /**
   * What the provider tells this client about a token.
   * @param {string} token
   */
  async introspect(token) {
    const response = await oauth.introspectionRequest(...this.#party, token, ON_LOOPBACK);
    return oauth.processIntrospectionResponse(this.#server, this.#client, response);
  }

  /**
   * A GET with the token, and a proof if this application has a key.
   * @param {{port: number}} gate
   * @param {string} token
   * @param {string} [path]
   */
  async call(gate, token, path = "/orders") {
    const url = new URL(`http://127.0.0.1:${gate.port}${path}`);
    /** @type {Response} */
    const response = await oauth
      .protectedResourceRequest(token, "GET", url, undefined, null, this.#options)
      .catch((error) => {
        if (error instanceof oauth.WWWAuthenticateChallengeError) return error.response;
        throw error;
      });
    return new Reply(response.status, Object.fromEntries(response.headers), await response.text());
  }
}
