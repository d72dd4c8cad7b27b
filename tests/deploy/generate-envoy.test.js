import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import http2 from "node:http2";
import { after, describe, test } from "node:test";
import { Backend } from "../support/backend.js";
import { DRIVERS, MODULE_PATH } from "../support/bootstrap.js";
import { Client } from "../support/client.js";
import { envoyPath, Supervised } from "../support/process.js";
import { AUDIENCE, Provider } from "../support/provider.js";
import { until } from "../support/wait.js";
import { documentsOf, refused, save, written } from "./support/command.js";
import { httpsProvider, newAuthority } from "./support/https.js";

const SECRET = "kept-in-the-environment";
const AWKWARD = 'on\n---\n  "a": b # \\n ${HOME} %START_TIME% \u001b[2J\u0085\u2028\u202e é😀 \n';

const [authority, stranger] = [await newAuthority(), await newAuthority()];
const at = (host) => (port) => `https://${host}:${port}`;
const serve = async (name, host, certified = host, by = authority, settings) =>
  httpsProvider(name, at(host), { ...(await by.certify(certified)), ...settings });

const good = {
  named: await serve("named", "localhost"),
  wildcard: await serve("wildcard", "login.idp.localhost", "*.idp.localhost"),
  address: await serve("address", "127.0.0.1"),
  modern: await serve("modern", "localhost", "localhost", authority, { minVersion: "TLSv1.3" }),
  plain: await Provider.start({ name: "plain" }),
  scattered: await serve("scattered", "localhost"),
};
const bad = {
  "a certificate from another authority": await serve("untrusted", "localhost", "localhost", stranger),
  "a certificate for another name": await serve("misnamed", "localhost", "other.test"),
  "a certificate for another address": await serve("misaddressed", "127.0.0.1", "127.0.0.2"),
};
const keyHost = await serve("keys", "127.0.0.1");
keyHost.keys = good.scattered.keys;
good.scattered.metadata.jwks_uri = keyHost.urls.keys;

const backend = await Backend.start();
const command = (...more) => ["generate", "envoy", "-", "--wasm", MODULE_PATH, ...more];
const usual = (...more) => command("--listen", "127.0.0.1:0", "--upstream", `localhost:${backend.port}`, ...more);
const clustersOf = ({ documents }) => documents[0].static_resources.clusters;
const namesOf = (output) => clustersOf(output).map(({ name }) => name);
const pluginOf = ({ documents }) =>
  documents[0].static_resources.listeners[0].filter_chains[0].filters[0].typed_config.http_filters[0].typed_config
    .config;

const settings = {
  named: { introspection: { client_id: "gateway", client_secret: { env: "IDP_SECRET" }, auth: "post" } },
  plain: { jwks_uri: `http://127.0.0.1:${good.plain.port}/jwks`, max_token_bytes: 100_000 },
};
const config = {
  providers: [...Object.values(good), ...Object.values(bad)].map((idp) =>
    idp.config({ cluster: undefined, ...settings[idp.name] }),
  ),
  responses: { access_denied: { body: AWKWARD } },
  routes: [{ path: "/closed", auth: "deny" }],
};
const options = ["--ca", authority.path, "--admin", "127.0.0.1:0", "--host", `127.0.0.1:${keyHost.tlsPort}`];
const generated = await written(usual(...options), config, { IDP_SECRET: SECRET });

/** Runs a bootstrap's very text. */
async function run(text) {
  const [log, adminFile] = [save(""), save("")];
  const flags = ["--disable-hot-restart", "--concurrency", "1", "--file-flush-interval-msec", "50", "-l", "warn"];
  const files = ["-c", save(text, ".yaml"), "--admin-address-path", adminFile];
  const envoy = new Supervised([envoyPath(), ...files, ...flags], log, { IDP_SECRET: SECRET });
  const port = await until("Envoy to start", async () => {
    assert.ok(envoy.running, readFileSync(log, "utf8"));
    const admin = /:(\d+)/.exec(readFileSync(adminFile, "utf8"));
    const page = admin && (await new Client(Number(admin[1])).send({ path: "/listeners" }));
    return /:(\d+)$/m.exec(page?.body ?? "")?.[1];
  });
  const lines = () => readFileSync(log, "utf8").split("\n");
  const logged = (path) =>
    until("the access log", () => lines().find((line) => line.includes(`"path":"${path}"`))).then(JSON.parse);
  return { client: new Client(Number(port)), lines, logged, stop: () => envoy.kill() };
}
const { client, lines, logged, stop } = await run(generated.text);
after(stop);

