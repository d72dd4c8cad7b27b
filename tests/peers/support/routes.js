/**
 * A listener's options for sending everything, WebSockets too, to a cluster other than the echo backend.
 * @param {string} cluster
 */
export function routeTo(cluster) {
  const routes = [{ match: { prefix: "/" }, route: { cluster, timeout: "0s" } }];
  const route_config = { virtual_hosts: [{ name: "all", domains: ["*"], routes }] };
  return { manager: { route_config, upgrade_configs: [{ upgrade_type: "websocket" }] } };
}
