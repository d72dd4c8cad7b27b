// Whatever the rules, nothing that jwt_authn refuses passes the imported routes.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";
import { listener, typed } from "../support/bootstrap.js";
import { openLab } from "../support/lab.js";
import { AUDIENCE, Provider } from "../support/provider.js";
import { written } from "./support/command.js";

const RULE_LISTS = Number(process.env.RULE_LISTS ?? 12);
const PATHS = ["/a", "/ab", "/b", "/a/b", "/a/bc", "/a/c", "/a/b/c", "/ab/c"];

let draws = 0;
const pick = (choices) => choices[createHash("sha256").update(String(++draws)).digest()[0] % choices.length];

const [one, two] = [new Provider({ name: "one" }), new Provider({ name: "two" })];
const providers = Object.fromEntries(
  [one, two].map(({ name, issuer, keys }) => [
    name,
    { issuer, audiences: [AUDIENCE], local_jwks: { inline_string: JSON.stringify({ keys }) } },
  ]),
);

function randomRule() {
  const path = pick(PATHS);
  const exactly = (name, exact) => [{ name, string_match: { exact } }];
  const [first, second] = [{ provider_name: "one" }, { provider_name: "two" }];
  const anyOf = (...requirements) => ({ requires_any: { requirements } });
  const paths = pick([
    { prefix: path },
    { prefix: `${path}/` },
    { path },
    { path_separated_prefix: path },
    { safe_regex: { regex: path + pick([".*", "?/.*", "[a-c]+", "/[a-c]"]) } },
  ]);
  return {
    match: { ...paths, headers: pick([[], [], [], exactly(":method", "POST"), exactly("x-inside", "1")]) },
    requires: pick([undefined, undefined, first, second, anyOf(first, second), anyOf(first, { allow_missing: {} })]),
  };
}

const filters = Array.from({ length: RULE_LISTS }, () => ({
  name: "jwt",
  typed_config: typed("envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication", {
    providers,
    rules: Array.from({ length: pick([2, 3, 4, 5]) }, randomRule),
  }),
}));
const lab = await openLab({ listeners: filters.map((own, index) => listener(`list${index}`, { filters: [own] })) });

const VARIANTS = [undefined, one.token(), two.token()].flatMap((token) => [
  { token },
  { token, method: "POST" },
  { token, headers: { "x-inside": "1" } },
]);

for (const [index, filter] of filters.entries()) {
  test(`random rules, list ${index}`, async () => {
    const { text } = await written(["import", "-"], filter);
    const [before, now] = [lab.envoy.client(`list${index}`), await lab.serve(text)];
    const passes = async (client, request) => (await client.send(request)).status === 200;
    let passed = 0;
    for (const path of PATHS) {
      const compared = VARIANTS.map(async (variant) => {
        if (!(await passes(now, { ...variant, path }))) return;
        passed += 1;
        // The import says that a path now goes with its form that ends in a slash.
        const did = (await passes(before, { ...variant, path })) || passes(before, { ...variant, path: `${path}/` });
        assert.ok(await did, `${path} was opened by\n${text}from ${JSON.stringify(filter.typed_config.rules)}`);
      });
      await Promise.all(compared);
    }
    assert.ok(passed > 0);
    await lab.remove(now);
  });
}
