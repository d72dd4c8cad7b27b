// Hosts, headers, cookies and parameters that a backend would read as something other than what was checked.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";

const lab = await openLab();
const idp = await lab.provider();
const providers = [idp.config()];
const byHost = await lab.serve({ providers, routes: [{ hosts: "staff.shop.test", auth: "deny" }, { auth: "none" }] });
const bySubdomain = await lab.serve({ providers, tenants: { from: { subdomain_of: "shop.test" }, match_claim: true } });
const gate = await lab.serve({
  providers,
  token_from: [{ header: "authorization" }, { header: "x-api-token" }, { cookie: "api_token" }, { query: "api_token" }],
  tenants: { from: { header: "x-org-id" }, match_claim: true },
  forward: { claims: { "x-user-mail": "email" }, payload_header: "x-all-claims" },
  routes: [{ path: "/open", auth: "none" }],
});

const MALFORMED = [
  "ann@staff.shop.test",
  "www.shop.test:80@staff.shop.test",
  "staff.shop.test,www.shop.test",
  "staff.shop.test:80:80",
  "staff.shop.test;v=1",
  "%73taff.shop.test",
  "[::1]staff.shop.test",
];

describe("a host that is not host[:port]", () => {
  for (const host of MALFORMED) {
    test(`${host} picks no route and no tenant`, async () => {
      // Envoy itself refuses some of them, with the same status.
      assert.equal((await byHost.send({ host })).status, 400);
      assert.equal((await bySubdomain.send({ host, token: idp.token() })).status, 400);
    });
  }
  outcomes((host) => byHost.send({ host }), {
    allowed: ["www.shop.test", "order_service:8080", "192.0.2.7", "[2001:db8::1]:8443", "xn--bcher-kva.test"],
    access_denied: ["STAFF.shop.test.:443"],
  });
});

describe("a header that a CGI-style backend takes for one of the filter's", () => {
  const twins = [
    "x.auth.subject",
    "x_auth.tenant",
    "x.auth-shadow_denied",
    "x~auth~scopes",
    "x.user.mail",
    "x.all_claims",
    "x.org.id",
    "x.api.token",
  ];
  const headers = Object.fromEntries([...twins, "x.auth.other"].map((name) => [name, "forged"]));
  const survivors = (seen) => Object.keys(seen).filter((name) => seen[name][0] === "forged");

  for (const path of ["/orders", "/open"]) {
    test(`is removed on ${path}`, async () => {
      const { upstream } = await gate.send({ path, token: idp.token(), headers });
      assert.deepEqual(survivors(upstream.headers), ["x.auth.other"]);
    });
  }

  test("is removed from the trailers, as a token and a tenant are", async () => {
    const trailers = { ...headers, "x-org-id": "forged", "x-api-token": "forged" };
    const { upstream } = await gate.send({ method: "POST", token: idp.token(), body: "x", trailers });
    assert.deepEqual(survivors(upstream.trailers), ["x.auth.other"]);
  });
});

describe("beside the checked token, no other stays under a name that some backends fold into its source's", () => {
  const unchecked = idp.token({ sub: "root" }, { key: new SigningKey() });
  for (const name of ["API_TOKEN", "api.token", "api+token", "api%2Etoken"]) {
    test(`the parameter ${name}`, async () => {
      const { upstream } = await gate.send({ path: `/orders?page=2&${name}=${unchecked}`, token: idp.token() });
      assert.equal(upstream.url, "/orders?page=2");
    });
  }
  for (const name of ["Api_Token", "api.token"]) {
    test(`the cookie ${name}`, async () => {
      const reply = await gate.send({ token: idp.token(), headers: { cookie: `${name}=${unchecked}; lang=pt` } });
      assert.equal(reply.forwarded("cookie"), "lang=pt");
    });
  }
});
