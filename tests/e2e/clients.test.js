// Browsers, gRPC-Web and MCP clients can send their token and read a refusal.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { Holder } from "../support/holder.js";
import { openLab, outcomes } from "../support/lab.js";
import { FAULTS, unknownOpaqueToken } from "../support/provider.js";

const PAGE = "https://shop.test";
const WELL_KNOWN = "/.well-known/oauth-protected-resource";
const lab = await openLab();
const [idp, robots] = [await lab.provider(), await lab.provider()];
idp.scripts.introspection = FAULTS.down;
const holder = new Holder((claims) => idp.token(claims));
const serve = (config) =>
  lab.serve({
    providers: [idp.config({ introspection: {} })],
    routes: [
      { path: "/admin", scopes: "admin" },
      { path: "/closed", auth: "deny" },
    ],
    ...config,
  });
const forPage = await serve({
  cors: { origins: [PAGE, "http://localhost:5173"] },
  dpop: { nonce: { secret: "sixteen bytes ok" } },
  responses: { token_expired: { status: 419, body: "sign in again", content_type: "text/plain" } },
});
const forAnyPage = await serve({ cors: { origins: "*" } });
const withCookies = await serve({ cors: { origins: PAGE, credentials: true } });
const SUBPROTOCOLS = "sec-websocket-protocol";
const sockets = (prefix, config) =>
  serve({ token_from: [{ header: "authorization" }, { header: SUBPROTOCOLS, prefix }], ...config });
const [oneItem, pair] = [await sockets("Bearer-"), await sockets("Bearer, ", { forward: { token: false } })];
const bare = await serve({ token_from: { header: "authorization", prefix: "" } });
const mcp = await lab.serve({
  providers: [idp.config({ issuer: [idp.issuer, "shop-accounts"] }), robots.config()],
  routes: [
    { path: "/tools/*", scopes: "tools", any_scopes: ["files:read", "files:admin"] },
    { path: "/either", scopes: "tools", any_of: [{ scopes: ["a", "b"] }, { scopes: "c" }] },
    { path: "/agents", methods: "POST", providers: robots.name, require_binding: "dpop" },
    { path: "/robots", providers: robots.name, require_binding: "mtls" },
  ],
  resource_metadata: [
    ...["tools", "agents", "robots"].map((name) => ({ resource: `https://api.test/${name}` })),
    { resource: "https://api.test/either", authorization_servers: "https://broker.test" },
  ],
});

const listOf = (header = "") => header.toLowerCase().split(/ *, */);
const preflight = (origin, path) => ({
  method: "OPTIONS",
  path,
  headers: { origin, "access-control-request-method": "PUT", "access-control-request-headers": "authorization, dpop" },
});
const from = (origin, request) => ({ ...request, headers: { ...request?.headers, origin } });

describe("cors", () => {
  const refused = {
    400: () => ({ path: "/a/../b" }),
    401: () => ({}),
    "401 with a nonce": () => holder.request(),
    403: () => ({ path: "/admin", token: idp.token() }),
    "419 from responses": () => ({ token: idp.token({ exp: 1 }) }),
    503: () => ({ token: unknownOpaqueToken() }),
  };
  for (const [name, request] of Object.entries(refused)) {
    test(`a listed page can read a ${name}`, async () => {
      const { status, headers } = await forPage.send(from(PAGE, request()));
      assert.equal(status, parseInt(name));
      assert.equal(headers["access-control-allow-origin"], PAGE);
      assert.equal(headers["access-control-allow-credentials"], undefined);
      assert.ok(listOf(headers.vary).includes("origin"));
      const exposed = listOf(headers["access-control-expose-headers"]);
      for (const header of ["www-authenticate", "dpop-nonce", "retry-after"]) assert.ok(exposed.includes(header));
    });
  }

  for (const origin of [`${PAGE}.evil.test`, `${PAGE}:8443`, "http://shop.test", "null", [PAGE, "https://evil.test"]]) {
    test(`${origin} can read nothing, and its preflight is refused`, async () => {
      assert.equal((await forPage.send(from(origin))).headers["access-control-allow-origin"], undefined);
      await forPage.expect("missing_token", preflight(origin));
    });
  }

  test("a listed page's preflight goes through with no identity, but not past a closed route", async () => {
    const request = preflight("http://localhost:5173");
    request.headers["x-auth-subject"] = "forged";
    assert.deepEqual((await forPage.send(request)).identity, {});
    await forPage.expect("access_denied", preflight(PAGE, "/closed"));
    await forPage.expect("ambiguous_path", preflight(PAGE, "/a/../closed"));
    await forPage.expect("missing_token", from(PAGE, { method: "OPTIONS" }));
  });

  test("* serves any page, and credentials only a listed one", async () => {
    const { headers } = await forAnyPage.send(from("https://any.test"));
    assert.match(headers["access-control-allow-origin"], /^(\*|https:\/\/any\.test)$/);
    assert.equal(headers["access-control-allow-credentials"], undefined);
    const credentials = async (origin) =>
      (await withCookies.send(from(origin))).headers["access-control-allow-credentials"];
    assert.deepEqual([await credentials(PAGE), await credentials("https://any.test")], ["true", undefined]);
  });
});

describe("gRPC-Web", () => {
  for (const type of ["grpc-web", "grpc-web+proto", "grpc-web-text", "grpc-web-text+proto", "grpc-web+json"]) {
    test(`application/${type} gets the statuses that gRPC gets`, async () => {
      const requests = [{}, { path: "/admin", token: idp.token() }, { token: unknownOpaqueToken() }];
      const statuses = [];
      for (const request of requests) {
        const call = { method: "POST", body: "", headers: { "content-type": `application/${type}` }, ...request };
        const { status, headers, body } = await forPage.send(from(PAGE, call));
        assert.equal(status, 200);
        const frame = type.includes("-text") ? atob(body) : body;
        assert.ok(frame.includes(`grpc-status:${headers["grpc-status"]}\r\n`));
        assert.match(headers["content-type"], /^application\/grpc-web/);
        assert.ok(listOf(headers["access-control-expose-headers"]).includes("grpc-status"));
        statuses.push(headers["grpc-status"]);
      }
      assert.deepEqual(statuses, ["16", "7", "14"]);
    });
  }
});

