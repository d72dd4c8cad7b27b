import assert from "node:assert/strict";
import { after, describe, test } from "node:test";
import { decodeJwt, decodeProtectedHeader } from "jose";
import { cluster } from "../support/bootstrap.js";
import { openLab } from "../support/lab.js";
import { tally } from "../support/reply.js";
import { concurrently, until } from "../support/wait.js";
import { AUDIENCE_MAPPER, Realm, startKeycloak } from "./support/keycloak.js";
import { manualExample } from "./support/manual.js";
import { CLIENT_SECRET, RelyingParty } from "./support/relying-party.js";
import { REDIRECT_URI } from "./support/user-agent.js";

const keycloak = await startKeycloak();
const realm = await Realm.create(keycloak.port);
const web = await realm.application("web");
const [alice, bob] = [await realm.user("alice"), await realm.user("bob")];

const lab = await openLab({ workers: 2, clusters: [cluster("keycloak", keycloak.port)], secrets: [CLIENT_SECRET] });
after(() => keycloak.stop());

const manual = manualExample("providers.md", "Keycloak");
const serve = (settings, rest, { issuer } = realm) =>
  lab.serve({ ...manual, providers: [{ ...manual.providers[0], issuer, cluster: "keycloak", ...settings }], ...rest });
const askingAs = (client_id, more) => ({ introspection: { client_id, client_secret: CLIENT_SECRET, ...more } });
const ALWAYS_ASK = { routes: [{ introspect: true }] };
const gate = await serve();
const asking = await serve(askingAs("orders"), ALWAYS_ASK);

const logIn = (user, scope = "openid", app = web) => app.logIn(user.browser(), { scope });
const tokenOf = async (...login) => (await logIn(...login)).access_token;

test("a login by authorization code reaches the backend as that user", async () => {
  const token = await tokenOf(alice);
  const { scope, exp } = decodeJwt(token);
  assert.deepEqual((await gate.send({ token })).identity, {
    subject: alice.id,
    issuer: realm.issuer,
    "client-id": "web",
    scopes: scope,
    provider: "default",
    "token-type": "Bearer",
    "expires-at": String(exp),
  });
});

test("client credentials reach the backend as that client", async () => {
  const batch = await realm.application("batch");
  assert.equal((await gate.send({ token: await batch.ownToken() })).identity["client-id"], "batch");
});

test("without the audience mapper a token is for `account`, and is refused", async () => {
  const token = await tokenOf(bob, "openid", await realm.application("unmapped", { protocolMappers: [] }));
  assert.equal(decodeJwt(token).aud, "account");
  await gate.expect("invalid_audience", { token });
});

test("realm and client roles open their own routes, and no other", async () => {
  const [admin, clerk] = [await realm.user("admin"), await realm.user("clerk")];
  await realm.grant(admin, "admin");
  await realm.grant(admin, "refund", "web");
  await realm.grant(clerk, "refund", "orders");
  await realm.grant(clerk, "admin", "orders");
  const verdicts = async (token) => [
    (await gate.send({ token, path: "/admin/users" })).outcome,
    (await gate.send({ token, path: "/refunds/1" })).outcome,
  ];
  assert.deepEqual(await verdicts(await tokenOf(admin)), ["allowed", "access_denied"]);
  assert.deepEqual(await verdicts(await tokenOf(clerk)), ["access_denied", "allowed"]);
});

