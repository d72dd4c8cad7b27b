// The checks of Authrim's server SDK, and its errors.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { Holder } from "../support/holder.js";
import { keyPerAlgorithm, now, ofLength, SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";
import { AUDIENCE, FAULTS } from "../support/provider.js";

const PARTNER = "https://auth.partner.test";
const keys = keyPerAlgorithm();
const lab = await openLab();
const idp = await lab.provider();
idp.keys.push(...keys.map((key) => key.jwk()));
const gate = await lab.serve({
  providers: [idp.config({ preset: "authrim", issuer: [idp.issuer, PARTNER] })],
  routes: [
    { path: "/users", scopes: ["read:users", "write:users"] },
    { path: "/profile", required_claims: "email" },
  ],
  forward: { claims: { "x-roles": "roles" } },
});
const send = ({ path, key, header, ...claims }) => gate.send({ path, token: idp.token(claims, { key, header }) });

describe("the pipeline", () => {
  outcomes(send, {
    allowed: {
      ...Object.fromEntries(keys.map((key) => [key.alg, { key }])),
      "a second issuer": { iss: PARTNER },
      "the audience among others": { aud: [AUDIENCE, "other"] },
      "times inside the tolerance": () => ({ exp: now() - 30, nbf: now() + 30, iat: now() + 30 }),
      "both scopes": { path: "/users", scope: "write:users read:users" },
      "the required claim": { path: "/profile", email: "ann@shop.test" },
    },
    algorithm_not_allowed: { none: { header: { alg: "none" } }, HS256: { key: new SigningKey("HS256") } },
    signature_invalid: { "another key": { key: new SigningKey("ES256", { kid: idp.key.kid }) } },
    token_expired: { "past the tolerance": () => ({ exp: now() - 61 }) },
    token_not_yet_valid: { nbf: () => ({ nbf: now() + 120 }), iat: () => ({ iat: now() + 120 }) },
    untrusted_issuer: [{ iss: "https://third.test" }],
    invalid_audience: [{ aud: "https://other.test" }],
    insufficient_scope: { "one scope of two": { path: "/users", scope: "read:users" } },
    missing_required_claim: { "the route's": { path: "/profile" }, sub: { sub: undefined }, iat: { iat: undefined } },
  });
});

test("a token may have 8192 bytes and no more", async () => {
  const tokenOf = (size) => ofLength(size, (claims, header) => idp.token(claims, { header }));
  await gate.expect("allowed", { token: tokenOf(8192) });
  await gate.expect("token_too_large", { token: tokenOf(8193) });
});

test("cnf.jkt makes a DPoP token, which needs its proof", async () => {
  const holder = new Holder((claims) => idp.token(claims));
  assert.equal((await send({})).identity["token-type"], "Bearer");
  assert.equal((await gate.send(holder.request())).identity["token-type"], "DPoP");
  await gate.expect("binding_mismatch", { token: holder.token });
});

test("the backend gets the expiry and custom claims", async () => {
  const exp = now() + 300;
  const reply = await send({ exp, roles: ["admin", "user"], tenant_id: "t-123" });
  const { tenant, "expires-at": expiry } = reply.identity;
  assert.deepEqual([expiry, tenant, reply.forwarded("x-roles")], [String(exp), "t-123", "admin,user"]);
});

test("responses gives Authrim's 500 for keys that cannot be fetched", async () => {
  const broken = await lab.provider();
  broken.scripts.keys = FAULTS.down;
  const responses = { jwks_unavailable: { status: 500 } };
  const mapped = await lab.serve({ providers: [broken.config({ preset: "authrim" })], responses });
  const reply = await mapped.send({ token: broken.token() });
  assert.deepEqual([reply.status, reply.outcome], [500, "jwks_unavailable"]);
});
