import assert from "node:assert/strict";
import { test } from "node:test";
import { CLIENTS } from "../../demo/client.js";
import { openLab } from "../support/lab.js";
import { challenge, challenged, INTROSPECTION_SECRET, RealProvider, replyTo, urlOf } from "./real-provider.js";

const lab = await openLab({ workers: 1, secrets: [INTROSPECTION_SECRET] });
const idp = await RealProvider.start(lab);
const app = await idp.application({ tokens: "opaque" });

const routes = [
  { path: "/account", introspect: true },
  { methods: "POST", scopes: "write:orders" },
];
const serve = (introspection) => lab.serve({ providers: [idp.onlineConfig(introspection)], routes });

for (const auth of ["basic", "post"]) {
  test(`an opaque token passes by introspection with ${auth} authentication`, async () => {
    const token = await app.token();
    assert.ok(!token.includes("."), "the token is opaque");

    const reply = await replyTo(app.call(token, urlOf(await serve({ auth }))));
    assert.equal(reply.forwarded("x-auth-client-id"), CLIENTS.opaque);
    assert.equal(reply.forwarded("x-auth-issuer"), idp.issuer);
    assert.equal(reply.forwarded("x-auth-scopes"), "read:orders");
  });
}

test("the provider's answer is checked like a JWT's claims", async () => {
  const url = urlOf(await serve());
  await challenged("invalid_audience", app.call(await app.token({ resource: "https://other.test" }), url));
  await challenged("insufficient_scope", app.call(await app.token(), url, { method: "POST" }));
  await challenged("token_revoked", app.call("never-issued-by-the-provider", url));
});

test("a revocation bites at once on an introspect route, and not while an answer is cached", async () => {
  const gate = await serve({ cache_seconds: 600 });
  const [token, other] = [await app.token(), await app.token()];
  await gate.expect("allowed", { token });
  await gate.expect("allowed", { token, path: "/account" });

  await app.revoke(token);
  await gate.expect("allowed", { token });
  const error = await challenged("token_revoked", app.call(token, urlOf(gate, "/account")));
  assert.equal(challenge(error, "bearer").error, "invalid_token");
  await gate.expect("allowed", { token: other, path: "/account" });
});

test("on other routes a revocation bites when the cached answer expires", async () => {
  const gate = await serve({ cache_seconds: 1 });
  const token = await app.token();
  await gate.expect("allowed", { token });
  await app.revoke(token);
  await gate.eventually("token_revoked", { token });
});

test("a wrong client secret is the gateway's trouble, not the token's: 503, and JWTs go on", async () => {
  const gate = await serve({ client_secret: "not-the-secret" });
  await gate.expect("introspection_unavailable", { token: await app.token() });
  await gate.expect("allowed", { token: await (await idp.application()).token() });
});
