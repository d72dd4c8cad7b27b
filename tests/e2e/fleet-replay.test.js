// With `replay`, a DPoP proof works once among all Envoys.
import assert from "node:assert/strict";
import { test } from "node:test";
import { cluster, listener, tokengateFilter } from "../support/bootstrap.js";
import { Envoy } from "../support/envoy.js";
import { Holder } from "../support/holder.js";
import { openLab } from "../support/lab.js";
import { tally } from "../support/reply.js";
import { concurrently } from "../support/wait.js";
import { startFleet } from "./fleet-support.js";

const lab = await openLab({ workers: 2 });

test("each proof passes once at two Envoys, one of which has two filters", async (t) => {
  const { idp, hub, config } = await startFleet(lab, { hub: { replay: true } });
  const filters = [config(), config({}, { realm: "second" })].map((each) => tokengateFilter(each));
  const other = await Envoy.start({
    listeners: [listener("twice", { filters })],
    clusters: [cluster("backend", lab.backend.port), cluster(config().hub.cluster, hub.port)],
  });
  t.after(() => other.stop());
  const gates = [await lab.serve(config()), other.client("twice")];
  const holder = new Holder((claims) => idp.token(claims));
  for (const [first, second] of [gates, gates.toReversed()]) {
    const request = holder.request({ method: "POST", body: "kept while the hub is asked" });
    assert.equal((await first.send(request)).upstream.body, request.body);
    for (const gate of [second, first]) (await gate.send(request)).expect("dpop_replay");
  }
  const requests = Array.from({ length: 10 }, () => holder.request());
  const replies = await concurrently(40, (n) => gates[n % 2].send(requests[n >> 2]));
  assert.deepEqual(tally(replies), { allowed: 10, dpop_replay: 30 });
});

test("with no answer from the hub a proof is refused, or falls back on the local record", async () => {
  const { idp, hub, config } = await startFleet(lab, { hub: { replay: true } });
  const [strict, lenient] = [await lab.serve(config()), await lab.serve(config({ when_stale: "allow" }))];
  const holder = new Holder((claims) => idp.token(claims));
  await strict.expect("allowed", holder.request());
  await hub.kill();
  await strict.expect("hub_unavailable", holder.request());
  await strict.expect("allowed", { token: idp.token() });
  const request = holder.request();
  await lenient.expect("allowed", request);
  await lenient.expect("dpop_replay", request);
});
