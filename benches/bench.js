// Measures what the filter costs. docs/performance.md has the method.
import { copyFileSync, existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { MODULE_PATH } from "../tests/support/bootstrap.js";
import { positiveInteger, runCommand, UsageError } from "./command.js";
import { chart } from "./cost/chart.js";
import { measureDpop } from "./cost/dpop.js";
import { measureFootprint } from "./cost/footprint.js";
import { measureGrowth } from "./cost/growth.js";
import { measureMemory } from "./cost/memory.js";
import { Rig } from "./cost/rig.js";
import { measureScale } from "./cost/scale.js";
import { costTable, lossTable, measureSpeed, targetTable, title, TOKENGATE, WORKLOADS } from "./cost/speed.js";
import { describeMachine } from "./machine.js";
import { writeChart, writeFigures } from "./page.js";

/** @typedef {import("./cost/rig.js").Module} Module */

const SECTIONS = {
  scale: measureScale,
  dpop: measureDpop,
  footprint: measureFootprint,
  growth: measureGrowth,
  memory: measureMemory,
};

const OPTIONS = /** @type {const} */ ({
  only: { type: "string" },
  rounds: { type: "string", default: "15" },
  module: { type: "string", multiple: true },
  tokens: { type: "string", default: "1000000" },
  write: { type: "boolean" },
});

const USAGE = `Usage: node benches/bench.js [OPTIONS]

  --only NAMES   run the parts that match one of these, separated by commas: a workload (repeated-rs256,
                 first-seen-eddsa), a piece of its name (repeated, es256), speed for all workloads, or
                 ${Object.keys(SECTIONS).join(", ")}
  --rounds N     rounds for each median (${OPTIONS.rounds.default})
  --module FILE  the filter to measure; repeat it to interleave several builds in the workloads
  --tokens N     distinct tokens in the memory run, which sends at least 100000 (${OPTIONS.tokens.default})
  --write        put the figures and the chart of a whole run into docs/performance.md`;

/** @param {string | undefined} only */
function select(only) {
  const wanted = only?.toLowerCase().split(",") ?? [""];
  /** @type {(workload: import("./cost/speed.js").Workload) => string} */
  const nameOf = (workload) => `speed-${title(workload).toLowerCase().replace(" ", "-")}`;
  const names = [...WORKLOADS.map(nameOf), ...Object.keys(SECTIONS)];
  const unknown = wanted.find((piece) => !names.some((name) => name.includes(piece)));
  if (unknown !== undefined) throw new UsageError(`--only: nothing is named "${unknown}"`);
  /** @param {string} name */
  const isWanted = (name) => wanted.some((piece) => name.includes(piece));
  return {
    workloads: WORKLOADS.filter((workload) => isWanted(nameOf(workload))),
    sections: Object.entries(SECTIONS).filter(([name]) => isWanted(name)),
  };
}

/**
 * Copies, so that a rebuild during the run cannot change what is measured.
 * @param {string[]} paths
 * @returns {[Module, ...Module[]]}
 */
function snapshot([first = MODULE_PATH, ...others]) {
  const folder = mkdtempSync(join(tmpdir(), "tokengate-bench-"));
  process.on("exit", () => rmSync(folder, { recursive: true }));
  /** @type {(source: string, index: number) => Module} */
  const copy = (source, index) => {
    if (!existsSync(source)) throw new UsageError(`${source} is missing: run make build, or name it with --module`);
    const path = join(folder, `${index}.wasm`);
    copyFileSync(source, path);
    return { name: index === 0 ? TOKENGATE : source, path };
  };
  return [copy(first, 0), ...others.map((source, index) => copy(source, index + 1))];
}

/**
 * @template T
 * @param {Rig} rig
 * @param {string} name
 * @param {(rig: Rig) => Promise<T>} measure
 */
async function run(rig, name, measure) {
  console.error(`[${Math.round(process.uptime())} s] ${name}`);
  try {
    return await measure(rig);
  } finally {
    await rig.stopProxies();
  }
}

await runCommand(USAGE, async () => {
  const { values } = parseArgs({ options: OPTIONS });
  const { workloads, sections } = select(values.only);
  const rounds = positiveInteger("rounds", values.rounds);
  const distinctTokens = positiveInteger("tokens", values.tokens);
  const modules = snapshot(values.module ?? []);
  if (values.write && (values.only !== undefined || modules.length > 1)) {
    throw new UsageError("--write takes a whole run of one module");
  }
  const rig = await Rig.start({ modules, rounds, distinctTokens });

  /** @type {Record<string, string>} */
  const blocks = {};
  /** @type {(name: string, block: string) => void} */
  const show = (name, block) => console.log(`\n${(blocks[name] = block)}\n`);
  show("machine", `Measured on ${describeMachine()}; rounds: ${rounds}.`);

  const speeds = [];
  for (const workload of workloads) speeds.push(await run(rig, title(workload), () => measureSpeed(rig, workload)));
  if (speeds.length > 0) {
    show("costs", costTable(speeds));
    for (const { name } of modules) show("targets", targetTable(speeds, name));
    show("losses", lossTable(speeds));
  }
  for (const [name, measure] of sections) show(name, await run(rig, name, measure));
  if (values.write) {
    writeFigures(blocks);
    writeChart(chart(speeds));
  }
  console.error(`[${Math.round(process.uptime())} s] done: every answer was a 200`);
});
