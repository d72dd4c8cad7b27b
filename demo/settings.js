// Read from the gateway's configuration, so that a port or a name is changed in one place.
import { readFileSync } from "node:fs";
import { parse } from "yaml";

export const ENVOY_CONFIG = "envoy/envoy.yaml";
export const ROOT = new URL("..", import.meta.url);

const { listeners, clusters } = parse(readFileSync(new URL(ENVOY_CONFIG, ROOT), "utf8")).static_resources;
const [tokengate] = listeners[0].filter_chains[0].filters[0].typed_config.http_filters;

/**
 * @param {string} name
 * @returns {number}
 */
function clusterPort(name) {
  const cluster = clusters.find((/** @type {{name: string}} */ candidate) => candidate.name === name);
  return cluster.load_assignment.endpoints[0].lb_endpoints[0].endpoint.address.socket_address.port_value;
}

/** @type {{issuer: string, audience: string}} */
export const { issuer, audience } = parse(tokengate.typed_config.config.configuration.value).providers[0];

/** @type {number} */
const gateway = listeners[0].address.socket_address.port_value;

export const ports = {
  gateway,
  // demo/run-envoy adds the same 1.
  "second gateway": gateway + 1,
  hub: clusterPort("hub"),
  provider: clusterPort("provider"),
  backend: clusterPort("backend"),
};

export const gatewayUrl = `http://127.0.0.1:${ports.gateway}`;
export const secondGatewayUrl = `http://127.0.0.1:${ports["second gateway"]}`;
export const hubUrl = `http://127.0.0.1:${ports.hub}`;
