// What Auth0's guide to access tokens has an API check.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";
import { AUDIENCE, unknownOpaqueToken } from "../support/provider.js";

const ACTIONS = ["create", "read", "delete"];
const lab = await openLab();
const idp = await lab.provider({ issuer: "https://shop.auth0.test/", key: new SigningKey("RS256") });
const gate = await lab.serve({
  providers: [idp.config({ preset: "auth0", userinfo: {} })],
  routes: [
    ...ACTIONS.map((action) => ({ path: `/${action}`, scopes: `${action}:users` })),
    { path: "/export", permissions: "export:users" },
    { path: "/me", userinfo: true },
  ],
  forward: { claims: { "x-plan": "https://shop.test/plan" } },
});
const send = ({ path, ...claims }) =>
  gate.send({ path, token: idp.token({ sub: "auth0|42", client_id: undefined, azp: "spa", ...claims }) });

describe("a JWT for a custom API", () => {
  outcomes(send, {
    allowed: { "the API as audience": {}, "userinfo as a second audience": { aud: [AUDIENCE, idp.urls.userinfo] } },
    invalid_audience: {
      "only userinfo": { aud: [idp.urls.userinfo] },
      "the Management API": { aud: `${idp.issuer}api/v2/` },
      "an ID token": { aud: "spa" },
    },
    untrusted_issuer: { "the issuer without its slash": { iss: idp.issuer.slice(0, -1) } },
    token_expired: { expired: { exp: 1 } },
  });

  test("gives its organisation, client and namespaced claims to the backend", async () => {
    const reply = await send({ org_id: "org_1", "https://shop.test/plan": "gold" });
    const { subject, tenant, "client-id": client } = reply.identity;
    assert.deepEqual([subject, tenant, client, reply.forwarded("x-plan")], ["auth0|42", "org_1", "spa", "gold"]);
  });
});

test("each of three scopes opens its own endpoint, and the others answer 403", async () => {
  for (const granted of ACTIONS) {
    for (const asked of ACTIONS) {
      const reply = await send({ path: `/${asked}`, scope: `openid ${granted}:users` });
      reply.expect(granted === asked ? "allowed" : "insufficient_scope");
    }
  }
});

describe("a user's permissions are not the client's scopes", () => {
  outcomes(send, {
    allowed: [{ path: "/export", permissions: ["export:users"] }],
    insufficient_scope: [
      { path: "/read", permissions: ["read:users"] },
      { path: "/read", scp: ["read:users"] },
      { path: "/export", scope: "export:users" },
    ],
  });
});

test("an opaque token is good where userinfo vouches for it, and nowhere else", async () => {
  const token = idp.opaqueToken({ sub: "auth0|42" });
  assert.equal((await gate.send({ token, path: "/me" })).identity.subject, "auth0|42");
  await gate.expect("token_revoked", { token: unknownOpaqueToken(), path: "/me" });
  await gate.expect("invalid_token_format", { token, path: "/read" });
});

test("an encrypted token counts as opaque", async () => {
  const token = `${btoa('{"alg":"dir","enc":"A256GCM"}').replaceAll("=", "")}..aXY.${unknownOpaqueToken()}.dGFn`;
  idp.answers.set(token, { active: true, sub: "auth0|43" });
  assert.equal((await gate.send({ token, path: "/me" })).identity.subject, "auth0|43");
});
