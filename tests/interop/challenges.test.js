import assert from "node:assert/strict";
import { test } from "node:test";
import * as oauth from "oauth4webapi";
import { Application } from "../../demo/client.js";
import { openLab } from "../support/lab.js";
import { AUDIENCE, challenge, challenged, RealProvider, replyTo, urlOf } from "./real-provider.js";

const REALM = 'orders, "EU" \\ UK';

const lab = await openLab();
const idp = await RealProvider.start(lab);
const app = await idp.application();
const gate = await lab.serve({
  providers: [idp.config()],
  realm: REALM,
  resource_metadata: { resource: AUDIENCE, name: "Orders", scopes: ["read:orders"] },
  routes: [
    { path: "/mcp/*", scopes: "read:orders" },
    { path: "/orders", scopes: ["read:orders", "write:orders"] },
    { path: "/refunds", acr_values: ["mfa", "hardware-key"], max_age_seconds: 300 },
  ],
});

/** Delivers a request for the API's public URL to the gateway, as a load balancer would. */
async function viaLoadBalancer(url, { method, headers }) {
  const { host, pathname: path } = new URL(url);
  const reply = await gate.send({ method, host, path, headers });
  return new Response(reply.body, { status: reply.status, headers: reply.headers });
}

test("a bad token: the client reads the realm, the error and its description", async () => {
  const error = await challenged("invalid_token_format", app.call("garbage", urlOf(gate)));
  const { realm, error: name, error_description: description } = challenge(error, "bearer");
  assert.deepEqual({ realm, name }, { realm: REALM, name: "invalid_token" });
  assert.match(description, /\w+ \w+/);
});

test("too little scope: the client asks for the challenge's scope, and passes", async () => {
  const error = await challenged("insufficient_scope", app.call(await app.token(), urlOf(gate)));
  const { scope } = challenge(error, "bearer");
  (await replyTo(app.call(await app.token({ scope }), urlOf(gate)))).expect("allowed");
});

test("step-up: the client reads what to ask the provider for", async () => {
  const error = await challenged(
    "insufficient_user_authentication",
    app.call(await app.token(), urlOf(gate, "/refunds")),
  );
  const { acr_values: acr, max_age: age } = challenge(error, "bearer");
  assert.deepEqual({ acr, age }, { acr: "mfa hardware-key", age: "300" });
});

test("a client that knows only the API's URL finds the provider, gets a token and passes", async () => {
  const withoutToken = (url, request) => viaLoadBalancer(url, { ...request, headers: {} });
  const error = await challenged("missing_token", app.call("none", AUDIENCE, { send: withoutToken }));
  const parameters = challenge(error, "bearer");
  assert.equal(parameters.error, undefined);

  const resource = new URL(AUDIENCE);
  const fetchAdvertised = (url, request) => {
    assert.equal(url, parameters.resource_metadata);
    return viaLoadBalancer(url, request);
  };
  const response = await oauth.resourceDiscoveryRequest(resource, { [oauth.customFetch]: fetchAdvertised });
  const metadata = await oauth.processResourceDiscoveryResponse(resource, response);
  assert.deepEqual(metadata.authorization_servers, [idp.issuer]);
  assert.equal(metadata.resource_name, "Orders");

  const newcomer = await Application.discover(metadata.authorization_servers[0]);
  const token = await newcomer.token({ resource: metadata.resource, scope: metadata.scopes_supported.join(" ") });
  (await replyTo(newcomer.call(token, AUDIENCE, { send: viaLoadBalancer }))).expect("allowed");
});
