// Strangers, limits, TLS, and the hub's start and end.
import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { after, before, describe, test } from "node:test";
import { Provider } from "../support/provider.js";
import { concurrently, until } from "../support/wait.js";
import { logoutToken, postLogout, withEvents } from "./support/events.js";
import { askForPage, askToSpend, newSpend, readPage } from "./support/follower.js";
import { ADMIN_SECRET, bearer, GATEWAY_SECRET, Hub } from "./support/hub.js";
import { freePort } from "./support/scratch.js";
import { loopbackCertificate } from "./support/tls.js";

const idp = new Provider();
const providers = [withEvents(idp)];
const order = { issuer: idp.issuer, kind: "jti", id: "j" };
let hub;

before(async () => (hub = await Hub.start({ providers })));
after(() => hub.kill());

async function start(t, options) {
  const own = await Hub.start({ providers, ...options });
  t.after(() => own.kill());
  return own;
}

/** Sends the text and nothing more, and gives what comes before the hub closes the connection. */
async function exchange(text) {
  const socket = net.connect(hub.port, "127.0.0.1");
  let received = "";
  socket.on("data", (chunk) => (received += chunk)).on("error", () => {});
  socket.write(text);
  await new Promise((resolve) => socket.on("close", resolve));
  return received;
}

test("each private route opens to its own secret only", async () => {
  const routes = [
    [GATEWAY_SECRET, "GET", "/v1/revocations"],
    [GATEWAY_SECRET, "POST", "/v1/proofs", Buffer.concat([Buffer.from("TGP1"), newSpend()])],
    [ADMIN_SECRET, "GET", "/v1/admin/revocations"],
    [ADMIN_SECRET, "POST", "/v1/admin/revocations", JSON.stringify([order])],
  ];
  for (const [secret, method, path, body] of routes) {
    const call = async (headers) => (await fetch(hub.url + path, { method, headers, body })).status;
    const { authorization } = bearer(secret);
    const wrong = ["", "Bearer", `Bearer ${secret}`, authorization.slice(0, -1), `${authorization}A`];
    const others = [{}, bearer(secret === ADMIN_SECRET ? GATEWAY_SECRET : ADMIN_SECRET)];
    for (const headers of [...others, ...wrong.map((authorization) => ({ authorization }))]) {
      assert.equal(await call(headers), 401, `${method} ${path} ${headers.authorization}`);
    }
    assert.deepEqual(await hub.list(), []);
    assert.equal(await call({ authorization }), 200);
    for (const text of [secret, authorization.slice(7, -1)]) assert.ok(!hub.log.includes(text));
  }
});

test("a hub without the operator's secret takes events only", async (t) => {
  const own = await start(t, { env: { TOKENGATE_ADMIN_SECRET: "" } });
  assert.match((await own.command(["--jti", "j"])).stderr, /started without TOKENGATE_ADMIN_SECRET/);
  assert.equal((await fetch(`${own.url}/v1/admin/revocations`, { headers: bearer("") })).status, 403);
  assert.equal((await postLogout(own, logoutToken(idp, { sub: "u" }))).status, 200);
});

test("it does not start with a secret that is short, shared or not set", async () => {
  const cases = [
    [{ env: { TOKENGATE_ADMIN_SECRET: "short" } }, /16 bytes or more/],
    [{ env: { TOKENGATE_ADMIN_SECRET: GATEWAY_SECRET } }, /must differ from hub.secret/],
    [{ hub: { secret: { env: "A_VARIABLE_THAT_IS_NOT_SET" } } }, /hub.secret.*A_VARIABLE_THAT_IS_NOT_SET/],
    [{ port: hub.port }, /cannot listen on 127.0.0.1:\d+: Address already in use/],
  ];
  for (const [options, message] of cases) await assert.rejects(Hub.start({ providers, ...options }), message);
});

test("a malformed call from a gateway or an operator is refused", async () => {
  const many = (count, make) => Array.from({ length: count }, make);
  const calls = [
    [400, askForPage(hub, "x".repeat(97))],
    [400, askForPage(hub, "", -1)],
    [400, askToSpend(hub, [])],
    [400, askToSpend(hub, [newSpend().subarray(1)])],
    [
      413,
      askToSpend(
        hub,
        many(1025, () => newSpend()),
      ),
    ],
    [400, hub.revokeMany(many(10_001, () => order))],
    [400, hub.revokeMany([{ ...order, kind: "everything" }])],
    [400, hub.revokeMany([{ ...order, id: "" }])],
  ];
  for (const [index, [status, call]] of calls.entries()) assert.equal((await call).status, status, `call ${index}`);
});

