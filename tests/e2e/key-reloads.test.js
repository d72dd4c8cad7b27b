// Keys and spent proofs across rotations, reloads and rollbacks.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { cluster } from "../support/bootstrap.js";
import { Holder } from "../support/holder.js";
import { now, SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { answer, FAULTS } from "../support/provider.js";
import { reload } from "../support/reload.js";
import { until, untilTime } from "../support/wait.js";

const lab = await openLab();
const PATIENT = { timeout_seconds: 60 };
const configOf = (idp, settings) => ({ providers: [idp.config({ ...PATIENT, ...settings })] });

/** A listener whose first fetch is over, and a request that it has passed. */
async function warmedUp(settings = () => ({})) {
  const idp = await lab.provider();
  const gate = await lab.serve(configOf(idp, settings(idp)));
  const request = { token: idp.token() };
  await gate.expect("allowed", request);
  return { idp, gate, request };
}

/** Withdraws every key, and signs with a new one. */
function rotate(idp, kid) {
  idp.key = new SigningKey("ES256", { kid });
  idp.keys = [idp.key.jwk()];
}

const goDown = (idp) => (idp.scripts = { discovery: FAULTS.down, keys: FAULTS.down });

/** Changes of a provider's settings that leave its keys what they are. */
const CHANGES = {
  "its time-out and cooldown": () => ({ timeout_seconds: 50, jwks_cooldown_seconds: 20 }),
  "its cache's lifetime": () => ({ jwks_cache_ttl_seconds: 900, jwks_max_stale_seconds: 900 }),
  "its id and preset": () => ({ id: "renamed", preset: "keycloak" }),
  "a second issuer": (idp) => ({ issuer: [idp.issuer, "https://alias.test"] }),
  "introspection and userinfo": () => ({ introspection: {}, userinfo: {} }),
  "a jwks_uri in place of discovery": (idp) => ({ jwks_uri: idp.urls.keys }),
};

describe("a reload in an outage keeps the keys", { concurrency: true }, () => {
  for (const [name, change] of Object.entries(CHANGES)) {
    test(name, async () => {
      const { idp, gate } = await warmedUp();
      goDown(idp);
      await reload(lab, gate, configOf(idp, await change(idp)));
      await gate.expect("allowed", { token: idp.token() });
    });
  }
});

describe("a rollback brings no withdrawn key back, even in an outage", { concurrency: true }, () => {
  const moved = (idp) => ({ jwks_uri: (idp.urls.keys = `${idp.issuer}/moved`) });
  const renamed = async (idp) => {
    await lab.addCluster(cluster(`${idp.cluster}-renamed`, idp.port));
    return { cluster: `${idp.cluster}-renamed` };
  };
  for (const [name, change] of Object.entries({ ...CHANGES, "another jwks_uri": moved, "another cluster": renamed })) {
    test(name, async () => {
      const { idp, gate, request } = await warmedUp();
      await reload(lab, gate, configOf(idp, await change(idp)));
      rotate(idp);
      await gate.eventually("allowed", { token: idp.token() });
      await gate.expect("key_not_found", request);
      goDown(idp);
      await reload(lab, gate, configOf(idp));
      assert.match((await gate.send(request)).outcome, /^(key_not_found|jwks_unavailable|discovery_failed)$/);
    });
  }
});

describe("a reload", { concurrency: true }, () => {
  test("does not bring back an inline key that a fetch has withdrawn", async () => {
    const idp = await lab.provider();
    const [request, inline] = [{ token: idp.token() }, { jwks: { keys: idp.keys }, jwks_uri: idp.urls.keys }];
    rotate(idp);
    const gate = await lab.serve(configOf(idp, inline));
    await gate.eventually("key_not_found", request);
    goDown(idp);
    await reload(lab, gate, configOf(idp, { ...inline, jwks_cache_ttl_seconds: 900 }));
    assert.match((await gate.send(request)).outcome, /^(key_not_found|jwks_unavailable)$/);
  });

  test("that points at other keys does not go on with the old ones", async () => {
    const { idp, gate, request } = await warmedUp((idp) => ({ jwks_uri: idp.urls.keys }));
    rotate(idp);
    idp.urls.keys = `${idp.issuer}/other`;
    await reload(lab, gate, configOf(idp, { jwks_uri: idp.urls.keys }));
    await gate.expect("key_not_found", request);
  });

  test("that shortens the keys' lifetime applies to those in hand", async () => {
    const { idp, gate, request } = await warmedUp();
    goDown(idp);
    await reload(lab, gate, configOf(idp, { jwks_cache_ttl_seconds: 1, jwks_max_stale_seconds: 1 }));
    await until("the keys to be too stale", async () => (await gate.send(request)).status === 503);
  });

  test("to another introspection endpoint forgets the old one's answers", async () => {
    const { idp, gate } = await warmedUp(() => ({ introspection: { cache_seconds: 600 } }));
    const request = { token: idp.opaqueToken() };
    await gate.expect("allowed", request);
    idp.answers.clear();
    idp.urls.introspection = `${idp.issuer}/other`;
    await reload(lab, gate, configOf(idp, { introspection: { cache_seconds: 600, endpoint: idp.urls.introspection } }));
    await gate.expect("token_revoked", request);
  });

  test("that turns the cache of answers off applies to those in hand", async () => {
    const { idp, gate } = await warmedUp(() => ({ introspection: { cache_seconds: 600 } }));
    const request = { token: idp.opaqueToken() };
    await gate.expect("allowed", request);
    idp.answers.clear();
    await reload(lab, gate, configOf(idp, { introspection: { cache_seconds: 0 } }));
    await gate.expect("token_revoked", request);
  });

  test("that changes the replay record's capacity revives no proof", async () => {
    const { idp, gate } = await warmedUp();
    const request = new Holder((claims) => idp.token(claims)).request({}, { claims: { iat: now() + 55 } });
    await gate.expect("allowed", request);
    await reload(lab, gate, { ...configOf(idp), dpop: { replay_capacity: 5000 } });
    await gate.expect("dpop_replay", request);
  });

  test("that raises the proofs' greatest age revives none", async () => {
    const { idp, gate } = await warmedUp();
    const iat = now() - 50;
    const request = new Holder((claims) => idp.token(claims)).request({}, { claims: { iat } });
    await gate.expect("allowed", request);
    await reload(lab, gate, { ...configOf(idp), dpop: { max_age_seconds: 600 } });
    await untilTime(iat + 64);
    assert.match((await gate.send(request)).outcome, /^(dpop_replay|invalid_dpop_proof)$/);
  });
});

describe("a rotation that no kid shows", { concurrency: true }, () => {
  for (const [name, header] of Object.entries({ "the same kid": {}, "no kid in the token": { kid: undefined } })) {
    test(`${name}: one fetch, no refusal, and the old key stops`, async () => {
      const { idp, gate } = await warmedUp(() => ({ jwks_cooldown_seconds: 600 }));
      const old = { token: idp.token({}, { header }) };
      await gate.expect("allowed", old);
      rotate(idp, idp.key.kid);
      await gate.expect("allowed", { token: idp.token({}, { header }) });
      for (let sent = 0; sent < 5; sent++) await gate.expect("signature_invalid", old);
      assert.equal(idp.calls.keys.length, 2);
    });
  }
});

test("a token that would fail anyway leaves the refetch to one that would not", async () => {
  const settings = { jwks_cooldown_seconds: 600, revoked: { jti: "stolen" } };
  const { idp, gate } = await warmedUp(() => settings);
  const flaws = [
    [{ exp: now() - 7200 }],
    [{ nbf: now() + 7200 }],
    [{ aud: "https://other.test" }],
    [{ jti: "stolen" }],
    [{}, { typ: "logout+jwt" }],
  ];
  for (const [claims, header] of flaws) {
    await gate.expect("key_not_found", { token: idp.token(claims, { key: new SigningKey(), header }) });
    const key = new SigningKey("ES256", { kid: idp.key.kid });
    await gate.expect("signature_invalid", { token: idp.token(claims, { key, header }) });
  }
  assert.equal(idp.calls.keys.length, 1);
  rotate(idp);
  await gate.expect("allowed", { token: idp.token() });
});

test("of a SPIFFE bundle, only the keys for JWTs serve", async () => {
  const idp = await lab.provider();
  const authority = new SigningKey();
  const keys = [authority.jwk({ use: "x509-svid", alg: undefined }), idp.key.jwk({ use: "jwt-svid", alg: undefined })];
  idp.scripts.keys = answer(200, { keys, spiffe_sequence: 4, spiffe_refresh_hint: 300 });
  const gate = await lab.serve(configOf(idp));
  await gate.expect("allowed", { token: idp.token({ sub: "spiffe://shop.test/orders" }) });
  await gate.expect("key_not_found", { token: idp.token({}, { key: authority }) });
});
