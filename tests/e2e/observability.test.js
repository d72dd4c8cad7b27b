// Metrics, access logs and the filter's own log. Every test file also ends by searching its log for tokens.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { AccessLog } from "../support/access-log.js";
import { DRIVER } from "../support/bootstrap.js";
import { startGateway } from "../support/gateway.js";
import { Holder } from "../support/holder.js";
import { SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { answer, FAULTS, introspectedToken, Provider, unknownOpaqueToken } from "../support/provider.js";
import { until } from "../support/wait.js";

const lab = await openLab();
const metricsOf = (idp) => lab.envoy.stats(`${DRIVER.metrics}provider.${idp.name}.`);

describe("metrics", () => {
  test("count each request once", async () => {
    const { idp, gate } = await lab.setUp();
    const token = idp.token();
    const counts = await lab.counted(async () => {
      for (const request of [{ token }, { token }, { token }, {}, {}]) await gate.send(request);
    });
    assert.deepEqual(counts, {
      allowed: 3,
      "denied.missing_token": 2,
      "cache.miss": 1,
      "cache.hit": 2,
      "verify.host": 1,
    });
  });

  test("follow a provider's fetches and keys", async () => {
    const { idp, gate } = await lab.setUp({ jwks_cooldown_seconds: 0 });
    await gate.expect("allowed", { token: idp.token() });
    const key = new SigningKey();
    idp.keys.push(key.jwk());
    await gate.expect("allowed", { token: idp.token({}, { key }) });
    await until("the gauge to show two keys", async () => (await metricsOf(idp)).keys === 2);
    assert.equal((await metricsOf(idp)).jwks_fetch_ok, 2);
    await until("the keys to age", async () => (await metricsOf(idp)).keys_age_seconds >= 1);

    idp.scripts.keys = FAULTS.down;
    await gate.expect("jwks_unavailable", { token: idp.token({}, { key: new SigningKey() }) });
    const { jwks_fetch_ok, jwks_fetch_failed, keys } = await metricsOf(idp);
    assert.deepEqual([jwks_fetch_ok, jwks_fetch_failed > 0, keys], [2, true, 2]);
  });

  test("count an inactive token as a call that worked", async () => {
    const { idp, gate } = await lab.setUp({ introspection: {} });
    await gate.expect("allowed", { token: idp.opaqueToken() });
    await gate.expect("token_revoked", { token: unknownOpaqueToken() });
    idp.scripts.introspection = FAULTS.down;
    await gate.expect("introspection_unavailable", { token: idp.opaqueToken() });
    const { introspection_ok, introspection_failed } = await metricsOf(idp);
    assert.deepEqual([introspection_ok, introspection_failed], [2, 1]);
  });
});

describe("filter state", () => {
  async function logging(config) {
    const accessLog = new AccessLog(lab.envoy);
    const { idp, gate } = await lab.setUp({ introspection: {} }, config, { accessLog });
    const stateFor = async (token) => {
      const { subject, provider, code } = await accessLog.entry(gate, { token });
      return { subject, provider, code };
    };
    return { idp, stateFor };
  }

  test("names who passed, also after a wait, and why others did not", async () => {
    const { idp, stateFor } = await logging({ forward: { filter_state: true } });
    for (const token of [idp.token(), idp.token(), idp.opaqueToken()]) {
      const { subject, provider } = await stateFor(token);
      assert.deepEqual([subject, provider], ["user-7", idp.name]);
    }
    assert.equal((await stateFor(unknownOpaqueToken())).code, "token_revoked");
    const forged = await stateFor(idp.token({}, { key: new SigningKey("ES256", { kid: idp.key.kid }) }));
    assert.deepEqual([forged.code, forged.subject], ["signature_invalid", null]);
  });

  test("has the code in shadow mode", async () => {
    const { stateFor } = await logging({ forward: { filter_state: true }, mode: "shadow" });
    assert.equal((await stateFor(undefined)).code, "missing_token");
  });

  test("is off by default", async () => {
    const { idp, stateFor } = await logging({});
    assert.deepEqual(await stateFor(idp.token()), { subject: null, provider: null, code: null });
  });
});

describe("the log", () => {
  test("says which provider failed and how", async () => {
    const idp = await lab.provider();
    idp.scripts.keys = answer(418, "");
    const gate = await lab.serve({ providers: [idp.config()] });
    await gate.expect("jwks_unavailable", { token: idp.token() });
    await until("the failure to be logged", () =>
      new RegExp(`${DRIVER.logLine}.*\\b${idp.name}\\b.*418`).test(lab.envoy.log()),
    );
    delete idp.scripts.keys;
  });

  test("keeps a provider's text on one line, with no control codes", async () => {
    const idp = await lab.provider();
    idp.keys.push(new SigningKey().jwk({ use: "enc", kid: "odd-kid\nsecond line\x1b[31m" }));
    await (await lab.serve({ providers: [idp.config()] })).expect("allowed", { token: idp.token() });
    await until("the skipped key to be logged", () => lab.envoy.log().includes("odd-kid"));
    assert.ok(!lab.envoy.log().includes("\nsecond line") && !lab.envoy.log().includes("\x1b"));
  });

  test("has no line for each request at the default level", async () => {
    const { idp, gate } = await lab.setUp({ introspection: {} });
    await gate.expect("allowed", { token: idp.token() });
    const logged = lab.envoy.log().length;
    for (let round = 0; round < 50; round++) {
      for (const token of [idp.token(), idp.token({ exp: 1 }), unknownOpaqueToken(), undefined])
        await gate.send({ token });
    }
    // Other tests' providers may log a retry meanwhile.
    const lines = lab.envoy.log().slice(logged).split("\n");
    assert.ok(lines.length < 25, lines.join("\n"));
  });

  test("holds no token, proof or secret even at the most detailed level", async (context) => {
    const idp = await Provider.start();
    const secrets = ["client-s3cret", "nonce-s3cret-of-some-length"];
    const main = {
      providers: [idp.config({ introspection: { client_id: "gate", client_secret: secrets[0] } })],
      token_from: [{ header: "authorization" }, { query: "t" }, { cookie: "t" }],
      dpop: { nonce: { secret: secrets[1] } },
    };
    const { envoy, stop } = await startGateway({ providers: [idp], configs: { main }, wasmLogLevel: "trace", secrets });
    context.after(stop);
    const client = envoy.client("main");
    const tokens = [idp.token(), idp.token({ exp: 1 }), `${idp.token()}=`, idp.opaqueToken(), unknownOpaqueToken()];
    for (const token of tokens) {
      await client.send({ token });
      await client.send({ path: `/orders?t=${token}` });
      await client.send({ path: `/a/../b?t=${token}` });
      await client.send({ headers: { cookie: `t=${token}` } });
    }
    const proving = new Holder((claims) => idp.token(claims)).request();
    (await client.send(proving)).expect("use_dpop_nonce");

    for (const status of [200, 400]) {
      idp.scripts.introspection = (response, _, call) => answer(status, { active: introspectedToken(call) })(response);
      tokens.push(unknownOpaqueToken());
      (await client.send({ token: tokens.at(-1) })).expect("introspection_unavailable");
    }
    const log = envoy.log();
    assert.match(log, new RegExp(DRIVER.logLine));
    const sensitive = [...tokens, proving.headers.dpop, ...secrets, btoa(`gate:${secrets[0]}`)];
    assert.deepEqual(
      sensitive.filter((text) => log.includes(text.slice(-24))),
      [],
    );
  });
});
