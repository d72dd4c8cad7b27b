// A real istiod, and real pilot-agents that drive Envoy, in the sandbox.
import { mkdirSync, readFileSync } from "node:fs";
import { Client } from "../../support/client.js";
import { answers } from "./answers.js";
import { Cluster, flags, gatewayResource, service } from "./cluster.js";
import { addHost, Daemon, put, shadowFolder, tool } from "./sandbox.js";

/** @type {import("./sandbox.js").Tool[]} For `enterSandbox`. */
export const MESH_TOOLS = ["envoy", "istio", "kubernetes", "registry", "skopeo"];

const ISTIOD_HOST = "istiod.istio-system.svc";
const DEBUG_URL = "http://127.0.0.1:15014/debug";
/** Or the agent would ask the clouds' metadata addresses where it runs. */
const NO_CLOUD = { CLOUD_PLATFORM: "none" };

/**
 * @typedef {object} Workload
 * @property {string} name Of its pod.
 * @property {string} namespace
 * @property {Record<string, string>} labels
 * @property {string} [account] Its service account, which must exist.
 * @property {Record<string, string>} [env] The proxy container's.
 */

export class Mesh {
  #proxies = 0;

  /**
   * @param {Cluster} cluster
   * @param {Daemon} istiod
   * @param {string} rootCertificate
   */
  constructor(cluster, istiod, rootCertificate) {
    this.cluster = cluster;
    this.istiod = istiod;
    this.rootCertificate = rootCertificate;
  }

  /**
   * Starts a cluster with Istio's and the Gateway API's definitions, and istiod, which also
   * validates what is applied.
   * @param {{ambient?: boolean, meshConfig?: object}} [options]
   */
  static async start({ ambient = false, meshConfig } = {}) {
    const cluster = await Cluster.start();
    await cluster.addNamespaces("istio-system");
    await cluster.addDefinitions(
      tool("istio", "source/manifests/charts/base/files/crd-all.gen.yaml"),
      tool("istio", "source/tests/integration/pilot/testdata/gateway-api-crd.yaml"),
    );
    addHost(ISTIOD_HOST);
    // Where the agents keep the modules that they pull.
    shadowFolder("/var/lib");
    mkdirSync("/var/lib/istio/data", { recursive: true });
    const settings = flags({
      kubeconfig: cluster.kubeconfig,
      meshConfig: put("istiod/mesh.yaml", {
        enablePrometheusMerge: false,
        defaultProviders: { metrics: [] },
        ...meshConfig,
      }),
      httpAddr: "127.0.0.1:15080",
      httpsAddr: "127.0.0.1:15017",
      grpcAddr: "",
      secureGRPCAddr: "127.0.0.1:15012",
      monitoringAddr: "127.0.0.1:15014",
      ctrlz_port: "0",
    });
    const istiod = new Daemon("istiod", [tool("istio", "bin/pilot-discovery"), "discovery", ...settings], {
      ...NO_CLOUD,
      POD_NAMESPACE: "istio-system",
      POD_NAME: "istiod",
      PILOT_ENABLE_AMBIENT: String(ambient),
      // No kubelet would run the pods.
      INJECT_ENABLED: "false",
      PILOT_ENABLE_GATEWAY_API_DEPLOYMENT_CONTROLLER: "false",
      // These need filters that only Istio's own build of Envoy has.
      PILOT_ENABLE_METADATA_EXCHANGE: "false",
      PILOT_ENABLE_ALPN_FILTER: "false",
    });
    await istiod.ready(async () => (await fetch("http://127.0.0.1:15080/ready")).ok);
    const { data } = await cluster.get("secret", "istio-ca-secret", "-n", "istio-system");
    await cluster.apply([validation(data["ca-cert.pem"])]);
    return new Mesh(cluster, istiod, atob(data["ca-cert.pem"]));
  }

  /** @returns {Promise<Record<"services" | "workloads" | "policies", any[]>>} What istiod has for ztunnel. */
  async ambientState() {
    return /** @type {any} */ (await (await fetch(`${DEBUG_URL}/ambientz`)).json());
  }

