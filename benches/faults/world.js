// The gateway under test and what surrounds it: a provider that fails, one with habits, a faultless one, and a backend.
import assert from "node:assert/strict";
import { ECHO_HEADER } from "../../tests/support/backend.js";
import { cluster } from "../../tests/support/bootstrap.js";
import { Envoy } from "../../tests/support/envoy.js";
import { guardedListener } from "../../tests/support/gateway.js";
import { Provider } from "../../tests/support/provider.js";
import { LoopbackServer } from "../../tests/support/server.js";
import { Quirks } from "./quirks.js";

/** @typedef {{shaky: Provider, steady: Provider, quirks: Quirks}} Providers */

export const WORKERS = 4;
export const TIMEOUT_MS = 2000;
export const COOLDOWN_MS = 1000;

/** The subject that the backend should be told, or `NOBODY` on a request that must not reach it. */
export const EXPECTED_SUBJECT = "x-soak-subject";
export const NOBODY = "nobody";

const LISTENER = "soak";
const CLIENT_SECRET = "soak-client-secret";

/** Every third reload moves the shaky provider's discovery document, so the filter may start again with no keys. */
const RELOADS_PER_EPOCH = 3;

/** @param {number} generation */
export const epochOf = (generation) => Math.floor(generation / RELOADS_PER_EPOCH);

/**
 * Which configuration answered: during a reload the old and the new both do.
 * @param {import("../../tests/support/reply.js").Reply} reply
 */
export const generationOf = (reply) => Number(/^generation-(\d+)$/.exec(String(reply.headers.server))?.[1]);

/**
 * @param {Providers} providers
 * @param {number} generation
 */
function listenerFor({ shaky, steady, quirks }, generation) {
  const [usual, quirky] = [[shaky.name, steady.name], quirks.provider.name];
  const introspection = { endpoint: shaky.urls.introspection, cache_seconds: 1 };
  const config = {
    realm: `generation-${generation}`,
    providers: [
      shaky.config({
        discovery_uri: shaky.urls.discovery.replace("//", `//epoch-${epochOf(generation)}.`),
        timeout_seconds: TIMEOUT_MS / 1000,
        jwks_cooldown_seconds: COOLDOWN_MS / 1000,
        introspection: { ...introspection, client_id: "gateway", client_secret: CLIENT_SECRET },
      }),
      steady.config(),
      quirks.config(),
    ],
    routes: [
      { path: "/live/*", providers: shaky.name, introspect: true },
      { path: "/quirky/live", providers: quirky, introspect: true },
      { path: "/quirky", providers: quirky },
      { providers: usual, scopes: "read" },
    ],
  };
  return guardedListener(LISTENER, config, { manager: { server_name: `generation-${generation}` } });
}

/**
 * It judges on the headers, so it also sees requests whose client has gone.
 * @param {import("./tally.js").Tally} tally
 */
function watchfulBackend(tally) {
  const backend = new LoopbackServer((_, response) => response.writeHead(200, { [ECHO_HEADER]: "1" }).end());
  backend.onHeaders(({ headers, method, url }) => {
    const [expected, seen] = [headers[EXPECTED_SUBJECT], headers["x-auth-subject"]];
    if (expected === NOBODY) tally.fail("invalid tokens passed", `${method} ${url} reached the backend`);
    else if (seen !== expected) tally.fail("wrong answers", `${method} ${url} arrived as ${seen}, not ${expected}`);
  });
  return backend.listen();
}

export class World {
  /** @type {number[]} When each generation of the configuration was replaced. */
  replacedAt = [];

  /**
   * @param {Envoy} envoy
   * @param {Providers} providers
   */
  constructor(envoy, { shaky, steady, quirks }) {
    this.envoy = envoy;
    this.client = envoy.client(LISTENER);
    this.shaky = shaky;
    this.steady = steady;
    this.quirks = quirks;
  }

  /** @param {import("./tally.js").Tally} tally */
  static async start(tally) {
    const shaky = await Provider.start({ name: "shaky" });
    const steady = await Provider.start({ name: "steady" });
    const quirks = new Quirks(await Provider.start({ name: "quirky" }), tally);
    const backend = await watchfulBackend(tally);
    const envoy = await Envoy.start({
      workers: WORKERS,
      dynamicListeners: [listenerFor({ shaky, steady, quirks }, 0)],
      clusters: [
        cluster("backend", backend.port),
        ...[steady, quirks.provider].map((idp) => cluster(idp.cluster, idp.port)),
      ],
      dynamicClusters: [cluster(shaky.cluster, shaky.port)],
      secrets: [CLIENT_SECRET],
    });
    return new World(envoy, { shaky, steady, quirks });
  }

  async reload() {
    const generation = this.replacedAt.push(performance.now());
    const { accepted, log } = await this.envoy.reload([listenerFor(this, generation)]);
    assert.ok(accepted, `the configuration did not load:\n${log}`);
  }

  /** @param {boolean} reachable False leaves the shaky provider's cluster with no host. */
  setReachable(reachable) {
    return this.envoy.reloadClusters([cluster(this.shaky.cluster, reachable ? this.shaky.port : null)]);
  }

  openRequests() {
    return this.envoy.stat(`http.${LISTENER}.downstream_rq_active`);
  }

  traps() {
    return this.envoy.log().match(/Function: \S+ failed|panicked/g)?.length ?? 0;
  }
}
