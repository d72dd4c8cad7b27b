// A real waypoint's agent and configuration. Both ends of its tunnels are played here, in ztunnel's place.
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import http2 from "node:http2";
import net from "node:net";
import { Client } from "../../support/client.js";
import { until } from "../../support/wait.js";
import { gatewayResource, service } from "./cluster.js";
import { istioResource } from "./mesh.js";
import { inSandbox } from "./sandbox.js";

const TUNNEL_PORT = 15008;
/** Where the pods behind a waypoint end their tunnels. */
const POD_ADDRESS = "127.0.4.1";
let waypoints = 0;

export class Waypoint {
  /**
   * @param {import("./mesh.js").Mesh} mesh
   * @param {import("./mesh.js").MeshProxy} proxy
   * @param {string} address
   * @param {{key: Buffer, cert: Buffer, ca: string}} credentials From istiod, for the waypoint's identity.
   */
  constructor(mesh, proxy, address, credentials) {
    this.mesh = mesh;
    this.proxy = proxy;
    this.address = address;
    this.credentials = credentials;
  }

  /**
   * Creates what Istio would deploy for a waypoint that every namespace may use, and starts its agent.
   * @param {import("./mesh.js").Mesh} mesh
   * @param {Omit<import("./mesh.js").Workload, "labels">} workload
   */
  static async start(mesh, { name, namespace, env }) {
    const address = `127.0.5.${++waypoints}`;
    const managed = { "gateway.istio.io/managed": "istio.io-mesh-controller" };
    const labels = { "gateway.networking.k8s.io/gateway-name": name, ...managed };
    const listener = {
      name: "mesh",
      port: TUNNEL_PORT,
      protocol: "HBONE",
      allowedRoutes: { namespaces: { from: "All" } },
    };
    await mesh.cluster.apply([
      { apiVersion: "v1", kind: "ServiceAccount", metadata: { name, namespace } },
      service(namespace, name, labels, [{ name: "mesh", port: TUNNEL_PORT }], managed),
      gatewayResource("Gateway", namespace, name, { gatewayClassName: "istio-waypoint", listeners: [listener] }),
      withoutIstiosFilters(namespace, name, address),
    ]);
    const certificates = inSandbox(`${name}.${namespace}/etc/istio/proxy`);
    const workload = { name, namespace, labels, account: name, env: { ...env, OUTPUT_CERTS: certificates } };
    const proxy = await mesh.startProxy("waypoint", workload);
    // Without a controller its Service has no endpoints, so istiod gives it no address.
    const status = JSON.stringify({
      status: { addresses: [{ type: "Hostname", value: `${name}.${namespace}.svc.cluster.local` }] },
    });
    const gateway = [`gateways.gateway.networking.k8s.io/${name}`, "-n", namespace];
    await mesh.cluster.kubectl(["patch", ...gateway, "--subresource=status", "--type=merge", "-p", status]);
    await until("the waypoint's certificate", () => existsSync(`${certificates}/cert-chain.pem`));
    const [key, cert] = [readFileSync(`${certificates}/key.pem`), readFileSync(`${certificates}/cert-chain.pem`)];
    return new Waypoint(mesh, proxy, address, { key, cert, ca: mesh.rootCertificate });
  }

  /**
   * Puts a local port behind the waypoint, as port 8080 of a Service.
   * @param {string} namespace
   * @param {string} name
   * @param {number} port
   * @returns A client that calls the Service through the waypoint.
   */
  async serve(namespace, name, port) {
    const [waypoint = "", home] = this.proxy.id.split(".");
    const uses = { "istio.io/use-waypoint": waypoint, "istio.io/use-waypoint-namespace": home };
    const labels = { app: name, "networking.istio.io/tunnel": "http" };
    await this.mesh.cluster.apply([
      service(namespace, name, { app: name }, [{ name: "http", port: 8080, targetPort: port }], uses),
      istioResource("networking", "WorkloadEntry", namespace, name, { address: POD_ADDRESS, labels }),
    ]);
    const { spec } = await this.mesh.cluster.get("service", name, "-n", namespace);
    return this.clientOf(`${spec.clusterIP}:8080`);
  }

