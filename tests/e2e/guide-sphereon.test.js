// What Sphereon's JWT validation service does: several providers, tenant routing, ID tokens and typed errors.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { now, SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";
import { FAULTS } from "../support/provider.js";
import { concurrently } from "../support/wait.js";

const lab = await openLab();
const [fallback, keycloak, azure, custom] = await concurrently(4, () => lab.provider());
const config = {
  providers: [
    fallback.config({ algorithms: ["RS256", "ES256"], required_claims: "sub" }),
    keycloak.config({ preset: "keycloak" }),
    azure.config({ preset: "entra" }),
    custom.config({
      jwks_uri: custom.urls.keys,
      algorithms: ["RS256", "ES256", "PS256"],
      clock_skew_seconds: 30,
      tenant_claims: ["org_id", "tenant_id", "tid"],
    }),
  ],
  tenants: { from: { header: "x-tenant" }, providers: { "tenant-a": keycloak.name, "tenant-b": azure.name } },
  routes: [
    { path: ["/health", "/public/*"], auth: "none" },
    { path: "/strict", audience: "reports", scopes: ["read", "write"], required_claims: "tenant_id" },
    { path: "/elevated", any_scopes: ["admin", "superuser"] },
    { path: "/lenient", providers: custom.name, clock_skew_seconds: 600 },
    { path: "/custom", providers: custom.name },
    { path: "/login", token_kind: "id", audience: "web", nonce_from: { cookie: "nonce" } },
  ],
  forward: { claims: { "x-email": "email", "x-verified": "email_verified", "x-name": "name" } },
};
const gate = await lab.serve(config);
const send = ({ idp = fallback, path, tenant, key, ...claims }) =>
  gate.send({ path, token: idp.token(claims, { key }), headers: { "x-tenant": tenant } });

describe("options for one endpoint", () => {
  const strict = { path: "/strict", aud: "reports", tenant_id: "t" };
  outcomes(send, {
    allowed: {
      "audience, scopes and claims": strict,
      "one of two scopes": { path: "/elevated", scope: "superuser" },
      "a wider skew": () => ({ idp: custom, path: "/lenient", exp: now() - 300 }),
    },
    invalid_audience: { "the provider's audience": { ...strict, aud: fallback.claims().aud } },
    missing_required_claim: { "no tenant": { ...strict, tenant_id: undefined }, "no sub": { sub: undefined } },
    insufficient_scope: { "read alone": { ...strict, scope: "read" }, "neither of two": { path: "/elevated" } },
    token_expired: { "past the provider's own skew": () => ({ idp: custom, path: "/custom", exp: now() - 31 }) },
  });
});

describe("a named provider comes first, then the tenant's, then the default", () => {
  outcomes(send, {
    allowed: {
      "the named one, whatever the tenant": { idp: custom, path: "/custom", tenant: "tenant-a" },
      "Keycloak for tenant-a": { idp: keycloak, tenant: "tenant-a", typ: "Bearer" },
      "Azure for tenant-b": { idp: azure, tenant: "tenant-b" },
      "the default for an unmapped tenant": { tenant: "tenant-c" },
    },
    untrusted_issuer: {
      "the tenant's where another is named": { idp: azure, path: "/custom", tenant: "tenant-b" },
      "Azure for tenant-a": { idp: azure, tenant: "tenant-a" },
      "the default for tenant-b": { tenant: "tenant-b" },
    },
  });
});

test("the tenant claim has fallbacks", async () => {
  const tenantOf = async (claims) => (await send({ idp: custom, ...claims })).identity.tenant;
  assert.equal(await tenantOf({ tid: "3", tenant_id: "2", org_id: "1" }), "1");
  assert.equal(await tenantOf({ tid: "3", tenant_id: "2" }), "2");
  assert.equal(await tenantOf({ tid: "3" }), "3");
});

describe("anonymous paths", () => {
  outcomes((path) => gate.send({ path }), { allowed: ["/health", "/public/a/b"], missing_token: ["/publications"] });
});

test("an ID token needs the saved nonce, and gives the user's profile", async () => {
  const token = fallback.token({ aud: "web", nonce: "n-1", email: "ann@shop.test", email_verified: true, name: "Ann" });
  const login = (nonce) => gate.send({ path: "/login", token, headers: { cookie: `nonce=${nonce}` } });
  const reply = await login("n-1");
  const profile = ["x-email", "x-verified", "x-name"].map((name) => reply.forwarded(name));
  assert.deepEqual(profile, ["ann@shop.test", "true", "Ann"]);
  (await login("n-2")).expect("invalid_claim");
});

describe("error types", () => {
  outcomes(send, {
    invalid_token_format: { "a claim of the wrong type": { exp: "never" } },
    signature_invalid: {
      "claims that can be read but not trusted": { key: custom.key.with({ kid: fallback.key.kid }) },
    },
    token_not_yet_valid: { early: { nbf: now() + 3000 } },
    key_not_found: { "an unknown kid": { key: new SigningKey() } },
    algorithm_not_allowed: { "not in the provider's list": { key: new SigningKey("ES384") } },
  });

  test("a provider that is down is a 503, unless its keys are cached", async () => {
    const [noKeys, noDiscovery, cached] = await concurrently(3, () => lab.provider());
    noKeys.scripts.keys = noDiscovery.scripts.discovery = FAULTS.down;
    const shaky = await lab.serve({ providers: [noKeys, noDiscovery, cached].map((idp) => idp.config()) });
    await shaky.expect("jwks_unavailable", { token: noKeys.token() });
    await shaky.expect("discovery_failed", { token: noDiscovery.token() });
    await shaky.expect("allowed", { token: cached.token() });
    cached.scripts = { keys: FAULTS.down, discovery: FAULTS.down };
    await shaky.expect("allowed", { token: cached.token() });
  });

  test("responses gives Sphereon's 403 for a wrong audience or a missing claim", async () => {
    const responses = { invalid_audience: { status: 403 }, missing_required_claim: { status: 403 } };
    const mapped = await lab.serve({ ...config, responses });
    const statusFor = async (claims) => (await mapped.send({ token: fallback.token(claims) })).status;
    assert.deepEqual(
      await Promise.all([{ aud: "other" }, { sub: undefined }, { exp: 1 }].map(statusFor)),
      [403, 403, 401],
    );
  });
});

test("validation can be switched off", async () => {
  await (await lab.serve({ ...config, mode: "disabled" })).expect("allowed", { path: "/strict" });
});
