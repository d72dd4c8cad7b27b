// The built `tokengate hub` on loopback, and `tokengate revoke` against it.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { sha256 } from "../../support/keys.js";
import { Supervised } from "../../support/process.js";
import { until } from "../../support/wait.js";
import { freePort, newFolder } from "./scratch.js";

export const COMMAND = fileURLToPath(new URL("../../../dist/tokengate", import.meta.url));
export const GATEWAY_SECRET = "the secret of the gateways";
export const ADMIN_SECRET = "the secret of the operator";

/** @param {string} secret */
export const bearer = (secret) => ({ authorization: `Bearer ${sha256(secret)}` });

/**
 * @typedef {Record<string, unknown>} Members
 * @typedef {object} Options
 * @property {Members[]} providers As in the configuration. The hub calls a provider's URLs itself, with
 *   no cluster, so give it inline `jwks` unless those URLs are on loopback.
 * @property {Members} [config] The configuration's other keys.
 * @property {Members} [hub] Laid over the configuration's `hub`.
 * @property {string | null} [store] A path, or a Valkey's `url`. By default a new file; null gives no `--store`.
 * @property {number} [port]
 * @property {string[]} [args] More of the command's options.
 * @property {Record<string, string>} [env] Laid over TOKENGATE_ADMIN_SECRET.
 * @property {string[]} [wrapper] A command that runs the hub in its own place, such as `taskset -c 0`.
 */

export class Hub {
  folder = newFolder();
  configPath = join(this.folder, "tokengate.json");
  #logPath = join(this.folder, "log");
  #options;
  /** @type {Supervised | undefined} */
  #process;

  /** @param {Options & {port: number}} options */
  constructor(options) {
    this.#options = options;
    this.port = options.port;
    this.url = `http://127.0.0.1:${this.port}`;
    this.store = options.store ?? join(this.folder, "hub.db");
    /** The `hub` of a gateway's configuration. Its Envoy needs a cluster named `hub` at `port`. */
    this.settings = { url: this.url, cluster: "hub", secret: GATEWAY_SECRET, ...options.hub };
    writeFileSync(
      this.configPath,
      JSON.stringify({ ...options.config, providers: options.providers, hub: this.settings }),
    );
  }

  /**
   * Rejects with the hub's output if it does not start.
   * @param {Options} options
   */
  static async start(options) {
    return new Hub({ ...options, port: options.port ?? (await freePort()) }).start();
  }

  /** Also after `kill`: on the same port and store. */
  async start() {
    const { args = [], env, wrapper = [] } = this.#options;
    const command = [COMMAND, "hub", this.configPath, "--listen", `127.0.0.1:${this.port}`];
    if (this.#options.store !== null) command.push("--store", this.store);
    writeFileSync(this.#logPath, "");
    const started = new Supervised([...wrapper, ...command, ...args], this.#logPath, {
      TOKENGATE_ADMIN_SECRET: ADMIN_SECRET,
      ...env,
    });
    this.#process = started;
    await until("the hub to start", () => {
      if (!started.running) throw new Error(`the hub stopped:\n${this.log}`);
      return this.log.includes("listening on");
    });
    return this;
  }

  get pid() {
    return this.#process?.pid;
  }

  get running() {
    return this.#process?.running ?? false;
  }

  /** What it has written since it last started. */
  get log() {
    return readFileSync(this.#logPath, "utf8");
  }

  /** With SIGKILL. */
  async kill() {
    await this.#process?.kill();
  }

  /**
   * Runs `tokengate revoke CONFIG ARGS...`.
   * @param {string[]} args
   * @param {{env?: Record<string, string | undefined>, input?: string}} [options]
   * @returns {Promise<{status: unknown, stdout: string, stderr: string}>}
   */
  command(args, { env, input = "" } = {}) {
    const options = { env: { TOKENGATE_ADMIN_SECRET: ADMIN_SECRET, ...env }, maxBuffer: 1 << 28 };
    return new Promise((resolve) => {
      const child = execFile(COMMAND, ["revoke", this.configPath, ...args], options, (error, stdout, stderr) =>
        resolve({ status: error ? error.code : 0, stdout, stderr }),
      );
      // A command that fails early does not read its input.
      child.stdin?.on("error", () => {}).end(input);
    });
  }

  /**
   * The same, and it must succeed: `revoke("--subject", "user-7")`.
   * @param {...string} args
   */
  async revoke(...args) {
    const { status, stderr } = await this.command(args);
    assert.equal(status, 0, stderr);
  }

  /**
   * Revokes up to 10,000 at once, with no new process. Status 200 says that all are stored.
   * @param {{issuer: string, kind: "jti" | "session" | "subject" | "client", id: string}[]} revocations
   */
  revokeMany(revocations) {
    const request = { method: "POST", headers: bearer(ADMIN_SECRET), body: JSON.stringify(revocations) };
    return fetch(`${this.url}/v1/admin/revocations`, request);
  }

  /**
   * What `revoke --list --json` shows.
   * @returns {Promise<Record<string, any>[]>}
   */
  async list() {
    const { status, stdout, stderr } = await this.command(["--list", "--json"]);
    assert.equal(status, 0, stderr);
    return JSON.parse(stdout);
  }

  /**
   * Each sample of /metrics, by its name and labels as they are written there.
   * @returns {Promise<Record<string, number>>}
   */
  async metrics() {
    const text = await (await fetch(`${this.url}/metrics`)).text();
    return Object.fromEntries([...text.matchAll(/^([^#].*) (\S+)$/gm)].map(([, name, value]) => [name, Number(value)]));
  }
}