describe("a sender who does not finish", { concurrency: true }, () => {
  const head = (path, field) => `POST ${path} HTTP/1.1\r\nhost: hub\r\n${field}\r\n\r\n`;
  for (const path of ["/logout", "/events"]) {
    test(`${path} refuses a large body before it has come`, async () => {
      assert.match(await exchange(head(path, "content-length: 65537")), /^HTTP\/1.1 413/);
      const chunk = `10001\r\n${"x".repeat(0x10001)}\r\n`;
      assert.match(await exchange(head(path, "transfer-encoding: chunked") + chunk), /^HTTP\/1.1 413/);
    });
    test(`${path} gives up on a slow body`, async () => {
      assert.match(await exchange(`${head(path, "content-length: 100")}half`), /^HTTP\/1.1 408/);
    });
  }
  test("a private route reads no body without its secret", async () => {
    assert.match(await exchange(head("/v1/admin/revocations", "content-length: 100")), /^HTTP\/1.1 401/);
  });
  test("a connection with no whole head is closed, and holds up no other", async () => {
    const silent = concurrently(100, (index) => exchange(index % 2 ? "" : "POST /logout HTTP/1.1\r\n"));
    assert.equal((await fetch(`${hub.url}/healthz`)).status, 200);
    assert.deepEqual(new Set(await silent), new Set([""]));
  });
  test("a large head is refused", async () => {
    assert.match(await exchange(`GET /healthz HTTP/1.1\r\nx: ${"x".repeat(65_536)}`), /^HTTP\/1.1 431/);
  });
});

test("strangers fill neither the log nor the metrics", async (t) => {
  const own = await start(t);
  await concurrently(200, async (index) => {
    await (await postLogout(own, logoutToken(idp, { iss: `${index}\n`.repeat(2000) }))).text();
    await (await fetch(`${own.url}/path-${index}`)).text();
  });
  const lines = own.log.split("\n");
  assert.ok(lines.length < 150 && lines.every((line) => line.length < 2200), `${lines.length} lines`);
  const requests = Object.entries(await own.metrics()).filter(([name]) => name.includes("requests"));
  assert.deepEqual(requests.sort(), [
    ['tokengate_hub_requests_total{route="/logout",status="400"}', 200],
    ['tokengate_hub_requests_total{route="other",status="404"}', 200],
  ]);
});

test("it serves TLS, and `revoke` checks the certificate", async (t) => {
  const [{ cert, key, authority }, port] = [await loopbackCertificate(), await freePort()];
  const args = ["--tls-cert", cert, "--tls-key", key];
  const own = await start(t, { port, args, hub: { url: `https://127.0.0.1:${port}` } });
  assert.match((await own.command(["--jti", "j"])).stderr, /certificate/);
  assert.equal((await own.command(["--jti", "j"], { env: { SSL_CERT_FILE: authority } })).status, 0);
  const swapped = ["--tls-cert", key, "--tls-key", cert];
  await assert.rejects(Hub.start({ providers, args: swapped }), /cannot use the certificate/);
});

test("it raises a low limit on open files", async (t) => {
  const own = await start(t, { wrapper: ["sh", "-c", 'ulimit -S -n 64; exec "$@"', "sh"] });
  const sockets = Array.from({ length: 200 }, () => net.connect(own.port, "127.0.0.1"));
  await Promise.all(sockets.map((socket) => once(socket, "connect")));
  assert.ok((await own.metrics()).tokengate_hub_connections > 200);
  for (const socket of sockets) socket.destroy();
});

test("SIGTERM answers the polls that wait, and ends the hub", async (t) => {
  const own = await start(t);
  const poll = readPage(own, "", 25_000);
  await until("the poll to arrive", async () => (await own.metrics()).tokengate_hub_connections >= 2);
  process.kill(own.pid, "SIGTERM");
  assert.equal((await poll).isLast, true);
  await until("the hub to end", () => !own.running);
  assert.match(own.log, /stopping\n$/);
});
