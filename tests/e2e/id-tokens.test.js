import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { openLab, outcomes } from "../support/lab.js";
import { AUDIENCE } from "../support/provider.js";

const idRoute = (path, nonce_from) => ({ path, token_kind: "id", audience: "web", nonce_from });
const routes = [
  idRoute("/login"),
  idRoute("/cookie", { cookie: "nonce" }),
  idRoute("/header", { header: "x-nonce" }),
  idRoute("/query", { query: "nonce" }),
];
const lab = await openLab();
const { idp, gate } = await lab.setUp({ introspection: {} }, { routes });
const clientsOnly = await lab.serve({ providers: [idp.config({ audience: undefined, client_ids: "web" })], routes });
const idToken = ({ header, ...claims } = {}) =>
  idp.token({ aud: "web", azp: "web", client_id: undefined, scope: undefined, ...claims }, { header });

describe("an ID route", () => {
  outcomes((claims) => gate.send({ path: "/login", token: idToken(claims) }), {
    allowed: { plain: {}, "a nonce that nothing asks for": { nonce: "n" }, "no typ": { header: { typ: undefined } } },
    invalid_audience: { "the API's audience": { aud: AUDIENCE } },
    wrong_token_kind: [{ header: { typ: "at+jwt" } }, { header: { typ: "application/AT+JWT" } }],
    missing_required_claim: { "no sub": { sub: undefined }, "no iat": { iat: undefined } },
    token_expired: [{ exp: 1 }],
  });

  test("takes no opaque token", async () => {
    assert.equal((await gate.send({ path: "/login", token: idp.opaqueToken({ aud: "web" }) })).status, 401);
  });
});

test("an ID token opens no other route, with or without an audience for the API", async () => {
  const token = idToken();
  for (const [to, code] of [
    [gate, "invalid_audience"],
    [clientsOnly, "wrong_token_kind"],
  ]) {
    await to.expect("allowed", { token, path: "/login" });
    await to.expect(code, { token });
  }
});

describe("the nonce", () => {
  const token = idToken({ nonce: "n-1" });
  outcomes((request) => gate.send({ token, ...request }), {
    allowed: [
      { path: "/cookie", headers: { cookie: "a=1; nonce=n-1" } },
      { path: "/header", headers: { "x-nonce": "n-1" } },
      { path: "/query?nonce=n%2D1" },
    ],
    invalid_claim: [
      { path: "/cookie", headers: { cookie: "nonce=n-2" } },
      { path: "/cookie", headers: { "x-nonce": "n-1" } },
      { path: "/header", headers: { "x-nonce": "N-1" } },
      { path: "/query?nonce=n-" },
      { path: "/query?nonce=n-11" },
    ],
  });

  test("cannot be empty or absent on both sides", async () => {
    for (const nonce of [undefined, ""]) {
      for (const path of ["/query", "/query?nonce="]) {
        assert.match(
          (await gate.send({ path, token: idToken({ nonce }) })).outcome,
          /^(invalid|missing_required)_claim$/,
        );
      }
    }
  });
});
