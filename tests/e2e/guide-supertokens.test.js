// SuperTokens' two ways to verify an OAuth token.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";
import { answer, introspectedToken } from "../support/provider.js";

const API_KEY = "core-s3cret";
const key = new SigningKey("RS256");
const lab = await openLab({ secrets: [API_KEY] });
const routes = [
  { path: "/login", token_kind: "id", audience: "shop" },
  { path: "/verified", claims: { email_verified: true } },
  { path: "/pay", introspect: true, scopes: "read" },
  { scopes: "read" },
];

async function setUp(settings) {
  const idp = await lab.provider({ issuer: "https://api.shop.test/auth", key });
  idp.urls.keys = `${idp.issuer}/jwt/jwks.json`;
  idp.urls.introspection = settings?.introspection?.endpoint ?? `${idp.issuer}/oauth/introspect`;
  idp.metadata = { introspection_endpoint: undefined, token_introspection_endpoint: idp.urls.introspection };
  const usual = { preset: "supertokens", audience: undefined, client_ids: "shop", introspection: {} };
  const gate = await lab.serve({ providers: [idp.config({ ...usual, ...settings })], routes });
  const mint = (claims) => idp.token({ aud: undefined, scope: undefined, stt: 1, scp: ["read"], ...claims });
  return { idp, gate, mint, send: ({ path, ...claims }) => gate.send({ path, token: mint(claims) }) };
}

const { send } = await setUp();
const anyClient = await setUp({ audience: "backend", client_ids: undefined });

describe("verifying the JWT", () => {
  outcomes(send, {
    allowed: {
      "an OAuth access token": {},
      "one that names its client as audience": { aud: "shop" },
      "an ID token on an ID route": { path: "/login", stt: 2, aud: "shop" },
      "a verified address": { path: "/verified", email_verified: true },
    },
    wrong_token_kind: {
      "a session token": { stt: 0 },
      "an ID token": { stt: 2 },
      "no stt": { stt: undefined },
      "stt as text": { stt: "1" },
      "an access token on an ID route": { path: "/login", aud: "shop" },
      "a session token on an ID route": { path: "/login", stt: 0, aud: "shop" },
    },
    invalid_claim: [{ client_id: "other" }],
    insufficient_scope: [{ scp: ["write"] }],
    access_denied: { "an unverified address": { path: "/verified", email_verified: false } },
  });

  test("scp and client_id are required", async () => {
    for (const name of ["scp", "client_id"]) {
      const reply = await anyClient.send({
        aud: "backend",
        path: "/verified",
        email_verified: true,
        [name]: undefined,
      });
      assert.match(reply.outcome, /^(missing_required_claim|wrong_token_kind)$/);
    }
  });

  test("a backend for several clients can drop the client check", async () => {
    (await anyClient.send({ aud: "backend", client_id: "other" })).expect("allowed");
  });

  test("the tenant is tId", async () => {
    assert.equal((await send({ tId: "public" })).identity.tenant, "public");
  });
});

describe("after a logout the JWT still verifies, but a route that introspects refuses it", () => {
  const core = { endpoint: "http://core:3567/recipe/oauth/introspect", auth: "api_key", client_secret: API_KEY };
  for (const [name, introspection] of Object.entries({ "through the backend SDK": {}, "at the core": core })) {
    test(name, async () => {
      const { idp, gate, mint } = await setUp({ introspection });
      const token = mint();
      const sessions = new Set([token]);
      idp.scripts.introspection = (response, _, call) =>
        answer(200, { status: "OK", active: sessions.has(introspectedToken(call)) })(response);
      await gate.expect("allowed", { token, path: "/pay" });
      sessions.clear();
      await gate.expect("allowed", { token });
      await gate.expect("token_revoked", { token, path: "/pay" });
      assert.equal(idp.calls.introspection[0].headers["api-key"]?.[0], introspection.client_secret);
    });
  }
});
