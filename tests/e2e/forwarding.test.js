// What the backend gets.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { now } from "../support/keys.js";
import { openLab } from "../support/lab.js";

const config = {
  forward: {
    claims: { "X-Value": "v", "x-roles": "realm.roles", "x-pod": "/k8s.io/pod", x_legacy: "legacy" },
    payload_header: "x-claims",
  },
  routes: [
    { path: "/open", auth: "none" },
    { path: "/optional", auth: "optional" },
  ],
};
const lab = await openLab();
const { idp, gate } = await lab.setUp({}, config);
const send = (claims) => gate.send({ token: idp.token(claims) });

describe("identity headers", () => {
  test("come from the token", async () => {
    const exp = now() + 900;
    assert.deepEqual((await send({ exp: exp + 0.75, tenant_id: "north" })).identity, {
      subject: "user-7",
      issuer: idp.issuer,
      "client-id": "shop",
      tenant: "north",
      scopes: "read write",
      provider: idp.name,
      "token-type": "Bearer",
      "expires-at": String(exp),
    });
  });

  test("are left out where the token has nothing to say", async () => {
    const { identity } = await send({ sub: undefined, client_id: undefined, scope: undefined, tenant_id: null });
    assert.deepEqual(Object.keys(identity).sort(), ["expires-at", "issuer", "provider", "token-type"]);
  });

  test("merge the scope claims in the order granted", async () => {
    assert.equal((await send({ scope: "z  a", scp: ["m"] })).identity.scopes, "z a m");
  });

  test("are encoded like any other value", async () => {
    const { identity } = await send({ sub: "a\r\nx-admin: 1", client_id: "é", tenant_id: " t", scope: "a\nb" });
    assert.deepEqual(
      [identity.subject, identity["client-id"], identity.tenant, identity.scopes],
      ["a%0D%0Ax-admin: 1", "%C3%A9", "%20t", "a%0Ab"],
    );
  });
});

describe("a claim as a header", () => {
  const values = [
    ["plain text, with a comma", "plain text, with a comma"],
    ["50% off", "50%25 off"],
    ["Ünal 😀", "%C3%9Cnal %F0%9F%98%80"],
    ["\0\t\x1b\x7f", "%00%09%1B%7F"],
    [" padded ", "%20padded%20"],
    [42, "42"],
    [-1.5, "-1.5"],
    [false, "false"],
    [{ a: [1, "x y"] }, '{"a":[1,"x y"]}'],
    [["a", "b,c", 3, true], "a,b%2Cc,3,true"],
    [[{ a: 1, b: 2 }], '{"a":1%2C"b":2}'],
    [null, undefined],
    [undefined, undefined],
  ];
  for (const [v, header] of values) {
    test(`${JSON.stringify(v)} gives ${header}`, async () => {
      assert.equal((await send({ v })).forwarded("x-value"), header);
    });
  }

  test("is found by a dotted path or a pointer", async () => {
    const reply = await send({ realm: { roles: ["a", "b"] }, "k8s.io": { pod: "web-1" } });
    assert.deepEqual([reply.forwarded("x-roles"), reply.forwarded("x-pod")], ["a,b", "web-1"]);
  });
});

test("payload_header holds every claim as base64url JSON", async () => {
  const claims = idp.claims({ name: "Ünal ???>>>", nested: { list: [1, null] } });
  const value = (await gate.send({ token: idp.key.sign(claims) })).forwarded("x-claims");
  assert.match(value, /^[\w-]+$/);
  assert.deepEqual(JSON.parse(Buffer.from(value, "base64url")), claims);
});

test("the rest of the request goes on as it came", async () => {
  const token = idp.token();
  const headers = { "x-auth-other": "kept", "x-many": ["1", "2"] };
  const { upstream } = await gate.send({ token, method: "PATCH", path: "/orders/1?a=%2f", headers, body: "hello" });
  assert.deepEqual([upstream.method, upstream.url, upstream.body], ["PATCH", "/orders/1?a=%2f", "hello"]);
  assert.deepEqual(upstream.headers.authorization, [`Bearer ${token}`]);
  assert.deepEqual([upstream.headers["x-auth-other"], upstream.headers["x-many"]], [["kept"], ["1", "2"]]);
});

describe("a client's copies are removed", () => {
  const identity = "subject issuer client-id tenant scopes provider token-type expires-at shadow-denied".split(" ");
  const names = [...identity.map((name) => `x-auth-${name}`), "x-value", "x-roles", "x-claims", "x-legacy"];
  const spellings = names.flatMap((name) => [name.toUpperCase(), name.replaceAll("-", "_"), name.replace("-", "_")]);
  const headers = Object.fromEntries(spellings.map((name) => [name, ["forged", "forged"]]));
  const bare = idp.token({ sub: undefined, client_id: undefined, scope: undefined });
  const requests = {
    "with a full token": { token: idp.token({ v: 1, tenant_id: "t" }) },
    "with a token that sets few of them": { token: bare },
    "on an open route": { path: "/open" },
    "on an optional route": { path: "/optional" },
  };
  for (const [name, request] of Object.entries(requests)) {
    test(name, async () => {
      assert.doesNotMatch((await gate.expect("allowed", { ...request, headers })).body, /forged/);
    });
  }

  test("from trailers", async () => {
    const trailers = { "x-auth-subject": "forged", x_value: "forged", "x-checksum": "kept" };
    for (const request of Object.values(requests)) {
      const { upstream } = await gate.send({ ...request, method: "POST", body: "a", trailers });
      assert.deepEqual(upstream.trailers, { "x-checksum": ["kept"] });
    }
  });
});

test("a client cannot have an identity header dropped as hop-by-hop", async () => {
  const reply = await gate.send({ token: idp.token(), headers: { connection: "close, x-auth-subject" } });
  assert.equal(reply.identity.subject, "user-7");
});
