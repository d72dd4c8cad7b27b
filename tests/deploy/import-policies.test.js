// What tests/peers/import-*.test.js cannot show: files that leave something open, and rules on peers.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { refused } from "./support/command.js";
import { keySet, one } from "./support/comparison.js";
import { assertVerdicts, authentication, authorization, ISSUER, resource } from "./support/originals.js";

const ANYONE = { requestPrincipals: ["*"] };
const from = (source) => ({ from: [{ source }] });
const to = (operation) => ({ to: [{ operation }] });
const of = (matchLabels) => ({ selector: { matchLabels } });
const only = (path, more) => ({ rules: [{ ...from(ANYONE), ...to({ paths: [path] }) }], ...more });

describe("Istio's workloads", () => {
  const shop = [
    authentication("shop/tokens"),
    authorization("shop/a", only("/orders", of({ app: "orders" }))),
    authorization("shop/b", only("/stock", of({ app: "stock" }))),
  ];

  test("are chosen by name, by labels or by number", async () => {
    await refused(/2 for orders, 3 for stock.*--workload/, ["import", "-"], shop);
    await refused(/--workload post does not name/, ["import", "-", "--workload", "post"], shop);
    for (const options of [
      ["--workload", "stock"],
      ["--workload", "shop/app=stock,tier=back"],
      ["--pick", "3"],
    ]) {
      await assertVerdicts(shop, { "ann GET /stock": true, "ann GET /orders": false }, ...options);
    }
  });

  test("may be targeted by a reference", async () => {
    const target = (name) => ({ targetRefs: [{ kind: "Gateway", name }] });
    const policies = [
      authentication("a", target("edge")),
      authorization("b", only("/a", target("edge"))),
      authorization("c", only("/b", target("inner"))),
    ];
    await assertVerdicts(policies, { "ann GET /a": true, "ann GET /b": false });
  });

  test("get a policy that selects by another label only so that it refuses", async () => {
    const policies = [
      authentication("tokens", of({ app: "orders" })),
      authorization("a", only("/a*", of({ app: "orders" }))),
      authorization("b", only("/b", of({ tier: "back" }))),
      authorization("c", only("/ab", { ...of({ tier: "back" }), action: "DENY" })),
    ];
    const { warnings } = await assertVerdicts(policies, {
      "ann GET /a": true,
      "ann GET /b": false,
      "ann GET /ab": false,
    });
    assert.match(warnings, /may be for another workload/);
    const pods = (labels) => resource("apps/v1", "Deployment", "orders", { template: { metadata: { labels } } });
    await assertVerdicts([...policies, pods({ app: "orders", tier: "back" })], {
      "ann GET /b": true,
      "ann GET /ab": false,
    });
    await assertVerdicts([...policies, pods({ app: "orders" })], { "ann GET /b": false, "ann GET /ab": true });
  });

  test("need a RequestAuthentication", () => refused(/has no RequestAuthentication/, ["import", "-"], shop[1]));
});

describe("Istio's rules", () => {
  const judged = (specs, expected) =>
    assertVerdicts(
      [authentication("tokens"), ...specs.map((spec, number) => authorization(`p${number}`, spec))],
      expected,
    );
  const peer = { principals: ["cluster.local/ns/edge/sa/gateway"] };

  test("allow nothing where a policy has none", () => judged([null], { "ann GET /": false }));

  test("on ports go by the connection's", () =>
    judged([{ rules: [to({ ports: ["9090"] }), from(ANYONE)] }], {
      "nobody GET x:9090/": true,
      "nobody GET x:8080/": false,
    }));

  test("on a host's ports are both demanded", () =>
    judged([{ rules: [to({ hosts: ["x:1"] }), { ...from(ANYONE), ...to({ hosts: ["x:2"] }) }] }], {
      "nobody GET x:2/": false,
      "ann GET x:2/": true,
    }));

  test("on peers alone stay where they are", async () => {
    const tokenless = {
      action: "DENY",
      rules: [from({ notRequestPrincipals: ["*"] }), from({ ipBlocks: ["10.0.0.0/8"] })],
    };
    const custom = { action: "CUSTOM", provider: { name: "judge" }, rules: [{}] };
    const { warnings } = await judged([{ rules: [from(peer)] }, tokenless, custom], {
      "ann GET /": true,
      "nobody GET /": false,
    });
    assert.equal(warnings.match(/rule on peers.*stays where it is/g).length, 1);
    assert.match(warnings, /ext_authz.*stays where it is/);
    assert.doesNotMatch(warnings, /refuses more/);
  });

  test("on a peer and its token keep the token's half", async () => {
    const { warnings } = await judged([{ rules: [from({ ...peer, ...ANYONE })] }], {
      "ann GET /": true,
      "nobody GET /": false,
    });
    assert.match(warnings, /peer identity.*stays where it is/);
  });

  test("that let a peer in without a token open nothing, and are named first", async () => {
    const rules = [only("/a").rules[0], from(peer)];
    const { warnings } = await judged([{ rules }], { "ann GET /a": true, "nobody GET /a": false, "ann GET /b": false });
    assert.match(
      warnings,
      /^warning: <stdin>:\d+: AuthorizationPolicy p0, rules\[1\]\.from\[0\]\.source\.principals is not carried over/,
    );
  });

  test("that give peers different terms demand them all", () => {
    const admin = {
      ...from({ namespaces: ["ops"] }),
      when: [{ key: "request.auth.claims[roles]", values: ["admin"] }],
    };
    return judged([{ rules: [from({ ...peer, ...ANYONE }), admin] }], { "ann GET /": false, "bob GET /": true });
  });

  test("with a misplaced field open nothing", () =>
    judged([{ rules: [{ from: [{ source: null, ...ANYONE }] }] }], { "nobody GET /": false }));

  test("on a header that a claim fills test that claim", () => {
    const tokens = authentication("tokens");
    tokens.spec.jwtRules[0].outputClaimToHeaders = [{ header: "x-team", claim: "team" }];
    const policy = authorization("red", { rules: [{ when: [{ key: "request.headers[X-Team]", values: ["red"] }] }] });
    return assertVerdicts([tokens, policy], {
      "ann GET /": true,
      "bob GET /": false,
      "cy GET /": false,
      "nobody GET /": false,
    });
  });
});

