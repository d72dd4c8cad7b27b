import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { openLab, outcomes } from "../support/lab.js";
import { concurrently } from "../support/wait.js";

const lab = await openLab();
const [north, south, staff] = await concurrently(3, () => lab.provider());
const mapping = { North: north.name, south: south.name };
const serve = (from, idps, config) =>
  lab.serve({ providers: idps.map((idp) => idp.config()), tenants: { from, providers: mapping }, ...config });

const byHeader = await serve({ header: "X-Tenant" }, [north, south], { routes: [{ path: "/health", auth: "none" }] });
const bySubdomain = await serve({ subdomain_of: "shop.test" }, [north, south]);
const byPath = await serve({ path_segment: 2 }, [north, south]);
const withStaff = await serve({ header: "x-tenant" }, [north, south, staff], {
  routes: [
    { path: "/everyone", providers: [north.name, south.name, staff.name] },
    { path: "/support", providers: staff.name },
  ],
});
const shared = await lab.serve({
  providers: [north.config({ tenant_claims: ["org.id", "tid"] })],
  tenants: { from: { header: "x-tenant" }, providers: { red: north.name, blue: north.name }, match_claim: true },
});
const token = north.token();
const as = (tenant) => ({ headers: { "x-tenant": tenant } });

describe("from a header", () => {
  outcomes((tenant) => byHeader.send({ token, ...as(tenant) }), {
    allowed: ["North", "north", "NORTH"],
    untrusted_issuer: ["south"],
    unknown_tenant: ["east", "", "nort", "\xff", undefined],
    invalid_request: [
      ["north", "south"],
      ["north", "north"],
    ],
  });

  test("a missing token comes before an unknown tenant, and an open route needs neither", async () => {
    await byHeader.expect("missing_token", as("east"));
    await byHeader.expect("allowed", { path: "/health", ...as("east") });
  });

  test("its spelling with underscores is not read, and is removed", async () => {
    await byHeader.expect("unknown_tenant", { token, headers: { x_tenant: "north" } });
    const reply = await byHeader.send({ token, headers: { "x-tenant": "north", x_tenant: "south" } });
    assert.deepEqual([reply.forwarded("x-tenant"), reply.forwarded("x_tenant")], ["north", undefined]);
  });
});

describe("from a subdomain", () => {
  outcomes((host) => bySubdomain.send({ token, host }), {
    allowed: ["north.shop.test", "NORTH.Shop.Test:8443", "north.shop.test."],
    untrusted_issuer: ["south.shop.test"],
    unknown_tenant: ["shop.test", "northshop.test", "north.shop.test.other.test", "north.south.shop.test"],
  });
});

describe("from a path segment", () => {
  outcomes((path) => byPath.send({ token, path }), {
    allowed: ["/t/north", "/t/north/orders/a%2Fb", "/t/NORTH?tenant=south", "/t/%6Eorth/"],
    untrusted_issuer: ["/t/south/north", "/north/south"],
    unknown_tenant: ["/t", "/north", "/t/east"],
    ambiguous_path: ["/t%2Fsouth/north", "//north/south", "/t/north;x/a", "/t\\south/north", "/t/north%2Fa"],
  });
});

describe("candidates", () => {
  const issuers = { north, south, staff };
  outcomes(([path, tenant, issuer]) => withStaff.send({ path, token: issuers[issuer].token(), ...as(tenant) }), {
    allowed: [
      ["/orders", "south", "south"],
      ["/orders", "east", "staff"],
      ["/orders", undefined, "staff"],
      ["/everyone", "north", "north"],
      ["/everyone", "north", "staff"],
      ["/everyone", undefined, "south"],
      ["/support", "north", "staff"],
    ],
    untrusted_issuer: [
      ["/orders", "north", "staff"],
      ["/orders", undefined, "north"],
      ["/everyone", "north", "south"],
      ["/support", "north", "north"],
    ],
  });

  test("a token cached under its tenant does not pass under another", async () => {
    await byHeader.expect("allowed", { token, ...as("north") });
    await byHeader.expect("untrusted_issuer", { token, ...as("south") });
  });

  test("a token that claims another provider's tenant is refused", async () => {
    await byHeader.expect("invalid_claim", { token: north.token({ tenant_id: "SOUTH" }), ...as("north") });
    await withStaff.expect("invalid_claim", { token: staff.token({ tenant_id: "north" }) });
  });
});

describe("x-auth-tenant", () => {
  test("is the request's tenant as configured, where that maps to the token's provider", async () => {
    const reply = await byHeader.send({ token: north.token({ tenant_id: "branch-4" }), ...as("NORTH") });
    assert.equal(reply.identity.tenant, "North");
  });

  test("is otherwise the token's, or absent", async () => {
    const tenantOf = async (claims) =>
      (await withStaff.send({ path: "/support", token: staff.token(claims), ...as("north") })).identity.tenant;
    assert.deepEqual([await tenantOf({ tenant_id: "hq" }), await tenantOf({})], ["hq", undefined]);
  });
});

describe("match_claim, for tenants that share a provider", () => {
  outcomes((claims) => shared.send({ token: north.token(claims), ...as("red") }), {
    allowed: [{ org: { id: "red" } }, { tid: "red" }, { org: { id: "red" }, tid: "blue" }, { tid: ["blue", "red"] }],
    invalid_claim: [{}, { tid: "blue" }, { org: { id: "blue" }, tid: "red" }, { tenant_id: "red" }, { tid: ["blue"] }],
  });

  test("is checked again for a cached token", async () => {
    const red = north.token({ tid: "red" });
    await shared.expect("allowed", { token: red, ...as("red") });
    await shared.expect("invalid_claim", { token: red, ...as("blue") });
  });
});