describe("the output, run unedited", () => {
  for (const [name, idp] of Object.entries(good)) {
    test(`gets the keys of the provider "${name}"`, async () => {
      (await client.send({ token: idp.token() })).expect("allowed");
    });
  }

  for (const [name, idp] of Object.entries(bad)) {
    test(`sends nothing to a provider with ${name}`, async () => {
      (await client.send({ token: idp.token() })).expect("discovery_failed");
      assert.deepEqual(Object.values(idp.calls).flat(), []);
    });
  }

  test("sends a host's name as SNI, and an address not at all", () => {
    assert.deepEqual(new Set(good.wildcard.serverNames), new Set(["login.idp.localhost"]));
    assert.deepEqual(new Set(good.address.serverNames), new Set([false]));
  });

  test("takes its secret from Envoy's environment", async () => {
    (await client.send({ token: good.named.opaqueToken() })).expect("allowed");
    assert.equal(new URLSearchParams(good.named.calls.introspection[0].body).get("client_secret"), SECRET);
    assert.ok(!(generated.text + generated.warnings).includes(SECRET));
  });

  test("logs the refusal's code, and no query", async () => {
    await client.send({ path: "/expired?key=in-the-query", token: good.named.token({ exp: 1 }) });
    const { status, code } = await logged("/expired");
    assert.deepEqual({ status, code }, { status: 401, code: "token_expired" });
    assert.ok(!lines().join().includes("in-the-query"));
  });

  test("has room for the largest token that is configured", async () => {
    const reply = await client.send({ token: good.plain.token({ pad: "x".repeat(60_000) }) });
    reply.expect("allowed");
  });

  test("keeps the user's text as it was, and shows none of it as control codes", async () => {
    assert.equal((await client.send({ path: "/closed" })).body, AWKWARD);
    assert.doesNotMatch(generated.text.replaceAll("\n", ""), /[\p{Cc}\p{Cf}\p{Zl}]/u);
  });

  test("reloads a failed VM, and uses nothing deprecated", () => {
    assert.equal(pluginOf(generated).failure_policy, "FAIL_RELOAD");
    assert.doesNotMatch(lines().join("\n"), /deprecated/i);
  });
});

test("with --online, one cluster name for two hosts still works; in shadow mode the log has the code", async (t) => {
  const shadow = { mode: "shadow", providers: [good.scattered.config()] };
  const secure = await httpsProvider("backend", at("localhost"), await authority.certify("localhost"));
  const own = ["--listen", "localhost:0", "--upstream", secure.issuer, "--admin", "127.0.0.1:0"];
  const output = await written(command(...own, "--ca", authority.path, "--online"), shadow, {
    SSL_CERT_FILE: authority.path,
  });
  assert.match(output.warnings, /providers\[0\]\.cluster would serve several hosts/);
  const gateway = await run(output.text);
  t.after(gateway.stop);
  await gateway.client.send({ path: "/good", token: good.scattered.token() });
  await gateway.client.send({ path: "/old", token: good.scattered.token({ exp: 1 }) });
  const subjects = secure.calls.other.map(({ headers }) => headers["x-auth-subject"]);
  assert.deepEqual(subjects, [["user-7"], undefined]);
  assert.equal((await gateway.logged("/old")).shadow_denied, "token_expired");
});

test("--native loads the native module, which takes its secret from Envoy's environment", async (t) => {
  const places = ["--listen", "127.0.0.1:0", "--upstream", `localhost:${backend.port}`];
  const own = { providers: [good.named.config(settings.named)], forward: { metadata: "claims" } };
  const output = await written(["generate", "envoy", "-", "--native", DRIVERS.native.path, ...places, ...options], own);
  const gateway = await run(output.text);
  t.after(gateway.stop);
  (await gateway.client.send()).expect("missing_token");
  (await gateway.client.send({ token: good.named.opaqueToken() })).expect("allowed");
  assert.equal(new URLSearchParams(good.named.calls.introspection.at(-1).body).get("client_secret"), SECRET);
});

