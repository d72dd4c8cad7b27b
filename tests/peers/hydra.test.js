import assert from "node:assert/strict";
import { after, describe, test } from "node:test";
import { decodeJwt, decodeProtectedHeader } from "jose";
import { cluster } from "../support/bootstrap.js";
import { openLab } from "../support/lab.js";
import { startHydra, USER } from "./support/hydra.js";
import { manualExample } from "./support/manual.js";
import { callJson } from "./support/peer.js";
import { UserAgent } from "./support/user-agent.js";

const manual = manualExample("providers.md", "Ory Hydra");
const [provider] = manual.providers;
const { audience } = provider;

const hydra = await startHydra(audience);
await hydra.addKey("hydra.openid.id-token");
const apps = { jwt: await hydra.application("shop", "jwt"), opaque: await hydra.application("kiosk", "opaque") };
const logIn = (app) => app.logIn(new UserAgent(), { scope: "openid offline_access read:orders", audience });
const ownToken = (app) => app.ownToken({ scope: "read:orders", audience });
// Hydra makes its key for access tokens when it first needs it.
await ownToken(apps.jwt);

const clusters = [cluster("public", hydra.publicPort), cluster("admin", hydra.adminPort)];
const lab = await openLab({ workers: 2, clusters, secrets: ["ory_at_", "ory_rt_"] });
after(() => hydra.stop());

const serve = (settings, rest) => {
  const cluster = { "127.0.0.1": "public", [new URL(provider.introspection.endpoint).hostname]: "admin" };
  return lab.serve({ ...manual, providers: [{ ...provider, issuer: hydra.issuer, cluster, ...settings }], ...rest });
};
const gate = await serve();
const asking = await serve({}, { routes: [{ introspect: true }] });

for (const [kind, app] of Object.entries(apps)) {
  const clientId = kind === "jwt" ? "shop" : "kiosk";

  describe(`${kind} tokens`, () => {
    test("a login reaches the backend as that user, with the consent's claims", async () => {
      const token = (await logIn(app)).access_token;
      assert.equal(token.startsWith("ory_at_"), kind === "opaque");
      const { identity } = await gate.send({ token, path: "/admin/users" });
      assert.deepEqual(
        [identity.subject, identity.issuer, identity["client-id"], identity.scopes],
        [USER.subject, hydra.issuer, clientId, "openid offline_access read:orders"],
      );
    });

    test("client credentials pass as far as their scopes and claims go", async () => {
      const token = await ownToken(app);
      assert.equal((await gate.send({ token })).identity.subject, clientId);
      await gate.expect("insufficient_scope", { token, method: "POST" });
      await gate.expect("access_denied", { token, path: "/admin/users" });
    });

    test("a client that asks for no audience gets none, and is refused", async () => {
      await gate.expect("invalid_audience", { token: await app.ownToken({ scope: "read:orders" }) });
    });

    test("a refresh token is refused, though Hydra calls it active and gives it the audience", async () => {
      const token = (await logIn(app)).refresh_token;
      const response = await fetch(`${hydra.admin}/oauth2/introspect`, {
        method: "POST",
        body: new URLSearchParams({ token }),
      });
      const { active, aud } = await response.json();
      assert.deepEqual({ active, aud }, { active: true, aud: [audience] });
      for (const guard of [gate, asking]) await guard.expect("wrong_token_kind", { token });
    });

    test("an ID token is refused", async () => {
      const token = (await logIn(app)).id_token;
      await gate.expect("invalid_audience", { token });
      const byClient = await serve({ audience: undefined, client_ids: clientId }, { routes: undefined });
      await byClient.expect("wrong_token_kind", { token });
      await byClient.expect("allowed", { token: await app.ownToken() });
    });

    test("a revoked token stops at once, where the route asks", async () => {
      const [token, other] = [await ownToken(app), await ownToken(app)];
      await asking.expect("allowed", { token });
      await app.revoke(token);
      await asking.expect("token_revoked", { token });
      await asking.expect("allowed", { token: other });
    });

    test("a refresh ends the old access token, and a withdrawn consent the new one", async () => {
      const first = await logIn(app);
      const token = (await app.refresh(first.refresh_token)).access_token;
      await asking.expect("token_revoked", { token: first.access_token });
      await asking.expect("allowed", { token });
      await callJson(
        "DELETE",
        `${hydra.admin}/oauth2/auth/sessions/consent?subject=${USER.subject}&client=${clientId}`,
      );
      await asking.expect("token_revoked", { token });
    });
  });
}

test("elsewhere a revoked opaque token stops when its answer leaves the cache, and a JWT goes on", async () => {
  const brief = await serve({ introspection: { ...provider.introspection, cache_seconds: 1 } });
  const [opaque, jwt] = [await ownToken(apps.opaque), await ownToken(apps.jwt)];
  await brief.expect("allowed", { token: opaque });
  await apps.jwt.revoke(jwt);
  await apps.opaque.revoke(opaque);
  await brief.eventually("token_revoked", { token: opaque });
  await brief.expect("allowed", { token: jwt });
});

test("a JWT has its scopes in `scp`, and passes across a key rotation", async () => {
  const old = await ownToken(apps.jwt);
  assert.deepEqual(decodeJwt(old).scp, ["read:orders"]);
  await gate.expect("allowed", { token: old });
  await hydra.addKey("hydra.jwt.access-token");
  const token = await ownToken(apps.jwt);
  assert.deepEqual(
    [old, token].map((jwt) => decodeProtectedHeader(jwt).alg),
    ["RS256", "ES256"],
  );
  await gate.expect("allowed", { token });
  await gate.expect("allowed", { token: old });
});
