// Random jwt_authn rules, route settings and RBAC policies, in Envoy itself and imported.
import { test } from "node:test";
import { listener, typed } from "../support/bootstrap.js";
import { openLab } from "../support/lab.js";
import { AUDIENCE } from "../support/provider.js";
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
} from "./support/comparison.js";

const HTTP = "envoy.extensions.filters.http";
const provider = (idp, audience, key) => ({
  issuer: idp.issuer,
  audiences: [audience],
  local_jwks: { inline_string: keySet(idp) },
  payload_in_metadata: key,
  normalize_payload_in_metadata: { space_delimited_claims: ["scope"] },
});
const providers = {
  one: provider(one, AUDIENCE, "token"),
  two: provider(two, AUDIENCE, "token"),
  billing: provider(one, OTHER_AUDIENCE, "billing"),
};
const from = (provider_name) => ({ provider_name });
const anyOf = (...requirements) => ({ requires_any: { requirements } });
const REQUIREMENTS = {
  one: from("one"),
  two: from("two"),
  either: anyOf(from("one"), from("two")),
  any: anyOf(from("one"), from("two"), from("billing")),
  elsewhere: anyOf({ provider_and_audiences: { provider_name: "one", audiences: [OTHER_AUDIENCE] } }, from("two")),
  optional: anyOf(from("one"), { allow_missing: {} }),
  tried: anyOf(from("one"), from("two"), { allow_missing_or_failed: {} }),
};

