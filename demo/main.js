// `make demo`: starts the provider, the backend and Envoy, takes the tour, and stops them again.
import { execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { constants } from "node:os";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { checkPorts, startBackend, startProvider } from "./servers.js";
import { ENVOY_CONFIG, gatewayUrl, issuer, ROOT } from "./settings.js";
import { takeTour } from "./tour.js";

const ENVOY_LOG = ".tools/demo-envoy.log";
const LOG_LINES_ON_FAILURE = 20;

/** @param {string} introspectionSecret */
function startEnvoy(introspectionSecret) {
  const binary = execFileSync("scripts/envoy-path", { encoding: "utf8" }).trim();
  mkdirSync(dirname(ENVOY_LOG), { recursive: true });
  writeFileSync(ENVOY_LOG, "");
  const log = openSync(ENVOY_LOG, "a");
  return spawn("demo/run-envoy", {
    stdio: ["ignore", log, log],
    env: { ...process.env, ENVOY_BIN: binary, INTROSPECTION_SECRET: introspectionSecret },
  });
}

/**
 * Ends with the tour or, on a terminal, with Ctrl-C.
 * @param {import("node:child_process").ChildProcess} envoy
 * @returns {Promise<number>} The exit status.
 */
async function run(envoy) {
  const died = once(envoy, "exit").then(() => Promise.reject(new Error("Envoy stopped")));
  const signals = /** @type {const} */ (["SIGINT", "SIGTERM", "SIGHUP"]);
  const interrupted = Promise.race(
    signals.map((name) => once(process, name).then(() => 128 + constants.signals[name])),
  );

  const cutShort = await Promise.race([takeTour(), interrupted, died]);
  if (cutShort) return cutShort;
  if (process.stdin.isTTY && process.stdout.isTTY) {
    console.log(`Envoy logs each request to ${ENVOY_LOG}. Ctrl-C stops everything.`);
    await Promise.race([interrupted, died]);
  } else {
    console.log("There is no terminal, so the demo stops here.");
  }
  return 0;
}

/** @type {import("node:child_process").ChildProcess | undefined} */
let envoy;
process.on("exit", () => envoy?.kill("SIGKILL"));
process.chdir(fileURLToPath(ROOT));

try {
  await checkPorts();
  const introspectionSecret = randomBytes(24).toString("base64url");
  await Promise.all([startProvider(introspectionSecret), startBackend()]);
  envoy = startEnvoy(introspectionSecret);
  console.log(`\nThe provider is at ${issuer}. Envoy is starting at ${gatewayUrl} with ${ENVOY_CONFIG}.`);
  process.exit(await run(envoy));
} catch (error) {
  console.error(`\nThe demo failed: ${error instanceof Error ? error.message : error}`);
  if (envoy) {
    const lines = readFileSync(ENVOY_LOG, "utf8").trimEnd().split("\n");
    console.error(`\nThe end of ${ENVOY_LOG}:\n${lines.slice(-LOG_LINES_ON_FAILURE).join("\n")}`);
  }
  process.exit(1);
}
