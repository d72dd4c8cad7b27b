// Starts the Envoys that are measured, and the provider whose keys they fetch.
import { cluster, DRIVERS, listener, tokengateFilter, typed } from "../../tests/support/bootstrap.js";
import { Envoy } from "../../tests/support/envoy.js";
import { SigningKey } from "../../tests/support/keys.js";
import { AUDIENCE, Provider } from "../../tests/support/provider.js";
import { sendLoad } from "./load.js";
import { cpuMicroseconds, reserveCpu, residentBytes } from "../machine.js";
import { CACHE_ENTRIES, ISSUER, SCOPE } from "./tokens.js";

/**
 * @typedef {import("../../tests/support/bootstrap.js").Message} Message
 * @typedef {{name: string, path: string}} Module A build of the filter, wasm or native.
 */

const LISTENER = "bench";

/** What tokengate sets for these tokens, as near as jwt_authn can come: seven headers of like length. */
const CLAIM_HEADERS = {
  "x-auth-subject": "sub",
  "x-auth-issuer": "iss",
  "x-auth-client-id": "client_id",
  "x-auth-scopes": "scope",
  "x-auth-provider": "client_id",
  "x-auth-token-type": "client_id",
  "x-auth-expires-at": "exp",
};

/** One Envoy with one worker, which answers 200 by itself to whatever its filters let through. */
export class Proxy {
  /** @param {Envoy} envoy */
  constructor(envoy) {
    this.envoy = envoy;
  }

  cpu() {
    return cpuMicroseconds(this.envoy.pid);
  }

  memory() {
    return residentBytes(this.envoy.pid);
  }

  /**
   * @param {number} count
   * @param {(index: number) => Buffer} request
   * @param {string} [name] Of the listener.
   */
  send(count, request, name = LISTENER) {
    return sendLoad(this.envoy.client(name).port, count, request, () => this.cpu());
  }

  /** Requests so far that a token cache has answered, whichever filter's it is. */
  async cacheHits() {
    const ours = Object.values(DRIVERS).map(({ metrics }) => `${metrics}cache.hit`);
    const names = [`http.${LISTENER}.jwt_authn.jwt_cache_hit`, ...ours];
    const counts = await this.envoy.stats("", `^(${names.join("|")})$`);
    return Object.values(counts).reduce((sum, count) => sum + count, 0);
  }
}

export class Rig {
  #launcher = reserveCpu();
  /** @type {Proxy[]} */
  #running = [];

  /**
   * @param {Provider} idp
   * @param {{modules: Module[], baselines: Module[], rounds: number, distinctTokens: number}} options
   */
  constructor(idp, { modules, baselines, rounds, distinctTokens }) {
    this.idp = idp;
    this.modules = modules;
    this.baselines = baselines;
    this.rounds = rounds;
    this.distinctTokens = distinctTokens;
    this.keys = {
      RS256: new SigningKey("RS256", { kid: "rs256" }),
      PS256: new SigningKey("PS256", { kid: "ps256" }),
      ES256: new SigningKey("ES256", { kid: "es256" }),
      ES384: new SigningKey("ES384", { kid: "es384" }),
      ES512: new SigningKey("ES512", { kid: "es512" }),
      EdDSA: new SigningKey("EdDSA", { kid: "eddsa" }),
    };
    idp.keys = Object.values(this.keys).map((key) => key.jwk());
  }

  /** @param {ConstructorParameters<typeof Rig>[1]} options */
  static async start(options) {
    return new Rig(await Provider.start({ name: "bench", issuer: ISSUER }), options);
  }

  /** One provider found by discovery, one scope rule, and every other setting at its default. */
  usualConfig() {
    return { providers: [this.idp.config()], routes: [{ path: "/orders/*", scopes: SCOPE }] };
  }

  /**
   * @param {Module} module
   * @param {unknown} [config]
   */
  tokengate(module, config = this.usualConfig()) {
    return tokengateFilter(config, { module: module.path });
  }

  /** @param {{cache?: boolean, headers?: boolean}} [options] */
  jwtAuthn({ cache = false, headers = true } = {}) {
    const copies = Object.entries(CLAIM_HEADERS).map(([header_name, claim_name]) => ({ header_name, claim_name }));
    const provider = {
      issuer: ISSUER,
      audiences: [AUDIENCE],
      forward: true,
      remote_jwks: {
        http_uri: { uri: this.idp.urls.keys, cluster: this.idp.cluster, timeout: "5s" },
        cache_duration: "3600s",
        async_fetch: {},
      },
      ...(headers && { claim_to_headers: copies }),
      ...(cache && { jwt_cache_config: { jwt_cache_size: CACHE_ENTRIES } }),
    };
    return {
      name: "jwt_authn",
      typed_config: typed("envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication", {
        providers: { bench: provider },
        rules: [{ match: { prefix: "/" }, requires: { provider_name: "bench" } }],
      }),
    };
  }

  /**
   * Each gets a process of its own, so that no filter pays for another's timers or memory.
   * @param {Message[]} filters
   */
  async launch(filters) {
    const envoy = await Envoy.start({
      launcher: this.#launcher,
      listeners: [listener(LISTENER, { filters, direct: true })],
      dynamicListeners: [],
      clusters: [cluster(this.idp.cluster, this.idp.port)],
    });
    const proxy = new Proxy(envoy);
    this.#running.push(proxy);
    return proxy;
  }

  /** Rejects if one of them had trapped or logged a token. */
  async stopProxies() {
    await Promise.all(this.#running.splice(0).map(({ envoy }) => envoy.stop()));
  }
}
