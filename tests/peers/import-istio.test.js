// The same requests go through a sidecar that a real istiod configures, and through what `import`
// makes of the cluster's policies.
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
import { until } from "../support/wait.js";
import { istioResource, Mesh } from "./support/mesh.js";
import { enterSandbox } from "./support/sandbox.js";

enterSandbox(["envoy", "istio", "kubernetes"]);

const PORT = 8083;
const KINDS = "requestauthentication,authorizationpolicy";
const labels = { app: "orders", version: "v1" };

const [mesh, lab, backend] = await Promise.all([Mesh.start(), openLab(), Backend.start()]);
test.after(() => backend.stop());
const { cluster } = mesh;
await cluster.addNamespaces("shop", "billing");
const sidecar = await mesh.startSidecar({ name: "orders", namespace: "shop", labels }, PORT, backend.port);

const jwtRule = (idp, audience) => ({ issuer: idp.issuer, audiences: [audience], jwks: keySet(idp) });
await cluster.apply([
  istioResource("security", "RequestAuthentication", "istio-system", "partners", {
    jwtRules: [jwtRule(two, AUDIENCE)],
  }),
  istioResource("security", "RequestAuthentication", "shop", "staff", {
    selector: { matchLabels: { app: "orders" } },
    jwtRules: [jwtRule(one, AUDIENCE), jwtRule(one, OTHER_AUDIENCE)],
  }),
]);

/** Two cases in three use only what a route can say. */
function randomPolicies(number) {
  const dice = new Dice(`istio ${number}`);
  const orOdd = (plain, odd) => (number % 3 === 2 ? [...plain, ...odd] : plain);
  const either = (name, values) => ({
    [dice.pick([name, name, `not${name[0].toUpperCase()}${name.slice(1)}`])]: dice.some(values),
  });
  const paths = orOdd(
    [
      ...RULE_PATHS.flatMap((path) => [path, `${path}*`, `${path}/*`]),
      "*",
      "/a/{*}",
      "/{*}/c",
      "/a/{*}/{**}",
      "/b/{**}",
    ],
    ["*/c", "*.css", "/a/{**}/c", "/a/*/c"],
  );
  const operation = () => ({
    ...either("paths", paths),
    ...dice.onceIn(2, () => either("methods", orOdd(["GET", "POST", "HEAD", "DELETE", "*"], ["P*", "get"]))),
    ...dice.onceIn(4, () =>
      either("hosts", orOdd([...RULE_HOSTS, "*.shop.test", "API.test"], ["www.*", "*shop.test"])),
    ),
    // The result listens on another port, so only one that neither has compares.
    ...dice.onceIn(8, () => either("ports", ["9"])),
  });
  const principals = [
    "*",
    "*",
    `${one.issuer}/*`,
    `${one.issuer}/bob`,
    `${two.issuer}/robot-*`,
    "*/ann",
    "*ob",
    "https:*",
    "ann",
  ];
  const CONDITIONS = {
    "request.auth.claims[roles]": ["admin", "staff", "*", "ad*"],
    "request.auth.claims[team]": ["red", "*red", "blue"],
    "request.auth.claims[scope]": ["read", "write", "read write"],
    "request.auth.claims[org][unit]": ["sales", "*"],
    "request.auth.claims[iss]": [one.issuer, "*two.idp.test"],
    "request.auth.audiences": [AUDIENCE, OTHER_AUDIENCE],
    "request.auth.presenter": ["web"],
    "request.auth.principal": principals,
  };
  const condition = (key = dice.pick(Object.keys(CONDITIONS))) => ({ key, ...either("values", CONDITIONS[key]) });
  const header = { key: "request.headers[x-inside]", values: ["1"] };
  const rule = () => ({
    from: dice.onceIn(2, () => dice.several([1, 1, 2], () => ({ source: either("requestPrincipals", principals) }))),
    to: dice.pick([undefined, ...dice.several([3], () => dice.several([1, 1, 2], () => ({ operation: operation() })))]),
    when: dice.onceIn(2, () => [
      condition(),
      ...dice.several([0, 0, 1], () => dice.pick(orOdd([condition()], [header]))),
    ]),
  });
  const aimed = (matchLabels) => ({ selector: { matchLabels } });
  const SCOPES = [
    ["shop", aimed({ app: "orders" })],
    ["shop", aimed({ version: "v1" })],
    ["shop", {}],
    ["istio-system", {}],
  ];
  const policy = ([namespace, scope], name, action, rules) =>
    istioResource("security", "AuthorizationPolicy", namespace, `case${number}-${name}`, { ...scope, action, rules });
  const denying = () =>
    dice.several([1, 2], () => ({
      ...rule(),
      to: [{ operation: { ...operation(), notPaths: undefined, paths: dice.some(paths) } }],
    }));
  const own = [
    ...dice.several([0, 1, 1, 2], (index) =>
      policy(dice.pick(SCOPES), `allow${index}`, "ALLOW", dice.several([1, 2, 4], rule)),
    ),
    ...dice.several([0, 1], () => policy(dice.pick(SCOPES), "deny", "DENY", denying())),
    policy(SCOPES[0], "audit", "AUDIT", [{}]),
  ];
  const dryRun = policy(SCOPES[0], "dry", "DENY", [{}]);
  dryRun.metadata.annotations = { "istio.io/dry-run": "true" };
  const others = [
    policy(["billing", {}], "far", "DENY", [{}]),
    policy(["shop", aimed({ app: "stock" })], "near", "ALLOW", [{}]),
  ];
  return { own: [...own, dryRun], others };
}

/** Waits until Envoy's listeners have these policies and no others. */
function inForce(policies) {
  const wanted = policies
    .map(({ metadata }) => metadata.name)
    .sort()
    .join();
  return until(
    wanted,
    async () => {
      const { body } = await sidecar.admin.send({ path: "/config_dump?resource=dynamic_listeners&mask=active_state" });
      return [...new Set(body.match(/(?<=policy\[)case[\w-]+/g))].sort().join() === wanted;
    },
    120_000,
  );
}

const tally = new Tally();

for (const number of caseNumbers(6)) {
  test(`random policies, case ${number}`, async (t) => {
    const { own, others } = randomPolicies(number);
    await cluster.apply([...own, ...others]);
    t.after(() => cluster.delete([...own, ...others]));
    const input = await cluster.kubectl(["get", `${KINDS},pod`, "--all-namespaces", "-o", "yaml"]);
    await inForce(own);
    const requests = samples(new Dice(`istio requests ${number}`));
    await compare({ input, options: ["--workload", "shop/orders"], original: sidecar.client, lab, requests, tally });
  });
}

test("the comparisons told something", () => tally.assertTelling());
