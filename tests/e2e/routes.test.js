import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { openLab, outcomes } from "../support/lab.js";

const routes = [
  { path: ["/", "/status", "/assets/*"], auth: "none" },
  { path: "/assets/private/*", auth: "deny" },
  { path: "/items/{id}/photo", auth: "none" },
  { path: "/slash/", auth: "none" },
  { path: "/catalog/*", methods: ["get", "Options"], auth: "none" },
  { path: "/probe", methods: "HEAD", auth: "none" },
  { hosts: ["Docs.Test", "*.cdn.test"], auth: "none" },
  { path: "/upload", methods: "PUT", hosts: "files.test", auth: "none" },
  { path: "/news", auth: "optional", scopes: "read" },
  { path: "/debug/*", auth: "deny" },
  { path: "/partner", audience: ["partner", "reseller"] },
  { path: ["/report*", "/jobs/{id}:watch"], auth: "none" },
  { path: "/users/{id}:export", claims: { sub: { equals_param: "id" } } },
  { path: "/profile", required_claims: "email" },
];
const lab = await openLab();
const { idp, gate } = await lab.setUp({ required_claims: "sub" }, { routes });

// With no token, `allowed` means that an open route matched and `missing_token` that none did.
describe("paths", () => {
  outcomes((path) => gate.send({ path }), {
    allowed: [
      ...["/", "/?a=1", "/status", "/status/", "/status?verbose", "/status/?next=/orders", "/%73tatu%73"],
      ...["/assets", "/assets/", "/assets/css/site.css", "/slash", "/slash/", "/items/7/photo", "/items/a%20b/photo"],
    ],
    missing_token: [
      ...["/statuses", "/status/more", "/x/status", "/orders?/status", "/assets-old", "/assets.zip", "/%2573tatus"],
      ...["/items/photo", "/items/7/8/photo", "/items/7", "/status%3Fx", "/status%20"],
    ],
  });

  test("the first route that matches wins over a more specific one", async () => {
    await gate.expect("allowed", { path: "/assets/private/key" });
  });
});

describe("a prefix that ends inside a segment", () => {
  outcomes((path) => gate.send({ path }), {
    allowed: ["/report", "/reports", "/report/1", "/reports/1/a?b", "/%72eport.csv"],
    missing_token: ["/repor", "/x/report", "/areport"],
    ambiguous_path: ["/REPORTS", "//reports", "/reports/../orders"],
  });
});

describe("a verb after a parameter", () => {
  outcomes((path) => gate.send({ path }), {
    allowed: ["/jobs/7:watch", "/jobs/7:watch/", "/jobs/a:b:watch", "/jobs/7:%77atch?x"],
    missing_token: [
      "/jobs/7",
      "/jobs/7:purge",
      "/jobs/7:watch:purge",
      "/jobs/:watch",
      "/jobs/7:watch/x",
      "/jobs/7watch",
    ],
    ambiguous_path: ["/jobs/7%3Awatch", "/jobs/7:WATCH", "/jobs/7;x:watch", "/jobs/7%2F8:watch"],
  });

  test("the parameter is what comes before it", async () => {
    await gate.expect("allowed", { path: "/users/user-7:export", token: idp.token() });
    await gate.expect("access_denied", { path: "/users/user-8:export", token: idp.token() });
    await gate.expect("access_denied", { path: "/users/user-7:export", token: idp.token({ sub: "user-7:export" }) });
  });
});

describe("methods", () => {
  outcomes((method) => gate.send({ method, path: "/catalog/1" }), {
    allowed: ["GET", "HEAD", "OPTIONS"],
    missing_token: ["POST", "PUT", "PATCH", "DELETE"],
  });

  test("HEAD does not cover GET", async () => {
    await gate.expect("allowed", { method: "HEAD", path: "/probe" });
    await gate.expect("missing_token", { path: "/probe" });
  });
});

describe("hosts", () => {
  outcomes((host) => gate.send({ host }), {
    allowed: [
      "docs.test",
      "DOCS.TEST",
      "docs.test:8443",
      "docs.test.",
      "docs.test.:80",
      "eu.cdn.test",
      "EU.CDN.test.:1",
    ],
    missing_token: ["cdn.test", "evilcdn.test", "eu.cdn.test.evil.test", "a.docs.test", "docs.testing", "[::1]:80"],
    invalid_request: [
      "x@docs.test",
      "docs.test:80@api.test",
      "docs.test,x",
      "docs.test:x",
      "docs.test..",
      "%64ocs.test",
    ],
  });
});

describe("path, method and host must all match", () => {
  const upload = { path: "/upload", method: "PUT", host: "files.test" };
  outcomes((change) => gate.send({ ...upload, ...change }), {
    allowed: [{}],
    missing_token: [{ path: "/download" }, { method: "POST" }, { host: "api.test" }],
  });
});

describe("auth", () => {
  test("none reads no token, good or bad", async () => {
    for (const token of [idp.token(), "rubbish"]) {
      assert.equal((await gate.send({ path: "/status", token })).forwarded("x-auth-subject"), undefined);
    }
  });

  test("optional passes no token with no identity, and checks one in full", async () => {
    const path = "/news";
    assert.equal((await gate.send({ path })).forwarded("x-auth-provider"), undefined);
    assert.equal((await gate.send({ path, token: idp.token() })).forwarded("x-auth-subject"), "user-7");
    await gate.expect("token_expired", { path, token: idp.token({ exp: 1 }) });
    await gate.expect("invalid_token_format", { path, token: "rubbish" });
    await gate.expect("insufficient_scope", { path, token: idp.token({ scope: "other" }) });
  });

  test("deny refuses whatever is sent", async () => {
    for (const token of [undefined, idp.token(), "rubbish"])
      await gate.expect("access_denied", { path: "/debug", token });
  });
});

test("a route's audience replaces the provider's", async () => {
  await gate.expect("allowed", { path: "/partner", token: idp.token({ aud: "reseller" }) });
  await gate.expect("invalid_audience", { path: "/partner", token: idp.token() });
  await gate.expect("invalid_audience", { token: idp.token({ aud: "reseller" }) });
});

test("a route's required claims add to the provider's", async () => {
  const path = "/profile";
  await gate.expect("allowed", { path, token: idp.token({ email: "a@b.test" }) });
  await gate.expect("missing_required_claim", { path, token: idp.token() });
  await gate.expect("missing_required_claim", { path, token: idp.token({ email: "a@b.test", sub: undefined }) });
});
