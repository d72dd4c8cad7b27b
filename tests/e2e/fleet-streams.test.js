// `end_streams` ends what outlives its token, even if no byte flows.
import assert from "node:assert/strict";
import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { after, test } from "node:test";
import { cluster } from "../support/bootstrap.js";
import { now } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { until } from "../support/wait.js";
import { startFleet } from "./fleet-support.js";

/** The paths of the streams that the backend has open. It starts each answer, and then says nothing. */
const upstream = new Set();
const track = ({ url, socket }) => (upstream.add(url), socket.on("close", () => upstream.delete(url)));
const backend = http.createServer((request, response) => (track(request), response.write("data: hello\n\n")));
backend.on("upgrade", (request, socket) => {
  track(request).on("error", () => {});
  socket.on("end", () => socket.destroy()).resume();
  socket.write("HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\nhello");
});
await once(backend.listen(0, "127.0.0.1"), "listening");
after(() => backend.close().closeAllConnections());

const lab = await openLab({ clusters: [cluster("streams", backend.address().port)] });
const route = { match: { prefix: "/" }, route: { cluster: "streams", timeout: "0s" } };
const manager = {
  upgrade_configs: [{ upgrade_type: "websocket" }],
  route_config: { virtual_hosts: [{ name: "all", domains: ["*"], routes: [route] }] },
};
const routes = [{ path: "/ending/*", end_streams: true }];
let serial = 0;

async function opened(t, stream, path) {
  const state = { path, isOpen: true, received: "" };
  stream.on("data", (chunk) => (state.received += chunk)).on("error", () => {});
  stream.on("close", () => Object.assign(state, { isOpen: false, endedAt: Date.now() / 1000 }));
  t.after(() => stream.destroy());
  await until("the first bytes", () => state.received.includes("hello") || !state.isOpen);
  assert.match(state.received, /hello/);
  return state;
}

/** A long response, a WebSocket, and an HTTP/2 stream that is open both ways, as gRPC's are. */
async function openStreams(t, gate, token, folder = "ending") {
  const paths = [1, 2, 3].map(() => `/${folder}/${++serial}`);
  const raw = (path, more) => {
    const socket = net.connect(gate.port, "127.0.0.1");
    socket.write(`GET ${path} HTTP/1.1\r\nhost: api.test\r\nauthorization: Bearer ${token}\r\n${more}\r\n`);
    return socket;
  };
  const { session } = await gate.connectHttp2();
  t.after(() => session.destroy());
  const streams = [
    raw(paths[0], ""),
    raw(paths[1], "connection: upgrade\r\nupgrade: websocket\r\n"),
    session.request({ ":method": "POST", ":path": paths[2], authorization: `Bearer ${token}` }),
  ];
  return Promise.all(streams.map((stream, index) => opened(t, stream, paths[index])));
}

const untilEnded = (streams) =>
  until("both sides of the streams to end", () => streams.every(({ isOpen, path }) => !isOpen && !upstream.has(path)));
const assertOpen = (streams) => assert.ok(streams.every(({ isOpen, path }) => isOpen && upstream.has(path)));

test("streams end when their token expires, with no hub, and only where the route asks", async (t) => {
  const { idp, gate } = await lab.setUp({ clock_skew_seconds: 2 }, { routes }, { manager });
  const shadow = await lab.serve(
    { providers: [idp.config({ clock_skew_seconds: 2 })], routes, mode: "shadow" },
    { manager },
  );
  const lasting = await openStreams(t, gate, idp.token());
  const [exp, before] = [now() + 4, await lab.envoy.metric("streams_ended")];
  const token = idp.token({ exp });
  const [ending, elsewhere, shadowed] = await Promise.all([
    openStreams(t, gate, token),
    openStreams(t, gate, token, "other"),
    openStreams(t, shadow, token),
  ]);
  await untilEnded(ending);
  assert.ok(ending.every(({ endedAt }) => endedAt >= exp + 2));
  assert.equal((await lab.envoy.metric("streams_ended")) - before, 3);
  assertOpen([...lasting, ...elsewhere, ...shadowed]);
});

test("streams end when their token is revoked", async (t) => {
  const { idp, hub, config } = await startFleet(lab);
  const gate = await lab.serve(config({}, { routes }), { manager });
  const [first, second] = [
    await openStreams(t, gate, idp.token({ sid: "first" })),
    await openStreams(t, gate, idp.token({ sid: "second" })),
  ];
  await hub.revoke("--session", "first");
  await untilEnded(first);
  assertOpen(second);
});

test("five hundred streams end together, with no stack overflow", async (t) => {
  const { idp, hub, config } = await startFleet(lab);
  const gate = await lab.serve(config({}, { routes }), { manager });
  const { session } = await gate.connectHttp2();
  t.after(() => session.destroy());
  const authorization = `Bearer ${idp.token()}`;
  const paths = Array.from({ length: 500 }, () => `/ending/${++serial}`);
  const streams = await Promise.all(
    paths.map((path) => opened(t, session.request({ ":path": path, authorization }), path)),
  );
  await hub.revoke("--subject", "user-7");
  await untilEnded(streams);
});
