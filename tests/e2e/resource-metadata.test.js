// RFC 9728.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { openLab } from "../support/lab.js";

const WELL_KNOWN = "/.well-known/oauth-protected-resource";
const lab = await openLab();
const [idp, partner] = [await lab.provider(), await lab.provider()];
const config = {
  providers: [idp.config(), partner.config()],
  resource_metadata: [
    { resource: "https://api.test/mcp", name: 'The "shop" tools', scopes: ["read", "tools"] },
    { resource: "https://files.test" },
  ],
  routes: [
    { path: "/.well-known/*", auth: "deny" },
    { path: "/mcp/admin", scopes: "tools" },
  ],
};
const gate = await lab.serve(config);

describe("the document", () => {
  test("is served with no token, before any route, and names the issuers", async () => {
    const reached = lab.backend.count;
    const { status, headers, json } = await gate.send({ path: `${WELL_KNOWN}/mcp` });
    assert.deepEqual([status, headers["content-type"]], [200, "application/json"]);
    assert.equal(json.resource, "https://api.test/mcp");
    assert.deepEqual(json.authorization_servers, [idp.issuer, partner.issuer]);
    assert.deepEqual([json.resource_name, json.scopes_supported], ['The "shop" tools', ["read", "tools"]]);
    assert.equal(lab.backend.count, reached);
  });

  test("of a whole host is at the bare path", async () => {
    const { json } = await gate.send({ host: "FILES.test:443", path: WELL_KNOWN });
    assert.deepEqual([json.resource, json.scopes_supported], ["https://files.test", undefined]);
  });

  test("is not served for another host, path or method", async () => {
    const path = `${WELL_KNOWN}/mcp`;
    const others = [
      { path, host: "other.test" },
      { path, method: "POST" },
      { path: `${path}/x` },
      { path: WELL_KNOWN },
    ];
    for (const request of others) await gate.expect("access_denied", request);
  });

  test("is served in shadow mode too", async () => {
    const shadow = await lab.serve({ ...config, mode: "shadow" });
    assert.equal((await shadow.send({ path: `${WELL_KNOWN}/mcp` })).json.resource, "https://api.test/mcp");
  });
});

describe("a challenge", () => {
  const pointer = async (request) => (await gate.send(request)).challenges.Bearer.resource_metadata;

  test("points to it at and below the resource, whatever the refusal", async () => {
    const requests = [
      { path: "/mcp" },
      { path: "/mcp/tools?x=1", token: idp.token({ exp: 1 }) },
      { path: "/mcp/admin", token: idp.token() },
    ];
    for (const request of requests) assert.equal(await pointer(request), `https://api.test${WELL_KNOWN}/mcp`);
    assert.equal(await pointer({ host: "files.test", path: "/a/b" }), `https://files.test${WELL_KNOWN}`);
  });

  test("does not elsewhere", async () => {
    for (const request of [{ path: "/mcp2" }, { path: "/" }, { path: "/mcp", host: "other.test" }]) {
      assert.equal(await pointer(request), undefined);
    }
  });
});