/** Two cases in three use only what a route can say. */
function randomListener(number) {
  const dice = new Dice(`envoy ${number}`);
  const orOdd = (plain, odd) => dice.pick(number % 3 === 2 ? [...plain, ...odd] : plain);
  const regex = (text) => ({ safe_regex: { regex: text } });
  const header = (name, string_match, more) => ({ name, string_match, ...more });
  const randomHeader = () =>
    orOdd(
      [
        header(":method", { exact: dice.pick(["GET", "POST", "HEAD"]) }, { invert_match: dice.pick([false, true]) }),
        header(":method", regex("GET|DELETE")),
        header(":authority", { exact: dice.pick(RULE_HOSTS) }),
        header(":authority", { suffix: ".shop.test" }),
      ],
      [header(":authority", { prefix: "www." }), header(":method", { prefix: "P" })],
    );
  const randomPath = (path = dice.pick(RULE_PATHS)) =>
    orOdd(
      [
        { prefix: path },
        { prefix: `${path}/` },
        { exact: path },
        regex(`^${path}(/.*)?$`),
        regex(`${path}/[^/]+`),
        regex("/(a|b)/[^/]+/c"),
        regex("/a/[^/]+:go"),
      ],
      [regex(`${path}/[0-9]+`), regex(`${path}?.+`), { suffix: "/c" }, { suffix: ".css" }, { contains: "b" }],
    );
  const randomMatch = () => {
    const { exact, suffix, contains, ...path } = randomPath();
    const other = exact ? { path: exact } : regex(suffix ? `.*${suffix}` : `.*${contains}.*`);
    const headers = dice.onceIn(3, () => [orOdd([randomHeader()], [header("x-inside", { exact: "1" })])]);
    return {
      ...(dice.onceIn(6, () => ({ path_separated_prefix: dice.pick(RULE_PATHS) })) ??
        (Object.keys(path).length ? path : other)),
      headers,
    };
  };
  const claim = (path, value) => ({
    metadata: { filter: "envoy.filters.http.jwt_authn", path: path.split(".").map((key) => ({ key })), value },
  });
  const is = (string_match) => ({ string_match });
  const has = (exact) => ({ list_match: { one_of: is({ exact }) } });
  const randomClaim = () =>
    orOdd(
      [
        claim("token.sub", is({ exact: dice.pick(["ann", "bob"]) })),
        claim("token.sub", is({ prefix: "robot-" })),
        claim("token.iss", is({ exact: two.issuer })),
        claim("token.scope", has(dice.pick(["read", "write"]))),
        claim("token.org.unit", is(regex("sales|legal"))),
        claim("billing.verified", { bool_match: true }),
        claim("token.roles", { or_match: { value_matchers: [has("admin"), is({ exact: "admin" })] } }),
        claim("token", { present_match: true }),
      ],
      [
        claim("token.roles", has("admin")),
        claim("token.team", is({ suffix: "red" })),
        claim("token.team", is({ contains: "ark" })),
        claim("token.team", { present_match: true }),
      ],
    );
  const combined = (leaf, [and, or, not, list], depth = 2) => {
    const parts = () => ({ [list]: dice.several([2], () => combined(leaf, [and, or, not, list], depth - 1)) });
    const makers = [() => ({ [and]: parts() }), () => ({ [or]: parts() }), () => ({ [not]: leaf() }), leaf, leaf, leaf];
    return depth === 0 ? leaf() : dice.pick(makers)();
  };
  const permission = () =>
    dice.pick([
      { any: true },
      { url_path: { path: randomPath() } },
      { url_path: { path: randomPath() } },
      { header: randomHeader() },
    ]);
  const randomPolicy = () => ({
    permissions: [combined(permission, ["and_rules", "or_rules", "not_rule", "rules"])],
    principals: dice.several(
      [1, 2],
      () => dice.onceIn(6, () => ({ any: true })) ?? combined(randomClaim, ["and_ids", "or_ids", "not_id", "ids"]),
    ),
  });
  const randomRbac = () => ({
    rules: {
      action: dice.pick(["ALLOW", "ALLOW", "DENY"]),
      policies: Object.fromEntries(dice.several([1, 2, 3], (index) => [`p${index}`, randomPolicy()])),
    },
  });
  const name = () => dice.pick(Object.keys(REQUIREMENTS));
  const off = typed("envoy.config.route.v3.FilterConfig", { disabled: true });
  const perRoute = (settings) => typed(`${HTTP}.jwt_authn.v3.PerRouteConfig`, settings);
  const settings = (times) => ({
    typed_per_filter_config: {
      jwt: dice.onceIn(times, () =>
        dice.pick([
          off,
          perRoute({ disabled: true }),
          perRoute({ requirement_name: name() }),
          perRoute({ requirement_name: name() }),
        ]),
      ),
      rbac: dice.onceIn(2 * times, () =>
        dice.pick([
          off,
          typed(`${HTTP}.rbac.v3.RBACPerRoute`),
          typed(`${HTTP}.rbac.v3.RBACPerRoute`, { rbac: randomRbac() }),
        ]),
      ),
    },
  });
  const route = (match) => ({ match, direct_response: { status: 200 }, ...settings(3) });
  const virtualHost = (domains) => ({
    name: domains[0],
    domains,
    routes: [...dice.several([0, 1, 3], () => route(randomMatch())), route({ prefix: "/" })],
    ...settings(5),
  });
  const domains = dice.pick([[], [], [["api.test", "api.test:443"]], [["*.api.test", "shop.test"], ["*.test"]]]);
  const rules = dice.several([1, 2, 4], () => ({
    match: randomMatch(),
    requires: dice.pick([undefined, REQUIREMENTS[name()], REQUIREMENTS[name()]]),
  }));
  rules.push(...dice.several([0, 1, 1], () => ({ match: { prefix: "/" }, requirement_name: name() })));
  const jwt = { providers, rules, requirement_map: REQUIREMENTS, bypass_cors_preflight: dice.pick([false, true]) };
  const filters = [
    { name: "jwt", typed_config: typed(`${HTTP}.jwt_authn.v3.JwtAuthentication`, jwt) },
    { name: "rbac", typed_config: typed(`${HTTP}.rbac.v3.RBAC`, dice.pick([{}, randomRbac(), randomRbac()])) },
  ];
  const route_config = { virtual_hosts: [...domains, ["*"]].map(virtualHost), ...settings(10) };
  return listener(`case${number}`, { filters, manager: { route_config } });
}

const listeners = caseNumbers(18).map(randomListener);
const lab = await openLab({ listeners });
const tally = new Tally();

for (const input of listeners) {
  test(`random rules, ${input.name}`, () =>
    compare({ input, original: lab.envoy.client(input.name), lab, requests: samples(new Dice(input.name)), tally }));
}

test("the comparisons told something", () => tally.assertTelling());
