// The unedited output of `generate istio`, applied with kubectl, under a real istiod and pilot-agent.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { documentsOf, inProject, written } from "../deploy/support/command.js";
import { httpsProvider, newAuthority } from "../deploy/support/https.js";
import { Backend } from "../support/backend.js";
import { until } from "../support/wait.js";
import { backendEntry, httpFilters, istioResource, Mesh, MESH_TOOLS } from "./support/mesh.js";
import { nativeExample } from "./support/native-example.js";
import { enterSandbox } from "./support/sandbox.js";
import { IMAGE, publicProvider, publishImage } from "./support/sites.js";

enterSandbox(MESH_TOOLS);

const SECRET = "from-the-pod";
const example = (name) => readFileSync(inProject(`envoy/istio/${name}.yaml`), "utf8");
const spoil = (manifest) => manifest.replace("audience:", "audiense:");
const generate = async (config, options, image = IMAGE) =>
  (await written(["generate", "istio", "-", "--image", image, ...options], config)).text;

const corporate = await newAuthority();
const auth = await publicProvider("auth", "https://auth.example.com");
const vendor = await publicProvider("vendor", "https://login.vendor.test:8443");
const keyHost = await publicProvider("keys", "https://keys.vendor.test");
const internal = await publicProvider("internal", "https://sso.corp.test", await corporate.certify("sso.corp.test"));
const atAddress = await httpsProvider(
  "address",
  (port) => `https://127.0.0.1:${port}`,
  await corporate.certify("127.0.0.1"),
);
const hubHost = await publicProvider("hub", "https://hub.example.com");
const impostors = {
  "another name": await publicProvider("misnamed", "https://bank.corp.test", await corporate.certify("other.test")),
  "another authority": await publicProvider("untrusted", "https://shop.test", await corporate.certify("shop.test")),
};
keyHost.keys = vendor.keys;
vendor.metadata.jwks_uri = keyHost.urls.keys;

const backend = await Backend.start();
const extensionProviders = [{ name: "judge", envoyExtAuthzHttp: { service: "judge.internal", port: 80 } }];
const [mesh, registry] = await Promise.all([Mesh.start({ meshConfig: { extensionProviders } }), publishImage()]);
const { cluster } = mesh;
await cluster.addNamespaces("shop", "edge", "ingress");
await cluster.apply([backendEntry("istio-system", "judge.internal", backend.port)]);
let nextPort = 8083;

const env = { INTROSPECTION_SECRET: SECRET, HUB_SECRET: "long-enough-for-a-hub" };
const claims = { aud: "https://api.example.com", scope: "read:orders" };
const token = auth.token(claims);
const config = (more) => ({ providers: [auth.config({ audience: claims.aud, cluster: undefined })], ...more });

const KINDS = {
  "a sidecar": {
    namespace: "shop",
    options: ["--selector", "app=orders"],
    manifest: example("sidecar"),
    attachment: { selector: { matchLabels: { app: "orders" } } },
    start: () =>
      mesh.startSidecar({ name: "orders", namespace: "shop", labels: { app: "orders" }, env }, 8080, backend.port),
  },
  "a Gateway of the Gateway API": {
    namespace: "edge",
    options: ["--gateway", "public"],
    manifest: example("gateway"),
    attachment: { targetRefs: [{ group: "gateway.networking.k8s.io", kind: "Gateway", name: "public" }] },
    start: () => mesh.startGateway({ name: "public", namespace: "edge", env }, 8081, backend.port),
  },
  "an ingress gateway": {
    namespace: "ingress",
    options: ["--ingress", "istio=ingressgateway"],
    attachment: { selector: { matchLabels: { istio: "ingressgateway" } } },
    start: () =>
      mesh.startIngress(
        { name: "in", namespace: "ingress", labels: { istio: "ingressgateway" }, env },
        8082,
        backend.port,
      ),
  },
};

