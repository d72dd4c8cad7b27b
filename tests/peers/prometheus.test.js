// The manual's alerts, in a Prometheus that scrapes a running Envoy.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, describe, test } from "node:test";
import { isDeepStrictEqual } from "node:util";
import { parse } from "yaml";
import { Hub } from "../hub/support/hub.js";
import { Valkey } from "../hub/support/valkey.js";
import { cluster } from "../support/bootstrap.js";
import { openLab } from "../support/lab.js";
import { FAULTS } from "../support/provider.js";
import { REFUSALS } from "../support/reply.js";
import { PATIENCE_MS, until } from "../support/wait.js";
import { manualExample, manualText } from "./support/manual.js";
import { startPrometheus } from "./support/prometheus.js";

const manual = manualText("operations.md", "Alerts");
// A minute lasts two seconds here, and two hours ten.
const shortened = manual.replace(/\b(\d+)m\b/g, (_, minutes) => `${2 * minutes}s`).replace("> 7200", "> 10");

// Every provider here refreshes its keys well within those ten seconds.
const BRIEF = { jwks_cache_ttl_seconds: 2 };

const lab = await openLab({ workers: 2 });
const adminPort = Number(/:(\d+)/.exec(readFileSync(lab.envoy.file("admin"), "utf8"))[1]);

// One hub for the gateway to lose, and a small one whose store can fail by itself.
const followed = await lab.provider();
const providers = [followed.config({ jwks: { keys: followed.keys } })];
const hub = await Hub.start({ providers, hub: { max_stale_seconds: 35 } });
await lab.addCluster(cluster("hub", hub.port));
await lab.serve({ providers, hub: hub.settings });
const valkey = await Valkey.start();
const smallHub = await Hub.start({ providers, store: valkey.url, args: ["--max-revocations", "10"] });

const prometheus = await startPrometheus(shortened, [
  { ...manualExample("operations.md", "Scraping"), port: adminPort },
  { job_name: "hub", port: smallHub.port },
]);
after(() => Promise.all([prometheus.stop(), hub.kill(), smallHub.kill(), valkey.kill()]));

const seenFiring = new Set();

async function alertsOf(name) {
  const rule = (await prometheus.rules()).find((candidate) => candidate.name === name);
  assert.equal(rule.lastError, undefined);
  return rule.alerts;
}

/** Waits until the alert fires for just these values of a label, calling `meanwhile` as it goes. */
async function fires(name, label, values, meanwhile = () => {}) {
  await until(
    `${name} to fire for ${values}`,
    async () => {
      await meanwhile();
      const firing = (await alertsOf(name)).filter(({ state }) => state === "firing");
      return isDeepStrictEqual(firing.map(({ labels }) => labels[label]).sort(), values.toSorted());
    },
    3 * PATIENCE_MS,
  );
  seenFiring.add(name);
}

const clears = (name) => until(`${name} to clear`, async () => (await alertsOf(name)).length === 0, 3 * PATIENCE_MS);

/** Two providers behind one listener: a rule must bear both failing at once. */
async function twoProviders(prepare = () => {}) {
  const idps = [await lab.provider(), await lab.provider()];
  idps.forEach(prepare);
  await lab.serve({ providers: idps.map((idp) => idp.config(BRIEF)) });
  return { idps, ids: idps.map(({ name }) => name) };
}

test("a healthy gateway is counted, and raises no alert", async () => {
  const { idp, gate } = await lab.setUp(BRIEF);
  await gate.expect("allowed", { token: idp.token() });
  await gate.expect("token_expired", { token: idp.token({ exp: 1 }) });
  const counted = "tokengate_allowed == 1 and tokengate_denied_token_expired == 1";
  const settled = `count_over_time((${counted})[1m:1s]) > 3`;
  await until("the counts", async () => (await prometheus.query(settled)).length === 1);
  for (const { name } of await prometheus.rules()) await clears(name);
});

test("TokengateCannotDecide watches every code of a server's error, and no other", async () => {
  const { expr } = parse(manual).groups[0].rules.find(({ alert }) => alert === "TokengateCannotDecide");
  const watched = await prometheus.query(/\{.*?\}/.exec(expr)[0]);
  assert.deepEqual(
    watched.map(({ metric }) => metric.__name__).sort(),
    [...REFUSALS].flatMap(([code, { status }]) => (status >= 500 ? `tokengate_denied_${code}` : [])).sort(),
  );
});

describe("an alert fires, and clears", { concurrency: true }, () => {
  test("when providers have never answered", async () => {
    const { idps, ids } = await twoProviders((idp) => (idp.scripts.keys = FAULTS.down));
    await fires("TokengateHasNoKeys", "provider", ids);
    idps.forEach((idp) => delete idp.scripts.keys);
    await clears("TokengateHasNoKeys");
  });

  test("when providers stop answering", async () => {
    const { idps, ids } = await twoProviders();
    for (const id of ids) await until("the first keys", () => lab.envoy.metric(`provider.${id}.keys`));
    idps.forEach((idp) => (idp.scripts.keys = FAULTS.down));
    await fires("TokengateKeysAreStale", "provider", ids);
    idps.forEach((idp) => delete idp.scripts.keys);
    await clears("TokengateKeysAreStale");
  });

  test("when requests cannot be decided", async () => {
    const { idp, gate } = await lab.setUp({ ...BRIEF, introspection: {} });
    idp.scripts.introspection = FAULTS.down;
    const request = { token: idp.opaqueToken() };
    await fires("TokengateCannotDecide", "code", ["introspection_unavailable"], () => gate.send(request));
    delete idp.scripts.introspection;
    await gate.eventually("allowed", request);
    await clears("TokengateCannotDecide");
  });

  test("when the gateway has lost the hub", async () => {
    const alerts = ["TokengateLostTheHub", "TokengateRevocationsAreStale"];
    await hub.kill();
    for (const name of alerts) await fires(name, "job", ["envoy"]);
    await hub.start();
    for (const name of alerts) await clears(name);
  });

  test("when a hub fills up, or its store is down", async () => {
    const ids = Array.from({ length: 9 }, (_, index) => ({ issuer: followed.issuer, kind: "jti", id: `id-${index}` }));
    assert.equal((await smallHub.revokeMany(ids)).status, 200);
    await fires("TokengateHubIsNearlyFull", "job", ["hub"]);
    await valkey.command("FLUSHALL");
    await clears("TokengateHubIsNearlyFull");

    await valkey.kill();
    await fires("TokengateHubStoreIsDown", "job", ["hub"]);
    await fires("TokengateHubRefusesRevocations", "reason", ["store"], () => smallHub.revokeMany(ids));
    await valkey.start();
    await clears("TokengateHubStoreIsDown");
    await clears("TokengateHubRefusesRevocations");
  });
});

test("every alert of the manual has fired", () => {
  const alerts = parse(manual).groups.flatMap(({ rules }) => rules.map(({ alert }) => alert));
  assert.deepEqual([...seenFiring].sort(), alerts.sort());
});
