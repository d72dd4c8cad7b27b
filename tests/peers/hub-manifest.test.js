// The manual's manifest for the hub, under a real API server. No kubelet runs, so the test starts
// the container's command itself, with the files and variables that the pod would get.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { inProject } from "../deploy/support/command.js";
import { ADMIN_SECRET, COMMAND, GATEWAY_SECRET } from "../hub/support/hub.js";
import { Supervised } from "../support/process.js";
import { until } from "../support/wait.js";
import { Cluster } from "./support/cluster.js";
import { enterSandbox, inSandbox, put } from "./support/sandbox.js";

enterSandbox(["kubernetes"]);

const read = (path) => readFileSync(inProject(path), "utf8");
const manifest = read("envoy/hub/kubernetes.yaml");
const variables = {
  TOKENGATE_HUB_SECRET: GATEWAY_SECRET,
  TOKENGATE_ADMIN_SECRET: ADMIN_SECRET,
  TOKENGATE_STORE: inSandbox("hub.db"),
};
const lines = Object.entries(variables).map((pair) => `${pair.join("=")}\n`);
const files = {
  "tokengate.yaml": put("tokengate.yaml", /```yaml\n([^]*?)```/.exec(read("docs/hub.md"))[1]),
  "hub.env": put("hub.env", lines.join("")),
  "envoy/hub/kubernetes.yaml": inProject("envoy/hub/kubernetes.yaml"),
};

const cluster = await Cluster.start();
for (const [, command] of read("docs/hub.md").matchAll(/^kubectl ([^#\n]*)/gm)) {
  const words = command.trim().split(" ");
  await cluster.kubectl(words.map((word) => files[word] ?? word));
}
const get = (kind, name = "tokengate-hub") => cluster.get(kind, name, "-n", "tokengate");
const { template } = (await get("deployment")).spec;

test("a misspelt field would have been refused", async () => {
  await assert.rejects(cluster.apply(manifest.replace("readinessProbe", "readyProbe")), /readyProbe/);
});

test("its pods meet the restricted Pod Security Standard, and its Service selects them", async () => {
  await cluster.addNamespaces("tokengate");
  await cluster.kubectl(["label", "namespace", "tokengate", "pod-security.kubernetes.io/enforce=restricted"]);
  const pod = (name, spec) => {
    return { apiVersion: "v1", kind: "Pod", metadata: { ...template.metadata, name, namespace: "tokengate" }, spec };
  };
  await cluster.apply([pod("hub", template.spec)]);
  await assert.rejects(cluster.apply([pod("lax", { ...template.spec, securityContext: {} })]), /PodSecurity/);
  const selector = Object.entries((await get("service")).spec.selector).map((pair) => pair.join("="));
  assert.equal((await cluster.get("pods", "-n", "tokengate", "-l", selector.join())).items.length, 1);
});

test("its command starts a hub that passes the readiness probe at the Service's port", async (t) => {
  const [{ args, envFrom, ports, readinessProbe, volumeMounts }] = template.spec.containers;
  const mounted = (await get("configmap", template.spec.volumes[0].configMap.name)).data;
  for (const [name, text] of Object.entries(mounted)) put(`pod${volumeMounts[0].mountPath}/${name}`, text);
  const secret = Object.entries((await get("secret", envFrom[0].secretRef.name)).data);
  const env = Object.fromEntries(secret.map(([name, value]) => [name, atob(value)]));
  const inPod = args.map((word) => (word.startsWith("/") ? inSandbox(`pod${word}`) : word));
  const hub = new Supervised([COMMAND, ...inPod], inSandbox("hub.log"), env);
  t.after(() => hub.kill());

  const { path, port } = readinessProbe.httpGet;
  assert.equal((await get("service")).spec.ports[0].targetPort, port);
  const url = `http://127.0.0.1:${ports.find(({ name }) => name === port).containerPort}${path}`;
  await until("the hub to be ready", async () => {
    assert.ok(hub.running, readFileSync(inSandbox("hub.log"), "utf8"));
    return (await fetch(url).catch(() => undefined))?.ok;
  });
});
