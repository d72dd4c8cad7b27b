import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { now, SigningKey } from "./keys.js";
import { LoopbackServer } from "./server.js";

/**
 * @typedef {import("./keys.js").Members} Members
 * @typedef {import("./server.js").Received} Received
 * @typedef {import("node:http").ServerResponse} Response
 * @typedef {"discovery" | "keys" | "introspection" | "userinfo"} Endpoint
 * @typedef {(response: Response, normally: () => void, request: Received) => unknown} Script
 *   Answers in an endpoint's place; `normally()` gives the answer that it would have given.
 */

export const AUDIENCE = "https://api.test";

/** Every opaque token starts with this, so that a leak into a log can be found. */
export const OPAQUE_PREFIX = "opaque-token-";

/** An opaque token that no provider knows. */
export const unknownOpaqueToken = () => OPAQUE_PREFIX + randomBytes(16).toString("hex");

/**
 * A script that gives one fixed answer.
 * @param {number} status
 * @param {unknown} body Text and bytes go out as they are, anything else as JSON.
 * @param {Record<string, string>} [headers]
 */
export function answer(status, body, headers) {
  const bytes = typeof body === "string" || body instanceof Uint8Array ? body : JSON.stringify(body);
  /** @param {Response} response */
  return (response) => response.writeHead(status, { "content-type": "application/json", ...headers }).end(bytes);
}

/**
 * A script that answers correctly, but late.
 * @param {number} milliseconds
 * @returns {Script}
 */
export const slow = (milliseconds) => (_, normally) => sleep(milliseconds).then(normally);

/** Ways for a provider to fail. @satisfies {Record<string, Script>} */
export const FAULTS = {
  down: answer(503, "<h1>Service Unavailable</h1>", { "content-type": "text/html" }),
  garbage: answer(200, Buffer.from([0xff, 0xfe, 0x00, 0x7b, 0x22, 0x80])),
  hang: () => {},
  reset: (response) => response.destroy(),
  cut: (response) => response.writeHead(200, { "content-length": 4096 }).write('{"keys":[', () => response.destroy()),
  notHttp: (response) => response.socket?.end("SSH-2.0-not-a-web-server\r\n"),
};

/** An identity provider whose keys, answers and faults a test may change at any time. */
export class Provider {
  /** @type {Map<string, Members>} What introspection and userinfo say, by token. */
  answers = new Map();
  /** @type {Partial<Record<Endpoint, Script>>} Set one to misbehave, delete it to recover. */
  scripts = {};
  /** @type {Record<Endpoint | "other", Received[]>} */
  calls = { discovery: [], keys: [], introspection: [], userinfo: [], other: [] };
  #server = new LoopbackServer((request, response) => this.#respond(request, response));

  /**
   * @param {object} [options]
   * @param {string} [options.name] Names its cluster and its host, `NAME.idp.test`.
   * @param {string} [options.issuer]
   * @param {SigningKey} [options.key] Signs its tokens.
   */
  constructor({ name = "main", issuer = `https://${name}.idp.test`, key = new SigningKey() } = {}) {
    this.name = name;
    this.cluster = `idp-${name}`;
    this.issuer = issuer;
    this.key = key;
    /** The published key set's entries. @type {unknown[]} */
    this.keys = [key.jwk()];
    const base = issuer.replace(/\/$/, "");
    /** Where each endpoint is served. Only the path and query are matched. */
    this.urls = {
      discovery: `${base}/.well-known/openid-configuration`,
      keys: `${base}/jwks`,
      introspection: `${base}/introspect`,
      userinfo: `${base}/userinfo`,
    };
    /** Laid over the discovery document. @type {Members} */
    this.metadata = {};
  }

  /** @param {ConstructorParameters<typeof Provider>[0]} [options] */
  static async start(options) {
    const provider = new Provider(options);
    await provider.#server.listen();
    return provider;
  }

  get port() {
    return this.#server.port;
  }

  stop() {
    this.#server.stop();
  }

  /**
   * Its entry in the filter's `providers`, with its name as the id.
   * @param {Members} [settings]
   * @returns {Members}
   */
  config(settings) {
    return { id: this.name, issuer: this.issuer, audience: AUDIENCE, cluster: this.cluster, ...settings };
  }

  /**
   * The claims of a valid access token.
   * @param {Members} [changes]
   * @returns {Members}
   */
  claims(changes) {
    const times = { iat: now(), exp: now() + 3600 };
    return {
      iss: this.issuer,
      aud: AUDIENCE,
      sub: "user-7",
      client_id: "shop",
      scope: "read write",
      ...times,
      ...changes,
    };
  }

  /**
   * @param {Members} [changes] To the claims.
   * @param {{key?: SigningKey, header?: Members}} [options]
   */
  token(changes, { key = this.key, header } = {}) {
    return key.sign(this.claims(changes), header);
  }

  /**
   * An opaque token that introspection calls active and userinfo accepts.
   * @param {Members} [changes] To the answer.
   */
  opaqueToken(changes) {
    const token = unknownOpaqueToken();
    this.answers.set(token, { active: true, ...this.claims(changes) });
    return token;
  }

  /**
   * Keeps an endpoint's calls waiting.
   * @param {Endpoint} endpoint
   * @returns {(script?: Script) => void} Answers them, and later calls, normally or by the given script.
   */
  hold(endpoint) {
    /** @type {Parameters<Script>[]} */
    const held = [];
    this.scripts[endpoint] = (...call) => held.push(call);
    return (script) => {
      this.scripts[endpoint] = script ?? ((_, normally) => normally());
      for (const call of held.splice(0)) this.scripts[endpoint](...call);
    };
  }

  /**
   * @param {Received} request
   * @param {Response} response
   */
  #respond(request, response) {
    const endpoints = /** @type {Endpoint[]} */ (Object.keys(this.urls));
    const endpoint = endpoints.find((name) => this.urls[name].replace(/^\w+:\/\/[^/]+/, "") === request.url);
    this.calls[endpoint ?? "other"].push(request);
    if (!endpoint) return answer(404, { error: "not_found" })(response);
    const normally = () => void this.#normalAnswer(endpoint, request)(response);
    const script = this.scripts[endpoint];
    return script ? script(response, normally, request) : normally();
  }

  /**
   * @param {Endpoint} endpoint
   * @param {Received} request
   */
  #normalAnswer(endpoint, request) {
    switch (endpoint) {
      case "discovery":
        return answer(200, {
          issuer: this.issuer,
          jwks_uri: this.urls.keys,
          introspection_endpoint: this.urls.introspection,
          userinfo_endpoint: this.urls.userinfo,
          ...this.metadata,
        });
      case "keys":
        return answer(200, { keys: this.keys });
      case "introspection":
        return answer(200, this.answers.get(introspectedToken(request)) ?? { active: false });
      case "userinfo": {
        const known = this.answers.get(request.headers.authorization?.[0]?.replace(/^Bearer /, "") ?? "");
        return known?.active ? answer(200, { sub: known.sub, email: known.email }) : answer(401, "Unauthorized");
      }
    }
  }
}

/**
 * The token that an introspection call asks about, from a form or a JSON body.
 * @param {Received} request
 * @returns {string}
 */
export function introspectedToken({ headers, body }) {
  const isJson = headers["content-type"]?.[0]?.startsWith("application/json");
  return (isJson ? JSON.parse(body).token : new URLSearchParams(body).get("token")) ?? "";
}
