// Measures the hub and the gateways that follow it. docs/fleet-performance.md has the method.
import { parseArgs } from "node:util";
import { runCommand, UsageError } from "../command.js";
import { table, verdict } from "../figures.js";
import { describeMachine, reserveCpu } from "../machine.js";
import { measureCrowd, measureDelivery } from "./delivery.js";
import { Fleet } from "./fleet.js";
import { measureHolding, measureReuse } from "./holding.js";
import { measureProofs } from "./proofs.js";

/**
 * @typedef {{what: string, figure: string, target?: string, met?: boolean}} Row
 * @typedef {(fleet: Fleet, options: {size: typeof FULL, ownCpu: string[]}) => Promise<Row[]>} Measure
 */

const FULL = { envoys: 10, crowd: 2000, held: 1_000_000, seconds: 20, rounds: 100, retentionSeconds: 40 };
const SMALL = { envoys: 2, crowd: 50, held: 20_000, seconds: 2, rounds: 2, retentionSeconds: 20 };

/** @type {Record<string, Measure>} */
const PARTS = {
  delivery: measureDelivery,
  holding: measureHolding,
  reuse: measureReuse,
  crowd: measureCrowd,
  proofs: measureProofs,
};

const USAGE = `Usage: node benches/fleet/bench.js [--small] [PART...]

  PART     ${Object.keys(PARTS).join(", ")}; all unless given
  --small  tries the benchmark out; its figures mean nothing`;

await runCommand(USAGE, async () => {
  const { values, positionals } = parseArgs({ options: { small: { type: "boolean" } }, allowPositionals: true });
  const unknown = positionals.find((name) => !Object.hasOwn(PARTS, name));
  if (unknown) throw new UsageError(`there is no part "${unknown}"`);
  console.log(`${describeMachine()}\n`);
  const fleet = new Fleet();
  /** @type {string[] | undefined} */
  let ownCpu;
  for (const [name, measure] of Object.entries(PARTS)) {
    if (positionals.length > 0 && !positionals.includes(name)) continue;
    // Ten Envoys need every CPU. Afterwards, what is measured has one to itself.
    if (name !== "delivery") ownCpu ??= reserveCpu();
    const options = { size: values.small ? SMALL : FULL, ownCpu: ownCpu ?? [] };
    const rows = await measure(fleet, options).finally(() => fleet.stop());
    const cells = rows.map(({ what, figure, target, met = false }) => [
      what,
      figure,
      target ? `${target}: ${verdict(met)}` : "",
    ]);
    console.log(`${table([name, "figure", "target"], cells)}\n`);
  }
});
