// Tokens in the shapes that the vendors document. Auth0, Authrim, Faable and SuperTokens have files of their own.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";

const rsa = new SigningKey("RS256");
const lab = await openLab();
const routes = [{ path: "/login", token_kind: "id", audience: "web" }, { scopes: "read" }];

/** A provider, and a function that sends its usual access token with some claims changed. */
async function vendor(issuer, settings, usual, key = rsa) {
  const idp = await lab.provider({ issuer, key });
  const gate = await lab.serve({ providers: [idp.config(settings)], routes });
  return ({ path, header, ...changes } = {}) =>
    gate.send({ path, token: idp.token({ client_id: undefined, scope: undefined, ...usual, ...changes }, { header }) });
}

const keycloak = await vendor(
  "https://sso.test/realms/shop",
  { preset: "keycloak", audience: "orders" },
  { typ: "Bearer", aud: ["orders", "account"], azp: "web", scope: "profile read" },
);
const [tid, api] = [crypto.randomUUID(), crypto.randomUUID()];
const entraIssuers = [`https://login.test/${tid}/v2.0`, `https://sts.test/${tid}/`];
const entra = await vendor(
  entraIssuers[0],
  { preset: "entra", issuer: entraIssuers, audience: [api, `api://${api}`] },
  { aud: api, tid, azp: "web", scp: "read write", tenant_id: "not this" },
);
const okta = await vendor(
  "https://shop.okta.test/oauth2/default",
  { preset: "okta", audience: "api://default" },
  { aud: "api://default", cid: "web", scp: ["openid", "read"] },
);
const cognito = await vendor(
  "https://cognito.test/eu-west-1_pool",
  { preset: "cognito", audience: undefined, client_ids: "web" },
  { aud: undefined, token_use: "access", client_id: "web", scope: "read" },
  rsa.with({ kid: "ab+c/d=" }),
);
const generic = await vendor("https://plain.test", { preset: "oidc" }, { scope: "read" });

describe("keycloak", () => {
  outcomes(keycloak, {
    allowed: [{}, { typ: "DPoP" }, { sub: undefined }, { path: "/login", typ: "ID", aud: "web" }],
    wrong_token_kind: [{ typ: "ID" }, { typ: "Refresh" }, { typ: "Offline" }, { path: "/login", aud: "web" }],
    invalid_audience: [{ aud: "account" }],
  });
});

describe("entra", () => {
  const groups = Array.from({ length: 200 }, () => crypto.randomUUID());
  outcomes(entra, { allowed: { "200 groups": { groups } } });

  test("version 1 and 2 tokens give the same tenant and client", async () => {
    for (const changes of [{}, { iss: entraIssuers[1], aud: `api://${api}`, azp: undefined, appid: "web" }]) {
      const { identity } = await entra(changes);
      assert.deepEqual([identity.tenant, identity["client-id"], identity.scopes], [tid, "web", "read write"]);
    }
  });
});

describe("okta", () => {
  outcomes(okta, {
    allowed: [{ header: { typ: undefined } }, { path: "/login", aud: "web", cid: undefined }],
    wrong_token_kind: {
      "no cid": { cid: undefined },
      "an access token as an ID token": { path: "/login", aud: "web" },
    },
  });
});

describe("cognito", () => {
  outcomes(cognito, {
    allowed: [{}, { aud: "web" }, { path: "/login", token_use: "id", aud: "web" }],
    wrong_token_kind: { "an ID token": { token_use: "id", aud: "web" }, "no token_use": { token_use: undefined } },
    invalid_claim: [{ client_id: "other" }],
  });
});

describe("oidc reads no vendor's marks", () => {
  outcomes(generic, { allowed: [{ typ: "ID" }, { token_use: "id" }, { stt: 0 }] });
});

describe("an explicit setting overrides the preset's", () => {
  const overridden = (settings, claims) => vendor(undefined, settings, { scope: "read", ...claims }, new SigningKey());

  test("algorithms and scope_claims", async () => {
    const send = await overridden({ preset: "faable", algorithms: "ES256", scope_claims: "scope" });
    (await send()).expect("allowed");
    (await send({ scope: "other", permissions: "read" })).expect("insufficient_scope");
  });

  test("tenant_claims", async () => {
    const send = await overridden({ preset: "entra", tenant_claims: "org" }, { tid, azp: "web", org: "north" });
    assert.equal((await send()).identity.tenant, "north");
  });

  test("max_token_bytes", async () => {
    const send = await overridden({ preset: "authrim", max_token_bytes: 16384 }, { pad: "x".repeat(9000) });
    (await send()).expect("allowed");
  });
});

test("a Kubernetes service account needs no preset", async () => {
  const idp = await lab.provider({ issuer: "https://kubernetes.default.svc", key: rsa });
  idp.urls.keys = "https://kube-api.test:6443/openid/v1/jwks";
  idp.scripts.keys = (response, normally, { headers }) =>
    headers.accept[0].includes("application/jwk-set+json") ? normally() : response.writeHead(406).end();
  const gate = await lab.serve({ providers: [idp.config({ claims: { "/kubernetes.io/namespace": "shop" } })] });
  await gate.expect("allowed", { token: idp.token({ "kubernetes.io": { namespace: "shop" } }) });
  await gate.expect("invalid_claim", { token: idp.token({ "kubernetes.io": { namespace: "other" } }) });
});
