// Envoy follows a real hub.
import assert from "node:assert/strict";
import { test } from "node:test";
import { GATEWAY_SECRET } from "../hub/support/hub.js";
import { Valkey } from "../hub/support/valkey.js";
import { base64url, now } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { tally } from "../support/reply.js";
import { concurrently, until } from "../support/wait.js";
import { startFleet } from "./fleet-support.js";

const P256_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;

const lab = await openLab({ workers: 2, secrets: [GATEWAY_SECRET] });

/** Connections that are open together are spread over the workers. */
const everywhere = async (gate, token) => Object.keys(tally(await concurrently(8, () => gate.send({ token })))).join();
const untilEverywhere = (gate, token, outcome) =>
  until(`${outcome} on every worker`, async () => (await everywhere(gate, token)) === outcome);

test("each kind of revocation stops cached and introspected tokens, and no others", async () => {
  const { idp, hub, config } = await startFleet(lab, { provider: { introspection: { cache_seconds: 600 } } });
  const gate = await lab.serve(config());
  const bystander = idp.token({ jti: "other", sid: "other" });
  for (const [option, claim, isFinal] of [
    ["--jti", "jti", true],
    ["--session", "sid", true],
    ["--subject", "sub", false],
    ["--client", "client_id", false],
  ]) {
    const claims = { [claim]: `é ${claim}` };
    const tokens = [idp.token(claims), idp.opaqueToken(claims), idp.opaqueToken({ ...claims, iss: undefined })];
    for (const token of [...tokens, bystander]) assert.equal(await everywhere(gate, token), "allowed");
    await hub.revoke(option, claims[claim]);
    for (const token of tokens) await untilEverywhere(gate, token, "token_revoked");
    await gate.expect(isFinal ? "token_revoked" : "allowed", { token: idp.token({ ...claims, iat: now() + 1 }) });
  }
  assert.equal(await everywhere(gate, bystander), "allowed");
});

test("a revoked token stops in both spellings of its signature, and an opaque one too", async () => {
  const { idp, hub, config } = await startFleet(lab, { provider: { introspection: {} } });
  const gate = await lab.serve(config());
  const [token, opaque] = [idp.token(), idp.opaqueToken()];
  const signature = Buffer.from(token.split(".")[2], "base64url").toString("hex");
  const negated = (P256_ORDER - BigInt(`0x${signature.slice(64)}`)).toString(16).padStart(64, "0");
  const twin = token.replace(/[^.]+$/, base64url(Buffer.from(signature.slice(0, 64) + negated, "hex")));
  for (const each of [twin, opaque]) await gate.expect("allowed", { token: each });
  for (const each of [token, opaque]) await hub.revoke("--token", each);
  for (const each of [token, twin, opaque]) await untilEverywhere(gate, each, "token_revoked");
  await gate.expect("allowed", { token: idp.token({ jti: "another" }) });
});

test("a new gateway answers only once it has every page", async () => {
  const { idp, hub, config } = await startFleet(lab);
  for (let start = 0; start < 50_000; start += 10_000) {
    const batch = Array.from({ length: 10_000 }, (_, n) => ({ issuer: idp.issuer, kind: "jti", id: `${start + n}` }));
    assert.equal((await hub.revokeMany(batch)).status, 200);
  }
  const gate = await lab.serve(config());
  assert.equal(await everywhere(gate, idp.token({ jti: "49999" })), "token_revoked");
  await gate.expect("token_revoked", { token: idp.token({ jti: "0" }) });
  await gate.expect("allowed", { token: idp.token({ jti: "50000" }) });
});

test("an emptied store makes a gateway forget nothing and miss nothing", async (t) => {
  const valkey = await Valkey.start();
  t.after(() => valkey.kill());
  const { idp, hub, config } = await startFleet(lab, { store: valkey.url });
  const gate = await lab.serve(config());
  await hub.revoke("--jti", "before");
  await untilEverywhere(gate, idp.token({ jti: "before" }), "token_revoked");
  await valkey.command("FLUSHALL");
  await hub.revoke("--jti", "after");
  await untilEverywhere(gate, idp.token({ jti: "after" }), "token_revoked");
  assert.equal(await everywhere(gate, idp.token({ jti: "before" })), "token_revoked");
});

test("a reload keeps the list while the hub is down", async () => {
  const { idp, hub, config } = await startFleet(lab);
  await hub.revoke("--jti", "stolen");
  const first = await lab.serve(config());
  await first.expect("allowed", { token: idp.token() });
  await hub.kill();
  const gate = await lab.serve(config({}, { realm: "reloaded" }), { name: first.name });
  await until("the reload", async () => (await gate.send()).challenges.Bearer.realm === "reloaded");
  assert.equal(await everywhere(gate, idp.token()), "allowed");
  assert.equal(await everywhere(gate, idp.token({ jti: "stolen" })), "token_revoked");
});

test("without the hub a gateway goes stale, does as when_stale says, and recovers", async () => {
  const { idp, hub, config } = await startFleet(lab, { hub: { max_stale_seconds: 6 } });
  const [strict, lenient] = [await lab.serve(config()), await lab.serve(config({ when_stale: "allow" }))];
  await hub.revoke("--jti", "stolen");
  const [token, stolen] = [idp.token(), idp.token({ jti: "stolen" })];
  await untilEverywhere(strict, stolen, "token_revoked");
  await hub.kill();
  await untilEverywhere(strict, token, "hub_unavailable");
  assert.ok((await strict.expect("hub_unavailable", { token })).headers["retry-after"]);
  await strict.expect("token_expired", { token: idp.token({ exp: now() - 3600 }) });
  for (const gate of [strict, lenient]) await gate.expect("token_revoked", { token: stolen });
  const counted = await lab.counted(() => lenient.expect("allowed", { token }));
  assert.equal(counted["hub.stale_allowed"], 1);
  await hub.start();
  await untilEverywhere(strict, token, "allowed");
});

test("a wrong secret gets nothing from a list that another filter reads, and the log says why", async () => {
  const { idp, config } = await startFleet(lab);
  await (await lab.serve(config())).expect("allowed", { token: idp.token() });
  const gate = await lab.serve(config({ secret: "not the secret of this hub" }));
  await gate.expect("hub_unavailable", { token: idp.token() });
  await until("the warning", () => lab.envoy.log().includes("hub.secret is not the hub's"));
});