for (const [kind, { namespace, options: target, manifest, attachment, start }] of Object.entries(KINDS)) {
  const options = ["--namespace", namespace, ...target];
  const applied = manifest ?? (await generate(example("tokengate"), options));
  const second = await generate(config(), [...options, "--name", "second"]);
  const policy = (spec) => [
    istioResource("security", "AuthorizationPolicy", namespace, "own", { ...attachment, ...spec }),
  ];

  await test(kind, async (t) => {
    const proxy = await start();
    t.after(() => proxy.agent.stop());
    const send = (request) => proxy.client.send(request);
    async function reopen(old) {
      await cluster.delete(old);
      await proxy.answers("allowed");
    }

    await t.test("is open until the agent has pulled the module, and then asks for a token", async () => {
      await proxy.answers("allowed");
      await cluster.apply(applied);
      await proxy.answers("missing_token");
      assert.match(registry.log, /GET \/v2\/tokengate\/blobs\/sha256:\w+ HTTP\/1.1" 200/);
      (await send({ path: "/health" })).expect("allowed");
    });

    await t.test("gets the keys by TLS, and passes a good token with its headers", async () => {
      const reply = await proxy.answers("allowed", { token, headers: { "x-auth-subject": "admin" } });
      assert.deepEqual([reply.identity.subject, reply.identity.scopes], ["user-7", "read:orders"]);
      assert.deepEqual(new Set(auth.serverNames), new Set(["auth.example.com"]));
      assert.deepEqual(auth.calls.keys.at(-1).headers.host, ["auth.example.com"]);
      (await send({ token, method: "POST" })).expect("insufficient_scope");
      (await send({ token: auth.token({ ...claims, exp: 1 }) })).expect("token_expired");
    });

    await t.test("introspects with the secret from the proxy's environment", async () => {
      (await send({ token: auth.opaqueToken(claims) })).expect("allowed");
      assert.deepEqual(auth.calls.introspection.at(-1).headers.authorization, [`Basic ${btoa(`gateway:${SECRET}`)}`]);
      assert.ok(!proxy.agent.log.includes(SECRET) && !proxy.agent.log.includes(token));
    });

    await t.test("lets an AuthorizationPolicy decide on the headers, which a client cannot forge", async () => {
      const rule = policy({ rules: [{ when: [{ key: "request.headers[x-auth-client-id]", values: ["shop"] }] }] });
      await cluster.apply(rule);
      const forged = { headers: { "x-auth-client-id": "shop" } };
      await proxy.answers(/403 RBAC/, { token: auth.token({ ...claims, client_id: "other" }), ...forged });
      assert.match((await send({ path: "/health", ...forged })).outcome, /403 RBAC/);
      (await send({ token })).expect("allowed");
      await cluster.delete(rule);
    });

    await t.test("takes up a changed plugin", async () => {
      await cluster.apply(await generate(config({ routes: [{ path: "/orders", scopes: "audit" }] }), options));
      await proxy.answers("insufficient_scope", { token });
      await proxy.answers("allowed", { token: auth.token({ ...claims, scope: "audit" }) });
    });

    await t.test("keeps the last good configuration when a change does not load", async () => {
      await cluster.apply(spoil(applied));
      await until("Envoy's complaint", () => proxy.agent.log.includes("audiense"));
      (await send({ token })).expect("insufficient_scope");
    });

    await t.test("closes when a new plugin's configuration does not load", async () => {
      await reopen(applied);
      await cluster.apply(spoil(second));
      await proxy.answers("HTTP 500", { token });
      assert.equal((await send()).outcome, "HTTP 500");
    });

    await t.test("closes when the pull fails, and takes tokens once the plugin is mended", async () => {
      await reopen(second);
      const name = ["--name", "third"];
      await cluster.apply(await generate(config(), [...options, ...name], `${IMAGE}-missing`));
      await proxy.answers(/403 RBAC/, { token });
      assert.match((await send()).outcome, /403 RBAC/);
      await cluster.apply(await generate(config(), [...options, ...name]));
      await proxy.answers("allowed", { token });
      (await send()).expect("missing_token");
    });
  });
}

/** Applies a manifest, and then starts a sidecar for it in a namespace of its own. */
async function guarded(t, namespace, manifest) {
  await cluster.addNamespaces(namespace);
  await cluster.apply(manifest.replaceAll("namespace: shop", `namespace: ${namespace}`), "--namespace", namespace);
  const workload = { name: "orders", namespace, labels: { app: "orders" }, env };
  const proxy = await mesh.startSidecar(workload, nextPort++, backend.port);
  t.after(() => proxy.agent.stop());
  return proxy;
}

await test("a pod that starts with a configuration that does not load is closed", async (t) => {
  const proxy = await guarded(t, "spoilt", spoil(example("sidecar")));
  for (const request of [{}, { token }, { path: "/health" }]) {
    assert.equal((await proxy.client.send(request)).outcome, "HTTP 500");
  }
});

// The manual warns of this.
await test("after a change that does not load, Envoy refuses new listeners, and so new policies", async (t) => {
  const proxy = await guarded(t, "stuck", example("sidecar"));
  const manifest = example("sidecar").replaceAll("namespace: shop", "namespace: stuck");
  const closed = (name) => [istioResource("security", "AuthorizationPolicy", "stuck", name, {})];
  await cluster.apply(spoil(manifest));
  await until("Envoy to refuse the plugin", () => proxy.agent.log.includes("TypedExtensionConfig rejected"));
  await cluster.apply(closed("first"));
  await until("Envoy to refuse the listener", () => proxy.agent.log.includes("Listener rejected"));
  await proxy.answers("allowed", { token });

  await cluster.apply(manifest.replace("/health", "/live"));
  await proxy.answers("missing_token", { path: "/health" });
  await cluster.apply(closed("second"));
  await proxy.answers(/403 RBAC/, { token });
});

await test("resources of version 0.1.0 work, and applying today's over them leaves none behind", async (t) => {
  const proxy = await guarded(t, "old", readFileSync(new URL("support/istio-0.1.0.yaml", import.meta.url), "utf8"));
  const names = async () =>
    (await proxy.sent()).clusters.map(({ name }) => name).filter((name) => name.includes("auth."));
  await proxy.answers("allowed", { token });
  assert.deepEqual(await names(), ["outbound|20443||auth.example.com"]);

  await cluster.apply(example("sidecar").replaceAll("namespace: shop", "namespace: old"));
  const alias = "outbound|80||auth.example.com.tokengate.internal";
  await until("the old cluster to go", async () => String(await names()) === alias);
  await until("the new plugin", async () =>
    (await proxy.admin.send({ path: "/config_dump?resource=ecds_filters" })).body.includes(alias),
  );
  await proxy.answers("allowed", { token: auth.opaqueToken(claims) });
  assert.equal((await cluster.get("serviceentries,destinationrules", "-n", "old")).items.length, 2);
});

await test("the manual's EnvoyFilter loads the native module, which uses the generated cluster", async (t) => {
  const [, ...clusters] = documentsOf(example("sidecar").replaceAll("namespace: shop", "namespace: native"));
  const items = [...nativeExample("EnvoyFilter"), ...clusters];
  const proxy = await guarded(t, "native", JSON.stringify({ apiVersion: "v1", kind: "List", items }));
  await proxy.answers("missing_token");
  await proxy.answers("allowed", { token: auth.token({ aud: "orders" }) });
});

await test("several providers", async (t) => {
  const all = [vendor, internal, atAddress, ...Object.values(impostors)];
  const providers = all.map((idp) => idp.config({ cluster: undefined }));
  const hub = { url: hubHost.issuer, secret: { env: "HUB_SECRET" }, when_stale: "allow" };
  const roots = ["sso.corp.test", "bank.corp.test", "127.0.0.1"].flatMap((host) => [
    "--ca",
    `${host}=${corporate.path}`,
  ]);
  const proxy = await guarded(
    t,
    "several",
    await generate({ providers, hub }, ["--host", "keys.vendor.test", ...roots]),
  );

  await t.test("are reached under their own names, ports and authorities", async () => {
    for (const idp of [vendor, internal, atAddress]) await proxy.answers("allowed", { token: idp.token() });
    assert.deepEqual(vendor.calls.discovery[0].headers.host, ["login.vendor.test:8443"]);
    assert.deepEqual(new Set(keyHost.serverNames), new Set(["keys.vendor.test"]));
  });

  await t.test("leave the hub a cluster of its own", async () => {
    const { url, headers } = await until("a call to the hub", () => hubHost.calls.other[0]);
    assert.match(url, /^\/v1\/revocations/);
    assert.deepEqual([headers.host, hubHost.serverNames[0]], [["hub.example.com"], "hub.example.com"]);
  });

  for (const [fault, idp] of Object.entries(impostors)) {
    await t.test(`get nothing if their certificate is of ${fault}`, async () => {
      (await proxy.client.send({ token: idp.token() })).expect("discovery_failed");
      assert.deepEqual(Object.values(idp.calls).flat(), []);
    });
  }

  await t.test("have their metrics exported with Istio's default settings", async () => {
    const { body } = await proxy.admin.send({ path: "/stats/prometheus" });
    assert.match(body, /^tokengate_allowed\S* [1-9]/m);
    assert.match(body, /^tokengate_provider_vendor_keys\S* 1$/m);
  });

  await t.test("come after CUSTOM authorization, and before ALLOW and DENY", async () => {
    const rules = [{ to: [{ operation: { ports: ["1"], paths: ["/admin"] } }] }];
    await cluster.apply([
      istioResource("security", "AuthorizationPolicy", "several", "custom", {
        action: "CUSTOM",
        provider: { name: "judge" },
        rules,
      }),
      istioResource("security", "AuthorizationPolicy", "several", "deny", { action: "DENY", rules }),
    ]);
    const order = await until("both policies", async () => {
      const inbound = (await proxy.sent()).listeners.find(({ trafficDirection }) => trafficDirection === "INBOUND");
      const names = httpFilters(inbound.filterChains[0])
        .map((name) => /ext_authz|tokengate|rbac/.exec(name)?.[0])
        .filter(Boolean);
      return names.length === 4 && names;
    });
    // The first decides whether the CUSTOM policy applies.
    assert.deepEqual(order, ["rbac", "ext_authz", "tokengate", "rbac"]);
  });
});
