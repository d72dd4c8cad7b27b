// forward.metadata, beside the metadata that jwt_authn writes.
import "./support.js";
import assert from "node:assert/strict";
import { after, describe, test } from "node:test";
import { AccessLog } from "../support/access-log.js";
import { DRIVERS, listener, tokengateFilter, typed } from "../support/bootstrap.js";
import { startGateway } from "../support/gateway.js";
import { openLab } from "../support/lab.js";
import { AUDIENCE, Provider } from "../support/provider.js";

const JWT_AUTHN = "envoy.filters.http.jwt_authn";
const lab = await openLab();
const idp = await Provider.start();
const provider = idp.config({ jwks: { keys: idp.keys } });
const isNested = !/\/1\.39\./.test(JSON.parse(await lab.envoy.admin("/server_info")).version);
const NESTED = { skip: !isNested && "needs Envoy 1.40" };

const jwtAuthn = {
  name: "jwt_authn",
  typed_config: typed("envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication", {
    providers: {
      idp: {
        issuer: idp.issuer,
        audiences: [AUDIENCE],
        local_jwks: { inline_string: JSON.stringify({ keys: idp.keys }) },
        payload_in_metadata: "payload",
      },
    },
    rules: [{ match: { prefix: "/" }, requires: { provider_name: "idp" } }],
  }),
};

/** Each rule opens the path of its name to tokens whose claim matches. */
function rbac(prefix, rules) {
  const policy = ([name, [path, value]]) => {
    const metadata = { filter: JWT_AUTHN, path: [...prefix, ...path].map((key) => ({ key })), value };
    return [name, { permissions: [{ url_path: { path: { exact: `/${name}` } } }], principals: [{ metadata }] }];
  };
  const policies = Object.fromEntries(Object.entries(rules).map(policy));
  return { name: "rbac", typed_config: typed("envoy.extensions.filters.http.rbac.v3.RBAC", { rules: { policies } }) };
}

const has = (exact) => ({ list_match: { one_of: { string_match: { exact } } } });
const FLAT = {
  sub: [["sub"], { string_match: { exact: "änn" } }],
  groups: [["groups"], has("ops")],
  level: [["level"], { double_match: { range: { start: 2.5, end: 9 } } }],
  verified: [["verified"], { bool_match: true }],
};
const RULES = { ...FLAT, roles: [["realm_access", "roles"], has("admin")] };
const MATCHING = { sub: "änn", groups: ["dev", "ops"], level: 2.5, verified: true, realm_access: { roles: ["admin"] } };
const OTHER = { sub: "bob", groups: "ops", level: "3", verified: false, realm_access: { roles: [] } };

const guarded = (metadata) => tokengateFilter({ providers: [provider], forward: { metadata } });
const shared = rbac(["payload"], RULES);
const { envoy, stop } = await startGateway({
  providers: [idp],
  listeners: [
    listener("flat", { filters: [guarded(JWT_AUTHN), rbac([], FLAT)] }),
    listener("theirs", { filters: [jwtAuthn, shared] }),
    ...(isNested ? [listener("ours", { filters: [guarded({ namespace: JWT_AUTHN, key: "payload" }), shared] })] : []),
  ],
});
after(stop);

async function assertStatuses(name, rules) {
  for (const [claims, status] of [
    [MATCHING, 200],
    [OTHER, 403],
    [{}, 403],
  ]) {
    for (const rule of Object.keys(rules)) {
      const reply = await envoy.client(name).send({ token: idp.token(claims), path: `/${rule}` });
      assert.equal(reply.status, status, `${name} /${rule}`);
    }
  }
}

describe("an RBAC filter", () => {
  test("written for jwt_authn works unchanged", NESTED, async () => {
    await assertStatuses("theirs", RULES);
    await assertStatuses("ours", RULES);
  });

  test("reads claims straight from a namespace", () => assertStatuses("flat", FLAT));
});

describe("an access log", () => {
  async function logged(config, request) {
    const log = Object.assign(new AccessLog(lab.envoy), {
      fields: { id: "%REQ(x-test-id)%", claims: "%DYNAMIC_METADATA(auth)%" },
    });
    const gate = await lab.serve(
      { providers: [provider], forward: { metadata: "auth" }, ...config },
      { accessLog: log },
    );
    return (await log.entry(gate, request)).claims;
  }

  test("shows every shape of claim", NESTED, async () => {
    const claims = idp.claims({
      ...MATCHING,
      none: null,
      empty: [],
      mixed: [1, [true], { a: {} }],
      long: "x".repeat(300),
    });
    assert.deepEqual(await logged({}, { token: idp.token(claims) }), JSON.parse(JSON.stringify(claims)));
  });

  test("loses nothing to a claim that nests deeper than protobuf reads", async () => {
    const deep = JSON.parse(`${'{"a":'.repeat(60)}1${"}".repeat(60)}`);
    const claims = await logged({}, { token: idp.token({ sub: "ann", deep }) });
    assert.equal(claims.sub, "ann");
  });

  test("shows no claims of a token that did not pass", async () => {
    const request = { token: idp.token({ sub: "ann" }) };
    for (const config of [{ mode: "shadow", routes: [{ scopes: "admin" }] }, { routes: [{ auth: "none" }] }]) {
      assert.equal((await logged(config, request))?.sub, undefined);
    }
  });
});

describe("does not load", () => {
  const config = (metadata) => ({ providers: [provider], forward: { metadata } });

  test("in the wasm module", async () => {
    const { accepted, log } = await lab.offer(config("auth"), { module: DRIVERS.wasm.path });
    assert.ok(!accepted);
    assert.match(log, /forward\.metadata/);
  });

  test("with a key, on an Envoy that cannot nest", { skip: isNested && "needs Envoy 1.39" }, async () => {
    assert.match(await lab.complaint(config({ namespace: "auth", key: "payload" })), /Envoy 1\.40/);
  });
});
