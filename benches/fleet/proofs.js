// How many proofs a hub on Valkey spends, and that two hubs spend none twice.
import assert from "node:assert/strict";
import { concurrently } from "../../tests/support/wait.js";
import { number } from "../figures.js";
import { readSpent, spendRequest } from "./protocol.js";

/** As many calls as 32 busy workers have open. */
const CONNECTIONS = 128;
const CONTESTED_PER_CALL = 4;

/** @type {import("./bench.js").Measure} */
export async function measureProofs(fleet, { size, ownCpu }) {
  const { url: store } = await fleet.valkey();
  const [first, second] = [await fleet.hub({ store, wrapper: ownCpu }), await fleet.hub({ store, wrapper: ownCpu })];
  let nextProof = 0;
  /** @type {(spend: (port: number) => Promise<() => Promise<void>>) => Promise<{proofs: number, rate: number}>} */
  const run = async (prepare) => {
    const loops = await concurrently(CONNECTIONS, () => prepare(first.port));
    const [before, start] = [nextProof, performance.now()];
    const end = start + (size.seconds * 1000) / 4;
    await Promise.all(
      loops.map(async (spend) => {
        while (performance.now() < end) await spend();
      }),
    );
    return { proofs: nextProof - before, rate: ((nextProof - before) * 1000) / (performance.now() - start) };
  };
  const take = (/** @type {number} */ count) => (nextProof += count) - count;

  /** @type {import("./bench.js").Row[]} */
  const rows = [];
  for (const count of [1, 16]) {
    const { rate } = await run(async (port) => {
      const connection = await fleet.connect(port);
      return async () =>
        assert.ok(readSpent(await connection.send(spendRequest(take(count), count, 1))).every(Boolean));
    });
    const what = `proofs spent through one hub on Valkey, ${count} a call`;
    rows.push({ what, figure: `${number(rate)} a second`, target: "10,000 a second", met: rate >= 10_000 });
  }

  let twice = 0;
  const { proofs } = await run(async (port) => {
    const rivals = [await fleet.connect(port), await fleet.connect(second.port)];
    return async () => {
      const start = take(CONTESTED_PER_CALL);
      const calls = rivals.map((rival, spender) => rival.send(spendRequest(start, CONTESTED_PER_CALL, spender)));
      const [here = [], there = []] = (await Promise.all(calls)).map(readSpent);
      assert.ok(here.length === CONTESTED_PER_CALL && here.every((won, index) => won || there[index]), "nobody won");
      twice += here.filter((won, index) => won && there[index]).length;
    };
  });
  const what = `spent twice, of ${number(proofs)} sent to two hubs at once`;
  return [...rows, { what, figure: number(twice), target: "0", met: twice === 0 }];
}