describe("a backend's other protocols", () => {
  /** Runs the output in front of a server. */
  async function inFrontOf(t, server, scheme = "http") {
    await once(server.listen(0, "127.0.0.1").unref(), "listening");
    const upstream = `${scheme}://localhost:${server.address().port}`;
    const own = ["--listen", "127.0.0.1:0", "--upstream", upstream, "--admin", "127.0.0.1:0"];
    const providers = [good.plain.config({ jwks: { keys: good.plain.keys } })];
    const trust = scheme === "https" ? ["--ca", `localhost=${authority.path}`] : [];
    const gateway = await run((await written(command(...own, ...trust), { providers })).text);
    t.after(gateway.stop);
    return gateway.client;
  }

  test("a WebSocket opens with a token, and carries bytes both ways", async (t) => {
    const server = http.createServer().on("upgrade", (request, socket) => {
      socket.write("HTTP/1.1 101 Switching Protocols\r\nupgrade: websocket\r\nconnection: upgrade\r\n\r\n");
      socket.on("error", () => {}).once("data", (bytes) => socket.end(`${bytes} ${request.headers["x-auth-subject"]}`));
    });
    const gateway = await inFrontOf(t, server);
    const headers = { connection: "upgrade", upgrade: "websocket" };
    (await gateway.send({ headers })).expect("missing_token");
    const { outgoing, reply } = gateway.begin({ headers, token: good.plain.token() });
    const [, socket] = await Promise.race([
      once(outgoing.end(), "upgrade"),
      reply.then(({ outcome }) => assert.fail(outcome)),
    ]);
    socket.write("hello");
    assert.equal(String(await once(socket, "data")), "hello user-7");
    socket.destroy();
  });

  for (const scheme of ["http", "https"]) {
    test(`gRPC reaches an ${scheme} backend that speaks only HTTP/2, and its trailers come back`, async (t) => {
      const server =
        scheme === "http" ? http2.createServer() : http2.createSecureServer(await authority.certify("localhost"));
      server.on("stream", (stream, headers) => {
        stream.respond({ "content-type": "application/grpc" }, { waitForTrailers: true });
        stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": "0", caller: headers["x-auth-subject"] }));
        stream.pipe(stream);
      });
      const connection = await (await inFrontOf(t, server, scheme)).connectHttp2();
      t.after(() => connection.close());
      const call = { ":method": "POST", ":path": "/shop.Orders/Get", "content-type": "application/grpc+proto" };
      const begin = (more) =>
        connection.session
          .request({ ...call, te: "trailers", ...more })
          .end(Buffer.alloc(5))
          .resume();
      assert.equal((await once(begin(), "response"))[0]["grpc-status"], "16");
      const stream = begin({ authorization: `Bearer ${good.plain.token()}` });
      const [trailers] = await Promise.race([once(stream, "trailers"), once(stream, "close")]);
      assert.deepEqual([trailers?.["grpc-status"], trailers?.caller], ["0", "user-7"]);
    });
  }
});

