import { Backend } from "./backend.js";
import { cluster, listener, NATIVE, tokengateFilter } from "./bootstrap.js";
import { Envoy } from "./envoy.js";

/**
 * @typedef {import("./bootstrap.js").Message} Message
 *
 * @typedef {object} GatewayOptions
 * @property {import("./provider.js").Provider[]} [providers] Each gets its cluster, and stops with the gateway.
 * @property {Record<string, unknown>} [configs] Filter configurations: each gets a listener of that name.
 * @property {Record<string, string>} [vmEnv] The environment of their VM, or of Envoy for the native module.
 */

/**
 * Starts an echo backend and an Envoy in front of it. Compiling the module is what costs time, and
 * an Envoy does it once, so give one gateway many configurations.
 *
 *     const idp = await Provider.start();
 *     const { envoy, stop } = await startGateway({ providers: [idp], configs: { main: { providers: [idp.config()] } } });
 *     (await envoy.client("main").send({ token: idp.token() })).expect("allowed");
 *     await stop();
 *
 * @param {GatewayOptions & import("./envoy.js").EnvoyOptions} options `listeners` and `clusters` are extra ones.
 */
export async function startGateway({ providers = [], configs = {}, vmEnv, listeners = [], clusters = [], ...options }) {
  const backend = await Backend.start();
  const guarded = Object.entries(configs).map(([name, config]) => guardedListener(name, config, { env: vmEnv }));
  const envoy = await Envoy.start({
    ...options,
    env: { ...(NATIVE && vmEnv), ...options.env },
    listeners: [...guarded, ...listeners],
    clusters: [
      cluster("backend", backend.port),
      ...providers.map((idp) => cluster(idp.cluster, idp.port)),
      ...clusters,
    ],
  });
  const stop = () => envoy.stop().finally(() => [backend, ...providers].forEach((server) => server.stop()));
  return { envoy, backend, stop };
}

/**
 * A listener with tokengate as its one filter.
 * @param {string} name
 * @param {unknown} config
 * @param {import("./bootstrap.js").FilterOptions & import("./bootstrap.js").ListenerOptions} [options]
 */
export function guardedListener(name, config, options) {
  return listener(name, { ...options, filters: [tokengateFilter(config, options)] });
}
