import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { openLab, outcomes } from "../support/lab.js";

const sources = [
  { header: "X-Api-Token", prefix: "Token " },
  { cookie: "session" },
  { query: "access_token" },
  { header: "x-bare" },
  { header: "authorization" },
];
const routes = [{ path: "/open", auth: "none" }];
const lab = await openLab();
const { idp, gate: plain } = await lab.setUp();
const keeping = await lab.serve({ providers: [idp.config()], token_from: sources });
const removing = await lab.serve({ providers: [idp.config()], token_from: sources, forward: { token: false }, routes });
const cookieOnly = await lab.serve({ providers: [idp.config()], token_from: { cookie: "session" } });
const token = idp.token();
const expired = idp.token({ exp: 1 });

describe("the authorization header", () => {
  outcomes((authorization) => plain.send({ headers: { authorization } }), {
    allowed: { "lower case": `bearer ${token}`, "upper case": `BEARER ${token}`, "more spaces": `Bearer   ${token} ` },
    missing_token: {
      empty: "",
      "a scheme alone": "Bearer",
      "no scheme": token,
      "no space": `Bearer${token}`,
      Basic: "Basic YW5uOnB3",
      "a longer scheme": `Bearers ${token}`,
    },
    invalid_request: {
      "the same token twice": [`Bearer ${token}`, `Bearer ${token}`],
      "Basic, then a token": ["Basic YW5uOnB3", `Bearer ${token}`],
      "a token, then Basic": [`Bearer ${token}`, "Basic YW5uOnB3"],
    },
  });

  test("is the only source by default", async () => {
    const headers = { cookie: `access_token=${token}` };
    await plain.expect("missing_token", { path: `/orders?access_token=${token}`, headers });
  });

  test("is neither read nor removed where it is no source", async () => {
    await cookieOnly.expect("missing_token", { token });
    const headers = { authorization: "Basic YW5uOnB3", cookie: `session=${token}` };
    assert.equal((await cookieOnly.send({ headers })).forwarded("authorization"), "Basic YW5uOnB3");
  });
});

describe("other headers", () => {
  outcomes((headers) => keeping.send({ headers }), {
    allowed: { "with the prefix": { "x-api-token": `Token ${token}` }, "with none set": { "x-bare": token } },
    missing_token: { "without the prefix": { "x-api-token": token }, "only the prefix": { "x-api-token": "Token " } },
    invalid_request: { repeated: { "x-bare": [token, token] } },
  });
});

describe("cookies", () => {
  outcomes((cookie) => keeping.send({ headers: { cookie } }), {
    allowed: {
      alone: `session=${token}`,
      "among others": `a=1; session=${token}; b=x=y`,
      "with no spaces": `a=1;session=${token};b=2`,
      quoted: `session="${token}"`,
      "in a second header": ["a=1", `session=${token}`],
      "beside bytes that are not UTF-8": `a=\xff\xfe; session=${token}`,
    },
    missing_token: {
      empty: "session=",
      "a longer name": `old_session=${token}; session2=${token}`,
      "inside another's value": `next=session=${token}`,
    },
    invalid_request: {
      twice: `session=${token}; session=${expired}`,
      "in two headers": [`session=${token}`, `session=${expired}`],
    },
  });
});

describe("the query", () => {
  outcomes((query) => keeping.send({ path: `/orders?${query}` }), {
    allowed: {
      alone: `access_token=${token}`,
      "among others": `a&b=1&access_token=${token}&c=%zz`,
      "percent-encoded": `access_token=${token.replaceAll(".", "%2E")}`,
    },
    missing_token: { empty: "access_token=", "a longer name": `my_access_token=${token}` },
    invalid_request: {
      twice: `access_token=${token}&access_token=${expired}`,
      "twice, once with an encoded name": `access_token=${token}&access%5Ftoken=${expired}`,
    },
  });
});

/** A request with a token in every source. */
const everywhere = (first, others) => ({
  token: others,
  path: `/orders?a=1&access_token=${others}&b=%20`,
  headers: { "x-api-token": `Token ${first}`, cookie: `a=1; session=${others}; b=2`, "x-bare": others },
});

describe("with several sources", () => {
  test("the first that holds a token decides, with no falling back", async () => {
    await keeping.expect("allowed", everywhere(token, expired));
    await keeping.expect("token_expired", everywhere(expired, token));
    await keeping.expect("allowed", { token, headers: { cookie: "session=" } });
  });

  test("the backend sees the checked token and no other", async () => {
    const reply = await keeping.send(everywhere(token, expired));
    assert.equal(reply.forwarded("x-api-token"), `Token ${token}`);
    assert.deepEqual([reply.upstream.url, reply.forwarded("cookie")], ["/orders?a=1&b=%20", "a=1; b=2"]);
    assert.ok(!reply.body.includes(expired));
  });

  test("a token header spelled with underscores is not read, and is removed", async () => {
    await keeping.expect("missing_token", { headers: { x_bare: token } });
    const reply = await keeping.expect("allowed", { token, headers: { x_bare: expired, "x_api-token": expired } });
    assert.ok(!reply.body.includes(expired));
  });
});

describe("forward.token: false", () => {
  for (const path of ["/orders", "/open"]) {
    test(`empties every source on ${path}, and leaves the rest`, async () => {
      const reply = await removing.send({ ...everywhere(token, token), path: `${path}?access_token=${token}&b=%20` });
      assert.deepEqual([reply.upstream.url, reply.forwarded("cookie")], [`${path}?b=%20`, "a=1; b=2"]);
      assert.ok(!reply.body.includes(token));
    });
  }

  test("leaves no empty query or cookie header behind", async () => {
    assert.equal((await removing.send({ path: `/orders?access_token=${token}` })).upstream.url, "/orders");
    assert.equal((await removing.send({ headers: { cookie: `session=${token}` } })).forwarded("cookie"), undefined);
  });
});
