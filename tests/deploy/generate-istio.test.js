// No cluster runs here. The manifests are checked against the published schemas, and then translated
// for a real Envoy in the way that Istio's source does it.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, describe, test } from "node:test";
import { cluster, listener, tokengateFilter, typed } from "../support/bootstrap.js";
import { startGateway } from "../support/gateway.js";
import { AUDIENCE, Provider } from "../support/provider.js";
import { documentsOf, inProject, refused, written } from "./support/command.js";
import { httpsProvider, newAuthority } from "./support/https.js";
import { assertValid } from "./support/schemas.js";

const SECRET = "from-the-pod";
const command = (...more) => [
  "generate",
  "istio",
  "-",
  "--image",
  "oci://registry.example.com/tokengate:0.1.0",
  ...more,
];
const example = (path) => readFileSync(inProject(`envoy/${path}`), "utf8");
const specs = (documents, kind) => documents.filter((own) => own.kind === kind).map(({ spec }) => spec);
const provider = (more) => ({ issuer: "https://a.test", audience: AUDIENCE, ...more });

const EXAMPLES = {
  sidecar: ["--namespace", "shop", "--selector", "app=orders"],
  gateway: ["--namespace", "edge", "--gateway", "public"],
  waypoint: ["--namespace", "shop", "--waypoint", "waypoint", "--service", "orders"],
};

const authority = await newAuthority();
const outside = async (name, host, certified = host) =>
  httpsProvider(name, () => `https://${host}`, await authority.certify(certified));
const auth = await outside("auth", "auth.example.com");
const keyHost = await outside("keys", "keys.vendor.test");
const vendor = await outside("vendor", "login.vendor.test:8443", "login.vendor.test");
const impostor = await outside("impostor", "bank.test", "other.test");
const inside = await Provider.start({ name: "inside", issuer: "http://sso:8080/realms/a" });
keyHost.keys = vendor.keys;
vendor.metadata.jwks_uri = keyHost.urls.keys;
const PORTS = {
  "auth.example.com:443": auth.tlsPort,
  "keys.vendor.test:443": keyHost.tlsPort,
  "login.vendor.test:8443": vendor.tlsPort,
  "bank.test:443": impostor.tlsPort,
};

function sorted(value) {
  if (Array.isArray(value)) return value.map(sorted);
  if (typeof value !== "object") return value;
  const names = Object.keys(value).sort();
  return Object.fromEntries(names.map((name) => [name, sorted(value[name])]));
}

/** With no vm_id, plugins that have the same module and variables share a VM. */
function filterOf({ metadata, spec }) {
  const keys = spec.vmConfig.env.filter(({ valueFrom }) => valueFrom === "HOST").map(({ name }) => name);
  const plugin = { name: `${metadata.namespace}.${metadata.name}`, failure_policy: spec.failStrategy };
  return tokengateFilter(sorted(spec.pluginConfig), { plugin, vm: { environment_variables: { host_env_keys: keys } } });
}

function tlsSocket(sni, names) {
  const validation_context = {
    trusted_ca: { filename: authority.path },
    match_typed_subject_alt_names: names.map((exact) => ({ san_type: "DNS", matcher: { exact } })),
  };
  const type = "envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext";
  return {
    transport_socket: { name: "tls", typed_config: typed(type, { sni, common_tls_context: { validation_context } }) },
  };
}

/** Loopback ports stand in for DNS. */
function clustersOf(documents) {
  return specs(documents, "ServiceEntry").map(({ hosts: [host], ports: [port] }) => {
    const { trafficPolicy } = specs(documents, "DestinationRule").find((rule) => rule.host === host);
    const { tls } = trafficPolicy.portLevelSettings.find((settings) => settings.port.number === port.number);
    const name = `outbound|${port.number}||${host}`;
    return cluster(name, PORTS[`${host}:${port.targetPort}`], tlsSocket(tls.sni, tls.subjectAltNames));
  });
}

