// How Envoy presents a request to a filter, and a call that went wrong.
import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { describe, test } from "node:test";
import { cluster, typed } from "../support/bootstrap.js";
import { Holder } from "../support/holder.js";
import { SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { answer, FAULTS } from "../support/provider.js";

const lab = await openLab();
const { idp, gate } = await lab.setUp();
const holder = new Holder((claims) => idp.token(claims));

describe("requests", () => {
  test("two authorization headers, which Envoy joins, are refused", async () => {
    const authorization = [`Bearer ${idp.token()}`, `Bearer ${idp.token({ sub: "root" })}`];
    await gate.expect("invalid_request", { headers: { authorization } });
  });

  test("a second dpop header, which Envoy keeps apart, is noticed", async () => {
    const dpop = [holder.request().headers.dpop, "other"];
    await gate.expect("invalid_dpop_proof", holder.request({ headers: { dpop } }));
  });

  test("htu follows x-forwarded-proto, unless public_urls fixes it", async () => {
    const request = (proto, htu) => holder.request({ headers: { "x-forwarded-proto": proto } }, { claims: { htu } });
    await gate.expect("allowed", request("https", "https://api.test/orders"));
    await gate.expect("invalid_dpop_proof", request("https", "http://api.test/orders"));
    const fixed = await lab.serve({ providers: [idp.config()], public_urls: "https://api.test" });
    await fixed.expect("invalid_dpop_proof", request("http", "http://api.test/orders"));
  });

  test("a path is safe whether or not Envoy normalises it", async () => {
    const config = { providers: [idp.config()], routes: [{ path: "/public/*", auth: "none" }] };
    const manager = { normalize_path: true, merge_slashes: true };
    const request = { path: "/public/../orders" };
    await (await lab.serve(config)).expect("ambiguous_path", request);
    await (await lab.serve(config, { manager })).expect("missing_token", request);
  });

  test("a claim cannot add a header or a request, though Envoy checks no value", async () => {
    const sub = "a\r\nx-admin: 1\r\n\r\nGET /second HTTP/1.1\r\nhost: b\r\n\r\n";
    const reply = await gate.send({ token: idp.token({ sub }) });
    assert.deepEqual([decodeURIComponent(reply.identity.subject), reply.forwarded("x-admin")], [sub, undefined]);
  });

  test("Envoy's route is chosen by the checked identity, never by a forged one", async () => {
    const gold = { prefix: "/", headers: [{ name: "x-auth-tenant", string_match: { exact: "gold" } }] };
    const routes = [
      { match: gold, direct_response: { status: 202 } },
      { match: { prefix: "/" }, route: { cluster: "backend" } },
    ];
    const manager = { route_config: { virtual_hosts: [{ name: "all", domains: ["*"], routes }] } };
    const config = { providers: [idp.config({ introspection: {} })], routes: [{ path: "/open", auth: "none" }] };
    const routed = await lab.serve(config, { manager });
    for (const token of [idp.token({ tenant_id: "gold" }), idp.opaqueToken({ tenant_id: "gold" })]) {
      assert.equal((await routed.send({ token })).status, 202);
    }
    const headers = { "x-auth-tenant": "gold" };
    await routed.expect("allowed", { headers, path: "/open" });
    await routed.expect("allowed", { headers, token: idp.token() });
    await routed.expect("allowed", { headers, token: idp.opaqueToken() });
  });

  test("what they hold makes no new metric, as Envoy never frees one", async () => {
    const sendOddities = async (text) => {
      for (const changes of [{ iss: text }, { sub: text, tenant_id: text }, { aud: text }]) {
        await gate.send({ token: idp.token(changes), path: `/${text}`, host: `${text}.test` });
      }
      await gate.send({ token: idp.token({}, { key: new SigningKey("ES256", { kid: text }) }) });
      return Object.keys(await lab.envoy.metrics());
    };
    assert.deepEqual(await sendOddities("first"), await sendOddities("second"));
  });
});

describe("calls", { concurrency: true }, () => {
  /** Both kinds of call go through the cluster; a code left out is that call's own 503. */
  async function expectBoth(provider, settings, code) {
    const direct = { jwks_uri: provider.urls.keys, introspection: { endpoint: provider.urls.introspection } };
    const gate = await lab.serve({ providers: [provider.config({ ...direct, ...settings })] });
    await gate.expect(code ?? "jwks_unavailable", { token: provider.token() });
    await gate.expect(code ?? "introspection_unavailable", { token: provider.opaqueToken() });
    return gate;
  }

  test("to an unknown cluster are a 500, until it appears", async () => {
    const provider = await lab.provider();
    const gate = await expectBoth(provider, { cluster: "late" }, "idp_configuration_error");
    await lab.addCluster(cluster("late", provider.port));
    await gate.eventually("allowed", { token: provider.token() });
    await gate.eventually("allowed", { token: provider.opaqueToken() });
  });

  test("to a cluster with no healthy host are a 503", async () => {
    await lab.addCluster(cluster("empty", null));
    await expectBoth(await lab.provider(), { cluster: "empty" });
  });

  test("whose connection is refused are a 503", async (context) => {
    // The near end of a connection is a port that stays ours and on which nothing listens.
    const socket = net.connect({ host: "127.0.0.1", port: lab.backend.port, localAddress: "127.0.0.1" });
    context.after(() => socket.destroy());
    await once(socket, "connect");
    await lab.addCluster(cluster("refusing", socket.localPort));
    await expectBoth(await lab.provider(), { cluster: "refusing" });
  });

  const faults = {
    "that time out": FAULTS.hang,
    "whose body is cut, which leaves no headers,": FAULTS.cut,
    "answered with 20 MiB": answer(200, Buffer.alloc(20 << 20, " ")),
  };
  for (const [name, script] of Object.entries(faults)) {
    test(`${name} are a 503`, async () => {
      const provider = await lab.provider();
      provider.scripts = { keys: script, introspection: script };
      await lab.remove(await expectBoth(provider, { timeout_seconds: 2 }));
    });
  }

  test("work through a dynamic forward proxy", async () => {
    const provider = await lab.provider();
    const dns_cache_config = { name: "providers", dns_lookup_family: "V4_ONLY" };
    const type = "envoy.extensions.clusters.dynamic_forward_proxy.v3.ClusterConfig";
    await lab.addCluster({
      name: "any-host",
      lb_policy: "CLUSTER_PROVIDED",
      cluster_type: { name: "envoy.clusters.dynamic_forward_proxy", typed_config: typed(type, { dns_cache_config }) },
    });
    const jwks_uri = `http://127.0.0.1:${provider.port}/jwks`;
    const gate = await lab.serve({ providers: [provider.config({ cluster: "any-host", jwks_uri })] });
    await gate.eventually("allowed", { token: provider.token() });
  });
});

test("an https issuer's discovery cannot send calls to a plain http cluster", async () => {
  const provider = await lab.provider({ issuer: "https://secure.test" });
  provider.metadata.jwks_uri = "http://secure.test/jwks";
  for (const port of [443, 80]) await lab.addCluster(cluster(`outbound|${port}||secure.test`, provider.port));
  const byName = await lab.serve({ providers: [provider.config({ cluster: undefined })] });
  await byName.expect("discovery_failed", { token: provider.token() });
  assert.deepEqual(provider.calls.keys, []);

  // A cluster that the operator names decides on TLS, whatever the URL says.
  await (await lab.serve({ providers: [provider.config()] })).expect("allowed", { token: provider.token() });
});
