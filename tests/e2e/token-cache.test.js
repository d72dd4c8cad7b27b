import assert from "node:assert/strict";
import { test } from "node:test";
import { now, SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { untilTime } from "../support/wait.js";

const lab = await openLab();

/** Sends a token twice, and makes sure that the second verdict came from the cache. */
async function warm(gate, request) {
  await gate.expect("allowed", request);
  assert.deepEqual(await lab.counted(() => gate.send(request)), { allowed: 1, "cache.hit": 1 });
}

test("a cached token is forwarded with the same headers", async () => {
  const { idp, gate } = await lab.setUp({}, { forward: { claims: { "x-name": "name" }, payload_header: "x-claims" } });
  const request = { token: idp.token({ name: "Ünal", tenant_id: "t" }), headers: { "x-request-id": "1" } };
  const first = await gate.send(request);
  await warm(gate, request);
  assert.deepEqual((await gate.send(request)).upstream, first.upstream);
});

test("a cached token meets each route's demands afresh", async () => {
  const routes = [
    { path: "/audience", audience: "other" },
    { path: "/skew", clock_skew_seconds: 0 },
    { path: "/scope", scopes: "admin" },
    { path: "/required", required_claims: "email" },
    { path: "/users/{id}", claims: { sub: { equals_param: "id" } } },
    { path: "/binding", require_binding: "dpop" },
    { path: "/step-up", acr_values: "mfa" },
    { path: "/login", token_kind: "id", audience: "shop" },
  ];
  const { idp, gate } = await lab.setUp({ clock_skew_seconds: 300 }, { routes });
  const token = idp.token({ nbf: now() + 200 }, { header: { typ: "at+jwt" } });
  await warm(gate, { token, path: "/users/user-7" });
  const refusals = {
    "/audience": "invalid_audience",
    "/skew": "token_not_yet_valid",
    "/scope": "insufficient_scope",
    "/required": "missing_required_claim",
    "/users/user-8": "access_denied",
    "/binding": "binding_mismatch",
    "/step-up": "insufficient_user_authentication",
    "/login": "wrong_token_kind",
  };
  for (const [path, code] of Object.entries(refusals)) {
    await gate.expect(code, { token, path });
    await gate.expect("allowed", { token });
  }
});

test("a cached token expires, ages past max_age, and comes of age", async () => {
  const routes = [{ path: "/fresh", max_age_seconds: 6 }];
  const { idp, gate } = await lab.setUp({ clock_skew_seconds: 0 }, { routes });
  await gate.expect("allowed", { token: idp.token() });
  const turn = now() + 6;
  const expiring = { token: idp.token({ exp: turn }) };
  const ageing = { token: idp.token({ auth_time: turn - 6 }), path: "/fresh" };
  const early = { token: idp.token({ nbf: turn }) };
  await gate.expect("token_not_yet_valid", early);
  await gate.expect("allowed", expiring);
  await gate.expect("allowed", ageing);
  await untilTime(turn + 1);
  await gate.expect("token_expired", expiring);
  await gate.expect("insufficient_user_authentication", ageing);
  await gate.expect("allowed", early);
});

test("a token that shares all but one segment with a cached one is checked", async () => {
  const { idp, gate } = await lab.setUp();
  const token = idp.token();
  await warm(gate, { token });
  const other = idp.token({ sub: "user-8" }, { header: { typ: "jwt" } }).split(".");
  for (const index of other.keys()) {
    await gate.expect("signature_invalid", { token: token.split(".").with(index, other[index]).join(".") });
  }
});

for (const [change, kidKept, code] of [
  ["leaves the set", false, "key_not_found"],
  ["is replaced under the same kid", true, "signature_invalid"],
]) {
  test(`a cached token stops passing when its key ${change}`, async () => {
    const { idp, gate } = await lab.setUp({ jwks_cooldown_seconds: 0 });
    const token = idp.token();
    await warm(gate, { token });
    const next = new SigningKey();
    idp.keys = [next.jwk(), ...(kidKept ? [new SigningKey().jwk({ kid: idp.key.kid })] : [])];
    await gate.expect("allowed", { token: idp.token({}, { key: next }) });
    await gate.expect(code, { token });
  });
}

test("token_cache_size 0 verifies every request", async () => {
  const { idp, gate } = await lab.setUp({}, { token_cache_size: 0 });
  const token = idp.token();
  await gate.expect("allowed", { token });
  const counts = await lab.counted(() => gate.send({ token }));
  assert.deepEqual([counts["verify.host"], counts["cache.hit"]], [1, undefined]);
});

test("the cache holds no more than token_cache_size", async () => {
  const { idp, gate } = await lab.setUp({}, { token_cache_size: 4 });
  const tokens = Array.from({ length: 40 }, (_, index) => idp.token({ jti: `${index}` }));
  const sendAll = async () => {
    for (const token of tokens.reverse()) await gate.expect("allowed", { token });
  };
  await sendAll();
  assert.ok((await lab.counted(sendAll))["verify.host"] >= 36);
});

test("the cache holds no more than 32 MiB, however few tokens that is", async () => {
  const { idp, gate } = await lab.setUp({ max_token_bytes: 60_000, timeout_seconds: 60 }, {}, { direct: true });
  const tokens = Array.from({ length: 900 }, (_, index) => idp.token({ jti: `${index}`, pad: "x".repeat(40_000) }));
  const sendAll = async () => {
    for (const token of tokens.reverse()) assert.equal((await gate.send({ token })).status, 200);
  };
  await sendAll();
  const hits = (await lab.counted(sendAll))["cache.hit"];
  assert.ok(hits > 0 && hits * 40_000 <= 32 * 1024 * 1024, `${hits} tokens were kept`);
});
