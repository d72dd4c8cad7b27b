import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { now } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";

/** A condition on the claim `v`, values that meet it, and values that do not. `undefined` is an absent claim. */
const CONDITIONS = [
  [
    "admin",
    ["admin", ["x", "admin"], { admin: 1 }, { admin: {} }],
    [undefined, null, "Admin", "admin user", "administrator", [], [["admin"]], { admin: false }, { x: "admin" }],
  ],
  [true, [true, [true]], ["true", 1, false, undefined]],
  [false, [false], ["false", 0, null, undefined]],
  [3, [3, [1, 3]], ["3", 3.5, 30]],
  [{ any_of: ["a", 2] }, ["a", 2, ["x", "a"]], ["2", "a b", [], undefined]],
  [{ all_of: ["a", "b"] }, [["b", "x", "a"]], ["a", "a b", ["a"], ["a", "a"], undefined]],
  [{ all_of: "a" }, ["a", ["a"]], ["b"]],
  [{ none_of: ["a", "b"] }, [undefined, null, "c", "a b", [], ["c"]], ["a", ["c", "b"]]],
  [
    { prefix: "repo:shop/" },
    ["repo:shop/", "repo:shop/api"],
    ["repo:shop", "x repo:shop/", "REPO:shop/", 7, undefined],
  ],
  [{ suffix: "@shop.test" }, ["ann@shop.test"], ["ann@shop.test.evil", "ann@Shop.test", undefined]],
  [
    { none_of: "a" },
    [{ a: false }, { a: null }, { b: "a" }],
    [{ a: true }, { a: { org: 1 } }, [["a"]], ["b", { a: {} }]],
  ],
  [{ none_of: [7, true] }, [8, "07", false], [7, "7", { 7: {} }, "true"]],
  [{ all_of: ["a", "b"] }, [{ a: {}, b: 1 }], [{ a: {}, b: false }]],
  [{ prefix: "team-" }, [{ "team-a": {} }], [{ a: "team-a" }]],
  [{ split: " ", all_of: ["a", "b"] }, ["b x  a", ["a", "b"]], ["a", "ab", "a,b", ["a b"], undefined]],
  [{ split: ",", any_of: "a", none_of: "c" }, ["a", "b, a"], ["a b", "a,c", "a, c", ["a", "b,c"], ""]],
  [{ not_prefix: "adm", not_suffix: "-ext" }, [undefined, "x", ["xadm"]], ["admin", ["x", "a-ext"], { admin: 1 }]],
  [{ present: true }, ["a", ["", "a"]], [undefined, "", [], 7]],
  [{ present: false }, [undefined, "", []], ["a", ["a"], 7]],
  [{ type: "string", any_of: "a" }, ["a"], [["a"], { a: 1 }]],
  [{ type: "array" }, [[], ["a"]], ["a", undefined]],
  [{ any_of: ["a", "b"], none_of: "c" }, [["a"]], [["a", "c"], ["d"]]],
];

/** A claim path, claims in which it finds "yes", and claims in which it does not. */
const CLAIM_PATHS = [
  [
    "a.b.c",
    [{ a: { b: { c: "yes" } } }, { "a.b.c": "yes" }],
    [{ a: { b: "yes" } }, { "a.b.c": "no", a: { b: { c: "yes" } } }],
  ],
  ["https://shop.test/role", [{ "https://shop.test/role": "yes" }], [{ role: "yes" }]],
  ["cognito:groups", [{ "cognito:groups": ["yes"] }], [{ cognito: { groups: "yes" } }]],
  ["/k8s.io/name", [{ "k8s.io": { name: "yes" } }], [{ k8s: { io: { name: "yes" } } }]],
  ["/a~1b/c~0d/1", [{ "a/b": { "c~d": ["no", "yes"] } }], [{ "a/b": { "c~d": ["yes", "no"] } }]],
];