describe("a token among WebSocket subprotocols", () => {
  const token = idp.token();
  const offering = (gate, offer, request) => gate.send({ ...request, headers: { [SUBPROTOCOLS]: offer } });
  outcomes((offer) => offering(oneItem, offer), {
    allowed: {
      alone: `Bearer-${token}`,
      first: `Bearer-${token}, chat`,
      "last, with no space": `chat,Bearer-${token}`,
      "in a header line of its own": ["chat", `Bearer-${token}`],
    },
    missing_token: { "no such item": "chat, stomp", "inside an item": `x-Bearer-${token}` },
    invalid_request: { twice: `Bearer-${token}, Bearer-${idp.token()}` },
  });
  outcomes((offer) => offering(pair, offer), {
    allowed: { "as a pair": `chat, Bearer, ${token}, stomp`, "as a pair with no space": `Bearer,${token}` },
    missing_token: { "half a pair": "chat, Bearer" },
  });

  test("is taken out without the other items", async () => {
    const left = async (...offer) => (await offering(...offer)).forwarded(SUBPROTOCOLS);
    assert.equal(await left(oneItem, "chat, Bearer-unchecked, stomp", { token }), "chat, stomp");
    assert.equal(await left(oneItem, "Bearer-unchecked", { token }), undefined);
    const rest = listOf(await left(pair, `chat, Bearer, ${token}, stomp`));
    assert.deepEqual(
      rest.filter((item) => item !== "bearer"),
      ["chat", "stomp"],
    );
  });
});

describe("an empty prefix for authorization", () => {
  const token = idp.token();
  outcomes((authorization) => bare.send({ headers: { authorization } }), {
    allowed: { "a bare token": token, "the Bearer scheme": `bearer ${token}` },
    missing_token: ["Basic YW5uOnNlc2FtZQ==", "Bearer", 'Digest username="ann", realm="shop"'],
    binding_mismatch: { "a bare bound token": holder.token },
    invalid_request: { "two bare tokens": [token, token] },
  });
  test("leaves DPoP working", () => bare.expect("allowed", holder.request()));
});

describe("a challenge", () => {
  for (const path of ["/tools/search", "/either"]) {
    test(`for ${path} names enough scope to pass`, async () => {
      for (const token of [undefined, idp.token(), idp.token({ scope: "tools" })]) {
        const { scope } = (await mcp.send({ path, token })).challenges.Bearer;
        await mcp.expect("allowed", { path, token: idp.token({ scope }) });
      }
    });
  }

  test("has no scope where the route needs none", async () => {
    assert.deepEqual((await mcp.send()).challenges, { Bearer: { realm: "api" } });
  });

  test("has the error in the scheme that the client used, beside the scheme that it needs", async () => {
    for (const request of [{ token: holder.token }, { path: "/agents", method: "POST", token: robots.token() }]) {
      const { challenges } = await mcp.expect("binding_mismatch", request);
      assert.equal(challenges.Bearer.error, "invalid_token");
      assert.match(challenges.DPoP.algs, /ES256/);
    }
  });
});

describe("resource metadata", () => {
  const about = async (name) => (await mcp.send({ path: `${WELL_KNOWN}/${name}` })).json;

  test("names each issuer that is a URL and that the resource accepts, those for POST first", async () => {
    assert.deepEqual((await about("tools")).authorization_servers, [idp.issuer, robots.issuer]);
    assert.deepEqual((await about("agents")).authorization_servers, [robots.issuer, idp.issuer]);
    assert.deepEqual((await about("robots")).authorization_servers, [robots.issuer]);
    assert.deepEqual((await about("either")).authorization_servers, ["https://broker.test"]);
  });

  test("says which binding is needed", async () => {
    const needs = async (name) => {
      const metadata = await about(name);
      return [metadata.dpop_bound_access_tokens_required, metadata.tls_client_certificate_bound_access_tokens];
    };
    assert.deepEqual((await needs("agents")).map(Boolean), [true, false]);
    assert.deepEqual((await needs("robots")).map(Boolean), [false, true]);
    assert.deepEqual((await needs("tools")).map(Boolean), [false, false]);
  });

  test("names a tenant's own provider, and every one to a client that names no tenant", async () => {
    const gate = await lab.serve({
      providers: [idp.config(), robots.config()],
      tenants: { from: { header: "x-org" }, providers: { north: idp.name, south: robots.name } },
      resource_metadata: { resource: "https://api.test" },
    });
    const servers = async (org) =>
      (await gate.send({ path: WELL_KNOWN, headers: { "x-org": org } })).json.authorization_servers;
    assert.deepEqual([await servers("south"), await servers()], [[robots.issuer], [idp.issuer, robots.issuer]]);
  });

  test("can be read from any page, with the headers that MCP clients add", async () => {
    const request = preflight("https://inspector.test", `${WELL_KNOWN}/tools`);
    request.headers["access-control-request-method"] = "GET";
    request.headers["access-control-request-headers"] = "mcp-protocol-version";
    const { status, headers } = await mcp.send(request);
    assert.ok(status < 300);
    assert.equal(headers["access-control-allow-origin"], "*");
    assert.match(headers["access-control-allow-headers"], /\*|mcp-protocol-version/);
  });
});
