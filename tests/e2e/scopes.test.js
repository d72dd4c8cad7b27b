import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { openLab, outcomes } from "../support/lab.js";

const config = {
  routes: [
    { path: "/all", scopes: ["read", "write"] },
    { path: "/any", any_scopes: ["audit", "support"] },
    { path: "/both", scopes: "read", any_scopes: ["audit", "support"] },
    { path: "/permissions", permissions: ["refund", "void"] },
  ],
  scope_implies: {
    owner: ["editor", "audit"],
    editor: ["write", "viewer"],
    viewer: "read",
    a: "b",
    b: ["a", "support"],
  },
};
const lab = await openLab();
const { idp, gate } = await lab.setUp({}, config);
const custom = await lab.serve({ providers: [idp.config({ scope_claims: ["roles", "realm.roles"] })], ...config });
const sender =
  (path, to = gate) =>
  (claims) =>
    to.send({ path, token: idp.token({ scope: undefined, ...claims }) });

describe("scopes", () => {
  outcomes(sender("/all"), {
    allowed: [
      { scope: "write openid read" },
      { scope: "  read   write " },
      { scope: ["read", "write"] },
      { scp: "read write" },
      { scp: ["write", "read"] },
      { scope: "read", scp: ["write"] },
    ],
    insufficient_scope: [
      {},
      { scope: "" },
      { scope: "read" },
      { scope: "READ WRITE" },
      { scope: "read,write" },
      { scope: "reader writer" },
      { scope: "*" },
      { scp: ["read write"] },
      { permissions: ["read", "write"] },
    ],
  });
});

describe("any_scopes", () => {
  outcomes(sender("/any"), {
    allowed: [{ scope: "audit" }, { scope: "x support" }],
    insufficient_scope: [{}, { scope: "read write" }],
  });
});

describe("scopes and any_scopes together", () => {
  outcomes(sender("/both"), {
    allowed: [{ scope: "read audit" }],
    insufficient_scope: [{ scope: "read" }, { scope: "audit support" }],
  });
});

describe("permissions", () => {
  outcomes(sender("/permissions"), {
    allowed: [{ permissions: "void x refund" }, { permissions: ["refund", "void"] }],
    insufficient_scope: [{}, { permissions: ["refund"] }, { permissions: "refunds avoid" }, { scope: "refund void" }],
  });
});

describe("scope_claims replaces the default claims", () => {
  outcomes(sender("/all", custom), {
    allowed: [{ roles: "read", realm: { roles: ["write"] } }],
    insufficient_scope: [{ scope: "read write" }],
  });
});

describe("scope_implies", () => {
  outcomes(sender("/all"), {
    allowed: [{ scope: "editor" }, { scope: "owner" }],
    insufficient_scope: [{ scope: "viewer" }],
  });

  test("counts for any_scopes, and a cycle does no harm", async () => {
    (await sender("/any")({ scope: "a" })).expect("allowed");
  });

  test("does not change what the backend is told", async () => {
    assert.equal((await sender("/all")({ scope: "owner" })).forwarded("x-auth-scopes"), "owner");
  });
});

test("the challenge names the scopes that would do", async () => {
  const asked = async (path) => (await sender(path)({ scope: "write" })).challenges.Bearer.scope;
  assert.equal(await asked("/all"), "read write");
  assert.match(await asked("/any"), /audit/);
  assert.equal(await asked("/permissions"), "refund void");
});
