// The unedited output of `generate istio`, applied with kubectl, under a real istiod and pilot-agent.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { inProject, written } from "../deploy/support/command.js";
import { newAuthority } from "../deploy/support/https.js";
import { Backend } from "../support/backend.js";
import { until } from "../support/wait.js";
import { istioResource, Mesh, MESH_TOOLS } from "./support/mesh.js";
import { enterSandbox } from "./support/sandbox.js";
import { IMAGE, publicProvider, publishImage } from "./support/sites.js";

enterSandbox(MESH_TOOLS);

const SECRET = "from-the-pod";
const example = (name) => readFileSync(inProject(`envoy/istio/${name}.yaml`), "utf8");
const generate = async (config, options, image = IMAGE) =>
  (await written(["generate", "istio", "-", "--image", image, ...options], config)).text;

const corporate = await newAuthority();
const auth = await publicProvider("auth", "https://auth.example.com");
const vendor = await publicProvider("vendor", "https://login.vendor.test:8443");
const keyHost = await publicProvider("keys", "https://keys.vendor.test");
const internal = await publicProvider("internal", "https://sso.corp.test", await corporate.certify("sso.corp.test"));
const impostors = {
  "another name": await publicProvider("misnamed", "https://bank.corp.test", await corporate.certify("other.test")),
  "another authority": await publicProvider("untrusted", "https://shop.test", await corporate.certify("shop.test")),
};
keyHost.keys = vendor.keys;
vendor.metadata.jwks_uri = keyHost.urls.keys;

const backend = await Backend.start();
const [mesh, registry] = await Promise.all([Mesh.start(), publishImage()]);
const { cluster } = mesh;
await cluster.addNamespaces("shop", "edge", "ingress");

const env = { INTROSPECTION_SECRET: SECRET };
const claims = { aud: "https://api.example.com", scope: "read:orders" };
const token = auth.token(claims);
const config = (more) => ({ providers: [auth.config({ audience: claims.aud, cluster: undefined })], ...more });

const KINDS = {
  "a sidecar": {
    namespace: "shop",
    options: ["--selector", "app=orders"],
    manifest: example("sidecar"),
    attachment: { selector: { matchLabels: { app: "orders" } } },
    start: () => mesh.startSidecar({ name: "orders", namespace: "shop", labels: { app: "orders" }, env }, 8080, backend.port),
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
    start: () => mesh.startIngress({ name: "in", namespace: "ingress", labels: { istio: "ingressgateway" }, env }, 8082, backend.port),
  },
};

for (const [kind, { namespace, options: target, manifest, attachment, start }] of Object.entries(KINDS)) {
  const options = ["--namespace", namespace, ...target];
  const applied = manifest ?? (await generate(example("tokengate"), options));
  const apply = async (settings, image) => cluster.apply(await generate(settings, options, image));
  const policy = (spec) => [istioResource("security", "AuthorizationPolicy", namespace, "own", { ...attachment, ...spec })];

  await test(kind, async (t) => {
    const proxy = await start();
    t.after(() => proxy.agent.stop());
    const send = (request) => proxy.client.send(request);
    async function reopen() {
      await cluster.delete(applied);
      await proxy.answers("allowed");
    }

    await t.test("is open until the agent has pulled the module, and then asks for a token", async () => {
      await proxy.answers("allowed");
      await cluster.apply(applied);
      await proxy.answers("missing_token");
      assert.match(registry.log, /GET \/v2\/tokengate\/blobs\/.*istio|GET \/v2\/tokengate\/blobs\/.*go-containerregistry/);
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
      await apply(config({ routes: [{ path: "/orders", scopes: "audit" }] }));
      await proxy.answers("insufficient_scope", { token });
      await proxy.answers("allowed", { token: auth.token({ ...claims, scope: "audit" }) });
    });

    const broken = applied.replace("audience:", "audiense:");
    await t.test("keeps the last good configuration when a change does not load", async () => {
      await cluster.apply(broken);
      await until("Envoy's complaint", () => proxy.agent.log.includes("audiense"));
      (await send({ token })).expect("insufficient_scope");
    });

    await t.test("closes when its first configuration does not load", async () => {
      await reopen();
      await cluster.apply(broken);
      await proxy.answers(/^HTTP 5/, { token });
      const count = backend.count;
      assert.match((await send()).outcome, /^HTTP 5/);
      assert.equal(backend.count, count);
    });

    await t.test("closes when the pull fails, and opens to tokens when the plugin is mended", async () => {
      await apply(config(), `${IMAGE}-missing`);
      await proxy.answers(/403 RBAC/, { token });
      assert.match((await send()).outcome, /403 RBAC/);
      await apply(config());
      await proxy.answers("allowed", { token });
      (await send()).expect("missing_token");
    });
  });
}

describe("other providers", () => {});
