import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { now, sha256 } from "../support/keys.js";
import { answer, Provider } from "../support/provider.js";
import { LoopbackServer } from "../support/server.js";
import { withEvents } from "./support/events.js";
import { digest, Follower } from "./support/follower.js";
import { ADMIN_SECRET, GATEWAY_SECRET, Hub } from "./support/hub.js";
import { freePort } from "./support/scratch.js";

const [main, other] = ["main", "other"].map((name) => new Provider({ name }));
const ALIAS = "https://alias.idp.test";
const introspection = { endpoint: "http://127.0.0.1:9/introspect", client_id: "gateway" };
const providers = [withEvents(main), withEvents(other, { issuer: [other.issuer, ALIAS], introspection })];
const follower = new Follower();
const added = async () => (await follower.catchUp(hub)).map((entry) => entry.digest);
let hub;

before(async () => (hub = await Hub.start({ providers })));
after(() => hub.kill());

async function fails(args, message, options, target = hub) {
  const { status, stdout, stderr } = await target.command(args, options);
  assert.deepEqual([status, stdout], [2, ""], args.join(" "));
  assert.match(stderr, message);
  assert.deepEqual(await added(), []);
}

test("each kind of id is revoked as of now", async () => {
  for (const kind of ["jti", "session", "subject", "client"]) {
    const began = now();
    await hub.revoke(`--${kind}`, "-starts-with-a-hyphen", "--provider", "main");
    const [entry, ...more] = await follower.catchUp(hub);
    assert.deepEqual([entry.digest, more], [digest(main.issuer, kind, "-starts-with-a-hyphen"), []]);
    assert.ok(entry.at >= began && entry.at <= now());
  }
});

test("a revocation stands under each of the provider's issuers", async () => {
  await hub.revoke("--subject", "u", "--provider", "other");
  assert.deepEqual(await added(), [digest(other.issuer, "subject", "u"), digest(ALIAS, "subject", "u")]);
});

test("a token finds its provider however it was pasted, and only its digest is kept", async () => {
  const spellings = [
    (token) => token,
    (token) => `Bearer ${token}\r\n`,
    (token) => `"${token.replace(/.{60}/g, "$&\n")}"`,
    (token) => token.slice(0, -5),
  ];
  for (const [index, spell] of spellings.entries()) {
    const token = main.token({ jti: `${index}` });
    const { status, stderr } = await hub.command(["--token", "-"], { input: spell(token) });
    assert.equal(status, 0, stderr);
    assert.deepEqual(await added(), [digest(main.issuer, "token", sha256(token.replace(/\.[^.]*$/, "")))]);
  }
  await hub.revoke("--token", "an-opaque-token");
  assert.equal((await added())[0], digest(other.issuer, "token", sha256("an-opaque-token")));
  assert.doesNotMatch(JSON.stringify(await hub.list()) + hub.log, /eyJ|an-opaque-token/);
});

test("a call that would revoke nothing, or the wrong thing, fails and says why", async () => {
  await fails([], /required/);
  await fails(["--jti", "a", "--session", "b"], /cannot be used with/);
  await fails(["--subject", "u"], /--provider.*main, other/);
  await fails(["--subject", "u", "--provider", "mian"], /no provider has the id "mian"/);
  await fails(["--subject", "", "--provider", "main"], /1 to 1024 bytes/);
  await fails(["--jti", main.token(), "--provider", "main"], /use --token/);
  await fails(["--token", ""], /empty/);
  await fails(["--token", other.token(), "--provider", "main"], /issuer .* is not that of main/);
  await fails(["--token", main.token({ iss: "https://unknown.test" })], /not any provider's/);
  await fails(["--token", main.token().slice(0, 120), "--provider", "main"], /cut short/);
  await fails(["--token", main.token().slice(0, 120)], /cut short/);
});

test("it needs the operator's secret", async () => {
  const withSecret = (secret) => ({ env: { TOKENGATE_ADMIN_SECRET: secret } });
  for (const args of [["--jti", "j", "--provider", "main"], ["--list"]]) {
    await fails(args, /set TOKENGATE_ADMIN_SECRET/, withSecret(undefined));
    await fails(args, /401: This is not the hub's TOKENGATE_ADMIN_SECRET/, withSecret(GATEWAY_SECRET));
  }
  assert.equal((await hub.command(["--list"], withSecret(`${ADMIN_SECRET}\n`))).status, 0);
});

test("only a hub's own answer counts", async () => {
  const args = ["--jti", "j", "--provider", "main"];
  await fails(args, /no answer from the hub at http/, {}, new Hub({ providers, port: await freePort() }));
  const { port } = await new LoopbackServer((_, response) => answer(200, "<h1>Welcome</h1>")(response)).listen();
  for (const each of [args, ["--list"]]) await fails(each, /is hub.url right/, {}, new Hub({ providers, port }));

  const stranger = withEvents(new Provider({ name: "main", issuer: "https://unknown.test" }));
  const outdated = new Hub({ providers: [stranger], port: hub.port });
  await fails(args, /No provider in the hub's configuration has the issuer/, {}, outdated);
});

test("the list shows every id as text", async (t) => {
  const own = await Hub.start({ providers });
  t.after(() => own.kill());
  assert.deepEqual([await own.list(), (await own.command(["--list"])).stdout], [[], "Nothing is revoked.\n"]);
  const id = "ü\"\\ \r\nFLUSHALL\r\n\u001b[2J\u009b\u202e%s'";
  const said = await own.command(["--subject", id, "--provider", "main"]);
  await own.revoke("--jti", "j", "--provider", "other");

  const [{ at, kept_until, ...first }, ...rest] = await own.list();
  assert.deepEqual(first, { provider: "main", issuer: main.issuer, kind: "subject", id, source: "command" });
  assert.ok(Date.parse(kept_until) - Date.parse(at) >= 172_800_000);
  assert.equal(rest.length, 2);
  const { stdout } = await own.command(["--list", "--provider", "main"]);
  assert.match(stdout, /^REVOKED .*\n\S+Z +\S+Z +command +subject +"ü.*" https:\/\/main.idp.test\n$/);
  for (const text of [said.stdout, stdout, own.log]) assert.doesNotMatch(text, /^FLUSHALL|[^\P{C}\n]/mu);
});
