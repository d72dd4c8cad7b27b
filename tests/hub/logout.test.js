import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { now, segment, SigningKey } from "../support/keys.js";
import { FAULTS, Provider } from "../support/provider.js";
import { until } from "../support/wait.js";
import { LOGOUT, logoutToken, postLogout, withEvents } from "./support/events.js";
import { digest, Follower } from "./support/follower.js";
import { Hub } from "./support/hub.js";
import { LoopbackServer } from "../support/server.js";

const [main, other, silent] = ["main", "other", "silent"].map((name) => new Provider({ name }));
const tenants = new Provider({ name: "tenants" });
const TENANT_ISSUERS = ["https://v2.idp.test/{tenantid}", "https://v1.idp.test/{tenantid}/"];
const follower = new Follower();
let hub;

before(async () => {
  hub = await Hub.start({
    providers: [
      withEvents(main),
      withEvents(other),
      withEvents(silent, { events: undefined }),
      withEvents(tenants, { issuer: TENANT_ISSUERS, tenant_ids: "*" }),
    ],
  });
});
after(() => hub.kill());

/** The status, and the digests that the token added to the list. */
async function logOut(token) {
  const response = await postLogout(hub, token);
  assert.equal(response.headers.get("cache-control"), "no-store");
  return [response.status, (await follower.catchUp(hub)).map((entry) => entry.digest)];
}

test("sid revokes the session alone, and without it the subject", async () => {
  const cases = [
    [{ sid: "s1", sub: "u1" }, "session", "s1"],
    [{ sid: "s2" }, "session", "s2"],
    [{ sub: "u3" }, "subject", "u3"],
    [{ sid: "", sub: "u4" }, "subject", "u4"],
    [{ sid: null, sub: "u5" }, "subject", "u5"],
  ];
  for (const [claims, kind, id] of cases) {
    assert.deepEqual(await logOut(logoutToken(main, claims)), [200, [digest(main.issuer, kind, id)]]);
  }
});

test("it takes tokens as providers write them", async () => {
  const cases = {
    "Keycloak's, with its own event": [{ typ: "Logout", events: { [LOGOUT]: {}, revoke_offline_access: true } }],
    "an older Keycloak's, with no exp": [{ typ: "Logout", exp: undefined }, { typ: "JWT" }],
    "no typ": [{}, { typ: undefined }],
    "the whole media type": [{}, { typ: "application/Logout+JWT" }],
    "several audiences": [{ aud: ["phone", "web"] }],
    "a clock that is ahead": [{ iat: now() + 30 }],
  };
  for (const [sid, [claims, header]] of Object.entries(cases)) {
    const token = logoutToken(main, { sid, ...claims }, { header });
    assert.deepEqual(await logOut(token), [200, [digest(main.issuer, "session", sid)]], sid);
  }
});

test("a token that fails a check revokes nothing", async () => {
  const withClaims = (claims) => logoutToken(main, { sub: "kept", ...claims });
  const [, payload] = withClaims().split(".");
  const cases = {
    "another audience": withClaims({ aud: "another" }),
    "the API's audience": withClaims({ aud: main.claims().aud }),
    "no audience": withClaims({ aud: undefined }),
    "an unknown issuer": withClaims({ iss: "https://unknown.test" }),
    "another provider's key": logoutToken(main, { sub: "kept" }, { key: other.key }),
    "a stranger's key": logoutToken(main, { sub: "kept" }, { key: new SigningKey("ES256", { kid: main.key.kid }) }),
    "a provider without events": logoutToken(silent, { sub: "kept" }),
    "alg none": `${segment({ alg: "none" })}.${payload}.`,
    expired: withClaims({ exp: now() - 120 }),
    "no exp": withClaims({ exp: undefined }),
    "no iat": withClaims({ iat: undefined }),
    "iat ahead": withClaims({ iat: now() + 3600 }),
    "no jti": withClaims({ jti: undefined }),
    "no events": withClaims({ events: undefined }),
    "events as an array": withClaims({ events: [LOGOUT] }),
    "another event": withClaims({ events: { other: {} } }),
    "an event that is no object": withClaims({ events: { [LOGOUT]: true, other: {} } }),
    "a nonce": withClaims({ nonce: "n" }),
    "neither sid nor sub": withClaims({ sub: undefined }),
    "a sid that is no string": withClaims({ sid: 7 }),
    "an overlong id": withClaims({ sid: "s".repeat(1025) }),
    "an access token's typ": logoutToken(main, { sub: "kept" }, { header: { typ: "at+jwt" } }),
    "an access token": main.token({ aud: "web", jti: "j" }),
    "no JWT": "a.b.c",
    nothing: "",
  };
  for (const [name, token] of Object.entries(cases)) assert.deepEqual(await logOut(token), [400, []], name);
  assert.doesNotMatch(hub.log, /eyJ/);
});

