// Measures what both modules cost. docs/performance.md has the method.
import { copyFileSync, existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { extname, join } from "node:path";
import { parseArgs } from "node:util";
import { DRIVERS } from "../tests/support/bootstrap.js";
import { positiveInteger, runCommand, UsageError } from "./command.js";
import { chart } from "./cost/chart.js";
import { measureDpop } from "./cost/dpop.js";
import { measureFootprint } from "./cost/footprint.js";
import { measureGrowth } from "./cost/growth.js";
import { measureMemory } from "./cost/memory.js";
import { Rig } from "./cost/rig.js";
import { measureScale } from "./cost/scale.js";
import { costTable, measureSpeed, ratioTable, targetTable, title, WORKLOADS } from "./cost/speed.js";
import { sideBySide, table, TARGET_HEADS } from "./figures.js";
import { describeMachine } from "./machine.js";
import { writeChart, writeFigures } from "./page.js";

/** @typedef {import("./cost/rig.js").Module} Module */

/** Measured for one module after the other. */
const SECTIONS = { scale: measureScale, dpop: measureDpop, growth: measureGrowth, memory: measureMemory };
const SECTION_NAMES = ["footprint", ...Object.keys(SECTIONS)];

const OPTIONS = /** @type {const} */ ({
  only: { type: "string" },
  rounds: { type: "string", default: "13" },
  driver: { type: "string" },
  module: { type: "string", multiple: true },
  baseline: { type: "string", multiple: true },
  tokens: { type: "string", default: "200000" },
  write: { type: "boolean" },
});

const USAGE = `Usage: node benches/bench.js [OPTIONS]

  --only NAMES     run the parts that match one of these, separated by commas: a workload (repeated-rs256,
                   first-seen-eddsa), a piece of its name (repeated, es256), speed for all workloads, or
                   ${SECTION_NAMES.join(", ")}
  --rounds N       rounds for each median (${OPTIONS.rounds.default})
  --driver NAME    measure only wasm or only native
  --module FILE    measure this file and not those in dist/; repeat it to interleave several builds
  --baseline FILE  an earlier wasm module, which today's must stay close to
  --tokens N       distinct tokens in the memory run, which sends at least 100000 (${OPTIONS.tokens.default})
  --write          put the figures and the chart of a whole run into docs/performance.md`;

/** @param {string | undefined} only */
function select(only) {
  const wanted = only?.toLowerCase().split(",") ?? [""];
  /** @type {(workload: import("./cost/speed.js").Workload) => string} */
  const nameOf = (workload) => `speed-${title(workload).toLowerCase().replace(" ", "-")}`;
  const names = [...WORKLOADS.map(nameOf), ...SECTION_NAMES];
  const unknown = wanted.find((piece) => !names.some((name) => name.includes(piece)));
  if (unknown !== undefined) throw new UsageError(`--only: nothing is named "${unknown}"`);
  /** @param {string} name */
  const isWanted = (name) => wanted.some((piece) => name.includes(piece));
  return {
    workloads: WORKLOADS.filter((workload) => isWanted(nameOf(workload))),
    footprint: isWanted("footprint"),
    sections: Object.entries(SECTIONS).filter(([name]) => isWanted(name)),
  };
}

/**
 * A copy, so that a rebuild during the run cannot change what is measured.
 * @param {string} source
 * @param {string} name
 * @returns {Module}
 */
function snapshot(source, name) {
  if (!existsSync(source)) throw new UsageError(`${source} is missing: run make build, or name it with --module`);
  const folder = mkdtempSync(join(tmpdir(), "tokengate-bench-"));
  process.on("exit", () => rmSync(folder, { recursive: true }));
  const path = join(folder, `module${extname(source)}`);
  copyFileSync(source, path);
  return { name, path };
}

/**
 * The first file of each kind is named for its kind, and is the one that targets judge.
 * @param {string[]} paths
 * @param {string | undefined} driver
 */
function chooseModules(paths, driver) {
  const kind = (/** @type {string} */ path) => (path.endsWith(".so") ? "native" : "wasm");
  const chosen = paths.filter((path) => kind(path) === (driver ?? kind(path)));
  if (chosen.length === 0) throw new UsageError(`--driver: no module is of the kind "${driver}"`);
  const isFirst = (/** @type {string} */ path) => chosen.find((other) => kind(other) === kind(path)) === path;
  return chosen.map((path) => snapshot(path, isFirst(path) ? kind(path) : path));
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
  const { workloads, footprint, sections } = select(values.only);
  const rounds = positiveInteger("rounds", values.rounds);
  const distinctTokens = positiveInteger("tokens", values.tokens);
  if (values.write && (values.only ?? values.driver ?? values.module) !== undefined) {
    throw new UsageError("--write takes a whole run of the modules in dist/");
  }
  const modules = chooseModules(values.module ?? [DRIVERS.native.path, DRIVERS.wasm.path], values.driver);
  const baselines = (values.baseline ?? []).map((path) => snapshot(path, path));
  const rig = await Rig.start({ modules, baselines, rounds, distinctTokens });
  const names = (/** @type {Module[]} */ some) => some.map(({ name }) => name);

  /** @type {Record<string, string>} */
  const blocks = {};
  /** @type {(block: string, name?: string) => void} Those with a name go into the manual. */
  const show = (block, name) => console.log(`\n${name ? (blocks[name] = block) : block}\n`);
  show(`Measured on ${describeMachine()}; rounds: ${rounds}.`, "machine");

  const speeds = [];
  for (const workload of workloads) speeds.push(await run(rig, title(workload), () => measureSpeed(rig, workload)));
  if (speeds.length > 0) {
    show(costTable(speeds));
    show(ratioTable(speeds, names(modules)), "ratios");
    show(targetTable(speeds, names(baselines)));
  }

  const targets = [];
  if (footprint) {
    const measured = await run(rig, "footprint", measureFootprint);
    show(measured.figures, "footprint");
    targets.push(...measured.targets);
  }
  const columns = [];
  for (const module of modules) {
    const cells = {};
    for (const [name, measure] of sections) {
      const measured = await run(rig, `${name}, ${module.name}`, () => measure(rig, module));
      Object.assign(cells, measured.cells);
      targets.push(...measured.targets);
    }
    columns.push({ name: module.name, cells });
  }
  if (sections.length > 0) show(sideBySide("work", columns), "others");
  if (targets.length > 0) show(table(TARGET_HEADS, targets));

  if (values.write) {
    writeFigures(blocks);
    writeChart(chart(speeds));
  }
  console.error(`[${Math.round(process.uptime())} s] done: every answer was a 200`);
});
