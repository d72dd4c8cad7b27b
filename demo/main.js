// `make demo`: starts the provider, the backend, the hub and two Envoys, takes the tour, and stops them again.
import { execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, openSync, readFileSync, rmSync } from "node:fs";
import { constants } from "node:os";
import { fileURLToPath } from "node:url";
import { checkPorts, startBackend, startProvider } from "./servers.js";
import { ENVOY_CONFIG, gatewayUrl, hubUrl, issuer, ROOT, secondGatewayUrl } from "./settings.js";
import { takeTour } from "./tour.js";

/** For the logs and the hub's store. Each run starts it anew. */
const FOLDER = ".tools/demo";
const LOG_LINES_ON_FAILURE = 10;

const newSecret = () => randomBytes(24).toString("base64url");
const secrets = { INTROSPECTION_SECRET: newSecret(), TOKENGATE_HUB_SECRET: newSecret() };
const adminSecret = newSecret();

/** @type {{name: string, log: string, child: import("node:child_process").ChildProcess}[]} */
const programs = [];

/**
 * @param {string} name
 * @param {string[]} command
 * @param {Record<string, string>} env
 */
function start(name, [program, ...args], env) {
  const log = `${FOLDER}/${name}.log`;
  const output = openSync(log, "a");
  const child = spawn(program, args, {
    stdio: ["ignore", output, output],
    env: { ...process.env, ...secrets, ...env },
  });
  programs.push({ name, log, child });
}

function startPrograms() {
  const ENVOY_BIN = execFileSync("scripts/envoy-path", { encoding: "utf8" }).trim();
  rmSync(FOLDER, { recursive: true, force: true });
  mkdirSync(FOLDER, { recursive: true });
  start("hub", ["demo/run-hub", FOLDER], { TOKENGATE_BIN: "dist/tokengate", TOKENGATE_ADMIN_SECRET: adminSecret });
  start("gateway", ["demo/run-envoy"], { ENVOY_BIN });
  start("second-gateway", ["demo/run-envoy", "--second"], { ENVOY_BIN });
}

/**
 * Ends with the tour or, on a terminal, with Ctrl-C.
 * @returns {Promise<number>} The exit status.
 */
async function run() {
  const died = Promise.race(
    programs.map(({ name, child }) => once(child, "exit").then(() => Promise.reject(new Error(`the ${name} stopped`)))),
  );
  const signals = /** @type {const} */ (["SIGINT", "SIGTERM", "SIGHUP"]);
  const interrupted = Promise.race(
    signals.map((name) => once(process, name).then(() => 128 + constants.signals[name])),
  );

  const cutShort = await Promise.race([takeTour(), interrupted, died]);
  if (cutShort) return cutShort;
  if (process.stdin.isTTY && process.stdout.isTTY) {
    console.log(`Or revoke either at the hub, for both Envoys:

  TOKENGATE_ADMIN_SECRET=${adminSecret} dist/tokengate revoke ${FOLDER}/tokengate.yaml --token "$TOKEN"

The Envoys and the hub log to ${FOLDER}/. Ctrl-C stops everything.`);
    await Promise.race([interrupted, died]);
  } else {
    console.log("There is no terminal, so the demo stops here.");
  }
  return 0;
}

process.on("exit", () => programs.forEach(({ child }) => child.kill("SIGKILL")));
process.chdir(fileURLToPath(ROOT));

try {
  await checkPorts();
  await Promise.all([startProvider(secrets.INTROSPECTION_SECRET), startBackend()]);
  startPrograms();
  console.log(`\nThe provider is at ${issuer}, and the hub at ${hubUrl}.`);
  console.log(`Two Envoys are starting with ${ENVOY_CONFIG}, at ${gatewayUrl} and ${secondGatewayUrl}.`);
  process.exit(await run());
} catch (error) {
  console.error(`\nThe demo failed: ${error instanceof Error ? error.message : error}`);
  for (const { log } of programs) {
    const lines = readFileSync(log, "utf8").trimEnd().split("\n");
    console.error(`\nThe end of ${log}:\n${lines.slice(-LOG_LINES_ON_FAILURE).join("\n")}`);
  }
  process.exit(1);
}
