import assert from "node:assert/strict";
import { readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Provider } from "../support/provider.js";
import { until } from "../support/wait.js";
import { logoutToken, postLogout, withEvents } from "./support/events.js";
import { Hub } from "./support/hub.js";
import { newFolder } from "./support/scratch.js";

const idp = new Provider();
const providers = [withEvents(idp)];
const ids = async (hub) => (await hub.list()).map(({ id }) => id);

async function start(t, options) {
  const hub = await Hub.start({ providers, ...options });
  t.after(() => hub.kill());
  return hub;
}

test("a damaged file stops the hub from starting", async (t) => {
  const hub = await start(t);
  await hub.revoke("--jti", "a-stolen-token");
  await hub.kill();
  const sound = readFileSync(hub.store);
  const altered = Buffer.from(sound.toString("latin1").replaceAll("a-stolen-token", "a-stolen-tokem"), "latin1");
  const cases = [
    [altered, /damaged/],
    [sound.subarray(0, sound.length / 2), /damaged/],
    [sound.subarray(0, 100), /damaged/],
    [Buffer.alloc(sound.length), /damaged/],
    [Buffer.from("providers: []\n"), /damaged/],
    [Buffer.alloc(0), /empty file: restore it, or remove it/],
  ];
  for (const [bytes, message] of cases) {
    writeFileSync(hub.store, bytes);
    await assert.rejects(hub.start(), message);
    assert.ok(hub.log.includes(hub.store), hub.log);
  }
  writeFileSync(hub.store, sound);
  assert.deepEqual(await ids(await hub.start()), ["a-stolen-token"]);
});

test("a file that cannot grow refuses new revocations, and keeps the old", async (t) => {
  // As on a full disk, writes fail with an error. The size is in blocks of 512 bytes.
  const hub = await start(t, { wrapper: ["sh", "-c", 'trap "" XFSZ; ulimit -f 2048; exec "$@"', "sh"] });
  const stored = [];
  const refusal = await until("the file to be full", async () => {
    const batch = Array.from({ length: 50 }, (_, index) => `${stored.length + index}`.padEnd(1000, "."));
    const response = await hub.revokeMany(batch.map((id) => ({ issuer: idp.issuer, kind: "jti", id })));
    if (response.ok) stored.push(...batch);
    return !response.ok && response;
  });
  assert.equal(refusal.status, 503);
  assert.match((await refusal.json()).error_description, /file cannot be used: File too large/);
  assert.match(hub.log, /error: .*File too large.*NOT revoked/);
  assert.ok(stored.length > 0);
  assert.deepEqual(await ids(hub), stored);
  await hub.kill();
  assert.deepEqual(await ids(await start(t, { store: hub.store })), stored);
});

test("a file that is removed under the hub is noticed, and later revocations last", async (t) => {
  const hub = await start(t);
  await hub.revoke("--jti", "before");
  rmSync(hub.store);
  assert.equal((await postLogout(hub, logoutToken(idp, { sid: "after" }))).status, 200);
  assert.match(hub.log, /error: the store has lost revocations/);
  await hub.kill();
  assert.deepEqual(await ids(await hub.start()), ["after"]);
});

test("a file serves one hub, and only its owner reads it", async (t) => {
  const hub = await start(t);
  await assert.rejects(Hub.start({ providers, store: hub.store }), /a file serves one hub/);
  assert.equal(statSync(hub.store).mode & 0o077, 0);
});

test("a store that cannot be a file is named", async () => {
  await assert.rejects(Hub.start({ providers, store: join(newFolder(), "no/such/folder.db") }), /No such file/);
  await assert.rejects(Hub.start({ providers, store: newFolder() }), /Is a directory/);
  for (const store of ["localhost:6379", "redis:/localhost", ""]) {
    await assert.rejects(Hub.start({ providers, store }), /must be a path, or a URL/);
  }
});
