// RFC 9449: a proof works once, and nonces.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { startGateway } from "../support/gateway.js";
import { Holder } from "../support/holder.js";
import { SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { FAULTS } from "../support/provider.js";
import { tally } from "../support/reply.js";
import { concurrently, until } from "../support/wait.js";

const SECRET = "a nonce secret of some length";
const lab = await openLab({ workers: 4, vmEnv: { NONCE_SECRET: SECRET }, secrets: [SECRET] });
const routes = [
  { path: "/admin", scopes: "admin" },
  { path: "/pay", introspect: true },
];
const { idp, gate } = await lab.setUp({ introspection: {} }, { routes });
const serve = (dpop) => lab.serve({ providers: [idp.config()], dpop });
const issue = (claims) => idp.token(claims);
const holder = new Holder(issue);
const withJti = (jti, request, client = holder) => client.request(request, { claims: { jti } });

describe("replay", () => {
  test("of many copies on all workers at once, exactly one passes", async () => {
    for (let round = 0; round < 10; round++) {
      const request = holder.request();
      assert.deepEqual(tally(await concurrently(16, () => gate.send(request))), { allowed: 1, dpop_replay: 15 });
    }
  });

  test("many proofs at once are all taken, and all remembered", async () => {
    const requests = Array.from({ length: 200 }, () => holder.request());
    const sendAll = async () => tally(await Promise.all(requests.map((request) => gate.send(request))));
    assert.deepEqual(await sendAll(), { allowed: 200 });
    assert.deepEqual(await sendAll(), { dpop_replay: 200 });
  });

  test("a jti signed afresh is a replay, but another key may use it", async () => {
    await gate.expect("allowed", withJti("again"));
    await gate.expect("dpop_replay", withJti("again"));
    await gate.expect("allowed", withJti("again", {}, new Holder(issue)));
  });

  test("a refused request does not use its proof up", async () => {
    const reader = holder.request({ path: "/admin" });
    await gate.expect("insufficient_scope", reader);
    await gate.expect("insufficient_scope", reader);

    const payment = holder.request({ path: "/pay" });
    idp.scripts.introspection = FAULTS.down;
    await gate.expect("introspection_unavailable", payment);
    delete idp.scripts.introspection;
    idp.answers.set(holder.token, { active: true });
    await gate.expect("allowed", payment);
    await gate.expect("dpop_replay", payment);
  });

  test("a request that waits for a key does not replay its own proof", async () => {
    const key = new SigningKey();
    idp.keys.push(key.jwk());
    await gate.expect("allowed", new Holder((claims) => idp.token(claims, { key })).request());
  });

  test("a change of configuration forgets no proof", async () => {
    const request = holder.request();
    await gate.expect("allowed", request);
    await (await lab.serve({ providers: [idp.config()], realm: "changed" })).expect("dpop_replay", request);
  });
});

describe("nonces", () => {
  const withNonce = (nonce) => holder.request({}, { claims: { nonce } });
  const nonceFrom = async (to) => (await to.send(holder.request())).expect("use_dpop_nonce").headers["dpop-nonce"];

  test("a client is told one, and may use it on every worker", async () => {
    const demanding = await serve({ nonce: { secret: { env: "NONCE_SECRET" } } });
    const nonce = await nonceFrom(demanding);
    assert.match(nonce, /^[!#-[\]-~]+$/);
    assert.deepEqual(tally(await concurrently(16, () => demanding.send(withNonce(nonce)))), { allowed: 16 });
    await demanding.expect("allowed", { token: idp.token() });
  });

  test("one that is made up, changed or from another secret gets a new one", async () => {
    const demanding = await serve({ nonce: { secret: SECRET } });
    const nonce = await nonceFrom(demanding);
    const foreign = await nonceFrom(await serve({ nonce: { secret: `${SECRET}!` } }));
    for (const wrong of ["", "made-up", nonce.slice(0, -1), `${nonce}A`, foreign]) {
      const reply = await demanding.expect("use_dpop_nonce", withNonce(wrong));
      await demanding.expect("allowed", withNonce(reply.headers["dpop-nonce"]));
    }
  });

  test("one expires", async () => {
    const brief = await serve({ nonce: { secret: SECRET, lifetime_seconds: 2 } });
    const nonce = await until("a nonce to pass", async () => {
      const fresh = await nonceFrom(brief);
      return (await brief.send(withNonce(fresh))).outcome === "allowed" && fresh;
    });
    await until("it to expire", async () => (await brief.send(withNonce(nonce))).outcome === "use_dpop_nonce");
  });

  test("another Envoy with the same secret accepts it", async (context) => {
    const config = { providers: [idp.config({ jwks: { keys: idp.keys } })], dpop: { nonce: { secret: SECRET } } };
    const replica = await startGateway({ configs: { main: config } });
    context.after(replica.stop);
    const nonce = await nonceFrom(await lab.serve(config));
    (await replica.envoy.client("main").send(withNonce(nonce))).expect("allowed");
  });
});
