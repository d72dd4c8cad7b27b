// Pages in Chromium, on other origins than the API's. The browser alone decides what their scripts may read.
/* global document */
import assert from "node:assert/strict";
import http from "node:http";
import { after, describe, test } from "node:test";
import { WebSocketServer } from "ws";
import { cluster } from "../support/bootstrap.js";
import { SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { LoopbackServer } from "../support/server.js";
import { PATIENCE_MS, until } from "../support/wait.js";
import { startChromium } from "./support/chromium.js";
import { listenOnLoopback } from "./support/peer.js";
import { routeTo } from "./support/routes.js";

const browser = await startChromium();
after(() => browser.close());

async function openPage() {
  const site = await new LoopbackServer((_, response) =>
    response.setHeader("content-type", "text/html").end("<p>"),
  ).listen();
  const [origin, page] = [`http://127.0.0.1:${site.port}`, await browser.newPage()];
  await page.goto(origin, { timeout: 3 * PATIENCE_MS });
  return { origin, page };
}
const [shop, stranger] = [await openPage(), await openPage()];

// An API that does its own CORS, for every origin, and greets on a WebSocket.
const api = http.createServer({ keepAliveTimeout: 0 }, ({ headers }, response) => {
  response.setHeader("access-control-allow-origin", headers.origin ?? "*");
  response.setHeader("access-control-allow-credentials", "true");
  response.setHeader("access-control-allow-headers", headers["access-control-request-headers"] ?? "");
  response.end(JSON.stringify({ subject: headers["x-auth-subject"] }));
});
const handshakes = [];
const handleProtocols = (offered) => (offered.has("chat") ? "chat" : false);
new WebSocketServer({ server: api, handleProtocols }).on("connection", (socket, { headers, url }) => {
  handshakes.push({ headers, url });
  socket.on("error", () => {}).on("message", (text) => socket.send(`${text}, ${headers["x-auth-subject"]}`));
});

const lab = await openLab({ clusters: [cluster("api", await listenOnLoopback(api))] });
const idp = await lab.provider();
const serve = async (config) =>
  `127.0.0.1:${(await lab.serve({ providers: [idp.config()], ...config }, routeTo("api"))).port}`;

/** What a page's script learns from a `fetch`. */
const fetchFrom = ({ page }, url, request) =>
  page.evaluate(
    async ([url, request]) => {
      const response = await fetch(url, request).catch(() => undefined);
      if (!response) return "blocked";
      const [challenge, nonce] = ["www-authenticate", "dpop-nonce"].map((name) => response.headers.get(name));
      return { status: response.status, challenge, nonce, body: await response.json() };
    },
    [url, request],
  );
const bearing = (token) => ({ headers: { authorization: `Bearer ${token}` } });

describe("fetch across origins", async () => {
  const routes = [{ path: "/admin", scopes: "admin" }];
  const dpop = { nonce: { secret: "shared by all the replicas" } };
  const host = await serve({ cors: { origins: shop.origin }, routes, dpop });
  const url = `http://${host}/orders`;

  test("a listed origin reads the challenge of a 401, and then gets through", async () => {
    const { status, challenge, body } = await fetchFrom(shop, url);
    assert.deepEqual([status, challenge, body.code], [401, 'Bearer realm="api"', "missing_token"]);
    assert.deepEqual((await fetchFrom(shop, url, bearing(idp.token()))).body, { subject: "user-7" });
  });

  test("it reads why a token is refused, after a preflight", async () => {
    const expired = await fetchFrom(shop, url, bearing(idp.token({ exp: 1 })));
    assert.match(expired.challenge, /error="invalid_token"/);
    assert.equal(expired.body.code, "token_expired");
    const { status, challenge } = await fetchFrom(shop, `http://${host}/admin`, bearing(idp.token()));
    assert.equal(status, 403);
    assert.match(challenge, /scope="admin"/);
  });

  test("it reads a DPoP nonce, and passes with it", async () => {
    const key = new SigningKey();
    const token = idp.token({ cnf: { jkt: key.thumbprint } });
    const proving = (claims) => ({
      headers: { authorization: `DPoP ${token}`, dpop: key.proof({ token, url, claims }) },
    });
    const { body, nonce } = await fetchFrom(shop, url, proving());
    assert.equal(body.code, "use_dpop_nonce");
    assert.equal((await fetchFrom(shop, url, proving({ nonce }))).status, 200);
  });

  test("another origin reads nothing, and cannot send a token", async () => {
    assert.equal(await fetchFrom(stranger, url), "blocked");
    assert.equal(await fetchFrom(stranger, url, bearing(idp.token())), "blocked");
  });

  test("without `cors`, a refusal is only a network error to the page", async () => {
    const plain = `http://${await serve({ allow_cors_preflight: true })}/orders`;
    assert.equal((await fetchFrom(shop, plain, bearing(idp.token()))).status, 200);
    assert.equal(await fetchFrom(shop, plain, bearing(idp.token({ exp: 1 }))), "blocked");
  });

  test("a request with cookies reads a refusal only with `credentials`", async () => {
    const request = { credentials: "include" };
    assert.equal(await fetchFrom(shop, url, request), "blocked");
    const trusting = await serve({ cors: { origins: shop.origin, credentials: true } });
    assert.equal((await fetchFrom(shop, `http://${trusting}/orders`, request)).status, 401);
  });

  test('"*" lets every origin read it', async () => {
    const open = await serve({ cors: { origins: "*" } });
    assert.equal((await fetchFrom(stranger, `http://${open}/orders`)).challenge, 'Bearer realm="api"');
  });

  test("any origin reads the resource's metadata, as an MCP client in a page does", async () => {
    const resource = "http://127.0.0.1/mcp";
    const address = `http://${await serve({ resource_metadata: { resource } })}/.well-known/oauth-protected-resource/mcp`;
    const { body } = await fetchFrom(stranger, address, { headers: { "mcp-protocol-version": "2025-11-25" } });
    assert.deepEqual([body?.resource, body?.authorization_servers], [resource, [idp.issuer]]);
  });
});

describe("a WebSocket, to which a page cannot add a header", () => {
  /** The answer to a greeting, or how the socket closed without one. */
  const greet = (url, protocols) =>
    shop.page.evaluate(
      ([url, protocols]) =>
        new Promise((resolve) => {
          const socket = new WebSocket(url, protocols);
          socket.onopen = () => socket.send("hello");
          socket.onmessage = ({ data }) => resolve(data);
          socket.onclose = ({ code }) => resolve(`closed with ${code}`);
        }),
      [url, protocols],
    );
  const subprotocol = (prefix) => ({ header: "sec-websocket-protocol", prefix });
  const setCookie = (token) => shop.page.evaluate((token) => void (document.cookie = `token=${token}`), token);
  const WAYS = {
    "one subprotocol": [subprotocol("Bearer-"), (url, token) => greet(url, ["chat", `Bearer-${token}`])],
    "the first subprotocol": [subprotocol("Bearer-"), (url, token) => greet(url, [`Bearer-${token}`, "chat"])],
    "a pair of subprotocols": [subprotocol("Bearer, "), (url, token) => greet(url, ["Bearer", token, "chat"])],
    "the query": [{ query: "token" }, (url, token) => greet(`${url}?token=${token}`, ["chat"])],
    "a cookie": [{ cookie: "token" }, (url, token) => setCookie(token).then(() => greet(url, ["chat"]))],
  };

  for (const [way, [source, connect]] of Object.entries(WAYS)) {
    test(`opens with a token in ${way}, which the backend need not see`, async () => {
      const url = `ws://${await serve({ token_from: source, forward: { token: false } })}/live`;
      const [token, before] = [idp.token(), handshakes.length];
      assert.equal(await connect(url, idp.token({ exp: 1 })), "closed with 1006");
      assert.equal(await connect(url, token), "hello, user-7");

      const [handshake, ...others] = handshakes.slice(before);
      assert.deepEqual([handshake.headers["sec-websocket-protocol"], others], ["chat", []]);
      assert.ok(!JSON.stringify(handshake).includes(token));
    });
  }

  test("closes when its token expires, with `end_streams`", { timeout: 2 * PATIENCE_MS }, async () => {
    const config = { token_from: { query: "token" }, routes: [{ end_streams: true, clock_skew_seconds: 0 }] };
    const url = `ws://${await serve(config)}/live?token=`;
    const lifeOf = (url) =>
      new Promise((resolve) => {
        const socket = new WebSocket(url);
        let opened = false;
        socket.onopen = () => (opened = true);
        socket.onclose = () => resolve({ opened, closedAt: Date.now() / 1000 });
      });
    // On a busy machine a token may expire before its socket opens.
    await until("a socket that opens", async () => {
      const exp = Math.ceil(Date.now() / 1000) + 2;
      const { opened, closedAt } = await shop.page.evaluate(lifeOf, url + idp.token({ exp }));
      assert.ok(closedAt >= exp, "it closed early");
      return opened;
    });
  });
});
