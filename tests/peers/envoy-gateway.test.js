// The unedited output of `generate envoy-gateway`, under a real Envoy Gateway and its definitions.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { documentsOf, inProject, written } from "../deploy/support/command.js";
import { newAuthority } from "../deploy/support/https.js";
import { Backend } from "../support/backend.js";
import { until } from "../support/wait.js";
import { answers } from "./support/answers.js";
import { Cluster, gatewayResource } from "./support/cluster.js";
import { EnvoyGateway, envoyGatewayResource } from "./support/envoy-gateway.js";
import { nativeExample } from "./support/native-example.js";
import { addHost, enterSandbox, tool } from "./support/sandbox.js";
import { IMAGE, publicProvider, publishImage } from "./support/sites.js";

enterSandbox(["envoy", "envoy-gateway", "kubernetes", "registry", "skopeo"]);

const SECRET = "from-the-pod";
const METADATA = "/.well-known/oauth-protected-resource/orders";
const example = readFileSync(inProject("envoy/envoy-gateway.yaml"), "utf8");
const generate = async (config, options = [], image = IMAGE) =>
  (
    await written(
      ["generate", "envoy-gateway", "-", "--image", image, "--gateway", "public", "-n", "edge", ...options],
      config,
    )
  ).text;

const corporate = await newAuthority();
const auth = await publicProvider("auth", "https://auth.example.com");
const internal = await publicProvider(
  "internal",
  "https://sso.corp.test:8443",
  await corporate.certify("sso.corp.test"),
);
const misnamed = await publicProvider("misnamed", "https://bank.corp.test", await corporate.certify("other.test"));
const backend = await Backend.start();
addHost("orders.example.net");
await publishImage();

const config = (more, ...others) => ({
  providers: [auth, ...others].map((idp) => idp.config({ cluster: undefined })),
  ...more,
});
const described = { resource_metadata: { resource: "https://api.test/orders" } };

/** The application's own route. Standalone, an update cannot remove a field, so each shape has its name. */
const application = (name, hostnames) => [
  envoyGatewayResource("Backend", "edge", "orders", {
    endpoints: [{ fqdn: { hostname: "orders.example.net", port: backend.port } }],
  }),
  gatewayResource("HTTPRoute", "edge", name, {
    parentRefs: [{ name: "public" }],
    hostnames,
    rules: [
      {
        matches: [{ path: { value: "/orders" } }],
        backendRefs: [{ group: "gateway.envoyproxy.io", kind: "Backend", name: "orders" }],
      },
    ],
  }),
];
const orders = application("orders", ["api.test"]);
const roots = {
  apiVersion: "v1",
  kind: "ConfigMap",
  metadata: { name: "corp", namespace: "edge" },
  data: { "ca.crt": readFileSync(corporate.path, "utf8") },
};
const several = await generate(config(described, internal, misnamed), [
  "--name",
  "several",
  "--ca",
  "sso.corp.test=corp",
  "--ca",
  "bank.corp.test=corp",
]);

const gateway = await EnvoyGateway.start([...orders, example], { INTROSPECTION_SECRET: SECRET });
const { client } = gateway;

await test("the example guards a route, with keys by TLS and a secret from the environment", async () => {
  const claims = { aud: "https://api.example.com", scope: "read:orders" };
  await answers(client, "missing_token");
  assert.equal((await answers(client, "allowed", { token: auth.token(claims) })).identity.subject, "user-7");
  assert.deepEqual(new Set(auth.serverNames), new Set(["auth.example.com"]));
  (await client.send({ token: auth.token(claims), method: "POST" })).expect("insufficient_scope");
  (await client.send({ token: auth.opaqueToken(claims) })).expect("allowed");
  assert.deepEqual(auth.calls.introspection.at(-1).headers.authorization, [`Basic ${btoa(`gateway:${SECRET}`)}`]);
});

await test("no client reaches a provider through the route that gives it a cluster", async () => {
  const token = auth.token({ aud: "https://api.example.com" });
  for (const value of [undefined, "", "x", String.raw`[^\s\S]`, "\xff"]) {
    const request = {
      token,
      host: "other.test",
      path: "/tokengate.auth.example.com",
      headers: { "x-matches-nothing": value },
    };
    assert.equal((await client.send(request)).status, 404);
  }
  assert.deepEqual(auth.calls.other, []);
});

