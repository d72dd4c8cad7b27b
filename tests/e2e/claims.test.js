import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { now, SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";
import { AUDIENCE } from "../support/provider.js";

const lab = await openLab();
const idp = await lab.provider();

/** A function that sends claims to a listener with these provider settings. */
async function sender(settings, config) {
  const gate = await lab.serve({ providers: [idp.config(settings)], ...config });
  return ({ header, key, ...claims }) => gate.send({ token: idp.token(claims, { header, key }) });
}

const plain = await sender();
const lists = await sender({ issuer: [idp.issuer, "main.idp.test"], audience: ["orders", "billing"] });
const noSkew = await sender({ clock_skew_seconds: 0 });
const routeSkew = await sender({ clock_skew_seconds: 0 }, { routes: [{ clock_skew_seconds: 900 }] });
const capped = await sender({ max_lifetime_seconds: 7200 });
const demanding = await sender({ required_claims: ["email", "org.id"] });
const revoking = await sender({ revoked: { jti: ["lost", "stolen"], sub: "fired", "device.id": "d1" } });
const clientsOnly = await sender({ audience: undefined, client_ids: ["shop", "kiosk"] });
const clientsToo = await sender({ client_ids: "shop" });
const profile = await sender({ rfc9068: true });

describe("issuer", () => {
  outcomes(plain, {
    untrusted_issuer: {
      "a trailing slash": { iss: `${idp.issuer}/` },
      "upper case": { iss: idp.issuer.toUpperCase() },
      "another scheme": { iss: idp.issuer.replace("https", "http") },
      "a longer host": { iss: `${idp.issuer}.evil.test` },
      "a prefix": { iss: idp.issuer.slice(0, -1) },
      empty: { iss: "" },
      absent: { iss: undefined },
    },
  });
});

describe("audience", () => {
  outcomes(plain, {
    allowed: { "a list of one": { aud: [AUDIENCE] }, "last in a list": { aud: ["a", "b", AUDIENCE] } },
    invalid_audience: {
      absent: { aud: undefined },
      "an empty list": { aud: [] },
      "a trailing slash": { aud: `${AUDIENCE}/` },
      "no scheme": { aud: "api.test" },
      "upper case": { aud: AUDIENCE.toUpperCase() },
      "two in one string": { aud: `${AUDIENCE} other` },
    },
  });
});

describe("lists of issuers and audiences", () => {
  outcomes(lists, {
    allowed: { "the first of each": { aud: "orders" }, "the second": { iss: "main.idp.test", aud: ["x", "billing"] } },
    invalid_audience: { neither: { aud: ["x", "y"] } },
  });
});

describe("time, with the default skew of a minute", () => {
  outcomes(plain, {
    allowed: {
      "expired 30 s ago": () => ({ exp: now() - 30 }),
      "valid in 59 s": () => ({ nbf: now() + 59 }),
      "issued in 59 s": () => ({ iat: now() + 59 }),
      fractions: () => ({ exp: now() + 600.5, nbf: now() - 0.25, iat: now() - 0.001 }),
      "no iat": { iat: undefined },
      "an exp far away": { exp: 1e18 },
      "a negative nbf": { nbf: -1 },
    },
    token_expired: { "61 s ago": () => ({ exp: now() - 61 }), zero: { exp: 0 }, negative: { exp: -1e18 } },
    token_not_yet_valid: {
      "nbf in 90 s": () => ({ nbf: now() + 90 }),
      "iat in 90 s": () => ({ iat: now() + 90 }),
      "iat in milliseconds": { iat: Date.now() },
      "nbf past 64 bits": { nbf: 1e30 },
    },
    missing_required_claim: { "no exp": { exp: undefined } },
  });
});

describe("a skew of 0", () => {
  outcomes(noSkew, {
    allowed: { "issued this second": () => ({ nbf: now() - 1, iat: now() - 1 }) },
    token_expired: { "a second ago": () => ({ exp: now() - 1 }) },
    token_not_yet_valid: { "in 45 s": () => ({ nbf: now() + 45 }) },
  });
});

describe("a route's skew replaces the provider's", () => {
  outcomes(routeSkew, {
    allowed: { "ten minutes out": () => ({ exp: now() - 600, nbf: now() + 600 }) },
    token_expired: { "beyond it": () => ({ exp: now() - 901 }) },
  });
});

describe("max_lifetime_seconds", () => {
  outcomes(capped, {
    allowed: { "old, with little left": { iat: now() - 86400, exp: now() + 7000 } },
    invalid_claim: { "too much left": { exp: now() + 9000 } },
  });
});

describe("required_claims", () => {
  outcomes(demanding, {
    allowed: { present: { email: "a@b.test", org: { id: 1 } }, "empty and false": { email: "", org: { id: false } } },
    missing_required_claim: {
      "one absent": { org: { id: 1 } },
      null: { email: null, org: { id: 1 } },
      "only the parent": { email: "a@b.test", org: {} },
    },
  });
});

describe("revoked", () => {
  outcomes(revoking, {
    allowed: { "none of the claims": { sub: undefined }, "near misses": { jti: "stolen2", sub: "Fired" } },
    token_revoked: [{ jti: "stolen" }, { sub: "fired" }, { device: { id: "d1" } }],
  });
});

describe("client_ids with no audience", () => {
  const nobody = { aud: undefined, client_id: undefined };
  outcomes(clientsOnly, {
    allowed: {
      client_id: { ...nobody, client_id: "kiosk" },
      azp: { ...nobody, azp: "shop" },
      cid: { ...nobody, cid: "shop" },
      appid: { ...nobody, appid: "shop" },
      "an audience that is no client": { aud: "account" },
      "the client as audience, marked at+jwt": { aud: "shop", header: { typ: "at+jwt" } },
    },
    invalid_claim: {
      "no client": nobody,
      "client_id outranks azp": { client_id: "other", azp: "shop" },
      "azp outranks cid": { ...nobody, azp: "other", cid: "shop" },
      "cid outranks appid": { ...nobody, cid: "other", appid: "shop" },
    },
    wrong_token_kind: {
      "the client as audience": { aud: "shop" },
      "a listed client among others": { aud: ["x", "kiosk"] },
    },
  });
});

describe("client_ids beside an audience", () => {
  outcomes(clientsToo, {
    allowed: { both: {}, "the client also in aud": { aud: [AUDIENCE, "shop"] } },
    invalid_claim: [{ client_id: "other" }],
    invalid_audience: [{ aud: "other" }],
  });
});

describe("rfc9068", () => {
  const complete = { header: { typ: "at+jwt" }, jti: "j1" };
  const lacking = (name) => [`no ${name}`, { ...complete, [name]: undefined }];
  outcomes(profile, {
    allowed: { complete },
    wrong_token_kind: { "typ JWT": { jti: "j1" }, "no typ": { jti: "j1", header: { typ: undefined } } },
    missing_required_claim: Object.fromEntries(["sub", "client_id", "iat", "jti"].map(lacking)),
  });
});

test("of many faults, the first in the order of checks is the answer", async () => {
  const send = await sender(
    { required_claims: "email", claims: { verified: true }, revoked: { jti: "stolen" }, algorithms: "ES256" },
    { routes: [{ acr_values: "mfa", scopes: "read", claims: { team: "blue" } }] },
  );
  const faults = [
    ["token_too_large", { padding: "x".repeat(16384) }],
    ["invalid_token_format", { header: { crit: ["x"] } }],
    ["algorithm_not_allowed", { header: { alg: "ES384" } }],
    ["untrusted_issuer", { iss: "https://other.test" }],
    ["key_not_found", { header: { kid: "unknown" } }],
    ["signature_invalid", { key: new SigningKey("ES256", { kid: idp.key.kid }) }],
    ["wrong_token_kind", { header: { typ: "logout+jwt" } }],
    ["invalid_audience", { aud: "other" }],
    ["token_expired", { exp: 1 }],
    ["token_not_yet_valid", { nbf: now() + 3000 }],
    ["missing_required_claim", { email: undefined }],
    ["invalid_claim", { verified: false }],
    ["token_revoked", { jti: "stolen" }],
    ["binding_mismatch", { cnf: { jkt: idp.key.thumbprint } }],
    ["insufficient_user_authentication", { acr: "password" }],
    ["insufficient_scope", { scope: "none" }],
    ["access_denied", { team: "red" }],
    ["allowed", {}],
  ];
  const answers = [];
  for (const first of faults.keys()) {
    const changes = faults.slice(first).map(([, change]) => change);
    const header = Object.assign({}, ...changes.map((change) => change.header));
    const claims = Object.assign({ email: "a@b.test", verified: true, acr: "mfa", team: "blue" }, ...changes, {
      header,
    });
    answers.push((await send(claims)).outcome);
  }
  assert.deepEqual(
    answers,
    faults.map(([code]) => code),
  );
});