  /** @param {string} authority The address and port that a pod dials. */
  async clientOf(authority) {
    // A SPIFFE certificate has no host name.
    const options = { ...this.credentials, checkServerIdentity: () => undefined };
    const server = net.createServer((socket) => {
      const session = http2
        .connect(`https://${this.address}:${TUNNEL_PORT}`, options)
        .on("error", () => socket.destroy());
      splice(socket, session.request({ ":method": "CONNECT", ":authority": authority }));
      socket.on("close", () => session.destroy());
    });
    await once(server.listen(0, "127.0.0.1").unref(), "listening");
    return new Client(/** @type {net.AddressInfo} */ (server.address()).port);
  }

  /**
   * Takes the tunnels that waypoints open to pods.
   * @returns Each tunnel's caller and port.
   */
  async endTunnels() {
    /** @type {{identity: string | undefined, port: number}[]} */
    const tunnels = [];
    const server = http2.createSecureServer({ ...this.credentials, requestCert: true });
    server.on("connection", (socket) => socket.unref());
    server.on("stream", (stream, headers) => {
      const socket = /** @type {import("node:tls").TLSSocket} */ (stream.session?.socket);
      const peer = socket.getPeerCertificate();
      const port = Number(headers[":authority"]?.split(":")[1]);
      tunnels.push({ identity: peer.subjectaltname?.replace("URI:spiffe://", ""), port });
      stream.respond();
      splice(net.connect(port, "127.0.0.1").unref(), stream);
    });
    await once(server.listen(TUNNEL_PORT, POD_ADDRESS).unref(), "listening");
    return tunnels;
  }
}

/**
 * @param {import("node:stream").Duplex} one
 * @param {import("node:stream").Duplex} other
 */
function splice(one, other) {
  one.on("error", () => other.destroy()).pipe(other);
  other.on("error", () => one.destroy()).pipe(one);
}

/**
 * Takes out what only Istio's build of Envoy has: peer metadata, and the filter state that it and
 * policies on identities read.
 * @param {string} namespace
 * @param {string} name
 * @param {string} address To listen on, in place of all.
 */
function withoutIstiosFilters(namespace, name, address) {
  const patch = (/** @type {string} */ filter, /** @type {object} */ patch) => ({
    applyTo: "HTTP_FILTER",
    match: {
      listener: {
        filterChain: { filter: { name: "envoy.filters.network.http_connection_manager", subFilter: { name: filter } } },
      },
    },
    patch,
  });
  const destination = {
    "@type": "type.googleapis.com/envoy.extensions.filters.http.set_filter_state.v3.Config",
    on_request_headers: [
      {
        object_key: "envoy.filters.listener.original_dst.local_ip",
        format_string: { text_format_source: { inline_string: "%REQ(:AUTHORITY)%" } },
        shared_with_upstream: "ONCE",
      },
    ],
  };
  const configPatches = [
    patch("waypoint_downstream_peer_metadata", { operation: "REMOVE" }),
    patch("waypoint_upstream_peer_metadata", { operation: "REMOVE" }),
    patch("connect_authority", { operation: "REPLACE", value: { name: "destination", typed_config: destination } }),
    { applyTo: "LISTENER", match: { listener: { name: "inner_connect_originate" } }, patch: { operation: "REMOVE" } },
    {
      applyTo: "LISTENER",
      match: { listener: { name: "connect_terminate" } },
      patch: { operation: "MERGE", value: { address: { socket_address: { address } } } },
    },
  ];
  const spec = { targetRefs: [{ group: "gateway.networking.k8s.io", kind: "Gateway", name }], configPatches };
  return { apiVersion: "networking.istio.io/v1alpha3", kind: "EnvoyFilter", metadata: { name, namespace }, spec };
}
