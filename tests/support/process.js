import { execFileSync, spawn } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** @type {string | undefined} */
let binary;

/** The Envoy that ENVOY_BIN or ENVOY_VERSION selects. Throws if there is none. */
export function envoyPath() {
  const script = fileURLToPath(new URL("../../scripts/envoy-path", import.meta.url));
  binary ??= execFileSync(script, { encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] }).trim();
  return binary;
}

/** A child process that cannot outlive this one, and does not keep it alive. */
export class Supervised {
  running = true;
  #child;
  #ended;

  /**
   * @param {string[]} command
   * @param {string} logPath Takes its standard output and error.
   * @param {Record<string, string>} [env] Added to this process's environment.
   */
  constructor([program = "", ...args], logPath, env) {
    const log = openSync(logPath, "a");
    this.#child = spawn(program, args, { stdio: ["ignore", log, log], env: { ...process.env, ...env } });
    closeSync(log);
    if (this.#child.pid === undefined) throw new Error(`cannot run ${program}`);
    this.pid = this.#child.pid;
    // The pipe closes however this process ends, SIGKILL included, which no exit handler would see.
    const watchdog = spawn("sh", ["-c", `read -r _; kill -KILL ${this.pid}`], {
      stdio: ["pipe", "ignore", "ignore"],
      detached: true,
    });
    this.#ended = new Promise((resolve) => {
      this.#child.once("exit", () => {
        this.running = false;
        watchdog.kill("SIGKILL");
        resolve(undefined);
      });
    });
    watchdog.unref();
    this.#child.unref();
  }

  async kill() {
    this.#child.ref();
    this.#child.kill("SIGKILL");
    await this.#ended;
  }
}
