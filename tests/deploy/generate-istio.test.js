// What `generate istio` writes, checked against the published schemas. tests/peers applies it to a real Istio.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { SigningKey } from "../support/keys.js";
import { AUDIENCE } from "../support/provider.js";
import { documentsOf, inProject, refused, written } from "./support/command.js";
import { assertValid } from "./support/schemas.js";

const IMAGE = "oci://registry.example.com/tokengate:0.1.0";
const command = (...more) => ["generate", "istio", "-", "--image", IMAGE, ...more];
const words = (text) => text.split(" ").filter(Boolean);
const example = (path) => readFileSync(inProject(`envoy/istio/${path}.yaml`), "utf8");
const specs = (documents, kind) => documents.filter((own) => own.kind === kind).map(({ spec }) => spec);
const provider = (more) => ({ issuer: "https://a.test", audience: AUDIENCE, ...more });
const clustersOf = ([plugin]) => Object.values(plugin.spec.pluginConfig.providers[0].cluster);
const warningsOf = async (options, settings) =>
  (await written(command(...words(options)), { providers: [provider(settings)] })).warnings;

const EXAMPLES = {
  sidecar: "--namespace shop --selector app=orders",
  gateway: "--namespace edge --gateway public",
  waypoint: "--namespace shop --waypoint waypoint --service orders --only-via-waypoint app=orders",
};

describe("the checked-in examples", () => {
  for (const [name, options] of Object.entries(EXAMPLES)) {
    test(`${name}.yaml is what the command writes`, async () => {
      const { text, warnings } = await written(command(...words(options)), example("tokengate"));
      assert.equal(example(name), text);
      assert.equal(warnings, "");
    });
  }

  for (const name of [...Object.keys(EXAMPLES), "authorization-policy"]) {
    test(`${name}.yaml meets the published schemas`, async () => {
      for (const resource of documentsOf(example(name))) await assertValid(resource);
    });
  }
});

test("the schemas refuse a wrong value and an unknown field", async () => {
  const [plugin] = documentsOf(example("sidecar"));
  await assert.rejects(assertValid({ ...plugin, spec: { ...plugin.spec, phase: "AUTH" } }), /phase/);
  await assert.rejects(assertValid({ ...plugin, spec: { ...plugin.spec, fase: "AUTHN" } }), /fase/);
});

