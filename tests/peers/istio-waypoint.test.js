// The unedited output of `generate istio --waypoint`, under a real istiod in ambient mode.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { inProject, written } from "../deploy/support/command.js";
import { Backend } from "../support/backend.js";
import { Provider } from "../support/provider.js";
import { until } from "../support/wait.js";
import { Waypoint } from "./support/ambient.js";
import { answers } from "./support/answers.js";
import { Mesh, MESH_TOOLS } from "./support/mesh.js";
import { enterSandbox } from "./support/sandbox.js";
import { IMAGE, publicProvider, publishImage } from "./support/sites.js";

enterSandbox(MESH_TOOLS);

const generate = async (idp, options) => {
  const config = { providers: [idp.config({ cluster: undefined })] };
  return (await written(["generate", "istio", "-", "--image", IMAGE, ...options.split(" ")], config)).text;
};

const auth = await publicProvider("auth", "https://auth.example.com");
const sso = await Provider.start({ name: "sso", issuer: "http://sso:8080" });
const backend = await Backend.start();
const [mesh] = await Promise.all([Mesh.start({ ambient: true }), publishImage()]);
const { cluster } = mesh;
await cluster.addNamespaces("shop", "billing", "stock");

const waypoint = await Waypoint.start(mesh, {
  name: "waypoint",
  namespace: "shop",
  env: { INTROSPECTION_SECRET: "s" },
});
const tunnels = await waypoint.endTunnels();
const orders = await waypoint.serve("shop", "orders", backend.port);
const catalog = await waypoint.serve("shop", "catalog", backend.port);
await waypoint.serve("shop", "sso", sso.port);
const example = readFileSync(inProject("envoy/istio/waypoint.yaml"), "utf8");

await test("the example", async (t) => {
  await answers(orders, "allowed");
  await cluster.apply(example);
  t.after(() => cluster.delete(example));

  await t.test("guards the Service that it names, with keys from outside, and no other", async () => {
    await answers(orders, "missing_token");
    const token = auth.token({ aud: "https://api.example.com", scope: "read:orders" });
    assert.equal((await answers(orders, "allowed", { token })).identity.subject, "user-7");
    assert.deepEqual(new Set(auth.serverNames), new Set(["auth.example.com"]));
    await answers(catalog, "allowed");
  });

  await t.test("leaves the provider's name to the applications", async () => {
    const hosts = (await mesh.ambientState()).services.map(({ hostname }) => hostname);
    assert.ok(hosts.includes("auth.example.com.tokengate.internal"));
    assert.ok(!hosts.includes("auth.example.com"));
  });

  await t.test("refuses a client that calls the service which exists for the providers' clusters", async () => {
    const { status } = await cluster.get("serviceentry", "tokengate.providers", "-n", "shop");
    await answers(await waypoint.clientOf(`${status.addresses[0].value}:80`), /^HTTP 403 fault filter abort/);
    assert.deepEqual(auth.calls.other, []);
  });

  await t.test("has ztunnel refuse all but the identity with which the waypoint calls the pods", async () => {
    const [{ identity }] = tunnels;
    const [{ scope, action, groups }] = (await mesh.ambientState()).policies;
    assert.deepEqual([scope, action], ["WORKLOAD_SELECTOR", "DENY"]);
    assert.deepEqual(groups, [{ rules: [{ matches: [{ notPrincipals: [{ exact: identity }] }] }] }]);
    await cluster.addPod({ name: "orders-1", namespace: "shop", labels: { app: "orders" } }, "127.0.6.1");
    const pod = await until("the pod", async () =>
      (await mesh.ambientState()).workloads.find(({ name }) => name === "orders-1"),
    );
    assert.deepEqual(pod.authorizationPolicies, ["shop/tokengate.only-via-waypoint-1"]);
  });
});

await test("a provider behind the same waypoint is out of reach, until the warning's cure is applied", async (t) => {
  const options = "--name near --namespace shop --waypoint waypoint --service orders";
  const manifest = await generate(sso, options);
  await cluster.apply(manifest);
  t.after(() => cluster.delete(manifest));
  await answers(orders, "idp_configuration_error", { token: sso.token() });
  await cluster.apply(await generate(sso, `${options} --behind-waypoint sso`));
  await answers(orders, "allowed", { token: sso.token() });
  (await orders.send()).expect("missing_token");
  assert.ok(tunnels.some(({ port }) => port === sso.port));
});

await test("a plugin for the whole waypoint reaches a provider that it guards too", async (t) => {
  const manifest = await generate(sso, "--name whole --waypoint shop/waypoint --behind-waypoint sso");
  await cluster.apply(manifest);
  t.after(() => cluster.delete(manifest));
  await answers(catalog, "missing_token");
  await answers(catalog, "allowed", { token: sso.token() });
});

await test("two namespaces share a waypoint in a third, each with its own provider", async () => {
  const vendor = await publicProvider("vendor", "https://login.vendor.test");
  const invoices = await waypoint.serve("billing", "invoices", backend.port);
  const items = await waypoint.serve("stock", "items", backend.port);
  await cluster.apply(await generate(auth, "--namespace billing --waypoint shop/waypoint --service invoices"));
  await cluster.apply(await generate(vendor, "--namespace stock --waypoint shop/waypoint --service items"));
  for (const [client, own, other] of [
    [invoices, auth, vendor],
    [items, vendor, auth],
  ]) {
    await answers(client, "untrusted_issuer", { token: other.token() });
    await answers(client, "allowed", { token: own.token() });
  }
});
