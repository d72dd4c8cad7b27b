// A provider signs more than access tokens with its keys, and calls more than them active.
import { describe, test } from "node:test";
import { now, SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";

const CLIENT = "web";
const lab = await openLab();
const idp = await lab.provider({ key: new SigningKey("RS256") });
const PRESETS = "oidc keycloak entra zitadel auth0 okta cognito supertokens faable authrim".split(" ");

// The hardest case: the API's audience is the client's id, so that `aud` tells no kind apart.
const providers = PRESETS.flatMap((preset) => {
  const shared = { preset, jwks: { keys: idp.keys }, introspection: { endpoint: idp.urls.introspection } };
  return [
    idp.config({ ...shared, id: preset, audience: CLIENT }),
    idp.config({ ...shared, id: `${preset}-by-client`, audience: undefined, client_ids: CLIENT }),
  ];
});
const routes = providers.flatMap(({ id }) => [
  { path: `/${id}/login`, providers: id, token_kind: "id", audience: CLIENT },
  { path: `/${id}`, providers: id },
]);
const gate = await lab.serve({ providers, routes: [...routes, { auth: "deny" }] });

const BARE = { aud: CLIENT, client_id: undefined, scope: undefined };
const jwtTo =
  (path) =>
  ({ header, ...claims }) =>
    gate.send({ path, token: idp.token({ ...BARE, ...claims }, { header }) });
const opaqueTo = (path) => (members) => gate.send({ path, token: idp.opaqueToken(members) });

const signIn = { nonce: "n-4", auth_time: now() - 5, sid: "s-9", at_hash: "Z2xhc3Mgb25pb24gcGll" };
const granted = { scope: "read", client_id: CLIENT };
const TOKENS = {
  keycloak: { access: { typ: "Bearer", azp: CLIENT, scope: "read" }, id: { typ: "ID", azp: CLIENT, ...signIn } },
  entra: { access: { azp: CLIENT, scp: "read" }, id: { roles: ["Jobs.Run"], uti: "u-1" } },
  zitadel: { access: { client_id: CLIENT, jti: "V2_8-at_9" }, id: { client_id: CLIENT, azp: CLIENT, ...signIn } },
  auth0: { access: { azp: CLIENT, scope: "read", sid: "s-9" }, id: { sid: "s-9" } },
  okta: { access: { cid: CLIENT, jti: "AT.x", scp: ["read"] }, id: { jti: "ID.x", ...signIn } },
  cognito: { access: { token_use: "access", ...granted }, id: { token_use: "id", ...signIn } },
  supertokens: { access: { stt: 1, scp: ["read"], client_id: CLIENT }, id: { stt: 2, ...signIn } },
  faable: { access: { permissions: "read", ...granted }, id: signIn },
  authrim: { access: { jti: "g1:weur:3:at_x", ...granted }, id: { azp: CLIENT, ...signIn } },
};
const NEITHER = {
  "a logout token with no header typ of its own": {
    jti: "j-1",
    sid: "s-9",
    events: { "http://schemas.openid.net/event/backchannel-logout": {} },
  },
  "a security event": {
    jti: "j-2",
    events: { "https://schemas.openid.net/secevent/caep/event-type/session-revoked": { reason: "admin" } },
  },
  "a signed authorization response": { sub: undefined, code: "c-1", state: "s", scope: "read" },
  "a signed authorization error, which needs no sign-in": { sub: undefined, error: "login_required", scope: "read" },
  "a signed introspection response": { header: { typ: "token-introspection+jwt" }, token_introspection: {} },
  "the signed part of a credential": { header: { typ: "dc+sd-jwt" }, vct: "badge" },
};

for (const preset of PRESETS) {
  describe(preset, () => {
    for (const path of [`/${preset}`, `/${preset}/login`]) {
      describe(path, () => outcomes(jwtTo(path), { wrong_token_kind: NEITHER }));
    }
    const { access, id } = TOKENS[preset] ?? {};
    if (!access) return;
    outcomes(jwtTo(`/${preset}`), { allowed: { "an access token": access }, wrong_token_kind: { "an ID token": id } });
    outcomes(jwtTo(`/${preset}/login`), { allowed: { "an ID token on an ID route": id } });
    outcomes(jwtTo(`/${preset}-by-client`), {
      allowed: { "an access token, by client_ids": { ...access, aud: "another" } },
      wrong_token_kind: { "an ID token, by client_ids": id },
    });
  });
}

describe("an access token is no ID token, where the vendor marks it", () => {
  const marking = ["keycloak", "entra", "zitadel", "okta", "cognito", "supertokens"];
  outcomes((preset) => jwtTo(`/${preset}/login`)(TOKENS[preset].access), { wrong_token_kind: marking });
});

describe("an access token is not mistaken for another kind", () => {
  outcomes(jwtTo("/oidc"), {
    allowed: [
      { events: ["concert", "fair"] },
      { events: { concert: { seat: 4 } } },
      { code: "employee-7" },
      { sub: undefined, client_id: CLIENT, code: "branch-7" },
      { at_hash: "some providers put it into both", nonce: "n" },
      { type: "refreshments" },
      { token_type: "Bearer", scope: "offline_access" },
      { rtv: 3, jti: `rt_${crypto.randomUUID()}` },
    ],
  });
  outcomes(jwtTo("/entra"), { allowed: { "Entra ID's version 1": { appid: CLIENT } } });
  outcomes(jwtTo("/auth0"), {
    allowed: { "Auth0's, with no scope": { aud: [CLIENT, "api"], azp: "phone", sid: "s-9" } },
  });
  outcomes(jwtTo("/authrim"), { allowed: { "Authrim's, with a random id": { ...granted, jti: "rt_Zm9vYmFy" } } });
});

describe("a JWT that calls itself a refresh token", () => {
  const kinds = [
    { typ: "Refresh" },
    { typ: "Offline" },
    { token_use: "refresh" },
    { token_type: "refresh_token" },
    { tokenType: "refresh-token" },
    { type: "refresh" },
  ];
  for (const path of ["/oidc", "/oidc/login"]) describe(path, () => outcomes(jwtTo(path), { wrong_token_kind: kinds }));
});

describe("Authrim's refresh tokens have all that its access tokens have", () => {
  const kinds = {
    "with a version": { ...granted, rtv: 1 },
    "with a sharded id alone": { ...granted, jti: `v1_7_rt_${crypto.randomUUID()}` },
    "with a plain id alone": { ...granted, jti: `rt_${crypto.randomUUID()}` },
  };
  for (const path of ["/authrim", "/authrim/login"]) {
    describe(path, () => outcomes(jwtTo(path), { wrong_token_kind: kinds }));
  }
});

describe("SuperTokens' sessions", () => {
  outcomes(jwtTo("/supertokens"), { wrong_token_kind: [{ stt: 0, sessionHandle: "h" }, { sessionHandle: "h" }] });
});

describe("an active answer", () => {
  const answer = (members) => ({ aud: CLIENT, client_id: CLIENT, ...members });
  outcomes((members) => opaqueTo("/oidc")(answer(members)), {
    allowed: [{}, { token_type: "Bearer" }, { token_type: "access_token" }, { token_use: "access_token" }],
    wrong_token_kind: [
      { token_type: "Bearer", token_use: "refresh_token" },
      { token_type: "urn:ietf:params:oauth:token-type:refresh_token" },
      { token_type: "urn:ietf:params:oauth:token-type:id_token" },
      { token_type: "ID-Token" },
      { token_use: "authorize_code" },
      { token_type: "authorization_code" },
      { token_type: "device_secret" },
      { tokenType: "refresh-token" },
    ],
  });

  test("from Zitadel needs no jti", async () => {
    (await opaqueTo("/zitadel")(answer({ token_type: "Bearer" }))).expect("allowed");
  });

  test("from Okta is about a refresh token, since its access tokens are JWTs", async () => {
    (await opaqueTo("/okta")(answer({ token_type: "Bearer" }))).expect("wrong_token_kind");
    (await opaqueTo("/okta-by-client")(answer({ token_type: "Bearer", aud: undefined }))).expect("wrong_token_kind");
  });

  test("from SuperTokens may have an access token's marks, and be about a refresh token", async () => {
    const marks = answer({ stt: 1, scp: ["read"], token_type: "Bearer" });
    (await opaqueTo("/supertokens")({ ...marks, token_use: "refresh_token" })).expect("wrong_token_kind");
  });
});
