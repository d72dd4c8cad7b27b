// A real Envoy Gateway in the sandbox, in its standalone mode: it reads its resources from a file,
// pulls and serves the module, and starts Envoy.
import { mkdirSync, renameSync, symlinkSync } from "node:fs";
import { stringify } from "yaml";
import { addHost, Daemon, inSandbox, put, run, tool } from "./sandbox.js";

/** The version that it would download, had it not found this Envoy under that number. */
const ENVOY_VERSION = "1.39.1";

export class EnvoyGateway {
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
    const binaries = `${home}/envoy-versions/${ENVOY_VERSION}/bin`;
    mkdirSync(binaries, { recursive: true });
    symlinkSync(tool("envoy"), `${binaries}/envoy`);
    // Where Envoy asks for the module.
    addHost("envoy-gateway.envoy-gateway-system.svc.cluster.local");
    await run([program, "certgen", "--local", "--config-home", home]);
    write(manifests);
    const settings = put("envoy-gateway/settings.yaml", {
      apiVersion: "gateway.envoyproxy.io/v1alpha1",
      kind: "EnvoyGateway",
      gateway: { controllerName: CLASS.spec.controllerName },
      provider: {
        type: "Custom",
        custom: {
          resource: { type: "File", file: { paths: [`${home}/resources`] } },
          infrastructure: {
            type: "Host",
            host: { configHome: home, dataHome: home, stateHome: home, runtimeDir: home },
          },
        },
      },
      extensionApis: { enableBackend: true },
    });
    return new EnvoyGateway(new Daemon("envoy-gateway", [program, "server", "--config-path", settings], env));
  }

  /**
   * Replaces all resources.
   * @param {(string | object)[]} manifests
   */
  load(manifests) {
    write(manifests);
  }
}

const CLASS = {
  apiVersion: "gateway.networking.k8s.io/v1",
  kind: "GatewayClass",
  metadata: { name: "envoy" },
  spec: { controllerName: "gateway.envoyproxy.io/gatewayclass-controller" },
};

/** @param {(string | object)[]} manifests */
function write(manifests) {
  const documents = [CLASS, ...manifests].map((each) => (typeof each === "string" ? each : stringify(each)));
  mkdirSync(inSandbox("envoy-gateway/resources"), { recursive: true });
  renameSync(put("envoy-gateway/next.yaml", documents.join("---\n")), inSandbox("envoy-gateway/resources/all.yaml"));
}
