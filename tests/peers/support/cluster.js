// A real kube-apiserver and etcd in the sandbox. No kubelet, scheduler or controller runs.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import https from "node:https";
import { newAuthority } from "../../deploy/support/https.js";
import { addHost, Daemon, put, run, tool } from "./sandbox.js";

/** The name under which pods know the API server, and its issuer unless a cluster sets another. */
export const API_HOST = "kubernetes.default.svc.cluster.local";

export class Cluster {
  /**
   * @param {string} kubeconfig An administrator's.
   * @param {string} authorityPath What a pod finds in its service account's `ca.crt`.
   */
  constructor(kubeconfig, authorityPath) {
    this.kubeconfig = kubeconfig;
    this.authorityPath = authorityPath;
  }

  /** Needs the tool `kubernetes`. */
  static async start() {
    const [clients, peers] = ["http://127.0.0.1:2379", "http://127.0.0.1:2380"];
    const etcd = new Daemon("etcd", [
      tool("kubernetes", "etcd"),
      ...flags({ "listen-client-urls": clients, "advertise-client-urls": clients, "listen-peer-urls": peers }),
    ]);
    const authority = await newAuthority();
    const { cert, key } = await authority.certify(API_HOST);
    const token = randomUUID();
    const signer = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey;
    const signerPath = put("apiserver/signer.pem", signer.export({ format: "pem", type: "pkcs8" }));
    addHost(API_HOST);
    await etcd.ready(async () => (await fetch(`${clients}/health`)).ok);
    const server = new Daemon("apiserver", [
      tool("kubernetes", "kube-apiserver"),
      ...flags({
        "etcd-servers": clients,
        "bind-address": "127.0.0.1",
        "secure-port": "6443",
        "advertise-address": "127.0.0.1",
        // It would refuse to publish a loopback address as the endpoint of its own Service.
        "endpoint-reconciler-type": "none",
        "service-cluster-ip-range": "127.96.0.0/16",
        "tls-cert-file": put("apiserver/cert.pem", cert),
        "tls-private-key-file": put("apiserver/key.pem", key),
        "token-auth-file": put("apiserver/tokens.csv", `${token},admin,admin,system:masters\n`),
        "authorization-mode": "RBAC",
        "service-account-issuer": `https://${API_HOST}`,
        "service-account-key-file": signerPath,
        "service-account-signing-key-file": signerPath,
      }),
    ]);
    const url = `https://${API_HOST}:6443`;
    const kubeconfig = put("kubeconfig", {
      apiVersion: "v1",
      kind: "Config",
      clusters: [{ name: "test", cluster: { server: url, "certificate-authority": authority.path } }],
      users: [{ name: "admin", user: { token } }],
      contexts: [{ name: "test", context: { cluster: "test", user: "admin" } }],
      "current-context": "test",
    });
    const options = { ca: readFileSync(authority.path), headers: { authorization: `Bearer ${token}` }, agent: false };
    await server.ready(
      () =>
        new Promise((resolve, reject) => {
          https
            .get(`${url}/readyz`, options, (reply) => resolve(reply.resume().statusCode === 200))
            .on("error", reject);
        }),
    );
    return new Cluster(kubeconfig, authority.path);
  }

  /**
   * @param {string[]} args
   * @param {string} [input]
   */
  kubectl(args, input) {
    return run([tool("kubernetes", "kubectl"), "--kubeconfig", this.kubeconfig, ...args], input);
  }

  /**
   * `kubectl apply`, which refuses unknown fields too.
   * @param {string | object[]} manifest YAML, or resources.
   * @param {string[]} options Such as `--dry-run=server`.
   */
  apply(manifest, ...options) {
    return this.kubectl(["apply", ...options, "-f", "-"], textOf(manifest));
  }

  /** @param {string | object[]} manifest */
  delete(manifest) {
    return this.kubectl(["delete", "--ignore-not-found", "-f", "-"], textOf(manifest));
  }

  /** @param {string[]} args What follows `kubectl get`. */
  async get(...args) {
    return JSON.parse(await this.kubectl(["get", ...args, "-o", "json"]));
  }

  /**
   * Creates namespaces, each with the service account that a controller would give it.
   * @param {string[]} names
   */
  addNamespaces(...names) {
    return this.apply(
      names.flatMap((name) => [
        { apiVersion: "v1", kind: "Namespace", metadata: { name } },
        { apiVersion: "v1", kind: "ServiceAccount", metadata: { name: "default", namespace: name } },
      ]),
    );
  }

  /**
   * Installs custom resource definitions, and waits until they are served.
   * @param {string[]} paths Files or folders.
   */
  async addDefinitions(...paths) {
    await this.kubectl(["create", ...paths.flatMap((path) => ["-f", path])]);
    await this.kubectl(["wait", "--for=condition=Established", "--timeout=5m", "crd", "--all"]);
  }

  /**
   * Creates a pod, and reports it as ready in the kubelet's place.
   * @param {{name: string, namespace: string, labels?: object, annotations?: object}} metadata
   * @param {string} address
   * @param {string} [serviceAccountName]
   */
  async addPod(metadata, address, serviceAccountName = "default") {
    const spec = { serviceAccountName, containers: [{ name: "app", image: "registry.example.com/app" }] };
    await this.apply([{ apiVersion: "v1", kind: "Pod", metadata, spec }]);
    const conditions = [{ type: "Ready", status: "True" }];
    const status = JSON.stringify({
      status: { phase: "Running", podIP: address, podIPs: [{ ip: address }], conditions },
    });
    await this.kubectl(["patch", "pod", metadata.name, "-n", metadata.namespace, "--subresource=status", "-p", status]);
  }

  /**
   * A service account's token, as a projected volume would hold it.
   * @param {string} namespace
   * @param {string} account
   * @param {string[]} options Of `kubectl create token`.
   */
  async token(namespace, account, ...options) {
    return (await this.kubectl(["create", "token", account, "-n", namespace, ...options])).trim();
  }
}

/**
 * @param {string} namespace
 * @param {string} name
 * @param {object} selector
 * @param {object[]} ports
 * @param {object} [labels]
 */
export function service(namespace, name, selector, ports, labels) {
  return { apiVersion: "v1", kind: "Service", metadata: { name, namespace, labels }, spec: { selector, ports } };
}

/**
 * A resource of the Gateway API.
 * @param {string} kind
 * @param {string | undefined} namespace
 * @param {string} name
 * @param {object} spec
 */
export function gatewayResource(kind, namespace, name, spec) {
  return { apiVersion: "gateway.networking.k8s.io/v1", kind, metadata: { name, namespace }, spec };
}

/** @param {Record<string, string>} values */
export const flags = (values) => Object.entries(values).map(([name, value]) => `--${name}=${value}`);

/** @param {string | object[]} manifest */
const textOf = (manifest) =>
  typeof manifest === "string" ? manifest : JSON.stringify({ apiVersion: "v1", kind: "List", items: manifest });
