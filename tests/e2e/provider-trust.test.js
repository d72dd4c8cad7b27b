// A provider speaks for its own tenants, is called only where it should be, and costs a bounded amount.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { cluster } from "../support/bootstrap.js";
import { SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";
import { answer, unknownOpaqueToken } from "../support/provider.js";
import { LoopbackServer } from "../support/server.js";

const lab = await openLab();
const [north, open] = [await lab.provider(), await lab.provider()];
const serveTenants = (match_claim) =>
  lab.serve({
    providers: [north.config({ introspection: {} }), open.config()],
    tenants: { from: { header: "x-org" }, providers: { north: north.name }, match_claim },
    routes: [{ providers: [north.name, open.name] }],
  });
const [matching, lenient] = [await serveTenants(true), await serveTenants(false)];

describe("a provider that a tenant maps to", () => {
  const refusesFor = async (gate, org, token) => {
    const { outcome } = await gate.send({ token, headers: { "x-org": org } });
    assert.match(outcome, /^(untrusted_issuer|invalid_claim|invalid_token_format)$/);
  };

  test("speaks for that tenant, whatever it calls it", async () => {
    await matching.expect("allowed", { token: north.token({ tenant_id: "north" }), headers: { "x-org": "north" } });
    const reply = await lenient.send({ token: north.token({ tenant_id: "8f14e45f" }), headers: { "x-org": "north" } });
    assert.equal(reply.identity.tenant, "north");
  });

  test("speaks for no unmapped tenant, which another provider may", async () => {
    for (const gate of [matching, lenient]) {
      await refusesFor(gate, "south", north.token({ tenant_id: "south" }));
      await refusesFor(gate, "south", north.opaqueToken({ tenant_id: "south" }));
      await gate.expect("allowed", { token: open.token({ tenant_id: "south" }), headers: { "x-org": "south" } });
    }
  });

  test("cannot name one in the token alone", () => refusesFor(lenient, undefined, north.token({ tenant_id: "south" })));

  test("cannot serve one by naming none", () => refusesFor(lenient, "south", north.token()));
});

test("an answer with no issuer is held to tenant_ids", async () => {
  const idp = await lab.provider();
  const issuer = [idp.issuer, `${idp.issuer}/{tenantid}`];
  const gate = await lab.serve({ providers: [idp.config({ issuer, tenant_ids: "ours", introspection: {} })] });
  await gate.expect("allowed", { token: idp.opaqueToken({ iss: undefined, tid: "ours" }) });
  await gate.expect("untrusted_issuer", { token: idp.opaqueToken({ iss: undefined, tid: "theirs" }) });
});

test("providers whose URLs differ only in the query share no key and no answer", async () => {
  const [first, second] = [await lab.provider(), await lab.provider()];
  const server = await lab.provider();
  for (const [endpoint, app] of [
    ["keys", first],
    ["discovery", second],
  ]) {
    server.urls[endpoint] = `${server.issuer}/keys?app=${app.name}`;
    server.scripts[endpoint] = answer(200, { keys: app.keys });
  }
  server.urls.introspection += `?app=${first.name}`;
  server.urls.userinfo = `${server.issuer}/introspect?app=${second.name}`;
  server.scripts.userinfo = answer(200, { active: false });
  const settings = ({ name }) => ({
    cluster: server.cluster,
    jwks_uri: `${server.issuer}/keys?app=${name}`,
    introspection: { endpoint: `${server.issuer}/introspect?app=${name}` },
  });
  const gate = await lab.serve({
    providers: [first, second].map((idp) => idp.config(settings(idp))),
    routes: [{ path: "/second", providers: second.name }, { providers: first.name }],
  });
  const opaque = server.opaqueToken({ iss: undefined });
  for (const token of [first.token(), opaque]) await gate.expect("allowed", { token });
  await gate.expect("key_not_found", { path: "/second", token: second.token({}, { key: first.key }) });
  await gate.expect("allowed", { path: "/second", token: second.token() });
  await gate.expect("token_revoked", { path: "/second", token: opaque });
});

describe("a discovery document that points into the mesh", () => {
  /** A provider that is reached by Istio's cluster names, and a service that counts what reaches it. */
  async function mesh(host, settings = () => ({})) {
    const idp = await lab.provider();
    const reached = [];
    const service = await new LoopbackServer((request, response) => {
      reached.push(request.url);
      answer(200, { ...idp.claims(), active: true, keys: idp.keys })(response);
    }).listen();
    const port = 8000 + ++meshes;
    await lab.addCluster(cluster(`outbound|443||${new URL(idp.issuer).host}`, idp.port));
    await lab.addCluster(cluster(`outbound|${port}||${host.toLowerCase()}`, service.port));
    const inside = `https://${host}:${port}`;
    idp.metadata = {
      jwks_uri: `${inside}/keys`,
      introspection_endpoint: `${inside}/cancel`,
      userinfo_endpoint: `${inside}/me`,
    };
    const gate = await lab.serve({
      providers: [idp.config({ cluster: undefined, introspection: {}, userinfo: {}, ...settings(host, port) })],
      routes: [{ path: "/me", userinfo: true }],
    });
    const requests = [{ token: idp.token() }, { token: unknownOpaqueToken() }];
    const statuses = [];
    for (const request of [...requests, { path: "/me", token: unknownOpaqueToken() }]) {
      statuses.push((await gate.send(request)).status);
    }
    service.stop();
    return { statuses, reached };
  }
  let meshes = 0;

  for (const host of ["pay.shop.svc.cluster.local", "Pay.Shop.SVC.corp.test", "pay.shop.svc.cluster.local.", "pay"]) {
    test(`sends no call to ${host}`, async () => {
      assert.deepEqual(await mesh(host), { statuses: [503, 503, 503], reached: [] });
    });
  }

  test("is followed where the configuration names the host", async () => {
    const named = (host, port) => ({ cluster: { [host]: `outbound|${port}||${host}` } });
    assert.deepEqual((await mesh("sso.auth.svc.cluster.local", named)).statuses, [200, 200, 200]);
  });

  test("is followed to another outside host", async () => {
    assert.deepEqual((await mesh("keys.cdn.test")).statuses, [200, 200, 200]);
  });
});

describe("many keys under one kid", () => {
  const keys = Array.from({ length: 60 }, () => new SigningKey("ES256", { kid: "same" }));
  const checks = (counts) => (counts["verify.host"] ?? 0) + (counts["verify.wasm"] ?? 0);

  test("cost eight checks for a token, also when it causes a fetch that brings nothing new", async () => {
    const idp = await lab.provider({ key: keys[7] });
    idp.keys = keys.map((key) => key.jwk());
    const gate = await lab.serve({ providers: [idp.config({ jwks_cooldown_seconds: 600 })] });
    await gate.expect("allowed", { token: idp.token() });
    const send = () => gate.expect("signature_invalid", { token: idp.token({}, { key: keys.at(-1) }) });
    assert.ok(checks(await lab.counted(send)) <= 16);
    assert.equal(checks(await lab.counted(send)), 8);
  });
});

describe("a key that names its issuer", () => {
  const [T1, T2] = [crypto.randomUUID(), crypto.randomUUID()];
  const tenantKey = new SigningKey();
  const [v2, v1] = [(tid) => `https://login.test/${tid}/v2.0`, (tid) => `https://sts.test/${tid}/`];
  const keys = [north.key.jwk({ issuer: v2("{tenantid}") }), tenantKey.jwk({ issuer: v2(T1) })];
  const setUps = {
    "both templates": { issuer: [v2("{tenantid}"), v1("{tenantid}")], tenant_ids: "*" },
    "each tenant's two issuers, written out": { issuer: [v2(T1), v1(T1), v2(T2), v1(T2)] },
  };
  for (const [name, settings] of Object.entries(setUps)) {
    describe(`serves that tenant's version 1 tokens, and no other's: ${name}`, () => {
      let gate;
      const send = async ([tid, key]) => {
        gate ??= await lab.serve({ providers: [north.config({ preset: "entra", jwks: { keys }, ...settings })] });
        return gate.send({ token: north.token({ iss: v1(tid), tid, appid: "shop" }, { key }) });
      };
      outcomes(send, {
        allowed: { "a key for all tenants": [T2, north.key], "the tenant's own key": [T1, tenantKey] },
        key_not_found: { "another tenant's key": [T2, tenantKey] },
      });
    });
  }
});
