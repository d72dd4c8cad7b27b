// The official MCP client, which is given the server's URL and nothing else.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { Client, StreamableHTTPClientTransport, UnauthorizedError } from "@modelcontextprotocol/client";
import { cluster, loopback } from "../support/bootstrap.js";
import { guardedListener, startGateway } from "../support/gateway.js";
import { Authorizer, startAuthorizationServer, startToolServer, USER } from "./support/mcp.js";
import { freePort } from "./support/peer.js";
import { routeTo } from "./support/routes.js";

const NEEDED = ["tools:call", "tools:list"];
const idp = await startAuthorizationServer([...NEEDED, "tools:admin"]);

/** A listener for the MCP server. Its URL is the audience, so the port is chosen first. */
async function guarded(metadata) {
  const port = await freePort();
  const resource = `http://127.0.0.1:${port}/mcp`;
  const config = {
    providers: [{ issuer: idp.issuer, cluster: "idp", audience: resource }],
    resource_metadata: [{ resource, ...metadata }],
    routes: [{ path: "/mcp/*", scopes: NEEDED }],
  };
  const listener = { ...guardedListener(`mcp-${port}`, config, routeTo("tools")), address: loopback(port) };
  return { url: new URL(resource), listener };
}

const servers = {
  "the route's scopes": await guarded({ scopes: NEEDED }),
  "no scopes": await guarded({}),
  "fewer scopes than the route needs": await guarded({ scopes: ["tools:list"] }),
  "more scopes than the route needs": await guarded({ scopes: [...NEEDED, "tools:admin"] }),
};
const { stop } = await startGateway({
  listeners: Object.values(servers).map(({ listener }) => listener),
  clusters: [cluster("idp", idp.port), cluster("tools", await startToolServer())],
});
after(stop);

/** Connects as an application does, logging in as often as the client asks for it, and calls the tool. */
async function callTool(url, authProvider) {
  while (authProvider.authorizations.length < 3) {
    const client = new Client({ name: "test", version: "1.0.0" });
    const transport = new StreamableHTTPClientTransport(url, { authProvider });
    try {
      await client.connect(transport);
      return (await client.callTool({ name: "whoami" })).content[0].text;
    } catch (error) {
      if (!(error instanceof UnauthorizedError)) throw error;
      await transport.finishAuth(authProvider.authorizations.at(-1).answer);
    } finally {
      await client.close();
    }
  }
  assert.fail("the client keeps asking for authorization");
}

for (const [listed, { url }] of Object.entries(servers)) {
  test(`one authorization leads from the first 401 to a call, when the metadata lists ${listed}`, async () => {
    const application = new Authorizer();
    assert.equal(await callTool(url, application), USER);
    assert.deepEqual(
      application.authorizations.map(({ asked }) => [asked.get("resource"), asked.get("scope").split(" ").sort()]),
      [[url.href, NEEDED]],
    );
  });
}

test("a token for one MCP server is of no use at another", async () => {
  const [first, second] = Object.values(servers).map(({ url }) => url);
  const application = new Authorizer();
  await callTool(first, application);
  const reply = await fetch(second, { headers: { authorization: `Bearer ${application.tokens().access_token}` } });
  assert.equal((await reply.json()).code, "invalid_audience");
});
