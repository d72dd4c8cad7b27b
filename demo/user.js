// A user's browser with a web application in it: it signs in at the provider, and logs out there.
import * as oauth from "oauth4webapi";

export const WEB_CLIENT = "web";
/** Nothing listens here: a sign-in ends when the provider redirects to it. */
export const REDIRECT_URI = "https://web.example.com/callback";

const ON_LOOPBACK = { [oauth.allowInsecureRequests]: true };
/** More than a sign-in takes. */
const MOST_PAGES = 20;

export class Browser {
  #issuer;
  /** @type {Map<string, string>} */
  #cookies = new Map();

  /** @param {string} issuer */
  constructor(issuer) {
    this.#issuer = new URL(issuer);
  }

  /**
   * The authorization code flow. Gives the access token.
   * @param {string} login
   */
  async signIn(login) {
    const [server, client] = [await this.#discover(), { client_id: WEB_CLIENT }];
    const verifier = oauth.generateRandomCodeVerifier();
    const query = new URLSearchParams({
      ...client,
      response_type: "code",
      scope: "openid read:orders",
      redirect_uri: REDIRECT_URI,
      code_challenge: await oauth.calculatePKCECodeChallenge(verifier),
      code_challenge_method: "S256",
    });
    const callback = await this.#visit(`${server.authorization_endpoint}?${query}`, { login, password: "any" });
    const code = oauth.validateAuthResponse(server, client, callback);
    const response = await oauth.authorizationCodeGrantRequest(
      server,
      client,
      oauth.None(),
      code,
      REDIRECT_URI,
      verifier,
      ON_LOOPBACK,
    );
    return (await oauth.processAuthorizationCodeResponse(server, client, response)).access_token;
  }

  async logOut() {
    await this.#visit(`${(await this.#discover()).end_session_endpoint}`);
  }

  async #discover() {
    return oauth.processDiscoveryResponse(this.#issuer, await oauth.discoveryRequest(this.#issuer, ON_LOOPBACK));
  }

  /**
   * Follows redirects and submits forms, until a page has neither or it leaves the provider. Gives the last address.
   * @param {string} start
   * @param {Record<string, string>} [typed] Into the fields of these names.
   */
  async #visit(start, typed = {}) {
    let url = new URL(start);
    /** @type {URLSearchParams | undefined} */
    let form;
    for (let pages = 0; pages < MOST_PAGES && url.origin === this.#issuer.origin; pages++) {
      const response = await this.#load(url, form);
      const [location, page] = [response.headers.get("location"), await response.text()];
      if (response.status >= 400) throw new Error(`the provider answered ${response.status} at ${url.pathname}`);
      const next = location ?? /<form[^>]* action="([^"]*)"/.exec(page)?.[1];
      if (!next) break;
      const fields = [...page.matchAll(/<input[^>]* name="([^"]*)"(?:[^>]* value="([^"]*)")?/g)];
      form = location ? undefined : new URLSearchParams();
      for (const [, name, value] of fields) form?.set(name, typed[name] ?? value);
      url = new URL(next, url);
    }
    return url;
  }

  /**
   * @param {URL} url
   * @param {URLSearchParams} [form]
   */
  async #load(url, form) {
    const headers = { cookie: [...this.#cookies].map((pair) => pair.join("=")).join("; ") };
    const response = await fetch(url, { method: form ? "POST" : "GET", body: form, headers, redirect: "manual" });
    for (const line of response.headers.getSetCookie()) {
      const [, name = "", value] = /^([^=]+)=([^;]*)/.exec(line) ?? [];
      if (value) this.#cookies.set(name, value);
      else this.#cookies.delete(name);
    }
    return response;
  }
}
