// The same requests go through a real Envoy Gateway, and through what `import` makes of its resources.
import { test } from "node:test";
import {
  caseNumbers,
  compare,
  Dice,
  keySet,
  one,
  OTHER_AUDIENCE,
  RULE_HOSTS,
  RULE_PATHS,
  samples,
  Tally,
  two,
} from "../deploy/support/comparison.js";
import { Backend } from "../support/backend.js";
import { openLab } from "../support/lab.js";
import { AUDIENCE } from "../support/provider.js";
import { gatewayResource } from "./support/cluster.js";
import { EnvoyGateway, envoyGatewayResource } from "./support/envoy-gateway.js";
import { enterSandbox } from "./support/sandbox.js";

enterSandbox(["envoy", "envoy-gateway"]);

const [lab, backend] = await Promise.all([openLab(), Backend.start()]);
test.after(() => backend.stop());

const GROUP = "gateway.envoyproxy.io";
const resource = (kind, name, spec) => envoyGatewayResource(kind, "edge", name, spec);
const parentRefs = [{ name: "public" }];
const backendRefs = [{ group: GROUP, kind: "Backend", name: "backend" }];
const provider = (name, idp, audience) => ({
  name,
  issuer: idp.issuer,
  audiences: [audience],
  localJWKS: { type: "Inline", inline: keySet(idp) },
});
const PROVIDERS = [
  provider("one", one, AUDIENCE),
  provider("two", two, AUDIENCE),
  provider("billing", one, OTHER_AUDIENCE),
];