  /**
   * Creates a pod and starts its agent, which logs in to istiod with the pod's token.
   * @param {"sidecar" | "router" | "waypoint"} type
   * @param {Workload} workload
   */
  async startProxy(type, { name, namespace, labels, account = "default", env }) {
    const number = ++this.#proxies;
    const [address, adminPort, folder] = [`127.0.2.${number}`, 16_000 + number, `${name}.${namespace}`];
    await this.cluster.addPod({ name, namespace, labels }, address, account);
    put(
      `${folder}/var/run/secrets/tokens/istio-token`,
      await this.cluster.token(namespace, account, "--audience=istio-ca"),
    );
    put(`${folder}/var/run/secrets/istio/root-cert.pem`, this.rootCertificate);
    const lines = Object.entries(labels).map(([key, value]) => `${key}="${value}"`);
    put(`${folder}/etc/istio/pod/labels`, lines.join("\n"));
    const template = readFileSync(tool("istio", "source/tools/packaging/common/envoy_bootstrap.json"), "utf8");
    // Another extension of Istio's own Envoy, which no setting takes from a waypoint.
    const plain = template.replaceAll("if .metadata_discovery", "if false");
    put(`${folder}/var/lib/istio/envoy/envoy_bootstrap_tmpl.json`, plain);
    put(`${folder}/etc/istio/proxy/.keep`, "");
    const proxyConfig = {
      binaryPath: tool("envoy"),
      discoveryAddress: `${ISTIOD_HOST}:15012`,
      proxyAdminPort: adminPort,
      statusPort: 16_100 + number,
      concurrency: 1,
    };
    const agent = new Daemon(folder, [tool("istio", "bin/pilot-agent"), "proxy", type], {
      ...NO_CLOUD,
      POD_NAME: name,
      POD_NAMESPACE: namespace,
      INSTANCE_IP: address,
      SERVICE_ACCOUNT: account,
      ISTIO_META_CLUSTER_ID: "Kubernetes",
      PROXY_CONFIG: JSON.stringify(proxyConfig),
      ENVOY_STATUS_PORT: String(16_200 + number),
      ENVOY_PROMETHEUS_PORT: String(16_300 + number),
      ...env,
    });
    const proxy = new MeshProxy(folder, agent, adminPort);
    await agent.ready(() => proxy.sent());
    return proxy;
  }

  /**
   * A pod whose sidecar takes requests on `port` of 127.0.0.1, and passes them to `backendPort`.
   * Nothing redirects traffic here, so a `Sidecar` resource makes it listen there itself.
   * @param {Workload} workload
   * @param {number} port
   * @param {number} backendPort
   */
  async startSidecar(workload, port, backendPort) {
    const { name, namespace, labels, env } = workload;
    const ingress = { port: { number: port, name: "http", protocol: "HTTP" }, bind: "127.0.0.1" };
    await this.cluster.apply([
      istioResource("networking", "Sidecar", namespace, name, {
        workloadSelector: { labels },
        ingress: [{ ...ingress, defaultEndpoint: `127.0.0.1:${backendPort}` }],
        // Every cluster, as by default, but no listener for each service's port.
        egress: [{ hosts: ["*/*"], bind: "127.0.3.1", port: { number: port, name: "out", protocol: "HTTP_PROXY" } }],
      }),
    ]);
    const proxy = await this.startProxy("sidecar", {
      ...workload,
      env: { ISTIO_META_INTERCEPTION_MODE: "NONE", ...env },
    });
    return proxy.listening(port);
  }

  /**
   * An ingress gateway that takes requests on `port`, and passes them all to `backendPort`.
   * @param {Workload} workload
   * @param {number} port
   * @param {number} backendPort
   */
  async startIngress(workload, port, backendPort) {
    const { name, namespace, labels } = workload;
    const host = `${name}.backend.internal`;
    await this.cluster.apply([
      backendEntry(namespace, host, backendPort),
      istioResource("networking", "Gateway", namespace, name, {
        selector: labels,
        servers: [{ port: { number: port, name: "http", protocol: "HTTP" }, bind: "127.0.0.1", hosts: ["*"] }],
      }),
      istioResource("networking", "VirtualService", namespace, name, {
        hosts: ["*"],
        gateways: [name],
        http: [{ route: [{ destination: { host } }] }],
      }),
    ]);
    return (await this.startProxy("router", workload)).listening(port);
  }