describe("organizations are tenants", async () => {
  const { tenants, providers } = manualExample("providers.md", "Organizations");
  const consultant = await realm.user("consultant");
  for (const [name, members] of Object.entries({ acme: [consultant, alice], initech: [consultant], hooli: [] })) {
    const id = await realm.add("/organizations", { name, alias: name, domains: [{ name: `${name}.test` }] });
    for (const member of members) await realm.admin("POST", `/organizations/${id}/members`, member.id);
  }
  const portal = await serve({ ...providers[0], issuer: realm.issuer }, { tenants });

  /** The tenants whose hosts admit the token. */
  async function admitting(token) {
    const admitted = [];
    for (const tenant of ["acme", "initech", "hooli"]) {
      const reply = await portal.send({ token, host: `${tenant}.${tenants.from.subdomain_of}` });
      if (reply.outcome === "allowed") admitted.push(reply.identity.tenant);
      else reply.expect("invalid_claim");
    }
    return admitted;
  }

  async function checkMembers(isShaped) {
    const token = await tokenOf(consultant, "openid organization:*");
    assert.ok(isShaped(decodeJwt(token).organization), JSON.stringify(decodeJwt(token)));
    assert.deepEqual(await admitting(token), ["acme", "initech"]);
    assert.deepEqual(await admitting(await tokenOf(consultant, "openid organization:initech")), ["initech"]);
    assert.deepEqual(await admitting(await tokenOf(alice, "openid organization")), ["acme"]);
    assert.deepEqual(await admitting(await tokenOf(bob, "openid organization")), []);
  }

  test("as a list of names", () => checkMembers(Array.isArray));

  test("as an object, once the mapper adds their ids", async () => {
    const scope = (await realm.admin("GET", "/client-scopes")).find(({ name }) => name === "organization");
    const [mapper] = scope.protocolMappers;
    const changed = { ...mapper, config: { ...mapper.config, addOrganizationId: "true" } };
    await realm.admin("PUT", `/client-scopes/${scope.id}/protocol-mappers/models/${mapper.id}`, changed);
    await checkMembers((claim) => typeof claim.acme?.id === "string");
  });
});

test("a DPoP token passes with its key, and only so", async () => {
  const holder = await RelyingParty.discover(realm.issuer, "web", { dpop: true });
  const stranger = await RelyingParty.discover(realm.issuer, "web", { dpop: true });
  const token = await tokenOf(alice, "openid", holder);
  for (const guard of [gate, asking]) {
    assert.equal((await holder.call(guard, token)).identity["token-type"], "DPoP");
    (await stranger.call(guard, token)).expect("binding_mismatch");
    await guard.expect("binding_mismatch", { token });
  }
});

describe("tokens of other kinds are refused", () => {
  test("an ID token, even one with the API's audience", async () => {
    const token = (await logIn(alice, "openid", await RelyingParty.discover(realm.issuer, "orders"))).id_token;
    assert.equal(decodeJwt(token).aud, "orders");
    for (const guard of [gate, asking]) await guard.expect("wrong_token_kind", { token });
  });

  for (const scope of ["openid", "openid offline_access"]) {
    test(`the refresh token for "${scope}"`, async () => {
      const token = (await logIn(alice, scope)).refresh_token;
      for (const guard of [gate, asking]) await guard.expect("algorithm_not_allowed", { token });
    });
  }

  // By default Keycloak writes `iss` twice into one.
  for (const [excludesIssuer, outcome] of [
    [false, "invalid_token_format"],
    [true, "wrong_token_kind"],
  ]) {
    test(`a signed authorization response, which has no \`typ\`, as ${outcome}`, async () => {
      const client_id = `jarm-${excludesIssuer}`;
      await realm.application(client_id, {
        attributes: { "exclude.issuer.from.auth.response": String(excludesIssuer) },
      });
      const query = new URLSearchParams({
        client_id,
        redirect_uri: REDIRECT_URI,
        response_type: "code",
        response_mode: "query.jwt",
      });
      const callback = await alice.browser().visit(new URL(`${realm.issuer}/protocol/openid-connect/auth?${query}`));
      const token = callback.searchParams.get("response");
      assert.deepEqual([decodeJwt(token).aud, decodeJwt(token).typ], [client_id, undefined]);
      await (await serve({ audience: client_id })).expect(outcome, { token });
    });
  }

  test("an access token on a route for ID tokens", async () => {
    const profile = await serve({}, { routes: [{ token_kind: "id", audience: ["web", "orders"] }] });
    const { id_token, access_token } = await logIn(alice);
    await profile.expect("allowed", { token: id_token });
    await profile.expect("wrong_token_kind", { token: access_token });
  });
});

