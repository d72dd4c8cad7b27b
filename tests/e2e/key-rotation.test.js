import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { answer, FAULTS } from "../support/provider.js";
import { tally } from "../support/reply.js";
import { concurrently, until, untilTime } from "../support/wait.js";

const lab = await openLab({ workers: 4 });

/** A listener whose first fetch is over. */
async function warmedUp(settings) {
  const { idp, gate } = await lab.setUp({ timeout_seconds: 60, ...settings });
  await gate.expect("allowed", { token: idp.token() });
  return { idp, gate };
}

const byNewKey = (idp, key = new SigningKey()) => ({ token: idp.token({}, { key }) });

describe("key rotation", { concurrency: true }, () => {
  test("requests wait for the first fetch, which serves all workers", async () => {
    const idp = await lab.provider();
    const release = idp.hold("keys");
    const gate = await lab.serve({ providers: [idp.config({ timeout_seconds: 60 })] });
    const replies = concurrently(40, () => gate.send({ token: idp.token() }));
    await gate.untilOpen(40);
    release();
    assert.deepEqual(tally(await replies), { allowed: 40 });
    assert.deepEqual([idp.calls.discovery.length, idp.calls.keys.length], [1, 1]);
  });

  test("a new key costs one fetch and no refusal, and known keys do not wait for it", async () => {
    const { idp, gate } = await warmedUp();
    const next = new SigningKey();
    idp.keys.push(next.jwk());
    const release = idp.hold("keys");
    const replies = concurrently(40, () => gate.send(byNewKey(idp, next)));
    await gate.untilOpen(40);
    await gate.expect("allowed", { token: idp.token() });
    release();
    assert.deepEqual(tally(await replies), { allowed: 40 });
    assert.equal(idp.calls.keys.length, 2);
  });

  test("inside the cooldown an unknown kid is refused with no fetch", async () => {
    const { idp, gate } = await warmedUp({ jwks_cooldown_seconds: 600 });
    await gate.expect("key_not_found", byNewKey(idp));
    idp.hold("keys");
    assert.deepEqual(tally(await concurrently(40, () => gate.send(byNewKey(idp)))), { key_not_found: 40 });
    assert.equal(idp.calls.keys.length, 2);
  });

  test("after the cooldown an unknown kid causes a fetch again", async () => {
    const { idp, gate } = await warmedUp({ jwks_cooldown_seconds: 2 });
    await gate.expect("key_not_found", byNewKey(idp));
    await untilTime(Date.now() / 1000 + 2.5);
    const next = new SigningKey();
    idp.keys.push(next.jwk());
    await gate.expect("allowed", byNewKey(idp, next));
  });

  test("a bad issuer or algorithm causes no fetch", async () => {
    const { idp, gate } = await warmedUp({ jwks_cooldown_seconds: 0 });
    const key = new SigningKey();
    await gate.expect("untrusted_issuer", { token: idp.token({ iss: "https://other.test" }, { key }) });
    await gate.expect("algorithm_not_allowed", byNewKey(idp, new SigningKey("HS256")));
    assert.equal(idp.calls.keys.length, 1);
  });

  test("a request whose fetch fails gets a 503, and the old keys go on serving", async () => {
    const { idp, gate } = await warmedUp();
    idp.scripts.keys = FAULTS.down;
    await gate.expect("jwks_unavailable", byNewKey(idp));
    await gate.expect("allowed", { token: idp.token() });
  });

  test("keys are refreshed with no traffic, and every worker drops a withdrawn one", async () => {
    const { idp, gate } = await warmedUp({ jwks_cache_ttl_seconds: 2, jwks_cooldown_seconds: 600 });
    const token = idp.token();
    assert.deepEqual(tally(await concurrently(16, () => gate.send({ token }))), { allowed: 16 });
    idp.keys = [new SigningKey().jwk()];
    const fetches = idp.calls.keys.length;
    await until("two more fetches", () => idp.calls.keys.length >= fetches + 2);
    assert.deepEqual(tally(await concurrently(16, () => gate.send({ token }))), { key_not_found: 16 });
  });

  test("max-age neither lengthens the lifetime nor shortens it below a minute", async () => {
    const served = async (cacheControl, settings) => {
      const idp = await lab.provider();
      idp.scripts.keys = answer(200, { keys: idp.keys }, { "cache-control": cacheControl });
      await lab.serve({ providers: [idp.config({ timeout_seconds: 60, ...settings })] });
      await until("the first fetch", () => idp.calls.keys.length);
      return idp;
    };
    const eager = await served("no-store, max-age=0");
    const lazy = await served("public, max-age=86400", { jwks_cache_ttl_seconds: 2 });
    await until("two refreshes", () => lazy.calls.keys.length >= 3);
    assert.equal(eager.calls.keys.length, 1);
  });
});