  /**
   * The same for a Gateway of the Gateway API, with the Service and pod that Istio would deploy.
   * @param {Omit<Workload, "labels">} workload
   * @param {number} port
   * @param {number} backendPort
   */
  async startGateway(workload, port, backendPort) {
    const { name, namespace } = workload;
    const [host, labels] = [`${name}.backend.internal`, { "gateway.networking.k8s.io/gateway-name": name }];
    await this.cluster.apply([
      backendEntry(namespace, host, backendPort),
      service(namespace, `${name}-istio`, labels, [{ name: "http", port }]),
      gatewayResource("Gateway", namespace, name, {
        gatewayClassName: "istio",
        listeners: [{ name: "http", port, protocol: "HTTP" }],
      }),
      gatewayResource("HTTPRoute", namespace, name, {
        parentRefs: [{ name }],
        rules: [{ backendRefs: [{ group: "networking.istio.io", kind: "Hostname", name: host, port: 80 }] }],
      }),
    ]);
    return (await this.startProxy("router", { ...workload, labels })).listening(port);
  }
}

/** An agent and its Envoy. */
export class MeshProxy {
  /** Talks to the port that it takes requests on. */
  client = new Client(0);

  /**
   * @param {string} id `POD.NAMESPACE`
   * @param {Daemon} agent Its log holds Envoy's too.
   * @param {number} adminPort
   */
  constructor(id, agent, adminPort) {
    this.id = id;
    this.agent = agent;
    this.admin = new Client(adminPort);
  }

  /** @param {number} port */
  async listening(port) {
    this.client = new Client(port);
    await this.agent.ready(async () => (await this.client.send()).status !== 503);
    return this;
  }

  /**
   * What istiod sends this proxy now, whether or not Envoy accepts it.
   * @returns {Promise<{clusters: any[], listeners: any[], extensions: any[]}>}
   */
  async sent() {
    const { configs } = /** @type {any} */ (await (await fetch(`${DEBUG_URL}/config_dump?proxyID=${this.id}`)).json());
    const all = (/** @type {string} */ key) => configs.flatMap((/** @type {any} */ part) => part[key] ?? []);
    return {
      clusters: all("dynamicActiveClusters").map((/** @type {any} */ each) => each.cluster),
      listeners: all("dynamicListeners").map((/** @type {any} */ each) => each.activeState.listener),
      extensions: all("ecdsFilters").map((/** @type {any} */ each) => each.ecdsFilter),
    };
  }

  /**
   * Sends a request until it has this outcome, and returns that reply.
   * @param {string | RegExp} outcome
   * @param {import("../../support/client.js").Request} [request]
   */
  answers(outcome, request) {
    return answers(this.client, outcome, request);
  }
}

/**
 * @param {"networking" | "security"} group
 * @param {string} kind
 * @param {string} namespace
 * @param {string} name
 * @param {object} spec
 */
export function istioResource(group, kind, namespace, name, spec) {
  return { apiVersion: `${group}.istio.io/v1`, kind, metadata: { name, namespace }, spec };
}

/**
 * Makes a local port a service of the mesh, on port 80. A Service's endpoints cannot be on loopback.
 * @param {string} namespace
 * @param {string} host
 * @param {number} targetPort
 */
export function backendEntry(namespace, host, targetPort) {
  return istioResource("networking", "ServiceEntry", namespace, host, {
    hosts: [host],
    ports: [{ number: 80, name: "http", protocol: "HTTP", targetPort }],
    resolution: "STATIC",
    endpoints: [{ address: "127.0.0.1" }],
  });
}

/**
 * The names of a filter chain's HTTP filters.
 * @param {{filters: any[]}} chain
 * @returns {string[]}
 */
export const httpFilters = ({ filters }) =>
  filters.flatMap((each) => each.typedConfig?.httpFilters ?? []).map(({ name }) => name);

/** @param {string} caBundle */
function validation(caBundle) {
  const apiGroups = ["security", "networking", "extensions"].map((group) => `${group}.istio.io`);
  const webhook = {
    name: "validation.istio.io",
    clientConfig: { url: `https://${ISTIOD_HOST}:15017/validate`, caBundle },
    rules: [{ operations: ["CREATE", "UPDATE"], apiGroups, apiVersions: ["*"], resources: ["*"] }],
    failurePolicy: "Fail",
    timeoutSeconds: 30,
    sideEffects: "None",
    admissionReviewVersions: ["v1"],
  };
  const kind = "ValidatingWebhookConfiguration";
  return { apiVersion: "admissionregistration.k8s.io/v1", kind, metadata: { name: "istiod" }, webhooks: [webhook] };
}
