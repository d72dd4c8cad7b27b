// Faable's middleware, and the five mistakes that its guide warns of.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { now, SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";

const lab = await openLab();
const idp = await lab.provider({ issuer: "https://shop.auth.faable.test", key: new SigningKey("RS256") });
idp.urls.keys = `${idp.issuer}/.well-known/jwks.json`;
const routes = [
  { path: "/orders", scopes: "read:orders" },
  { path: "/enforced", permissions: "read:orders" },
  { path: "/people", claims: { sub: { prefix: "user_" } } },
];
const serve = (settings) =>
  lab.serve({
    providers: [idp.config({ preset: "faable", ...settings })],
    routes,
    forward: { claims: { "x-teams": "teams", "x-roles": "roles" } },
  });
const gate = await serve();
const usual = { sub: "user_1a", scope: "openid read:orders", permissions: "read:orders", exp: now() + 86400 };
const send = ({ path, key, ...claims }, to = gate) =>
  to.send({ path, token: idp.token({ ...usual, ...claims }, { key }) });

describe("the middleware", () => {
  outcomes(send, {
    allowed: {
      "a day's token": {},
      "scope alone": { permissions: undefined },
      "permissions alone": { scope: "openid" },
    },
    insufficient_scope: { neither: { scope: "openid", permissions: undefined } },
    algorithm_not_allowed: { "anything but RS256": { key: idp.key.with({ alg: "PS256" }) } },
    token_expired: { "yesterday's token": { exp: now() - 86400 } },
  });

  test("answers missing_token to no token", () => gate.expect("missing_token"));

  test("forwards teams and roles", async () => {
    const reply = await send({ teams: ["red", "blue"], roles: ["buyer"] });
    assert.deepEqual([reply.forwarded("x-teams"), reply.forwarded("x-roles")], ["red,blue", "buyer"]);
  });

  test("calls Faable for no request", async () => {
    await send({});
    const calls = Object.values(idp.calls).flat().length;
    for (let jti = 0; jti < 20; jti++) (await send({ jti: `${jti}` })).expect("allowed");
    assert.equal(Object.values(idp.calls).flat().length, calls);
  });
});

describe("where policies are enforced, only permissions count", () => {
  outcomes((claims) => send({ path: "/enforced", ...claims }), {
    allowed: [{ permissions: "write:orders read:orders" }],
    insufficient_scope: [{ permissions: "" }],
  });
});

describe("users and machines differ in sub", () => {
  outcomes((sub) => send({ path: "/people", sub }), { allowed: ["user_1a"], access_denied: ["shop"] });
});

describe("mistakes", () => {
  test("an issuer configured with a trailing slash matches no token", async () => {
    (await send({}, await serve({ issuer: `${idp.issuer}/` }))).expect("untrusted_issuer");
  });

  test("permissions is split, not searched", async () => {
    (await send({ scope: "openid", permissions: "unread:orders read:orders:old" })).expect("insufficient_scope");
  });

  test("a token asked for with no audience is refused, and the check cannot be left out", async () => {
    (await send({ aud: `${idp.issuer}/userinfo` })).expect("invalid_audience");
    assert.match(
      await lab.complaint({ providers: [idp.config({ preset: "faable", audience: undefined })] }),
      /audience/,
    );
  });

  test("the client id is an ID token's audience, not the API's", async () => {
    (await send({ aud: "shop" })).expect("invalid_audience");
    (await send({}, await serve({ audience: "shop" }))).expect("invalid_audience");
  });

  test("no key is pinned: a new kid is fetched", async () => {
    const key = new SigningKey("RS256");
    idp.keys.push(key.jwk());
    (await send({ key })).expect("allowed");
  });
});
