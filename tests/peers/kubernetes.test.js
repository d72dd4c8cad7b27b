// A real API server as the issuer of service-account tokens, set up as the manual says.
import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { test } from "node:test";
import { written } from "../deploy/support/command.js";
import { Backend } from "../support/backend.js";
import { MODULE_PATH } from "../support/bootstrap.js";
import { Client } from "../support/client.js";
import { answers } from "./support/answers.js";
import { API_HOST, Cluster } from "./support/cluster.js";
import { manualExample } from "./support/manual.js";
import { Daemon, enterSandbox, put, tool } from "./support/sandbox.js";

enterSandbox(["envoy", "kubernetes"]);

const HEADING = "Kubernetes service accounts";
const [cluster, backend] = await Promise.all([Cluster.start(), Backend.start()]);
await cluster.addNamespaces("shop", "stock");
await cluster.kubectl(["create", "serviceaccount", "checkout", "-n", "shop"]);
const token = await cluster.token("shop", "checkout", "--audience=orders");

// Port 443 of the Service `kubernetes`, in kube-proxy's place.
const service = net.createServer((socket) => {
  const server = net.connect(6443, "127.0.0.1").unref();
  server.on("error", () => socket.destroy()).pipe(socket.unref());
  socket.on("error", () => server.destroy()).pipe(server);
});
await once(service.listen(443, "127.0.0.1").unref(), "listening");

let nextPort = 10_000;

/** Runs the manual's example, changed by `settings`, through `generate envoy`. */
async function startGateway(t, settings, ...options) {
  const example = manualExample("providers.md", HEADING);
  const config = { ...example, providers: [{ ...example.providers[0], issuer: `https://${API_HOST}`, ...settings }] };
  const port = nextPort++;
  const places = ["--listen", `127.0.0.1:${port}`, "--upstream", `127.0.0.1:${backend.port}`, "--wasm", MODULE_PATH];
  const { text } = await written(["generate", "envoy", "-", ...places, ...options], config);
  const flags = ["--disable-hot-restart", "--concurrency", "1", "-l", "warn"];
  const envoy = new Daemon(`envoy-${port}`, [tool("envoy"), "-c", put(`envoy-${port}.yaml`, text), ...flags]);
  t.after(() => envoy.stop());
  const client = new Client(port);
  await envoy.ready(() => client.send());
  return { client, envoy };
}

await test("with the cluster's keys inline", async (t) => {
  const jwks = JSON.parse(await cluster.kubectl(["get", "--raw", "/openid/v1/jwks"]));
  const { client } = await startGateway(t, { jwks, jwks_uri: undefined });

  await t.test("a token for the service passes, with its account's name", async () => {
    const reply = await client.send({ token });
    assert.equal(reply.identity.subject, "system:serviceaccount:shop:checkout");
    assert.equal(reply.forwarded("x-service-account"), "checkout");
  });

  await t.test("one for the API server, or from another namespace, is refused", async () => {
    (await client.send({ token: await cluster.token("shop", "checkout") })).expect("invalid_audience");
    (await client.send({ token: await cluster.token("stock", "default", "--audience=orders") })).expect(
      "invalid_claim",
    );
  });

  await t.test("a pod's token outlives the pod", async () => {
    await cluster.addPod({ name: "checkout-1", namespace: "shop" }, "127.0.2.1", "checkout");
    const bound = ["--bound-object-kind=Pod", "--bound-object-name=checkout-1"];
    const own = await cluster.token("shop", "checkout", "--audience=orders", ...bound);
    await cluster.kubectl(["delete", "pod", "checkout-1", "-n", "shop", "--force"]);
    (await client.send({ token: own })).expect("allowed");
  });
});

await test("keys are fetched from the API server once it lets anyone read them", async (t) => {
  const roots = ["--ca", `${API_HOST}=${cluster.authorityPath}`];
  const { client, envoy } = await startGateway(t, { jwks_uri: `https://${API_HOST}/openid/v1/jwks` }, ...roots);
  (await client.send({ token })).expect("jwks_unavailable");
  await envoy.ready(() => envoy.log.includes("the provider answered with status 403"));
  await cluster.kubectl([
    "create",
    "clusterrolebinding",
    "issuer-discovery",
    "--clusterrole=system:service-account-issuer-discovery",
    "--group=system:unauthenticated",
  ]);
  await answers(client, "allowed", { token });
});
