// grpc-js as client and server, on either side of the unedited output of `generate envoy`.
import assert from "node:assert/strict";
import { once } from "node:events";
import { after, test } from "node:test";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import { save, written } from "../deploy/support/command.js";
import { MODULE_PATH, NATIVE } from "../support/bootstrap.js";
import { now } from "../support/keys.js";
import { envoyPath } from "../support/process.js";
import { FAULTS, Provider } from "../support/provider.js";
import { PATIENCE_MS, until } from "../support/wait.js";
import { freePort, startPeer } from "./support/peer.js";

// gRPC frames any bytes, so text stands in for protobuf.
const method = (name, isStream = false) => ({
  path: `/shop.Orders/${name}`,
  requestStream: isStream,
  responseStream: isStream,
  requestSerialize: Buffer.from,
  responseSerialize: Buffer.from,
  requestDeserialize: String,
  responseDeserialize: String,
});
const ORDERS = { get: method("Get"), remove: method("Remove"), chat: method("Chat", true) };

let served = 0;
const server = new grpc.Server();
server.addService(ORDERS, {
  get({ request, metadata }, done) {
    served += 1;
    if (request === "nothing") done({ code: grpc.status.NOT_FOUND, details: "no such order" });
    else done(null, `${request} for ${metadata.get("x-auth-subject").join(" and ")}`);
  },
  remove(_, done) {
    served += 1;
    done(null, "removed");
  },
  chat: (call) => call.on("data", (text) => call.write(text.toUpperCase())).on("end", () => call.end()),
});
const serverPort = await promisify(server.bindAsync).call(
  server,
  "127.0.0.1:0",
  grpc.ServerCredentials.createInsecure(),
);

const [idp, broken, late] = await Promise.all(["main", "broken", "late"].map((name) => Provider.start({ name })));
broken.scripts.keys = FAULTS.down;
const releaseKeys = late.hold("keys");
const config = {
  providers: [idp, broken, late].map((provider) =>
    provider.config({ cluster: undefined, jwks_uri: `http://127.0.0.1:${provider.port}/jwks`, timeout_seconds: 60 }),
  ),
  routes: [
    { path: ORDERS.remove.path, scopes: "admin" },
    { path: ORDERS.chat.path, end_streams: true, clock_skew_seconds: 0 },
  ],
};
const [address, admin] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
const places = ["--listen", address, "--admin", admin, "--upstream", `127.0.0.1:${serverPort}`];
const { text } = await written(
  ["generate", "envoy", "-", ...places, NATIVE ? "--native" : "--wasm", MODULE_PATH],
  config,
);
const command = [envoyPath(), "-c", save(text, ".yaml"), "--concurrency", "1", "--disable-hot-restart"];
const envoy = await startPeer("Envoy", command, { readyUrl: `http://${admin}/ready` });

const Orders = grpc.makeGenericClientConstructor(ORDERS, "Orders");
const client = new Orders(`ipv4:${address}`, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
after(() => {
  client.close();
  server.forceShutdown();
  return envoy.kill();
});

function withToken(token, others = {}) {
  const metadata = grpc.Metadata.fromHttp2Headers({ ...others, ...(token && { authorization: `Bearer ${token}` }) });
  return [metadata, { deadline: Date.now() + PATIENCE_MS }];
}
const call = (name, request, ...credentials) =>
  promisify(client[name]).call(client, request, ...withToken(...credentials));

// First, while that provider's keys are still awaited.
test("a large call that waits for keys arrives whole", async () => {
  const order = "x".repeat(3 << 20);
  const answer = call("get", order, late.token());
  await until("the call to wait", async () => /^http\.(?!admin).*downstream_rq_active: 1$/m.test(await stats()));
  assert.equal(served, 0);
  releaseKeys();
  assert.ok((await answer) === `${order} for user-7`);
});

async function stats() {
  return (await fetch(`http://${admin}/stats`)).text();
}

test("a call reaches the server with its caller's identity, and no forged one", async () => {
  assert.equal(await call("get", "order 1", idp.token(), { "x-auth-subject": "root" }), "order 1 for user-7");
  assert.equal(await call("remove", "order 1", idp.token({ scope: "admin" })), "removed");
});

test("the server's own status comes back", async () => {
  await assert.rejects(call("get", "nothing", idp.token()), { code: grpc.status.NOT_FOUND, details: "no such order" });
});

const REFUSALS = [
  ["missing_token", "UNAUTHENTICATED", () => undefined],
  ["token_expired", "UNAUTHENTICATED", () => idp.token({ exp: 1 })],
  ["insufficient_scope", "PERMISSION_DENIED", () => idp.token()],
  ["jwks_unavailable", "UNAVAILABLE", () => broken.token()],
];
for (const [code, status, token] of REFUSALS) {
  test(`${code} is ${status}, and never reaches the server`, async () => {
    const before = served;
    await assert.rejects(call("remove", "order 1", token()), { code: grpc.status[status], details: new RegExp(code) });
    assert.equal(served, before);
  });
}

/** A stream, and the status that it will end with. */
function chat(token) {
  const stream = client.chat(...withToken(token)).on("error", () => {});
  return { stream, ended: new Promise((resolve) => stream.on("status", ({ code }) => resolve(grpc.status[code]))) };
}

test("a stream carries messages both ways, and ends well", async () => {
  const { stream, ended } = chat(idp.token());
  for (const word of ["one", "two"]) {
    stream.write(word);
    assert.deepEqual(await once(stream, "data"), [word.toUpperCase()]);
  }
  stream.resume().end();
  assert.equal(await ended, "OK");
  assert.equal(await chat(undefined).ended, "UNAUTHENTICATED");
});

test("with `end_streams`, a stream fails when its token expires", async () => {
  // On a busy machine a token may expire before its stream opens.
  await until("a stream that opens", async () => {
    const exp = now() + 3;
    const { stream, ended } = chat(idp.token({ exp }));
    let answered = false;
    stream.on("data", () => (answered = true)).write("hello");
    const status = await ended;
    assert.ok(!["OK", "DEADLINE_EXCEEDED"].includes(status), status);
    assert.ok(now() >= exp, "it ended early");
    return answered;
  });
});
