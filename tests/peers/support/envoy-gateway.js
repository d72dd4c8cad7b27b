// A real Envoy Gateway in the sandbox, in its standalone mode: it reads its resources from a file,
// pulls and serves the module, and starts Envoy.
import { mkdirSync, readFileSync, renameSync, symlinkSync } from "node:fs";
import { stringify } from "yaml";
import { Client } from "../../support/client.js";
import { gatewayResource } from "./cluster.js";
import { addHost, Daemon, inSandbox, put, run, tool } from "./sandbox.js";

/** The number under which it finds the project's Envoy. Without one it would look for a download. */
const ENVOY_VERSION = "1.0.0";
const NAMESPACE = "envoy-gateway-system";
const CONTROLLER = "gateway.envoyproxy.io/gatewayclass-controller";
const PORT = 8080;

/** Serves the Gateway `public` of the namespace `edge`. */
export class EnvoyGateway {
  client = new Client(PORT);

  /** @param {Daemon} daemon Its log holds Envoy's too. */
  constructor(daemon) {
    this.daemon = daemon;
  }

  /**
   * Needs the tools `envoy` and `envoy-gateway`.
   * @param {(string | object)[]} manifests YAML, or resources.
   * @param {Record<string, string>} [env] Reaches Envoy.
   */
  static async start(manifests, env) {
    const [program, home] = [tool("envoy-gateway", "bin/envoy-gateway"), inSandbox("envoy-gateway")];
    const binaries = `${home}/data/envoy-versions/${ENVOY_VERSION}/bin`;
    mkdirSync(binaries, { recursive: true });
    symlinkSync(tool("envoy"), `${binaries}/envoy`);
    // Where Envoy asks for the module.
    addHost(`envoy-gateway.${NAMESPACE}.svc.cluster.local`);
    await run([program, "certgen", "--local", "--config-home", home]);
    write(manifests);
    const host = { configHome: home, dataHome: `${home}/data`, stateHome: home, runtimeDir: home };
    const resource = { type: "File", file: { paths: [`${home}/resources`] } };
    const settings = put("envoy-gateway/settings.yaml", {
      apiVersion: "gateway.envoyproxy.io/v1alpha1",
      kind: "EnvoyGateway",
      gateway: { controllerName: CONTROLLER },
      provider: { type: "Custom", custom: { resource, infrastructure: { type: "Host", host } } },
      extensionApis: { enableBackend: true, enableEnvoyPatchPolicy: true, enableLua: true },
    });
    const gateway = new EnvoyGateway(new Daemon("envoy-gateway", [program, "server", "--config-path", settings], env));
    await gateway.daemon.ready(() => gateway.client.send());
    return gateway;
  }

  /**
   * Replaces all resources.
   * @param {(string | object)[]} manifests
   * @param {object} [proxySettings] Added to the `EnvoyProxy`.
   */
  load(manifests, proxySettings) {
    write(manifests, proxySettings);
  }
}

/**
 * One of Envoy Gateway's own resources.
 * @param {string} kind
 * @param {string} namespace
 * @param {string} name
 * @param {object} spec
 */
export function envoyGatewayResource(kind, namespace, name, spec) {
  return { apiVersion: "gateway.envoyproxy.io/v1alpha1", kind, metadata: { name, namespace }, spec };
}

/**
 * The Gateway, and the certificates with which its Envoy would fetch a module in a cluster.
 * @param {object} [proxySettings]
 */
function surroundings(proxySettings) {
  const certificates = inSandbox("envoy-gateway/certs/envoy");
  const data = Object.fromEntries(
    ["tls.crt", "tls.key"].map((name) => [name, readFileSync(`${certificates}/${name}`, "base64")]),
  );
  const path = "/transport_socket/typed_config/common_tls_context/validation_context/trusted_ca/filename";
  const operation = { op: "replace", path, value: `${certificates}/ca.crt` };
  const parametersRef = { group: "gateway.envoyproxy.io", kind: "EnvoyProxy", name: "local", namespace: NAMESPACE };
  return [
    gatewayResource("GatewayClass", undefined, "envoy", { controllerName: CONTROLLER, parametersRef }),
    envoyGatewayResource("EnvoyProxy", NAMESPACE, "local", {
      ...proxySettings,
      concurrency: 1,
      provider: { type: "Host", host: { envoyVersion: ENVOY_VERSION } },
    }),
    gatewayResource("Gateway", "edge", "public", {
      gatewayClassName: "envoy",
      listeners: [{ name: "http", port: PORT, protocol: "HTTP" }],
    }),
    {
      apiVersion: "v1",
      kind: "Secret",
      type: "kubernetes.io/tls",
      metadata: { name: "envoy", namespace: NAMESPACE },
      data,
    },
    envoyGatewayResource("EnvoyPatchPolicy", "edge", "local", {
      targetRef: { group: "gateway.networking.k8s.io", kind: "Gateway", name: "public" },
      type: "JSONPatch",
      jsonPatches: [{ type: "type.googleapis.com/envoy.config.cluster.v3.Cluster", name: "wasm_cluster", operation }],
    }),
  ];
}

/**
 * @param {(string | object)[]} manifests
 * @param {object} [proxySettings]
 */
function write(manifests, proxySettings) {
  const documents = [...surroundings(proxySettings), ...manifests].map((each) =>
    typeof each === "string" ? each : stringify(each),
  );
  mkdirSync(inSandbox("envoy-gateway/resources"), { recursive: true });
  renameSync(put("envoy-gateway/next.yaml", documents.join("---\n")), inSandbox("envoy-gateway/resources/all.yaml"));
}