describe("hosts", () => {
  const provider = (more) => ({ issuer: "https://a.test", audience: AUDIENCE, ...more });
  const clusters = async (...providers) => namesOf(await written(usual(), { providers })).slice(2);

  test("are not contacted without --online", async () => {
    const idp = await serve("quiet", "localhost");
    await written(usual(), { providers: [idp.config()] }, { SSL_CERT_FILE: authority.path });
    assert.deepEqual(idp.serverNames, []);
  });

  test("that --online cannot trust, or that downgrade to HTTP, end the command", async () => {
    const env = { SSL_CERT_FILE: authority.path };
    const [untrusted] = Object.values(bad);
    await refused(/no usable discovery document/, usual("--online"), { providers: [untrusted.config()] }, env);
    const idp = await serve("downgrading", "localhost");
    idp.metadata.jwks_uri = `http://127.0.0.1:${idp.port}/jwks`;
    await refused(/plain HTTP/, usual("--online"), { providers: [idp.config()] }, env);
  });

  test("keep the cluster names that serve one host each", async () => {
    assert.deepEqual(await clusters(provider({ cluster: "idp" })), ["idp"]);
    const userinfo = { endpoint: "https://b.test/me" };
    assert.deepEqual(await clusters(provider({ userinfo, cluster: { "a.test": "a", "b.test": "b" } })), ["a", "b"]);
    const realm = (id) => provider({ id, issuer: `https://a.test/${id}`, cluster: "sso" });
    assert.deepEqual(await clusters(realm("x"), realm("y")), ["sso"]);
  });

  test("never share a cluster with each other or with the backend", async () => {
    const own = (id) => provider({ id, issuer: `https://${id}.test`, cluster: "idp" });
    assert.deepEqual(await clusters(own("a"), own("b")), ["outbound|443||a.test", "outbound|443||b.test"]);
    assert.deepEqual(await clusters(provider({ cluster: "upstream" })), ["outbound|443||a.test"]);
  });

  test("include the hub's, whose cluster is never a provider's", async () => {
    const hub = { url: "https://hub.test", secret: { env: "HUB_SECRET" } };
    const named = await written(usual(), { providers: [provider()], hub: { ...hub, cluster: "hub" } });
    assert.deepEqual(namesOf(named).slice(2), ["outbound|443||a.test", "hub"]);
    assert.deepEqual(pluginOf(named).vm_config.environment_variables.host_env_keys, ["HUB_SECRET"]);
    const shared = await written(usual(), { providers: [provider({ cluster: "x" })], hub: { ...hub, cluster: "x" } });
    assert.deepEqual(namesOf(shared).slice(2), ["outbound|443||a.test", "outbound|443||hub.test"]);
    assert.deepEqual(documentsOf(pluginOf(shared).configuration.value), [{ providers: [provider()], hub }]);
    const inline = await written(usual(), { providers: [provider()], hub: { ...hub, secret: SECRET } });
    assert.match(inline.warnings, /hub\.secret holds a secret/);
  });

  test("include the one with Google's keys", async () => {
    const names = await clusters(provider({ issuer: "https://accounts.google.com" }));
    assert.deepEqual(names, ["outbound|443||accounts.google.com", "outbound|443||www.googleapis.com"]);
  });

  test("are none for inline keys", async () => {
    assert.deepEqual(await clusters(provider({ jwks: { keys: good.plain.keys } })), []);
  });

  test("may be IPv6 addresses", async () => {
    const [, , cluster] = clustersOf(
      await written(usual(), { providers: [provider({ issuer: "https://[0::1]:8443" })] }),
    );
    const { match_typed_subject_alt_names: names } =
      cluster.transport_socket.typed_config.common_tls_context.validation_context;
    assert.deepEqual(names, [{ san_type: "IP_ADDRESS", matcher: { exact: "::1" } }]);
  });

  test("cannot be called with and without TLS on one port", async () => {
    const mixed = provider({ userinfo: { endpoint: "http://a.test:443/me" } });
    await refused(/both HTTP and HTTPS/, usual(), { providers: [mixed] });
  });

  test("an inline secret is pointed out, not repeated", async () => {
    const introspection = { client_id: "gateway", client_secret: SECRET };
    const { warnings } = await written(usual(), { providers: [provider({ introspection })] });
    assert.match(warnings, /client_secret holds a secret/);
    assert.ok(!warnings.includes(SECRET));
  });

  test("text that YAML would read as something else stays text", async () => {
    const audience = [
      "on",
      "no",
      "~",
      "null",
      "0123",
      "1e3",
      "1_000",
      "0x1f",
      "12:30",
      "2001-01-01",
      "*a",
      "- b",
      "<<",
    ];
    const claims = Object.fromEntries(audience.map((text) => [text, text]));
    const original = { providers: [provider({ audience, claims, userinfo: {} })] };
    assert.deepEqual(documentsOf(pluginOf(await written(usual(), original)).configuration.value), [original]);
    await refused(/invisible character/, usual(), { providers: [provider({ claims: { "a\u202e": 1 } })] });
  });
});

test("a wrong call names its cause", async () => {
  const valid = { providers: [good.plain.config()] };
  await refused(/IP address and a port/, command("--listen", "10000", "--upstream", "a:1"), valid);
  await refused(/needs a host and a port/, command("--listen", "[::]:1", "--upstream", "8080"), valid);
  await refused(/cannot be used with/, usual("--native", "/libtokengate.so"), valid);
  await refused(/forward\.metadata needs the native module/, usual(), { ...valid, forward: { metadata: "claims" } });
  await refused(/no path/, command("--listen", "[::]:1", "--upstream", "http://a/api"), valid);
  await refused(/<stdin>:2:5: providers\[0\]/, usual(), "providers:\n  - issuer: https://a.test\n");
});
