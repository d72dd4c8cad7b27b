// What both stores promise.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { cpSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { now } from "../support/keys.js";
import { Provider } from "../support/provider.js";
import { concurrently, until } from "../support/wait.js";
import { logoutToken, postLogout, withEvents } from "./support/events.js";
import { digest, Follower, newSpend, readPage, spend } from "./support/follower.js";
import { Hub } from "./support/hub.js";
import { newFolder } from "./support/scratch.js";
import { Valkey } from "./support/valkey.js";

const idp = new Provider();
const jti = (id) => digest(idp.issuer, "jti", id);
const orders = (ids) => ids.map((id) => ({ issuer: idp.issuer, kind: "jti", id }));
const numbered = (count, prefix = "") => Array.from({ length: count }, (_, index) => `${prefix}${index}`);
const digestsOf = (entries) => entries.map((entry) => entry.digest);

for (const kind of ["file", "Valkey"]) {
  /** `whileDown` kills the hub and its store, lets `change` at the store's folder, and starts both. */
  async function start(t, options) {
    const valkey = kind === "Valkey" ? await Valkey.start() : undefined;
    const folder = valkey?.folder ?? newFolder();
    const store = valkey?.url ?? join(folder, "hub.db");
    const hub = await Hub.start({ providers: [withEvents(idp, { clock_skew_seconds: 0 })], store, ...options });
    const stop = () => Promise.all([hub.kill(), valkey?.kill()]);
    t.after(stop);
    async function whileDown(change) {
      await stop();
      change?.(folder);
      await valkey?.start();
      await hub.start();
    }
    return { hub, whileDown };
  }
  const empty = (folder) => readdirSync(folder).forEach((name) => rmSync(join(folder, name), { recursive: true }));

  describe(`on a ${kind}`, () => {
    test("what was acknowledged outlasts a kill, and a gateway goes on where it was", async (t) => {
      const { hub, whileDown } = await start(t);
      const follower = new Follower();
      await hub.revokeMany(orders(["first"]));
      await follower.catchUp(hub);
      const ids = numbered(50);
      const statuses = await concurrently(50, async (index) => (await hub.revokeMany(orders([ids[index]]))).status);
      await whileDown();
      assert.deepEqual(new Set(statuses), new Set([200]));
      assert.deepEqual(digestsOf(await follower.catchUp(hub)).sort(), ids.map(jti).sort());
    });

    test("a poll waits for the next revocation, or for its time", async (t) => {
      const { hub } = await start(t);
      assert.deepEqual(await readPage(hub, "", 50), { isLast: true, retention: 172_800, next: "", entries: [] });
      let cursor = "";
      for (const id of ["first", "second"]) {
        const poll = readPage(hub, cursor, 25_000);
        await hub.revoke("--jti", id);
        const page = await poll;
        assert.deepEqual(digestsOf(page.entries), [jti(id)]);
        cursor = page.next;
      }
      const { next, entries } = await readPage(hub, cursor, 50);
      assert.deepEqual([next, entries], [cursor, []]);
    });

    test("a long list comes whole and in order, to gateways and to --list", async (t) => {
      const { hub, whileDown } = await start(t);
      const batches = numbered(5).map((batch) => numbered(8001, `${batch}-`));
      for (const batch of batches) assert.equal((await hub.revokeMany(orders(batch))).status, 200);
      await whileDown();
      const first = await readPage(hub);
      assert.deepEqual([first.isLast, first.entries.length], [false, 40_000]);
      assert.deepEqual(digestsOf(await new Follower().catchUp(hub)), batches.flat().map(jti));
      assert.deepEqual(
        (await hub.list()).map(({ id }) => id),
        batches.flat(),
      );
    });

    test("a gateway misses nothing new after the store was restored, or emptied", async (t) => {
      const { hub, whileDown } = await start(t);
      const [follower, backup] = [new Follower(), newFolder()];
      await hub.revokeMany(orders(["backed up"]));
      await whileDown((folder) => cpSync(folder, backup, { recursive: true }));
      await hub.revokeMany(orders(["lost 1", "lost 2"]));
      await follower.catchUp(hub);

      await whileDown((folder) => (empty(folder), cpSync(backup, folder, { recursive: true })));
      const later = numbered(3, "after the restore ");
      await hub.revokeMany(orders(later));
      assert.deepEqual(digestsOf(await follower.catchUp(hub)), ["backed up", ...later].map(jti));

      await whileDown(empty);
      await hub.revokeMany(orders(["after emptying"]));
      assert.deepEqual(digestsOf(await follower.catchUp(hub)), [jti("after emptying")]);
    });

    test("a cursor with a known position and another tag starts again", async (t) => {
      const { hub } = await start(t);
      await hub.revokeMany(orders(["a", "b"]));
      const { next } = await readPage(hub);
      assert.equal((await readPage(hub, next.replace(/\.\d+$/, ".1"), 25_000)).entries.length, 2);
    });

    test("past its limit it refuses loudly, and forgets nothing", async (t) => {
      const { hub } = await start(t, { args: ["--max-revocations", "3"] });
      await hub.revokeMany(orders(["a", "b"]));
      assert.equal((await hub.revokeMany(orders(["both", "or neither"]))).status, 503);
      await hub.revoke("--jti", "c");
      const { status, stderr } = await hub.command(["--jti", "d"]);
      assert.equal(status, 2);
      assert.match(stderr, /more than 3 revocations: raise --max-revocations/);
      assert.equal((await postLogout(hub, logoutToken(idp, { sub: "u" }))).status, 503);
      assert.match(hub.log, /error: .*NOT revoked: subject "u"/);

      const metrics = await hub.metrics();
      assert.equal(metrics['tokengate_hub_revocations_refused_total{reason="full"}'], 4);
      assert.deepEqual([metrics.tokengate_hub_revocations, metrics.tokengate_hub_revocations_limit], [3, 3]);
      assert.deepEqual(digestsOf(await new Follower().catchUp(hub)), ["a", "b", "c"].map(jti));
    });

    test("a revocation expires after the retention, and makes room", async (t) => {
      const { hub } = await start(t, { hub: { retention_seconds: 3 }, args: ["--max-revocations", "1"] });
      const [follower, began] = [new Follower(), now()];
      await hub.revokeMany(orders(["old"]));
      const [{ at, keptUntil }] = await follower.catchUp(hub);
      assert.ok(at >= began && keptUntil >= at + 3);
      await until("room for another", async () => (await hub.revokeMany(orders(["new"]))).status === 200);
      assert.ok(now() > keptUntil, "it was not forgotten early");
      assert.deepEqual(digestsOf(await follower.catchUp(hub)), [jti("new")]);
      assert.equal((await hub.metrics()).tokengate_hub_store_resets_total, 0);
    });

    test("a proof has one spender, also after a kill, until it expires", async (t) => {
      const { hub, whileDown } = await start(t);
      const proof = randomBytes(16);
      const [first, second] = [newSpend({ proof }), newSpend({ proof })];
      assert.deepEqual(await spend(hub, [first, second, newSpend()]), [true, false, true]);
      await whileDown();
      assert.deepEqual(await spend(hub, [second, first]), [false, true]);

      const brief = { proof: randomBytes(16), seconds: 2 };
      const began = Date.now();
      assert.deepEqual(await spend(hub, [newSpend(brief)]), [true]);
      await until("the proof to expire", async () => (await spend(hub, [newSpend(brief)]))[0]);
      assert.ok(Date.now() - began >= 2000, "it was not forgotten early");
    });
  });
}
