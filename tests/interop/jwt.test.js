import assert from "node:assert/strict";
import { test } from "node:test";
import { decodeJwt, decodeProtectedHeader } from "jose";
import { CLIENTS } from "../../demo/client.js";
import { newSigningKey } from "../../demo/provider.js";
import { openLab } from "../support/lab.js";
import { challenged, RealProvider, replyTo, urlOf } from "./real-provider.js";

const lab = await openLab({ workers: 2 });

for (const alg of ["RS256", "PS256", "ES256", "ES384", "ES512", "EdDSA", "Ed25519"]) {
  test(`a JWT signed with ${alg} meets RFC 9068, and its identity is forwarded`, async () => {
    const idp = await RealProvider.start(lab, alg);
    const gate = await lab.serve({ providers: [idp.config({ rfc9068: true })] });
    const app = await idp.application();
    const token = await app.token({ scope: "read:orders write:orders" });
    assert.equal(decodeProtectedHeader(token).alg, alg);

    const reply = await replyTo(app.call(token, urlOf(gate)));
    const identity = {
      "x-auth-subject": CLIENTS.jwt,
      "x-auth-client-id": CLIENTS.jwt,
      "x-auth-issuer": idp.issuer,
      "x-auth-scopes": "read:orders write:orders",
      "x-auth-token-type": "Bearer",
      "x-auth-expires-at": String(decodeJwt(token).exp),
    };
    for (const [name, value] of Object.entries(identity)) assert.equal(reply.forwarded(name), value, name);
  });
}

test("a token for another API, or from another provider, is refused", async () => {
  const [idp, stranger] = [await RealProvider.start(lab), await RealProvider.start(lab)];
  const gate = await lab.serve({ providers: [idp.config()] });
  const app = await idp.application();

  await challenged("invalid_audience", app.call(await app.token({ resource: "https://other.test" }), urlOf(gate)));
  await challenged("untrusted_issuer", app.call(await (await stranger.application()).token(), urlOf(gate)));
});

test("the gateway follows a key rotation, and stops accepting a key that is withdrawn", async () => {
  const idp = await RealProvider.start(lab);
  const gate = await lab.serve({ providers: [idp.config({ jwks_cooldown_seconds: 1 })] });
  const app = await idp.application();
  const first = await app.token();
  await gate.expect("allowed", { token: first });

  const secondKey = await newSigningKey("ES256");
  idp.useKeys([secondKey, ...idp.keys]);
  const second = await app.token();
  assert.equal(decodeProtectedHeader(second).kid, secondKey.kid);
  // The first unknown key starts a fetch, and its request waits for it.
  await gate.expect("allowed", { token: second });
  await gate.expect("allowed", { token: first });

  idp.useKeys([await newSigningKey(), secondKey]);
  await gate.eventually("allowed", { token: await app.token() });
  await gate.eventually("key_not_found", { token: first });
  await gate.expect("allowed", { token: second });
});