test("the log has what was expected, and the sender is not told", async () => {
  const own = await Hub.start({ providers: [withEvents(main, { events: { audience: "a-private-name" } })] });
  const body = await (await postLogout(own, logoutToken(main, { sub: "u", aud: "wrong" }))).json();
  assert.equal(body.error, "invalid_request");
  assert.doesNotMatch(body.error_description, /a-private-name/);
  assert.match(own.log, /logout refused: .*wrong.*a-private-name/);
  await own.kill();
});

test("the form may have other fields, but one token only", async () => {
  const post = async (body) => (await fetch(`${hub.url}/logout`, { method: "POST", body })).status;
  const token = logoutToken(main, { sub: "form" });
  assert.equal(await post(`logout_token=${token}&logout_token=${token}`), 400);
  assert.equal(await post(JSON.stringify({ logout_token: token })), 400);
  assert.deepEqual(await follower.catchUp(hub), []);
  assert.equal(await post(`state=x&logout_token=${token.replaceAll(".", "%2E")}\r\n`), 200);
  assert.equal((await follower.catchUp(hub)).length, 1);
});

test("the token's own time counts, and a second delivery adds nothing", async () => {
  const iat = now() - 100;
  const token = logoutToken(main, { sub: "twice", iat });
  const statuses = await Promise.all([1, 2, 3].map(async () => (await postLogout(hub, token)).status));
  assert.deepEqual(statuses, [200, 200, 200]);
  const [entry, ...more] = await follower.catchUp(hub);
  assert.deepEqual([entry.at, entry.source, more], [iat, "logout", []]);
  assert.ok(entry.keptUntil >= iat + 100 + 172_800 + 60, "it outlasts the retention and the clock skew");
  assert.deepEqual(await logOut(token), [200, []]);
  assert.deepEqual(await logOut(logoutToken(main, { sub: "twice" })), [200, [entry.digest]]);
});

test("a tenant's logout reaches that tenant, under each of its issuers", async () => {
  const token = logoutToken(tenants, { iss: "https://v2.idp.test/t1", tid: "t1", sub: "u" });
  const digests = TENANT_ISSUERS.map((issuer) => digest(issuer.replace("{tenantid}", "t1"), "subject", "u"));
  assert.deepEqual(await logOut(token), [200, digests]);
});

test("what a configuration demands of access tokens is not demanded of a logout", async (t) => {
  const strict = { rfc9068: true, required_claims: "email", client_ids: "shop", claims: { role: "admin" } };
  const own = await Hub.start({
    providers: [withEvents(main, { preset: "keycloak", ...strict }), withEvents(other)],
    config: {
      tenants: { from: { header: "x-tenant" }, providers: { a: "main", b: "other" }, match_claim: true },
      routes: [{ path: "/slow", clock_skew_seconds: 900 }, { auth: "deny" }],
    },
  });
  t.after(() => own.kill());
  assert.equal((await postLogout(own, logoutToken(main, { sub: "u", typ: "Logout" }))).status, 200);
  const [{ at, keptUntil }] = await new Follower().catchUp(own);
  assert.ok(keptUntil >= at + 172_800 + 900, "it outlasts the largest clock skew");
});

test("the hub fetches keys, and answers 503 while it has none", async (t) => {
  const key = new SigningKey();
  let respond = FAULTS.down;
  const keys = await new LoopbackServer((_, response) => respond(response)).listen();
  const own = await Hub.start({
    providers: [withEvents(main, { jwks: undefined, jwks_uri: `http://127.0.0.1:${keys.port}/keys` })],
  });
  t.after(() => own.kill());
  const token = logoutToken(main, { sub: "u" }, { key });
  const refused = await postLogout(own, token);
  assert.deepEqual([refused.status, refused.headers.get("retry-after")], [503, "1"]);
  respond = (response) => response.end(JSON.stringify({ keys: [key.jwk()] }));
  await until("the logout to be taken", async () => (await postLogout(own, token)).status === 200);
  assert.equal((await own.list()).length, 1);
});
