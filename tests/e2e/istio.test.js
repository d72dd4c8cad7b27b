// An Envoy shaped as Istio shapes it: pluginConfig as JSON with sorted keys and numbers that have been
// doubles, no vm_id, clusters named outbound|PORT||HOST, and every WasmPlugin of a module in one VM.
import assert from "node:assert/strict";
import { after, describe, test } from "node:test";
import { cluster, listener, tokengateFilter } from "../support/bootstrap.js";
import { startGateway } from "../support/gateway.js";
import { SigningKey } from "../support/keys.js";
import { AUDIENCE, Provider } from "../support/provider.js";
import { tally } from "../support/reply.js";
import { concurrently, until } from "../support/wait.js";

const SECRET = "from-the-pod-s3cret";

function sorted(value) {
  if (Array.isArray(value)) return value.map(sorted);
  if (typeof value !== "object") return value;
  const names = Object.keys(value).sort();
  return Object.fromEntries(names.map((name) => [name, sorted(value[name])]));
}

function wasmPlugin(name, pluginConfig) {
  const text = JSON.stringify(sorted(pluginConfig)).replace(":10000000", ":1e+07");
  const vm = { environment_variables: { host_env_keys: ["IDP_SECRET"] } };
  return { ...tokengateFilter(text, { plugin: { name, failure_policy: "FAIL_RELOAD" }, vm }), name };
}

const sameKid = () => new SigningKey("ES256", { kid: "1" });
const outside = await Provider.start({ issuer: "https://login.vendor.test/", key: sameKid() });
const inside = await Provider.start({ issuer: "http://sso.auth.svc.cluster.local:8080/realms/a", key: sameKid() });
const keyHost = await Provider.start({ issuer: "https://keys.vendor.test", key: outside.key });
outside.metadata.jwks_uri = keyHost.urls.keys;

// Neither provider has an id, so both are `default`.
const introspection = { client_id: "mesh", client_secret: { env: "IDP_SECRET" }, auth: "post" };
const shop = wasmPlugin("shop.tokengate", {
  routes: [
    { path: "/z/open", auth: "none" },
    { path: "/z/*", scopes: "admin" },
    { path: "/a/*", auth: "deny" },
  ],
  providers: [{ issuer: outside.issuer, audience: AUDIENCE, introspection, max_lifetime_seconds: 10_000_000 }],
});
const billing = wasmPlugin("billing.tokengate", {
  providers: [{ issuer: inside.issuer, audience: AUDIENCE, jwks_cooldown_seconds: 0 }],
  token_from: { header: "x-service-token" },
  realm: "billing",
});

const { envoy, stop } = await startGateway({
  listeners: [
    listener("shop", { filters: [shop] }),
    listener("billing", { filters: [billing] }),
    listener("both", { filters: [shop, billing] }),
  ],
  dynamicClusters: [
    cluster("outbound|443||login.vendor.test", outside.port),
    cluster("outbound|443||keys.vendor.test", keyHost.port),
    cluster("outbound|8080||sso.auth.svc.cluster.local", inside.port),
  ],
  workers: 2,
  env: { IDP_SECRET: SECRET },
  secrets: [SECRET],
});
after(() => stop().finally(() => [outside, inside, keyHost].forEach((provider) => provider.stop())));
const send = (name, request) => envoy.client(name).send(request);
const asService = (token) => ({ headers: { "x-service-token": token } });

test("each host is reached through the cluster that Istio names for it", async () => {
  (await send("shop", { token: outside.token() })).expect("allowed");
  (await send("billing", asService(inside.token()))).expect("allowed");
  assert.deepEqual(keyHost.calls.keys[0].headers.host, ["keys.vendor.test"]);
  assert.deepEqual(inside.calls.keys[0].headers.host, ["sso.auth.svc.cluster.local:8080"]);
});

test("sorting the keys leaves the routes in their order", async () => {
  (await send("shop", { path: "/z/open" })).expect("allowed");
  (await send("shop", { path: "/z/other", token: outside.token() })).expect("insufficient_scope");
  (await send("shop", { path: "/a/b" })).expect("access_denied");
});

test("a secret comes from the proxy's environment", async () => {
  (await send("shop", { token: outside.opaqueToken() })).expect("allowed");
  assert.equal(new URLSearchParams(outside.calls.introspection[0].body).get("client_secret"), SECRET);
});

describe("two plugins in one VM", () => {
  test("keep their own settings", async () => {
    assert.equal((await send("shop")).challenges.Bearer.realm, "api");
    assert.equal((await send("billing", { path: "/z/open" })).challenges.Bearer.realm, "billing");
  });

  test("keep their own keys and tokens, under one provider id and one kid", async () => {
    const token = outside.token();
    (await send("shop", { token })).expect("allowed");
    (await send("billing", asService(token))).expect("untrusted_issuer");
    (await send("billing", asService(inside.token({}, { key: outside.key })))).expect("signature_invalid");
    (await send("shop", { token: outside.token({}, { key: inside.key }) })).expect("signature_invalid");
  });

  test("each wake their own waiting requests", async () => {
    const next = new SigningKey();
    inside.keys.push(next.jwk());
    const releases = [outside.hold("introspection"), inside.hold("keys")];
    const replies = concurrently(20, (index) =>
      index % 2
        ? send("shop", { token: outside.opaqueToken() })
        : send("billing", asService(inside.token({}, { key: next }))),
    );
    const open = (name) => envoy.stat(`http.${name}.downstream_rq_active`);
    await until("all to wait", async () => (await open("shop")) + (await open("billing")) === 20);
    for (const release of releases) release();
    assert.deepEqual(tally(await replies), { allowed: 20 });
  });

  test("must both agree when they guard one listener", async () => {
    const service = asService(inside.token({ sub: "billing-job" }));
    assert.equal((await send("both", { token: outside.opaqueToken(), ...service })).identity.subject, "billing-job");
    assert.equal((await send("both", service)).challenges.Bearer.realm, "api");
    assert.equal((await send("both", { token: outside.token() })).challenges.Bearer.realm, "billing");
  });
});
