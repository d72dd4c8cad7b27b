import assert from "node:assert/strict";
import { test } from "node:test";
import { isDPoPNonceError } from "oauth4webapi";
import { openLab } from "../support/lab.js";
import { challenge, challenged, RealProvider, replyTo, urlOf } from "./real-provider.js";

const lab = await openLab({ workers: 2 });
const idp = await RealProvider.start(lab);

const routes = [{ path: "/payments", require_binding: "dpop" }];
const serve = (dpop) => lab.serve({ providers: [idp.onlineConfig()], routes, dpop });
const gate = await serve();

for (const tokens of ["jwt", "opaque"]) {
  for (const dpop of ["ES256", "RS256", "PS256", "Ed25519"]) {
    test(`a bound token (${tokens}) passes with ${dpop} proofs`, async () => {
      const app = await idp.application({ tokens, dpop });
      const token = await app.token();

      const read = await replyTo(app.call(token, urlOf(gate, "/payments?page=2")));
      assert.equal(read.forwarded("x-auth-token-type"), "DPoP");
      const write = await replyTo(app.call(token, urlOf(gate, "/payments"), { method: "POST", body: "amount=5" }));
      assert.equal(write.upstream.body, "amount=5");
    });
  }

  test(`a bound token (${tokens}) is of no use without its key`, async () => {
    const token = await (await idp.application({ tokens, dpop: "ES256" })).token();
    for (const thief of [await idp.application(), await idp.application({ dpop: "ES256" })]) {
      await challenged("binding_mismatch", thief.call(token, urlOf(gate)));
    }
  });
}

test("a proof is good for one request to one URL", async () => {
  const app = await idp.application({ dpop: "ES256" });
  const headers = await app.headers(await app.token(), urlOf(gate));
  const host = new URL(urlOf(gate)).host;

  await gate.expect("invalid_dpop_proof", { host, headers, path: "/payments" });
  await gate.expect("invalid_dpop_proof", { host, headers, method: "DELETE" });
  await gate.expect("allowed", { host, headers });
  await gate.expect("dpop_replay", { host, headers });
});

test("a route that needs DPoP tells a bearer client which algorithms to use", async () => {
  const strict = await serve({ algorithms: ["ES256", "PS256"] });
  const app = await idp.application();
  const error = await challenged("binding_mismatch", app.call(await app.token(), urlOf(strict, "/payments")));
  assert.deepEqual(challenge(error, "dpop").algs.split(" ").sort(), ["ES256", "PS256"]);
});

test("the client learns the nonce from the first refusal, and passes from then on", async () => {
  const url = urlOf(await serve({ nonce: { secret: "shared by all the replicas" } }));
  const app = await idp.application({ dpop: "ES256" });
  const token = await app.token();

  const error = await challenged("use_dpop_nonce", app.call(token, url));
  assert.ok(isDPoPNonceError(error), "oauth4webapi recognises the request for a nonce");
  (await replyTo(app.call(token, url))).expect("allowed");
  (await replyTo(app.call(token, url))).expect("allowed");
});