describe("Envoy Gateway", () => {
  const API = "gateway.networking.k8s.io/v1";
  const jwt = { providers: [{ name: "one", ...ISSUER, localJWKS: { inline: keySet(one) } }] };
  const policy = (target, more) =>
    resource("gateway.envoyproxy.io/v1alpha1", "SecurityPolicy", "tokens", { ...target, jwt, ...more });
  const at = (kind, name, sectionName) => ({ targetRefs: [{ kind, name, sectionName }] });
  const route = (name, value, sectionName) =>
    resource(API, "HTTPRoute", name, {
      parentRefs: [{ name: "edge", sectionName }],
      rules: [{ matches: [{ path: { value } }] }],
    });

  test("refuses what no route in the files takes", () =>
    assertVerdicts([policy(at("HTTPRoute", "a")), route("a", "/a")], { "ann GET /a": true, "ann GET /b": false }));

  test("applies a policy whose route is missing to every request", async () => {
    const { warnings } = await assertVerdicts([policy(at("HTTPRoute", "a")), route("b", "/b")], {
      "nobody GET /b": false,
      "ann GET /a": true,
    });
    assert.match(warnings, /^warning: <stdin>:1: SecurityPolicy tokens targets something that is not in the files/);
  });

  test("tells listeners apart by the ports that Envoy has for them", () => {
    const listeners = [80, 443].map((port) => ({ name: `at${port}`, port, protocol: "HTTP" }));
    const files = [
      resource(API, "Gateway", "edge", { listeners }),
      policy(at("Gateway", "edge", "at443")),
      route("a", "/"),
    ];
    return assertVerdicts(files, {
      "nobody GET x:10080/": true,
      "nobody GET x:80/": true,
      "nobody GET x:10443/": false,
    });
  });

  test("lets no route of an unknown listener hide another's", () =>
    assertVerdicts([policy(at("HTTPRoute", "a")), route("a", "/", "https"), route("b", "/b", "http")], {
      "nobody GET /b": false,
      "ann GET /b": true,
    }));

  test("finds routes by their labels, and gRPC's too", () => {
    const rules = [{ matches: [{ method: { service: "shop.Orders", method: "Get" } }] }];
    const grpc = resource(API, "GRPCRoute", "calls", { parentRefs: [{ name: "edge" }], rules });
    grpc.metadata.labels = { guarded: "yes" };
    const files = [
      policy({ targetSelectors: [{ kind: "GRPCRoute", matchLabels: { guarded: "yes" } }] }),
      grpc,
      route("rest", "/"),
    ];
    return assertVerdicts(files, {
      "nobody POST /shop.Orders/Get": false,
      "ann POST /shop.Orders/Get": true,
      "nobody POST /shop.Orders/List": true,
    });
  });

  test("leaves a rule on addresses, unless it also asks for a token", async () => {
    const clientCIDRs = ["10.0.0.0/8"];
    const allowing = (principal) => [
      policy(at("Gateway", "edge"), { authorization: { rules: [{ action: "Allow", principal }] } }),
    ];
    const alone = await assertVerdicts(allowing({ clientCIDRs }), { "ann GET /": true, "nobody GET /": false });
    assert.match(alone.warnings, /addresses.*stays where it is/);
    const mixed = await assertVerdicts(allowing({ clientCIDRs, jwt: { provider: "one", scopes: ["read"] } }), {
      "ann GET /": false,
    });
    assert.match(mixed.warnings, /^warning: .*clientCIDRs is not carried over/);
  });
});