await test("a route's own policy switches the Gateway's off, unless it sets mergeType", async () => {
  const own = (name, more) =>
    envoyGatewayResource("EnvoyExtensionPolicy", "edge", name, {
      targetRefs: [{ group: "gateway.networking.k8s.io", kind: "HTTPRoute", name: "orders" }],
      lua: [{ type: "Inline", inline: "function envoy_on_request(handle) end" }],
      ...more,
    });
  gateway.load([...orders, example, own("alone")]);
  await answers(client, "allowed");
  gateway.load([...orders, example, own("merged", { mergeType: "StrategicMerge" })]);
  await answers(client, "missing_token");
});

await test("providers are checked against their own authorities, and resource metadata is served", async () => {
  gateway.load([...orders, roots, several]);
  await answers(client, "allowed", { token: internal.token() });
  await answers(client, "allowed", { token: auth.token() });
  await answers(client, "discovery_failed", { token: misnamed.token() });
  assert.deepEqual(misnamed.calls.discovery, []);
  assert.equal((await client.send()).challenges.Bearer.resource_metadata, `https://api.test${METADATA}`);
  assert.equal((await client.send({ path: METADATA })).json.resource, "https://api.test/orders");
});

await test("the metadata route hides routes that have no hostnames, unless --any-host is given", async () => {
  const anywhere = application("anywhere");
  gateway.load([...anywhere, roots, several]);
  await answers(client, "HTTP 404");
  gateway.load([...anywhere, await generate(config(described), ["--any-host"])]);
  await answers(client, "missing_token");
  await answers(client, /^HTTP 200 .*"resource"/, { path: METADATA });
});

await test("the manual's policy loads the native module, which uses the generated cluster", async () => {
  const [proxy, policy] = nativeExample("EnvoyProxy");
  const [{ spec }, ...clusters] = documentsOf(example);
  policy.spec.dynamicModule[0].config.providers[0].cluster = spec.wasm[0].config.providers[0].cluster;
  gateway.load([...orders, ...clusters, { ...policy, metadata: { name: "native", namespace: "edge" } }], proxy.spec);
  await answers(client, "allowed", { token: auth.token({ aud: "orders" }) });
  (await client.send()).expect("missing_token");
});

await test("a failed pull closes the routes", async () => {
  gateway.load([...orders, await generate(config(), ["--name", "missing"], `${IMAGE}-missing`)]);
  await answers(client, "HTTP 500", { token: auth.token() });
});

// The manual warns of this: Envoy refuses the whole listener, and keeps the one without the filter.
await test("a new policy whose configuration does not load leaves the routes open", async () => {
  gateway.load(orders);
  await answers(client, "allowed");
  gateway.load([...orders, (await generate(config(), ["--name", "spoilt"])).replace("audience:", "audiense:")]);
  await until("Envoy to refuse the listener", () => /Listener rejected.*\n?.*spoilt/.test(gateway.daemon.log), 120_000);
  (await client.send()).expect("allowed");
});

await test("an API server with Envoy Gateway's definitions accepts the output", async () => {
  gateway.daemon.stop();
  const cluster = await Cluster.start();
  const folder = tool("envoy-gateway", "source/charts/gateway-helm/charts/crds/crds");
  await cluster.addDefinitions(folder, `${folder}/generated`);
  await cluster.addNamespaces("edge");
  const hub = { url: "http://192.0.2.1:8700", secret: { env: "HUB_SECRET" } };
  const others = [
    await generate(config({ hub, ...described }), ["--any-host", "--pull-secret", "pull"]),
    await generate(config(), [], "https://files.example.com/tokengate.wasm"),
  ];
  for (const manifest of [example, several, ...others]) await cluster.apply(manifest, "--dry-run=server");
  await assert.rejects(cluster.apply(example.replace("type: Image", "type: HTTP"), "--dry-run=server"), /is invalid/);
});
