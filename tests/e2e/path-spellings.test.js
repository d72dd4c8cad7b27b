// A path must not mean one thing to the filter and another to the backend.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { openLab, outcomes } from "../support/lab.js";

const routes = [
  { path: "/admin/*", auth: "deny" },
  { path: "/api/v1/keys", auth: "deny" },
  { path: "/users/{id}/*", claims: { sub: { equals_param: "id" } } },
  { path: "/files/{name}/*" },
  { path: "/*", auth: "none" },
];
const lab = await openLab();
const { idp, gate } = await lab.setUp({}, { routes });
const anyCase = await lab.serve({ providers: [idp.config()], routes, case_insensitive_paths: true });
const noRoutes = await lab.serve({ providers: [idp.config()] });
const token = idp.token();

describe("dot segments are refused even where no route tells paths apart", () => {
  outcomes((path) => noRoutes.send({ path, token }), {
    ambiguous_path: [
      ...["/a/../b", "/a/./b", "/..", "/.", "/a/..", "/a/.?q", "/a/%2e%2e/b", "/a/%2E./b", "/a/.%2e/b", "/a/%2e/b"],
      ...["/a/..%2fb", "/a%2F..%2Fb", "/a/..%5cb", "/a\\..\\b", "/a/..;x=1/b", "/a/.;/b", "/a/%2e%2e;/b"],
    ],
    allowed: ["/a/.../b", "/a/..b", "/a/b..", "/.well-known/x", "/a?next=/../b", "/a//b;c/%2F\\D"],
  });
});

describe("readings that lead to another route", () => {
  outcomes((path) => gate.send({ path }), {
    access_denied: ["/admin", "/admin/", "/%61%64min/x", "/admin//x;y/%2Fz", "/api/v1/keys/", "/api/v%31/keys?x"],
    ambiguous_path: [
      ...["/admin%2Fx", "/admin%2fx", "/admin%5Cx", "/admin\\x", "/%2Fadmin", "/\\admin", "//admin", "///admin/x"],
      ...["/admin;v=1", "/admin;/x", "/;x/admin", "/Admin", "/%41dmin/x", "/api//v1/keys", "/api/v1/keys//"],
      ...["/api/v1/keys;jsessionid=1", "/api/v1/keys%2F", "/API;a%5C/v1//Keys", "/api%2F%2Fv1\\keys"],
    ],
  });
});

describe("where all readings agree, the path goes on unchanged", () => {
  const paths = [
    "/Blog//2024;draft/a%2Fb",
    "/x\\admin",
    "/administrator",
    "/%7euser/%zz/%",
    "/caf%C3%A9/%ff",
    "/a?b=//%2F;",
  ];
  for (const path of paths) {
    test(path, async () => assert.equal((await gate.send({ path })).upstream.url, path));
  }
});

describe("a parameter that a condition compares must have one value", () => {
  outcomes(([path, sub]) => gate.send({ path, token: idp.token({ sub }) }), {
    allowed: [
      ["/users/Ann/cart", "Ann"],
      ["/users/ann/a%2Fb;c//d", "ann"],
      ["/files/a;v=2/x", "anyone"],
      ["/files/a%2Fb/x", "anyone"],
    ],
    ambiguous_path: [
      ["/users/ann;bob/cart", "ann;bob"],
      ["/users/ann;bob/cart", "ann"],
      ["/users/bob%2Fann/cart", "bob/ann"],
      ["/users/bob%5Cann/cart", "bob\\ann"],
      ["/users//ann/cart", "ann"],
    ],
    access_denied: [["/users/Ann/cart", "ann"]],
  });
});

describe("case_insensitive_paths", () => {
  outcomes((path) => anyCase.send({ path, token }), {
    access_denied: ["/ADMIN/x", "/%41dmin", "/Api/V1/Keys", "/USERS/USER-7"],
    allowed: ["/USERS/user-7/Cart"],
    ambiguous_path: ["//ADMIN", "/Admin;x"],
  });
});

describe("request targets that are not a plain path", () => {
  const sendLine = (line) => gate.sendRaw(`${line} HTTP/1.1\r\nhost: api.test\r\nconnection: close\r\n\r\n`);

  test("an absolute URL is matched by its path", async () => {
    assert.match(await sendLine("GET http://api.test/admin/x"), /^HTTP\/1.1 403 .*access_denied/s);
    assert.match(await sendLine("GET http://api.test/blog"), /^HTTP\/1.1 200 /);
  });

  for (const line of ["GET /admin#x", "GET admin", "OPTIONS *", "CONNECT api.test:443"]) {
    test(`${line} does not reach the backend`, async () => {
      const before = lab.backend.count;
      assert.match(await sendLine(line), /^HTTP\/1.1 4\d\d /);
      assert.equal(lab.backend.count, before);
    });
  }
});

test("no mix of separators, parameters and letter case gets round a route", async () => {
  const separators = ["/", "//", "%2F", "%5c", "\\", ";a/", "/;a/", "/./"];
  const connection = await gate.connectHttp2();
  const passed = [];
  for (const first of separators) {
    for (const second of separators) {
      for (const last of ["keys", "KEYS", "k%65ys", "keys;a", "keys/"]) {
        const path = `/api${first}v1${second}${last}`;
        const { outcome } = await connection.send({ path });
        if (outcome !== "access_denied" && outcome !== "ambiguous_path") passed.push(`${path}: ${outcome}`);
      }
    }
  }
  connection.close();
  assert.deepEqual(passed, []);
});
