import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { Provider } from "../support/provider.js";
import { concurrently, until } from "../support/wait.js";
import { CAEP, logoutToken, postEvent, postLogout, securityToken, withEvents } from "./support/events.js";
import { askForPage, askToSpend, digest, Follower, newSpend, readPage, spend } from "./support/follower.js";
import { Hub } from "./support/hub.js";
import { freePort } from "./support/scratch.js";
import { loopbackCertificate } from "./support/tls.js";
import { Valkey } from "./support/valkey.js";

const idp = new Provider();
const providers = [withEvents(idp)];
const jti = (id) => digest(idp.issuer, "jti", id);
const revoke = async (hub, id) => (await hub.revokeMany([{ issuer: idp.issuer, kind: "jti", id }])).status;
const health = async (hub) => (await fetch(`${hub.url}/healthz`)).status;
const untilHealth = (hub, status) => until(`health ${status}`, async () => (await health(hub)) === status);

async function ending(t, starting) {
  const server = await starting;
  t.after(() => server.kill());
  return server;
}

async function start(t, { settings, hubs = 1, args } = {}) {
  const valkey = await ending(t, Valkey.start(settings));
  return [valkey, ...(await concurrently(hubs, () => ending(t, Hub.start({ providers, store: valkey.url, args }))))];
}

test("a gateway may call any hub, and gets each revocation once", async (t) => {
  const [, ...hubs] = await start(t, { hubs: 2 });
  const follower = new Follower();
  for (let round = 0; round < 20; round++) {
    const [here, there] = round % 2 ? hubs : hubs.toReversed();
    await revoke(here, `${round}`);
    const entries = [...(await follower.catchUp(here)), ...(await follower.catchUp(there))];
    assert.deepEqual(
      entries.map((entry) => entry.digest),
      [jti(`${round}`)],
    );
  }
  await revoke(hubs[0], "just now");
  assert.equal((await readPage(hubs[1])).entries.length, 21, "a new gateway gets what another hub has just stored");
});

test("no proof is spent twice across hubs", async (t) => {
  const [, ...hubs] = await start(t, { hubs: 2 });
  const proofs = Array.from({ length: 500 }, () => randomBytes(16));
  const spends = () => proofs.map((proof) => newSpend({ proof }));
  const answers = await concurrently(8, (index) => spend(hubs[index % 2], spends()));
  const winners = proofs.map((_, index) => answers.filter((outcomes) => outcomes[index]).length);
  assert.deepEqual(new Set(winners), new Set([1]));
});

test("the limit holds across hubs", async (t) => {
  const [, ...hubs] = await start(t, { hubs: 2, args: ["--max-revocations", "10"] });
  const statuses = await concurrently(30, (index) => revoke(hubs[index % 2], `${index}`));
  assert.equal(statuses.filter((status) => status === 200).length, 10);
  assert.equal((await hubs[0].list()).length, 10);
});

test("a store that is emptied under running hubs is reported, and gateways go on", async (t) => {
  const [valkey, first, second] = await start(t, { hubs: 2 });
  const follower = new Follower();
  await revoke(first, "before");
  await follower.learn(second, jti("before"));
  await valkey.command("FLUSHALL");
  assert.equal(await revoke(first, "before"), 200);
  assert.equal(await revoke(first, "after"), 200);
  await follower.learn(second, jti("after"));
  assert.equal((await readPage(second)).entries.length, 2);
  assert.equal((await second.metrics()).tokengate_hub_store_resets_total, 1);
  assert.match(second.log, /error: the store has lost revocations/);
});

const OUTAGES = {
  "is down": [(valkey) => valkey.kill(), (valkey) => valkey.start()],
  hangs: ["SIGSTOP", "SIGCONT"].map((signal) => (valkey) => process.kill(valkey.pid, signal)),
  "has become a replica": [
    async (valkey) => valkey.command("REPLICAOF", "127.0.0.1", await freePort()),
    (valkey) => valkey.command("REPLICAOF", "NO", "ONE"),
  ],
};
for (const [name, [begin, end]] of Object.entries(OUTAGES)) {
  test(`while the store ${name} every route answers 503, and then they recover`, async (t) => {
    const [valkey, hub] = await start(t);
    await revoke(hub, "before");
    const { next } = await readPage(hub);
    await begin(valkey);
    await untilHealth(hub, 503);
    const responses = await Promise.all([
      askForPage(hub),
      askForPage(hub, next),
      askToSpend(hub, [newSpend()]),
      postLogout(hub, logoutToken(idp, { sub: "u" })),
      postEvent(hub, securityToken(idp, { sub: "u", events: { [`${CAEP}session-revoked`]: {} } })),
    ]);
    assert.deepEqual(new Set(responses.map(({ status }) => status)), new Set([503]));
    assert.equal((await hub.command(["--list"])).status, 2);
    assert.equal((await hub.metrics()).tokengate_hub_store_up, 0);

    await end(valkey);
    await untilHealth(hub, 200);
    assert.equal(await revoke(hub, "after"), 200);
    assert.deepEqual(await spend(hub, [newSpend()]), [true]);
    assert.deepEqual(
      (await readPage(hub, next)).entries.map((entry) => entry.digest),
      [jti("after")],
    );
  });
}