/** Two cases in three use only what a route can say. */
function randomCase(number) {
  const dice = new Dice(`gateway ${number}`);
  const orOdd = (plain, odd) => dice.pick(number % 3 === 2 ? [...plain, ...odd] : plain);
  const path = (value = dice.pick(RULE_PATHS)) =>
    orOdd(
      [
        { type: "PathPrefix", value },
        { type: "PathPrefix", value },
        { type: "Exact", value },
        { type: "RegularExpression", value: `${value}/[^/]+` },
      ],
      [{ type: "RegularExpression", value: `${value}/[0-9]+` }],
    );
  const cel = (name) => {
    const claim = (key) => `metadata.filter_metadata['envoy.filters.http.jwt_authn']['${name}'].${key}`;
    const leaf = () =>
      orOdd(
        [
          `request.method ${dice.pick(["==", "!="])} 'GET'`,
          `request.method in ["POST", "DELETE"]`,
          `request.path.startsWith('${dice.pick(RULE_PATHS)}')`,
          `request.url_path == '${dice.pick(RULE_PATHS)}'`,
          `request.url_path.matches('^/a/[^/]+$')`,
          `request.host == '${dice.pick(RULE_HOSTS)}'`,
          `${claim("sub")} ${dice.pick(["==", "!="])} 'ann'`,
        ],
        [
          `'admin' in ${claim("roles")}`,
          `${claim("team")} != 'red'`,
          `has(${claim("org")})`,
          `${claim("verified")}`,
          `size(request.path) > 3`,
          `request.url_path.endsWith('/c')`,
        ],
      );
    return dice.pick([leaf(), `!(${leaf()})`, `${leaf()} && ${leaf()}`, `(${leaf()} || ${leaf()}) && !(${leaf()})`]);
  };
  const claims = () => [
    orOdd(
      [
        { name: "sub", values: dice.some(["ann", "bob", "robot-1"]) },
        { name: "org.unit", valueType: "String", values: ["sales", "legal"] },
      ],
      [
        { name: "roles", valueType: "StringArray", values: dice.some(["admin", "staff"]) },
        { name: "team", values: ["red"] },
      ],
    ),
  ];
  const rule = (name) => ({
    action: dice.pick(["Allow", "Allow", "Deny"]),
    operation: dice.pick([
      undefined,
      { methods: dice.some(["GET", "POST", "HEAD"]) },
      { path: { ...path(), invert: dice.onceIn(4, () => true) } },
    ]),
    ...dice.pick([
      { cel: cel(name) },
      { principal: { jwt: { provider: name, claims: claims() } } },
      { principal: { jwt: { provider: name, scopes: dice.some(["read", "write"]), claims: dice.onceIn(3, claims) } } },
    ]),
  });
  const policy = (name, target, more) => {
    const providers = dice.some(PROVIDERS);
    const authorization = dice.pick([
      undefined,
      ...["Allow", "Deny"].map((defaultAction) => ({
        defaultAction,
        rules: dice.several([1, 2, 4], () => rule(dice.pick(providers).name)),
      })),
    ]);
    const jwt = { providers, ...dice.onceIn(3, () => dice.pick([{ optional: true }, { failOpen: true }])) };
    return resource("SecurityPolicy", name, {
      targetRefs: [{ group: "gateway.networking.k8s.io", ...target }],
      jwt,
      authorization,
      ...more,
    });
  };
  const match = () => ({
    path: dice.onceIn(4, () => ({ type: "PathPrefix", value: "/" })) ?? path(),
    ...dice.onceIn(3, () =>
      orOdd([{ method: dice.pick(["GET", "POST"]) }], [{ headers: [{ name: "x-inside", value: "1" }] }]),
    ),
  });
  const route = (index) => {
    const name = `case${number}-${index}`;
    const rules = dice.several([1, 2], (position) => ({
      name: `rule${position}`,
      matches: dice.several([1, 2], match),
      backendRefs,
    }));
    const hostnames = dice.onceIn(2, () => dice.some([...RULE_HOSTS, "*.shop.test"]));
    const merge = dice.onceIn(3, () => ({ mergeType: dice.pick(["StrategicMerge", "JSONMerge"]) }));
    return [
      gatewayResource("HTTPRoute", "edge", name, {
        parentRefs,
        hostnames,
        rules: index === 0 ? [...rules, { backendRefs }] : rules,
      }),
      ...dice.several(index === 0 ? [1] : [0, 1], () => policy(name, { kind: "HTTPRoute", name }, merge)),
      ...dice.several([0, 0, 1], () => policy(`${name}-rule`, { kind: "HTTPRoute", name, sectionName: "rule0" })),
    ];
  };
  const whole = (sectionName) =>
    policy(`case${number}-${sectionName ?? "all"}`, { kind: "Gateway", name: "public", sectionName });
  return [...dice.several([2, 3, 4], route).flat(), ...dice.pick([[], [undefined], [undefined, "http"]]).map(whole)];
}

/** Envoy passes a token here only once it has both the routes and the filters of this case. */
const beacon = (name) => [
  gatewayResource("HTTPRoute", "edge", name, { parentRefs, hostnames: [`${name}.example`], rules: [{ backendRefs }] }),
  resource("SecurityPolicy", name, {
    targetRefs: [{ group: "gateway.networking.k8s.io", kind: "HTTPRoute", name }],
    jwt: { providers: [provider(name, one, name)] },
  }),
];
const application = resource("Backend", "backend", {
  endpoints: [{ ip: { address: "127.0.0.1", port: backend.port } }],
});
const listeners = [{ name: "http", port: 8080, protocol: "HTTP" }];
const gateway = await EnvoyGateway.start([application]);
const tally = new Tally();

for (const number of caseNumbers(6)) {
  test(`random policies, case ${number}`, async () => {
    const [resources, name] = [randomCase(number), `beacon${number}`];
    gateway.load([application, ...resources, ...beacon(name)]);
    const status = async (token) =>
      (await gateway.client.send({ host: `${name}.example`, path: "/beacon", token })).status;
    await gateway.daemon.ready(
      async () => (await status(one.token({ aud: name }))) === 200 && (await status(one.token())) === 403,
    );
    const input = [gatewayResource("Gateway", "edge", "public", { listeners }), ...resources];
    await compare({ input, original: gateway.client, lab, requests: samples(new Dice(name)), tally });
  });
}

test("the comparisons told something", () => tally.assertTelling());