describe("introspection", () => {
  test("a logout stops that session at once, where the route asks", async () => {
    const browser = alice.browser();
    const [{ access_token: token, id_token }, otherSession] = [await web.logIn(browser), await tokenOf(alice)];
    await asking.expect("allowed", { token });

    await web.logOut(browser, id_token);
    await asking.expect("token_revoked", { token });
    await asking.expect("allowed", { token: otherSession });
    await gate.expect("allowed", { token });
  });

  test("a revoked token stops, with the secret in the form too", async () => {
    const posting = await serve(askingAs("orders", { auth: "post" }), ALWAYS_ASK);
    const token = await web.ownToken();
    await posting.expect("allowed", { token });
    await web.revoke(token);
    await posting.expect("token_revoked", { token });
  });

  test("a client that is not in the audience is told that every token is inactive", async () => {
    await realm.application("gateway");
    await (await serve(askingAs("gateway"), ALWAYS_ASK)).expect("token_revoked", { token: await web.ownToken() });
  });

  test("so is one that calls Keycloak by another host name", async () => {
    const endpoint = `${realm.issuer.replace("127.0.0.1", "localhost")}/protocol/openid-connect/token/introspect`;
    const elsewhere = await serve(askingAs("orders", { endpoint }), ALWAYS_ASK);
    await elsewhere.expect("token_revoked", { token: await web.ownToken() });
  });

  test("a wrong secret is an outage, and no verdict on the token", async () => {
    const misled = await serve(askingAs("orders", { client_secret: "not-the-secret" }), ALWAYS_ASK);
    await misled.expect("introspection_unavailable", { token: await web.ownToken() });
  });

  test("a lightweight token has an audience only if the mapper says so", async () => {
    const attributes = { "client.use.lightweight.access.token.enabled": "true" };
    await asking.expect("invalid_audience", {
      token: await tokenOf(bob, "openid", await realm.application("light", { attributes })),
    });
    const protocolMappers = [
      { ...AUDIENCE_MAPPER, config: { ...AUDIENCE_MAPPER.config, "lightweight.claim": "true" } },
    ];
    const mapped = await realm.application("light-mapped", { attributes, protocolMappers });
    const { identity } = await asking.send({ token: await tokenOf(bob, "openid", mapped) });
    assert.deepEqual([identity["client-id"], identity.subject], ["light-mapped", undefined]);
  });
});

describe("keys", async () => {
  const rotating = await Realm.create(keycloak.port);
  const app = await rotating.application("batch");
  let priority = 100;
  const addKey = (providerId, config) =>
    rotating.add("/components", {
      name: `key-${++priority}`,
      providerId,
      providerType: "org.keycloak.keys.KeyProvider",
      config: { priority: [String(priority)], ...config },
    });

  test("a rotation under traffic refuses nobody", async () => {
    const guard = await serve({}, {}, rotating);
    const tokens = [await app.ownToken()];
    const replies = [];
    const deadline = Date.now() + 60_000;
    let wanted = Infinity;
    const traffic = concurrently(4, async () => {
      while (replies.length < wanted && Date.now() < deadline) {
        for (const token of [...tokens]) replies.push(await guard.send({ token }));
      }
    });
    await until("traffic", () => replies.length > 20);
    await addKey("rsa-generated");
    tokens.push(await app.ownToken());
    wanted = replies.length + 200;
    await traffic;

    assert.notEqual(decodeProtectedHeader(tokens[0]).kid, decodeProtectedHeader(tokens[1]).kid);
    assert.ok(replies.length >= wanted);
    assert.deepEqual(tally(replies), { allowed: replies.length });
  });

  test("a deleted key stops its tokens, cached ones too", async () => {
    const key = await addKey("rsa-generated");
    const guard = await serve({ jwks_cache_ttl_seconds: 2 }, {}, rotating);
    const token = await app.ownToken();
    await guard.eventually("allowed", { token });
    await rotating.admin("DELETE", `/components/${key}`);
    await guard.eventually("key_not_found", { token });
    await guard.expect("allowed", { token: await app.ownToken() });
  });

  test("tokens signed with each family of algorithms pass", async () => {
    const other = await Realm.create(keycloak.port);
    const algorithms = ["RS512", "PS256", "ES256", "ES384", "ES512", "EdDSA"];
    const tokens = [];
    // Keycloak makes each key when it first needs it, so the filter starts after the last.
    for (const alg of algorithms) {
      const signer = await other.application(alg, { attributes: { "access.token.signed.response.alg": alg } });
      tokens.push(await signer.ownToken());
    }
    assert.deepEqual(
      tokens.map((token) => decodeProtectedHeader(token).alg),
      algorithms,
    );
    const guard = await serve({}, {}, other);
    for (const token of tokens) await guard.expect("allowed", { token });
  });
});
