// Several providers behind one gateway, and issuers that hold a tenant.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";

const lab = await openLab();

const staff = await lab.provider({ key: new SigningKey("ES256", { kid: "1" }) });
const partner = await lab.provider({ key: new SigningKey("ES256", { kid: "1" }) });
const gate = await lab.serve({
  providers: [staff.config({ clock_skew_seconds: 0 }), partner.config({ audience: "b2b", algorithms: "ES256" })],
  routes: [{ path: "/internal", providers: staff.name }],
});

const TEMPLATE = "https://login.test/{tenantid}/v2.0";
const issuerOf = (tenant) => TEMPLATE.replace("{tenantid}", tenant);
const [north, south, stranger] = Array.from({ length: 3 }, () => crypto.randomUUID());
const common = await lab.provider({ issuer: issuerOf("common") });
const southKey = new SigningKey();
common.metadata.issuer = TEMPLATE;
common.keys = [common.key.jwk({ issuer: TEMPLATE }), southKey.jwk({ issuer: issuerOf(south) })];
const serveTemplate = (tenant_ids) =>
  lab.serve({ providers: [common.config({ issuer: TEMPLATE, discovery_uri: common.urls.discovery, tenant_ids })] });
const listed = await serveTemplate([north, south]);
const anyTenant = await serveTemplate("*");

describe("two providers", () => {
  test("the token's issuer chooses, and the backend is told which", async () => {
    assert.equal((await gate.send({ token: staff.token() })).identity.provider, staff.name);
    assert.equal((await gate.send({ token: partner.token({ aud: "b2b" }) })).identity.provider, partner.name);
  });

  outcomes((token) => gate.send({ token }), {
    signature_invalid: { "one signs for the other under the same kid": staff.token({}, { key: partner.key }) },
    invalid_audience: { "the other's audience": partner.token() },
    algorithm_not_allowed: { "the other's algorithm": partner.token({}, { key: new SigningKey("EdDSA") }) },
    token_expired: { "the other's skew": () => staff.token({ exp: Date.now() / 1000 - 2 }) },
  });

  test("a route's list shuts out the other, even once its token is cached", async () => {
    const token = partner.token({ aud: "b2b" });
    await gate.expect("allowed", { token });
    await gate.expect("untrusted_issuer", { token, path: "/internal" });
    await gate.expect("allowed", { token: staff.token(), path: "/internal" });
  });

  test("with one issuer are kept apart by their routes", async () => {
    const twin = await lab.provider({ issuer: staff.issuer, key: new SigningKey("ES256", { kid: "1" }) });
    const routes = [{ path: "/twin", providers: twin.name }, { providers: staff.name }];
    const both = await lab.serve({ providers: [staff.config(), twin.config()], routes });
    const token = twin.token();
    await both.expect("allowed", { token, path: "/twin" });
    await both.expect("signature_invalid", { token });
  });

  test("each keeps its own size limit", async () => {
    const providers = [staff.config({ max_token_bytes: 1000 }), partner.config({ max_token_bytes: 40000 })];
    const sized = await lab.serve({ providers });
    await sized.expect("allowed", { token: partner.token({ pad: "x".repeat(25000) }) });
    await sized.expect("token_too_large", { token: staff.token({ pad: "x".repeat(1000) }) });
  });
});

test("a lone provider needs no id", async () => {
  const lone = await lab.serve({ providers: [staff.config({ id: undefined })] });
  assert.equal((await lone.send({ token: staff.token() })).identity.provider, "default");
});

const sender = (to) => (options) => {
  const { tid, iss = issuerOf(tid), key } = options;
  return to.send({ token: common.token({ iss, tid }, { key }) });
};

describe("{tenantid} with listed tenants", () => {
  outcomes(sender(listed), {
    allowed: { "a listed tenant": { tid: north }, "a tenant's own key": { tid: south, key: southKey } },
    untrusted_issuer: {
      "a tenant that is not listed": { tid: stranger },
      "one tenant in iss and another in tid": { tid: north, iss: issuerOf(south) },
      "no tid": { iss: issuerOf(north) },
      "the template itself": { tid: north, iss: TEMPLATE },
    },
    key_not_found: { "another tenant's key": { tid: north, key: southKey } },
  });
});

describe("{tenantid} with any tenant", () => {
  outcomes(sender(anyTenant), {
    allowed: { "a stranger": { tid: stranger } },
    untrusted_issuer: {
      "iss and tid that differ": { tid: stranger, iss: issuerOf(north) },
      "an empty tid": { tid: "" },
      "a tid that is no string": { tid: [north], iss: issuerOf(north) },
    },
  });
});