test("the output holds no secret from the environment, and says where it replaced a cluster", async () => {
  const introspection = { client_id: "mesh", client_secret: { env: "SECRET" } };
  const config = { providers: [provider({ cluster: "idp", introspection })] };
  const { text, warnings } = await written(command(), config, { SECRET: "from-the-pod" });
  assert.ok(!text.includes("from-the-pod"));
  assert.match(warnings, /providers\[0\]\.cluster is no cluster of Istio's/);
});

/** The resources for one provider, each checked against its schema. */
async function generate(options, settings) {
  const { documents } = await written(command(...options), { providers: [provider(settings)] });
  for (const resource of documents) await assertValid(resource);
  return documents;
}

describe("the proxies", () => {
  const gateway = { group: "gateway.networking.k8s.io", kind: "Gateway", name: "g" };
  for (const [options, expected] of [
    [[], { match: [{ mode: "SERVER" }] }],
    [["--selector", "app=a,v=1"], { selector: { matchLabels: { app: "a", v: "1" } }, match: [{ mode: "SERVER" }] }],
    [["--ingress", "istio=in"], { selector: { matchLabels: { istio: "in" } }, match: [{ mode: "CLIENT" }] }],
    [["--gateway", "g"], { targetRefs: [gateway] }],
    [["--waypoint", "g"], { targetRefs: [gateway] }],
    [["--waypoint", "g", "--service", "s"], { targetRefs: [{ group: "", kind: "Service", name: "s" }] }],
  ]) {
    test(`are chosen by ${options.join(" ") || "the namespace alone"}`, async () => {
      const [{ spec }] = await generate(options);
      const { selector, match, targetRefs } = spec;
      assert.deepEqual(JSON.parse(JSON.stringify({ selector, match, targetRefs })), expected);
      assert.equal(spec.phase, "AUTHN");
    });
  }

  test("a gateway's label as a sidecar's selector draws a warning", async () => {
    const { warnings } = await written(command("--selector", "istio=ingressgateway"), { providers: [provider()] });
    assert.match(warnings, /leaves a gateway unguarded/);
  });

  test("options reach the manifests", async () => {
    const documents = await generate([
      "--fail-close",
      "--pull-secret",
      "pull",
      "--ca",
      "/ca.pem",
      "-n",
      "istio-system",
    ]);
    const [{ spec }] = documents;
    assert.deepEqual([spec.failStrategy, spec.imagePullSecret], ["FAIL_CLOSE", "pull"]);
    const [rule] = specs(documents, "DestinationRule");
    assert.deepEqual([rule.trafficPolicy.tls.caCertificates, rule.exportTo], ["/ca.pem", undefined]);
  });
});

describe("a provider", () => {
  const secure = ["ServiceEntry", "DestinationRule"];
  for (const [title, settings, kinds, address] of [
    ["in the mesh", { issuer: "http://sso.auth.svc.cluster.local:8080" }, []],
    ["with a cluster of Istio's", { cluster: "outbound|80||egress.istio-system.svc.cluster.local" }, []],
    ["with inline keys", { jwks: { keys: [new SigningKey().jwk()] } }, []],
    ["outside, in plain HTTP", { issuer: "http://a.test" }, ["ServiceEntry"], "a.test"],
    ["at an address", { issuer: "https://192.0.2.1:8443" }, secure, "192.0.2.1"],
    ["at an IPv6 address", { issuer: "https://[0::1]" }, secure, "::1"],
    [
      "with a dot at its name's end",
      { issuer: "https://a.test.", jwks_uri: "https://a.test/k", userinfo: {} },
      secure,
      "a.test",
    ],
    ["in the mesh, with TLS of its own", { issuer: "https://sso.auth.svc" }, secure, "sso.auth.svc.cluster.local"],
  ]) {
    test(`${title} gets ${kinds.join(" and ") || "no resource"}`, async () => {
      const [plugin, ...others] = await generate([], settings);
      const reached = others[0]?.spec.endpoints[0].address;
      assert.deepEqual([others.map(({ kind }) => kind), reached], [kinds, address]);
      for (const { hosts } of specs(others, "ServiceEntry")) assert.match(hosts.join(), /\.tokengate\.internal$/);
      if (!address) assert.deepEqual(plugin.spec.pluginConfig.providers, [provider(settings)]);
    });
  }
});

test("each host and port gets a name of its own, and the authorities chosen for it", async () => {
  const endpoints = {
    jwks_uri: "https://b.test/keys",
    userinfo: { endpoint: "https://a.test:8443/me" },
    introspection: { client_id: "c", client_secret: { env: "S" } },
  };
  const documents = await generate(words("--ca /all.pem --ca B.test=/b=1.pem"), endpoints);
  const entries = specs(documents, "ServiceEntry");
  assert.deepEqual(
    entries.map(({ hosts, endpoints, ports }) => [hosts[0], endpoints[0].address, ports[0].targetPort]),
    [
      ["a.test.tokengate.internal", "a.test", 443],
      ["b.test.tokengate.internal", "b.test", 443],
      ["a.test.port-8443.tokengate.internal", "a.test", 8443],
    ],
  );
  assert.deepEqual(
    clustersOf(documents),
    entries.map(({ hosts }) => `outbound|80||${hosts[0]}`),
  );
  const roots = specs(documents, "DestinationRule").map(({ trafficPolicy }) => trafficPolicy.tls.caCertificates);
  assert.deepEqual(roots, ["/all.pem", "/b=1.pem", "/all.pem"]);
});

test("the hub gets a cluster as a provider does", async () => {
  for (const [url, cluster, entries] of [
    ["https://hub.test", "outbound|80||hub.test.tokengate.internal", 2],
    ["http://hub:8700", "outbound|8700||hub.shop.svc.cluster.local", 1],
  ]) {
    const config = { providers: [provider()], hub: { url, secret: { env: "HUB_SECRET" } } };
    const { documents } = await written(command("-n", "shop", "--gateway", "g"), config);
    assert.deepEqual(
      [documents[0].spec.pluginConfig.hub.cluster, specs(documents, "ServiceEntry").length],
      [cluster, entries],
    );
  }
});

describe("a plugin that would guard its own provider", () => {
  for (const [options, settings, isWarned] of [
    ["-n shop", { issuer: "http://sso:8080" }, true],
    ["-n shop", { issuer: "http://sso.shop.svc" }, true],
    ["-n shop", { issuer: "http://sso.shop:8080" }, true],
    ["-n shop", { jwks_uri: "http://sso.shop.svc.cluster.local/keys" }, true],
    ["-n shop", { cluster: "outbound|8080||sso.shop.svc.cluster.local" }, true],
    ["-n shop --selector app=sso", { issuer: "http://sso" }, true],
    ["-n istio-system", { issuer: "http://sso.auth.svc" }, true],
    ["", { issuer: "http://sso.auth.svc" }, true],
    ["-n shop --waypoint w --service sso", { issuer: "http://sso" }, true],
    ["-n shop --waypoint w --behind-waypoint sso", { issuer: "http://sso" }, true],
    ["-n shop", { issuer: "http://sso.auth.svc" }, false],
    ["-n shop --selector app=orders", { issuer: "http://sso" }, false],
    ["-n shop --gateway g", { issuer: "http://sso" }, false],
    ["-n shop --waypoint w --service orders --behind-waypoint sso", { issuer: "http://sso" }, false],
  ]) {
    test(`${options} with ${JSON.stringify(settings)} draws ${isWarned ? "a" : "no"} warning`, async () => {
      const warnings = await warningsOf(options, settings);
      assert.equal(/guards .*\bsso\..*--se(lector|rvice)/.test(warnings), isWarned, warnings);
    });
  }
});

describe("a waypoint", () => {
  test("owns a route to every cluster that the filter calls", async () => {
    const documents = await generate(["--waypoint", "w"], { userinfo: { endpoint: "http://me.auth.svc:81/" } });
    const [{ hosts, http }] = specs(documents, "VirtualService");
    const owned = documents.find(({ metadata }) => metadata.labels?.["istio.io/use-waypoint"] === "w");
    assert.deepEqual(hosts, owned.spec.hosts);
    const routed = http[0].route.map(({ destination: { host, port } }) => `outbound|${port.number}||${host}`);
    assert.deepEqual(routed, clustersOf(documents));
  });

  test("has the ways round it named, in the output and beside it", async () => {
    const { text, warnings } = await written(command("--waypoint", "w"), { providers: [provider()] });
    for (const said of [text, warnings]) assert.match(said, /ingress-use-waypoint[^]*--only-via-waypoint/);
  });

  test("becomes the only way to the pods that are named", async () => {
    const locks = "--only-via-waypoint app=a,v=1 --only-via-waypoint app=b --trust-domain corp.test";
    const documents = await generate(words(`-n shop --waypoint infra/w --service a ${locks}`));
    const rules = [{ from: [{ source: { notPrincipals: ["corp.test/ns/infra/sa/w"] } }] }];
    assert.deepEqual(specs(documents, "AuthorizationPolicy"), [
      { selector: { matchLabels: { app: "a", v: "1" } }, action: "DENY", rules },
      { selector: { matchLabels: { app: "b" } }, action: "DENY", rules },
    ]);
  });

  test("in another namespace gets its clusters there, under names that no other namespace takes", async () => {
    const places = async (options) =>
      (await generate(words(options))).map(({ metadata }) => `${metadata.namespace}/${metadata.name}`);
    assert.deepEqual(
      new Set(await places("-n shop --waypoint infra/w --service a")),
      new Set(["shop/tokengate", "infra/tokengate.shop.a.test", "infra/tokengate.shop.providers"]),
    );
    assert.equal((await places("--waypoint infra/w"))[0], "infra/tokengate");
    assert.match(await warningsOf("-n shop --waypoint infra/w --service a"), /before Istio 1\.30\.3/);
  });

  test("that may serve the provider too draws a warning with the cure", async () => {
    const [options, settings] = ["-n shop --waypoint w --service orders", { issuer: "http://sso:8080" }];
    assert.match(await warningsOf(options, settings), /add --behind-waypoint sso\.shop\.svc\.cluster\.local/);
    const documents = await generate(words(`${options} --behind-waypoint sso.shop.svc.cluster.local`), settings);
    assert.deepEqual(clustersOf(documents), ["inbound-vip|8080|http|sso.shop.svc.cluster.local"]);
  });

  test("is refused options that would leave it open or do nothing", async () => {
    for (const [options, message] of [
      ["-n shop --waypoint infra/w", /only through Services/],
      ["--waypoint infra/w --service a", /set --namespace/],
      ["--waypoint w --only-via-waypoint a=b", /set --namespace/],
      ["-n shop --waypoint w --behind-waypoint sso", /no Service that is called/],
      ["--waypoint w --gateway g", /cannot be used with/],
    ]) {
      await refused(message, command(...words(options)), { providers: [provider()] });
    }
  });
});

test("what Istio would change or cannot do is refused", async () => {
  const valid = { providers: [provider()] };
  const rounded = "providers: [{issuer: 'https://a.test', audience: a, revoked: {sub: 9007199254740993}}]";
  await refused(/revoked\.sub is a number too large/, command(), rounded);
  await refused(/set --namespace/, command(), { providers: [provider({ issuer: "http://sso" })] });
  await refused(/cannot be used with/, command("--gateway", "a", "--selector", "b=c"), valid);
  await refused(/--service needs --waypoint/, command("--service", "a"), valid);
  await refused(/--only-via-waypoint needs --waypoint/, command("--only-via-waypoint", "a=b"), valid);
  await refused(/takes no name like a_b/, command(), { providers: [provider({ issuer: "https://a_b.test" })] });
  await refused(/--ca names b\.test/, command("--ca", "b.test=/ca.pem"), valid);
  await refused(/--ca is given twice/, command("--ca", "/a.pem", "--ca", "/b.pem"), valid);
  await refused(/needs the native module/, command(), { ...valid, forward: { metadata: "claims" } });
  await refused(/small letters/, command("--name", "Shop"), valid);
});