test("a Redis without memory refuses new revocations, and still serves the list", async (t) => {
  const [valkey, hub] = await start(t);
  await revoke(hub, "before");
  await valkey.command("CONFIG", "SET", "maxmemory", 1);
  const { status, stderr } = await hub.command(["--jti", "after"]);
  assert.equal(status, 2);
  assert.match(stderr, /maxmemory/);
  assert.equal((await readPage(hub)).entries.length, 1);
});

test("a damaged list is an error, at the start and later", async (t) => {
  const key = "tokengate:1:revocations";
  const damages = [
    [["XADD", key, "*", "record", "{"], /damaged \(the record at \d+-\d+ cannot be read/],
    [["XADD", key, "*", "other", "{}"], /damaged/],
    [["SET", key, "text"], /WRONGTYPE/],
  ];
  const [valkey, hub] = await start(t);
  for (const [damage, message] of damages) {
    await valkey.command(...damage);
    await untilHealth(hub, 503);
    assert.equal((await askForPage(hub)).status, 503);
    await assert.rejects(Hub.start({ providers, store: valkey.url }), message);
    await valkey.command("FLUSHALL");
    await untilHealth(hub, 200);
  }
});

test("--replicas acknowledges only what a replica has", async (t) => {
  const [primary, hub] = await start(t, { settings: { "repl-diskless-sync-delay": 0 }, args: ["--replicas", "1"] });
  const logout = logoutToken(idp, { sid: "s" });
  for (const attempt of ["first", "repeated"]) assert.equal((await postLogout(hub, logout)).status, 503, attempt);
  const replica = await ending(t, Valkey.start());
  await replica.command("REPLICAOF", "127.0.0.1", primary.port);
  await until("the replica to confirm", async () => (await postLogout(hub, logout)).status === 200);
  const { next } = await readPage(hub);

  await primary.kill();
  await replica.command("REPLICAOF", "NO", "ONE");
  const successor = await ending(t, Hub.start({ providers, store: replica.url }));
  assert.equal((await successor.list()).length, 1);
  assert.deepEqual((await readPage(successor, next)).entries, [], "a cursor outlasts the failover");
});

test("rediss:// checks the certificate, and a password is never shown", async (t) => {
  const [{ cert, key, authority }, port, password] = [await loopbackCertificate(), await freePort(), "p@ss/wörd"];
  const tls = { "tls-port": port, "tls-cert-file": cert, "tls-key-file": key, "tls-auth-clients": "no" };
  const valkey = await ending(t, Valkey.start({ ...tls, requirepass: password }));
  const [url, env] = [(secret) => `rediss://:${secret}@127.0.0.1:${port}/3`, { SSL_CERT_FILE: authority }];
  const store = url(encodeURIComponent(password));

  const hub = await ending(t, Hub.start({ providers, store: null, env: { ...env, TOKENGATE_STORE: store } }));
  await hub.revoke("--jti", "j");
  assert.deepEqual([(await hub.list()).length, await valkey.command("DBSIZE")], [1, 0], "it is not in database 0");
  assert.doesNotMatch(hub.log, /p(@|%40)ss/);

  const failures = [
    [{ store }, /certificate/],
    [{ store: url("p%40ss-wrong"), env }, /WRONGPASS|auth/i],
    [{ store: url(password), env }, /percent-encoded/],
  ];
  for (const [options, message] of failures) {
    const error = await Hub.start({ providers, ...options }).then(assert.fail, (error) => error);
    assert.match(error.message, message);
    assert.doesNotMatch(error.message, /p(@|%40)ss/);
  }
});

test("the commands that the manual names are enough for an ACL user", async (t) => {
  const manual = readFileSync(new URL("../../docs/hub.md", import.meta.url), "utf8");
  const names = /An ACL user needs[^]*?\n\n/.exec(manual)[0].match(/(?<=`)[A-Z ]+(?=`)/g);
  const rules = names.map((name) => `+${name.replace(" ", "|")}`);
  const valkey = await ending(t, Valkey.start());
  await valkey.command("ACL", "SETUSER", "hub", "on", ">password", "~tokengate:*", ...rules);
  const store = `redis://hub:password@127.0.0.1:${valkey.port}/1`;
  const brief = { providers: [withEvents(idp, { clock_skew_seconds: 0 })], hub: { retention_seconds: 1 } };
  const hub = await ending(t, Hub.start({ ...brief, store, args: ["--max-revocations", "1"] }));
  assert.deepEqual([await revoke(hub, "old"), await spend(hub, [newSpend()])], [200, [true]]);
  await until("the old one to be trimmed", async () => (await revoke(hub, "new")) === 200);
});

test("settings that lose revocations are named at the start", async (t) => {
  const [, careful] = await start(t);
  assert.doesNotMatch(careful.log, /warn/);
  const [, careless] = await start(t, { settings: { appendonly: "no", "maxmemory-policy": "allkeys-lru" } });
  assert.match(careless.log, /appendonly no, not yes[^]*maxmemory-policy allkeys-lru, not noeviction/);
});
