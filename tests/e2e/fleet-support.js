// A real hub for a lab's Envoy.
import { after } from "node:test";
import { Hub } from "../hub/support/hub.js";
import { cluster } from "../support/bootstrap.js";

/** @type {Hub[]} */
const started = [];
after(() => Promise.all(started.map((hub) => hub.kill())));

/**
 * A new provider, and a hub of its own that Envoy can reach.
 * @param {Awaited<ReturnType<typeof import("../support/lab.js").openLab>>} lab
 * @param {{provider?: Record<string, unknown>, hub?: Record<string, unknown>, store?: string}} [options]
 */
export async function startFleet(lab, { provider, ...options } = {}) {
  const idp = await lab.provider();
  const providers = [idp.config({ jwks: { keys: idp.keys }, ...provider })];
  const hub = await Hub.start({ providers, ...options });
  started.push(hub);
  const name = `hub-${idp.name}`;
  await lab.addCluster(cluster(name, hub.port));
  /** @type {(settings?: object, rest?: object) => object} A gateway's configuration, with these `hub` settings. */
  const config = (settings, rest) => ({ providers, hub: { ...hub.settings, cluster: name, ...settings }, ...rest });
  return { idp, hub, config };
}