const introspection = { client_id: "mesh", client_secret: { env: "INTROSPECTION_SECRET" } };
const providers = [vendor.config({ introspection }), impostor.config(), inside.config()];
const more = ["--name", "second", "--namespace", "shop", "--host", "keys.vendor.test"];
const second = await written(command(...more), { providers }, { INTROSPECTION_SECRET: SECRET });
const examples = Object.fromEntries(
  Object.keys(EXAMPLES).map((name) => [name, documentsOf(example(`istio/${name}.yaml`))]),
);
const envoyGateway = documentsOf(example("envoy-gateway.yaml"));
const [extension] = specs(envoyGateway, "EnvoyExtensionPolicy")[0].wasm;
const providerRoute = envoyGateway.find(({ kind }) => kind === "HTTPRoute");
const { hostname } = specs(envoyGateway, "BackendTLSPolicy")[0].validation;

const { envoy, stop } = await startGateway({
  listeners: [
    ...Object.entries({ ...examples, second: second.documents }).map(([name, [plugin]]) =>
      listener(name, { filters: [filterOf(plugin)] }),
    ),
    listener("envoy-gateway", {
      filters: [
        tokengateFilter(extension.config, { vm: { environment_variables: { host_env_keys: extension.env.hostKeys } } }),
      ],
    }),
  ],
  dynamicClusters: [
    ...clustersOf([...examples.sidecar, ...second.documents]),
    cluster("outbound|8080||sso.shop.svc.cluster.local", inside.port),
    cluster(
      `httproute/${providerRoute.metadata.namespace}/${providerRoute.metadata.name}/rule/0`,
      auth.tlsPort,
      tlsSocket(hostname, [hostname]),
    ),
  ],
  workers: 2,
  env: { INTROSPECTION_SECRET: SECRET },
  secrets: [SECRET],
});
after(stop);
const send = (name, request) => envoy.client(name).send(request);

describe("the checked-in examples", () => {
  for (const [name, options] of Object.entries(EXAMPLES)) {
    test(`${name}.yaml is what the command writes`, async () => {
      const { text, warnings } = await written(command(...options), example("istio/tokengate.yaml"));
      assert.equal(example(`istio/${name}.yaml`), text);
      assert.equal(warnings, "");
    });
  }

  for (const path of [...Object.keys(EXAMPLES), "authorization-policy", "../envoy-gateway"]) {
    test(`${path}.yaml meets the published schemas`, async () => {
      for (const resource of documentsOf(example(`istio/${path}.yaml`))) await assertValid(resource);
    });
  }

  for (const name of [...Object.keys(EXAMPLES), "envoy-gateway"]) {
    test(`the configuration of ${name} guards a real Envoy`, async () => {
      const claims = { aud: "https://api.example.com", scope: "read:orders" };
      (await send(name, { path: "/health" })).expect("allowed");
      (await send(name)).expect("missing_token");
      (await send(name, { token: auth.token(claims) })).expect("allowed");
      (await send(name, { token: auth.token(claims), method: "POST" })).expect("insufficient_scope");
      (await send(name, { token: auth.opaqueToken(claims) })).expect("allowed");
      const [credentials] = auth.calls.introspection.at(-1).headers.authorization;
      assert.equal(atob(credentials.replace("Basic ", "")), `gateway:${SECRET}`);
    });
  }

  test("Envoy Gateway's route to the provider is closed to clients", async () => {
    const request = { host: providerRoute.spec.hostnames[0], path: "/health" };
    (await send("envoy-gateway", request)).expect("access_denied");
  });
});

test("the schemas refuse a wrong value and an unknown field", async () => {
  const [plugin] = examples.sidecar;
  await assert.rejects(assertValid({ ...plugin, spec: { ...plugin.spec, phase: "AUTH" } }), /phase/);
  await assert.rejects(assertValid({ ...plugin, spec: { ...plugin.spec, fase: "AUTHN" } }), /fase/);
});

