// What `generate envoy-gateway` writes, checked against the published schemas. tests/peers runs it.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { AUDIENCE } from "../support/provider.js";
import { inProject, refused, written } from "./support/command.js";
import { assertValid } from "./support/schemas.js";

const IMAGE = "oci://registry.example.com/tokengate:0.1.0";
const withImage = (image, ...more) => [
  "generate",
  "envoy-gateway",
  "-",
  "--image",
  image,
  "--gateway",
  "public",
  ...more,
];
const command = (...more) => withImage(IMAGE, ...more);
const example = (path) => readFileSync(inProject(`envoy/${path}.yaml`), "utf8");
const provider = (more) => ({ issuer: "https://a.test", audience: AUDIENCE, ...more });
const one = (settings) => ({ providers: [provider(settings)] });

/** The output's `spec`s by kind, each checked against its schema. */
async function generate(call, config) {
  const { documents } = await written(call, config);
  const byKind = {};
  for (const resource of documents) {
    await assertValid(resource);
    (byKind[resource.kind] ??= []).push(resource.spec);
  }
  return { ...byKind, documents, wasm: documents[0].spec.wasm[0] };
}

test("the checked-in example is what the command writes", async () => {
  const call = [command("--namespace", "edge"), example("istio/tokengate")];
  const { text, warnings } = await written(...call);
  assert.deepEqual([text, warnings], [example("envoy-gateway"), ""]);
  const { wasm } = await generate(...call);
  assert.deepEqual([wasm.failOpen, wasm.env.hostKeys], [false, ["INTROSPECTION_SECRET"]]);
});

test("each host gets one route, whose cluster its providers name", async () => {
  const providers = [
    provider({ id: "a", userinfo: { endpoint: "https://b.test:8443/me" } }),
    provider({ id: "b", issuer: "https://a.test/b" }),
  ];
  const { documents, wasm } = await generate(command(), { providers });
  const routes = documents.filter(({ kind }) => kind === "HTTPRoute");
  const [a, b, ...rest] = routes.map(({ metadata }) => `httproute/${metadata.namespace}/${metadata.name}/rule/0`);
  assert.deepEqual(rest, []);
  assert.deepEqual(
    wasm.config.providers.map(({ cluster }) => cluster),
    [{ "a.test:443": a, "b.test:8443": b }, { "a.test:443": a }],
  );
});

for (const [issuer, endpoint, certified] of [
  ["https://a.test.", { fqdn: { hostname: "a.test", port: 443 } }, "a.test"],
  ["http://sso:8080", { fqdn: { hostname: "sso.edge.svc.cluster.local", port: 8080 } }],
  ["https://sso.auth.svc", { fqdn: { hostname: "sso.auth.svc.cluster.local", port: 443 } }, "sso.auth.svc"],
  ["http://192.0.2.1", { ip: { address: "192.0.2.1", port: 80 } }],
]) {
  test(`${issuer} gets a Backend ${certified ? "with" : "without"} TLS`, async () => {
    const { Backend, BackendTLSPolicy } = await generate(command("-n", "edge"), one({ issuer }));
    assert.deepEqual([Backend, BackendTLSPolicy?.[0].validation.hostname], [[{ endpoints: [endpoint] }], certified]);
  });
}

test("a route's cluster that the configuration names is kept, and any other replaced with a warning", async () => {
  const config = one({ cluster: "httproute/auth/sso/rule/1" });
  const { documents, wasm } = await generate(command(), config);
  assert.deepEqual([documents.length, wasm.config], [1, config]);
  assert.match((await written(command(), one({ cluster: "idp" }))).warnings, /is no cluster of Envoy Gateway's/);
});

test("the hub gets a route as a provider does", async () => {
  const hub = { url: "http://hub:8700", secret: { env: "HUB_SECRET" } };
  const { wasm, Backend } = await generate(command(), { ...one(), hub });
  assert.equal(wasm.config.hub.cluster, "httproute/default/tokengate.hub.port-8700/rule/0");
  assert.deepEqual(Backend[1].endpoints, [{ fqdn: { hostname: "hub.default.svc.cluster.local", port: 8700 } }]);
});

test("resource metadata gets a route for each host", async () => {
  const resources = ["https://api.test/mcp", "https://other.test:8443", "https://api.test/files/"];
  const { HTTPRoute } = await generate(command(), {
    ...one(),
    resource_metadata: resources.map((resource) => ({ resource })),
  });
  const base = "/.well-known/oauth-protected-resource";
  assert.deepEqual(
    HTTPRoute.slice(1).map(({ hostnames, rules }) => [hostnames, rules[0].matches.map(({ path }) => path.value)]),
    [
      [["api.test"], [`${base}/mcp`, `${base}/files`]],
      [["other.test"], [base]],
    ],
  );
});

test("a metadata route that could hide others draws a warning, with its cure", async () => {
  const config = {
    ...one(),
    resource_metadata: ["https://a.test/mcp", "https://b.test/mcp"].map((resource) => ({ resource })),
  };
  assert.match((await written(command(), config)).warnings, /names a\.test, which hides.*--any-host/);
  const { warnings, documents } = await written(command("--any-host"), config);
  const { hostnames, rules } = documents.at(-1).spec;
  assert.deepEqual([warnings, hostnames, rules[0].matches.length], ["", undefined, 1]);
});

test("options reach the manifests", async () => {
  const { wasm, BackendTLSPolicy } = await generate(command("--pull-secret", "pull", "--ca", "corp-ca"), one());
  assert.deepEqual(wasm.code.image, { url: "registry.example.com/tokengate:0.1.0", pullSecretRef: { name: "pull" } });
  const caCertificateRefs = [{ group: "", kind: "ConfigMap", name: "corp-ca" }];
  assert.deepEqual(BackendTLSPolicy[0].validation, { hostname: "a.test", caCertificateRefs });
  const url = "https://files.test/tokengate.wasm";
  assert.deepEqual((await generate(withImage(url), one())).wasm.code, { type: "HTTP", http: { url } });
});

test("what Envoy Gateway cannot do is refused", async () => {
  await refused(/give https:\/\/192\.0\.2\.1.* a host name/, command(), one({ issuer: "https://192.0.2.1" }));
  await refused(/loopback/, command(), one({ issuer: "http://localhost:8080" }));
  await refused(/ConfigMap's name/, command("--ca", "/etc/ca.pem"), one());
  await refused(/needs the native module/, command(), { ...one(), forward: { metadata: "claims" } });
  await refused(/pulls from/, withImage("file:///tokengate.wasm"), one());
});
