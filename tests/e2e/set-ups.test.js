// Settings that carry over what people's jwt_authn, Istio and Envoy Gateway policies say.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { selfSigned } from "../support/certificate.js";
import { now, SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";

const key = new SigningKey();
const certificates = { [key.jwk().kid]: (await selfSigned("signer.test", key)).cert };
const vmEnv = { KEY_SET: JSON.stringify({ keys: [key.jwk()] }, null, 2), CERTIFICATES: JSON.stringify(certificates) };
const lab = await openLab({ vmEnv, secrets: ["made-up-key"] });
const [idp, partner] = [await lab.provider(), await lab.provider()];

const owner = { claims: { sub: { equals_param: "id" } } };
const gate = await lab.serve({
  providers: [idp.config(), partner.config()],
  token_from: [{ header: "authorization" }, { cookie: "session" }],
  routes: [
    { path: "/users/{id}/*", scopes: "read", any_of: [{ scopes: "admin" }, owner] },
    {
      path: "/reports",
      any_of: [
        { providers: partner.name, any_scopes: ["a", "b"] },
        { permissions: "audit", claims: { team: "ops" } },
      ],
    },
    { path: "/home", auth: "try" },
    { path: "/feed", auth: "try", scopes: "feed" },
  ],
});
const noAudience = await lab.serve({
  providers: [idp.config({ audience: undefined, no_audience: true })],
  routes: [{ path: "/own", audience: "own" }],
});

describe("any_of", () => {
  outcomes(([id, scope]) => gate.send({ path: `/users/${id}`, token: idp.token({ scope }) }), {
    allowed: { "the owner": ["user-7", "read"], "an admin": ["user-8", "read admin"] },
    insufficient_scope: { "an admin and owner without the route's own scope": ["user-7", "admin"] },
    ambiguous_path: { "a parameter that only an alternative compares": ["user-7;x", "read"] },
  });

  test("somebody else is told which scopes would do", async () => {
    const reply = await gate.expect("insufficient_scope", { path: "/users/user-8", token: idp.token() });
    assert.equal(reply.challenges.Bearer.scope, "read admin");
  });

  test("an alternative counts only whole", async () => {
    const status = async (from, claims) => (await gate.send({ path: "/reports", token: from.token(claims) })).status;
    assert.equal(await status(partner, { scope: "b" }), 200);
    assert.equal(await status(idp, { permissions: ["audit"], team: "ops" }), 200);
    assert.equal(await status(idp, { scope: "b" }), 403);
    assert.equal(await status(idp, { scope: "b", team: "ops" }), 403);
    assert.equal(await status(partner, { permissions: ["audit"] }), 403);
  });
});

describe("auth: try", () => {
  const withCookie = (path, token) => gate.send({ path, headers: { cookie: `theme=dark; session=${token}` } });

  test("a good token gives an identity, and none gives none", async () => {
    assert.equal((await withCookie("/home", idp.token())).identity.subject, "user-7");
    assert.deepEqual((await gate.send({ path: "/home" })).identity, {});
  });

  test("a bad token is removed, and counts as none", async () => {
    for (const token of [idp.token({ exp: now() - 600 }), idp.token({}, { key: new SigningKey() }), "rubbish"]) {
      const inCookie = await withCookie("/home", token);
      assert.deepEqual([inCookie.identity, inCookie.forwarded("cookie")], [{}, "theme=dark"]);
      const inHeader = await gate.send({ path: "/home", token });
      assert.deepEqual([inHeader.identity, inHeader.forwarded("authorization")], [{}, undefined]);
      assert.equal((await withCookie("/other", token)).status, 401);
    }
  });

  test("a good token must still meet the route's demands", async () => {
    assert.equal((await withCookie("/feed", idp.token({ scope: "feed" }))).identity.subject, "user-7");
    (await withCookie("/feed", idp.token())).expect("insufficient_scope");
  });
});

test("ports are the connection's, never the host header's", async () => {
  const providers = [idp.config()];
  const [inner, outer] = [await lab.serve({ providers }), await lab.serve({ providers })];
  const routes = [
    { path: "/metrics", ports: [1, inner.port], auth: "none" },
    { hosts: "admin.test", ports: outer.port, auth: "deny" },
  ];
  for (const { name } of [inner, outer]) await lab.serve({ providers, routes }, { name });
  await inner.eventually("allowed", { path: "/metrics", host: `api.test:${outer.port}` });
  await outer.eventually("access_denied", { host: "admin.test" });
  await outer.expect("missing_token", { path: "/metrics", host: `api.test:${inner.port}` });
  await inner.expect("missing_token", { host: `admin.test:${outer.port}` });
});

describe("no_audience", () => {
  outcomes(([path, aud]) => noAudience.send({ path, token: idp.token({ aud, client_id: undefined }) }), {
    allowed: { "no aud": ["/"], "the aud that a route names": ["/own", "own"] },
    invalid_audience: {
      "an aud": ["/", "other"],
      "a list": ["/", ["other"]],
      "none where a route names one": ["/own"],
    },
  });
});

describe("jwks", () => {
  const forms = {
    "a key set from the environment": { env: "KEY_SET" },
    "certificates from the environment": { env: "CERTIFICATES" },
    "certificates inline": certificates,
  };
  for (const [name, jwks] of Object.entries(forms)) {
    test(name, async () => {
      const { idp, gate } = await lab.setUp({ jwks });
      await gate.expect("allowed", { token: idp.token({}, { key }) });
      assert.equal((await gate.send({ token: idp.token() })).status, 401);
      assert.deepEqual([idp.calls.discovery, idp.calls.keys], [[], []]);
    });
  }
});

describe("introspection", () => {
  async function callWith(introspection) {
    const { idp, gate } = await lab.setUp({ introspection });
    await gate.expect("allowed", { token: idp.opaqueToken() });
    const [{ headers, body }] = idp.calls.introspection;
    const form = new URLSearchParams(body);
    return [headers.authorization, form.get("client_id"), form.get("client_secret")];
  }

  test("auth: bearer sends the secret as a token", async () => {
    assert.deepEqual(await callWith({ auth: "bearer", client_secret: "made-up-key" }), [
      ["Bearer made-up-key"],
      null,
      null,
    ]);
  });

  test("without a secret only client_id is sent", async () => {
    assert.deepEqual(await callWith({ client_id: "gate way" }), [undefined, "gate way", null]);
  });

  test("access_tokens_only vouches for an answer with neither audience nor kind, and for no other", async () => {
    for (const [access_tokens_only, outcome] of [
      [true, "allowed"],
      [false, "wrong_token_kind"],
    ]) {
      const { idp, gate } = await lab.setUp({
        audience: undefined,
        client_ids: "shop",
        introspection: { access_tokens_only },
      });
      await gate.expect(outcome, { token: idp.opaqueToken({ aud: undefined }) });
      await gate.expect("wrong_token_kind", {
        token: idp.opaqueToken({ aud: undefined, token_type: "refresh_token" }),
      });
    }
  });
});