describe("a second plugin in the same VM", () => {
  test("reaches outside hosts by TLS under their own names, and a Service as it is", async () => {
    (await send("second", { token: vendor.token() })).expect("allowed");
    (await send("second", { token: inside.token() })).expect("allowed");
    assert.deepEqual(vendor.calls.discovery[0].headers.host, ["login.vendor.test:8443"]);
    assert.deepEqual(new Set(keyHost.serverNames), new Set(["keys.vendor.test"]));
  });

  test("sends nothing to a host with a certificate for another name", async () => {
    (await send("second", { token: impostor.token() })).expect("discovery_failed");
    assert.deepEqual(impostor.calls.discovery, []);
  });

  test("keeps its providers to itself", async () => {
    (await send("second", { token: auth.token() })).expect("untrusted_issuer");
    (await send("sidecar", { token: vendor.token() })).expect("untrusted_issuer");
  });

  test("has no secret in its manifests, and says that its cluster names were replaced", () => {
    assert.ok(!second.text.includes(SECRET));
    assert.match(second.warnings, /providers\[0\]\.cluster is no cluster of Istio's/);
  });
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

  test("a waypoint owns a route to every cluster that the filter calls", async () => {
    const documents = await generate(["--waypoint", "w"], { userinfo: { endpoint: "http://me.auth.svc:81/" } });
    const [{ hosts, http }] = specs(documents, "VirtualService");
    const owned = documents.find(({ metadata }) => metadata.labels?.["istio.io/use-waypoint"] === "w");
    assert.deepEqual(hosts, owned.spec.hosts);
    const routed = http[0].route.map(({ destination: { host, port } }) => `outbound|${port.number}||${host}`);
    assert.deepEqual(routed, Object.values(documents[0].spec.pluginConfig.providers[0].cluster));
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
    assert.deepEqual(
      [rule.trafficPolicy.portLevelSettings[0].tls.caCertificates, rule.exportTo],
      ["/ca.pem", undefined],
    );
  });
});

describe("a provider", () => {
  const secure = ["ServiceEntry", "DestinationRule"];
  for (const [title, settings, kinds, address] of [
    ["in the mesh", { issuer: "http://sso.auth.svc.cluster.local:8080" }, []],
    ["with a cluster of Istio's", { cluster: "outbound|80||egress.istio-system.svc.cluster.local" }, []],
    ["with inline keys", { jwks: { keys: inside.keys } }, []],
    ["outside, in plain HTTP", { issuer: "http://a.test" }, ["ServiceEntry"], "a.test"],
    ["at an address", { issuer: "https://192.0.2.1:8443" }, secure, "192.0.2.1"],
    ["in the mesh, with TLS of its own", { issuer: "https://sso.auth.svc" }, secure, "sso.auth.svc.cluster.local"],
  ]) {
    test(`${title} gets ${kinds.join(" and ") || "no resource"}`, async () => {
      const [plugin, ...others] = await generate([], settings);
      const reached = others[0]?.spec.endpoints?.[0].address ?? others[0]?.spec.hosts[0];
      assert.deepEqual([others.map(({ kind }) => kind), reached], [kinds, address]);
      if (!address) assert.deepEqual(plugin.spec.pluginConfig.providers, [provider(settings)]);
    });
  }
});

test("a host has one rule for all its ports, and none of them is one that applications call", async () => {
  const [, entry, rule, ...rest] = await generate([], { userinfo: { endpoint: "https://a.test:8443/me" } });
  assert.deepEqual(rest, []);
  const ports = Object.fromEntries(entry.spec.ports.map(({ number, targetPort }) => [number, targetPort]));
  assert.deepEqual(ports, { 20443: 443, 28443: 8443 });
  assert.deepEqual(Object.keys(rule.spec.trafficPolicy), ["portLevelSettings"]);
  assert.deepEqual(
    rule.spec.trafficPolicy.portLevelSettings.map(({ port }) => port.number),
    [20443, 28443],
  );
});

test("what Istio would change or cannot do is refused", async () => {
  const valid = { providers: [provider()] };
  const rounded = "providers: [{issuer: 'https://a.test', audience: a, revoked: {sub: 9007199254740993}}]";
  await refused(/revoked\.sub is a number too large/, command(), rounded);
  await refused(/set --namespace/, command(), { providers: [provider({ issuer: "http://sso" })] });
  await refused(/cannot be used with/, command("--gateway", "a", "--selector", "b=c"), valid);
  await refused(/--service needs --waypoint/, command("--service", "a"), valid);
  await refused(/small letters/, command("--name", "Shop"), valid);
});