const routes = [
  ...CONDITIONS.map(([condition], index) => ({ path: `/condition/${index}`, claims: { v: condition } })),
  ...CLAIM_PATHS.map(([claim], index) => ({ path: `/path/${index}`, claims: { [claim]: "yes" } })),
  { path: "/orgs/{org}/users/{id}", claims: { sub: { equals_param: "id" }, orgs: { equals_param: "org" } } },
  { path: "/acr", acr_values: ["mfa", "urn:hardware"] },
  { path: "/recent", max_age_seconds: 600 },
];
const lab = await openLab();
const { idp, gate } = await lab.setUp({ claims: { suspended: { none_of: true } } }, { routes });
const send = (path, claims) => gate.send({ path, token: idp.token(claims) });

for (const [index, [condition, allowed, denied]] of CONDITIONS.entries()) {
  describe(`the condition ${JSON.stringify(condition)}`, () => {
    outcomes((v) => send(`/condition/${index}`, { v }), { allowed, access_denied: denied });
  });
}

for (const [index, [claim, allowed, denied]] of CLAIM_PATHS.entries()) {
  describe(`the claim path ${claim}`, () => {
    outcomes((claims) => send(`/path/${index}`, claims), { allowed, access_denied: denied });
  });
}

describe("equals_param", () => {
  outcomes(([id, sub, orgs = ["x", "shop"]]) => send(`/orgs/shop/users/${id}`, { sub, orgs }), {
    allowed: [
      ["ann", "ann"],
      ["ann/?id=bob", "ann"],
      ["auth0%7C12", "auth0|12"],
      ["zo%C3%AB", "zoë"],
      ["a+b", "a+b"],
      ["a%2541", "a%41"],
    ],
    access_denied: [
      ["bob", "ann"],
      ["ann", "ann", ["other"]],
      ["ann", undefined],
      ["a+b", "a b"],
      ["a%2541", "aA"],
      ["%FF", "\ufffd"],
    ],
  });
});

test("a provider's condition holds on every route, and fails as a bad token", async () => {
  (await send("/orders", { suspended: true })).expect("invalid_claim");
  (await send("/condition/0", { suspended: true, v: "admin" })).expect("invalid_claim");
});

describe("step-up", () => {
  outcomes((acr) => send("/acr", { acr }), {
    allowed: ["mfa", "urn:hardware"],
    insufficient_user_authentication: ["password", "MFA", "mfa password", undefined],
  });

  outcomes((claims) => send("/recent", claims), {
    allowed: { "signed in five minutes ago": () => ({ auth_time: now() - 300 }) },
    insufficient_user_authentication: {
      "signed in an hour ago": { auth_time: now() - 3600 },
      "a new token with no auth_time": {},
    },
  });

  test("the challenge says what to ask the provider for", async () => {
    const acr = (await send("/acr", {})).challenges.Bearer;
    assert.deepEqual([acr.error, acr.acr_values], ["insufficient_user_authentication", "mfa urn:hardware"]);
    assert.equal((await send("/recent", {})).challenges.Bearer.max_age, "600");
  });
});

test("an id that YAML reads as a number is taken as written", async () => {
  const yaml = await lab.serve(`providers:
  - issuer: ${idp.issuer}
    audience: ${idp.config().audience}
    cluster: ${idp.cluster}
    revoked: {jti: [48151e62, 007, 1.10, 1e999, 0x1F, 12345678901234567890123]}
routes:
  - claims: {org: {any_of: [12e4, 007]}, sub: {none_of: [5e3, 42]}}
`);
  const send = (claims) => yaml.send({ token: idp.token({ org: "12e4", ...claims }) });
  for (const jti of ["48151e62", "007", "1.10", "1e999", "0x1F", "12345678901234567890123"])
    (await send({ jti })).expect("token_revoked");
  for (const claims of [{ jti: "7" }, { jti: "12345678901234567890124" }, { org: "007" }])
    (await send(claims)).expect("allowed");
  for (const claims of [{ sub: "5e3" }, { sub: "42" }, { org: "120000" }]) (await send(claims)).expect("access_denied");
});
