// Stores as the first release of the hub wrote them. Every later release must open these, so
// neither the file beside this test nor a value in it may ever change.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gunzipSync } from "node:zlib";
import { Provider } from "../support/provider.js";
import { withEvents } from "./support/events.js";
import { newSpend, readPage, spend } from "./support/follower.js";
import { Hub } from "./support/hub.js";
import { newFolder } from "./support/scratch.js";
import { Valkey } from "./support/valkey.js";

const issuer = "https://main.idp.test";
const providers = [withEvents(new Provider({ issuer }))];
const NEVER = 4294967295;
const TOKEN_ID = "n4bQgYhMfWWaL-qgxVrQFaO_TxsrC4Is0V1sFbDwCgg";
const REVOCATIONS = [
  ["token", TOKEN_ID, 1798050413, "command", "df7786931cbe54139b5cbdca"],
  ["jti", "j-1", 1798050413, "command", "d03495655f7f131275468a32"],
  ["client", "shop", 1798050413, "command", "3ba8ed8389a16a8f01d0c1cf"],
  ["session", "s-1", 1700000000, "logout", "22b9d3f6af2e3cd37e40bf86"],
  ["subject", "üser\n7", 1700000001, "event", "3d525ccf8d30755d5a32ba1a"],
].map(([kind, id, at, source, digest]) => ({ kind, id, at, source, digest }));
const [LAST_POSITION, LAST_TAG] = ["1798050413332-0", 6935423049602863];
const SPEND = Buffer.from("000102030405060708090a0b0c0d0e0f" + "1011121314151617" + "ffffffff", "hex");
const STREAM = "tokengate:1:revocations";

async function start(t, store) {
  const hub = await Hub.start({ providers, store });
  t.after(() => hub.kill());
  return hub;
}

async function assertOpens(hub) {
  const { entries, next } = await readPage(hub);
  const expected = REVOCATIONS.map(({ digest, at, source }) => ({ digest, at, keptUntil: NEVER, source }));
  assert.deepEqual([entries, next], [expected, `${LAST_POSITION}.${LAST_TAG}`]);
  const names = (list) => list.map(({ kind, id }) => [kind, id]);
  assert.deepEqual(names(await hub.list()), names(REVOCATIONS));
  assert.deepEqual(await spend(hub, [newSpend({ proof: SPEND.subarray(0, 16) }), SPEND]), [false, true]);
  await hub.revoke("--jti", "new");
  assert.equal((await readPage(hub, next)).entries.length, 1);
}

test("a file of version 1 opens", async (t) => {
  const path = join(newFolder(), "hub.db");
  writeFileSync(path, gunzipSync(readFileSync(new URL("store-version-1.db.gz", import.meta.url))));
  await assertOpens(await start(t, path));
});

test("a Redis of version 1 opens, and is written in that form", async (t) => {
  const valkey = await Valkey.start();
  t.after(() => valkey.kill());
  await valkey.command("SET", "tokengate:version", 1);
  await valkey.command("SET", "tokengate:1:proof:AAECAwQFBgcICQoLDA0ODw", "EBESExQVFhc");
  for (const [index, { kind, id, at, source }] of REVOCATIONS.entries()) {
    const [position, tag] = index === 4 ? [LAST_POSITION, LAST_TAG] : [`1-${index}`, index];
    const record = JSON.stringify({ issuer, kind, id, at, kept_until: NEVER, source, tag });
    await valkey.command("XADD", STREAM, position, "record", record);
  }
  await assertOpens(await start(t, valkey.url));

  const [[, [field, record]]] = await valkey.command("XREVRANGE", STREAM, "+", "-", "COUNT", 1);
  const form = /^{"issuer":"[^"]+","kind":"jti","id":"new","at":\d+,"kept_until":\d+,"source":"command","tag":\d+}$/;
  assert.equal(field, "record");
  assert.match(record, form);
});

test("a store of a later version is refused, and left as it is", async (t) => {
  const valkey = await Valkey.start();
  t.after(() => valkey.kill());
  const running = await start(t, valkey.url);
  await valkey.command("SET", "tokengate:version", 2);
  const message = /has version 2, and this release reads only version 1/;
  await assert.rejects(Hub.start({ providers, store: valkey.url }), message);
  assert.match((await running.command(["--jti", "j"])).stderr, message);
  assert.deepEqual(await valkey.command("KEYS", "*"), ["tokengate:version"]);
});
