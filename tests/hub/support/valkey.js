// A real Valkey on loopback, set up as docs/hub.md asks.
import { execFile, execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { Supervised } from "../../support/process.js";
import { until } from "../../support/wait.js";
import { freePort, newFolder } from "./scratch.js";

/** @type {string | undefined} */
let binary;

function valkeyPath() {
  const script = fileURLToPath(new URL("../../../scripts/valkey-path", import.meta.url));
  binary ??= execFileSync(script, { encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] }).trim();
  return binary;
}

export class Valkey {
  /** Holds its append-only file. */
  folder = newFolder();
  #logPath = join(this.folder, "log");
  #settings;
  /** @type {Supervised | undefined} */
  #process;

  /**
   * @param {number} port
   * @param {Record<string, string | number>} settings
   */
  constructor(port, settings) {
    this.port = port;
    /** For `--store`. */
    this.url = `redis://127.0.0.1:${port}`;
    const durable = { appendonly: "yes", appendfsync: "always", save: "" };
    /** @type {Record<string, string | number>} */
    const all = { bind: "127.0.0.1", port, dir: this.folder, ...durable, ...settings };
    this.#settings = all;
  }

  /** @param {Record<string, string | number>} [settings] As in valkey.conf. */
  static async start(settings = {}) {
    return new Valkey(await freePort(), settings).start();
  }

  /** Also after `kill`: it then reads its append-only file, and listens on the same port. */
  async start() {
    const options = Object.entries(this.#settings).flatMap(([name, value]) => [`--${name}`, String(value)]);
    writeFileSync(this.#logPath, "");
    const started = new Supervised([valkeyPath(), ...options], this.#logPath);
    this.#process = started;
    await until("Valkey to start", () => {
      const log = readFileSync(this.#logPath, "utf8");
      if (!started.running) throw new Error(`Valkey stopped:\n${log}`);
      return log.includes("Ready to accept connections");
    });
    return this;
  }

  get pid() {
    return this.#process?.pid;
  }

  /** With SIGKILL. */
  async kill() {
    await this.#process?.kill();
  }

  /**
   * Runs a command with valkey-cli, and gives the reply. An error reply rejects.
   * @param {...(string | number)} words
   * @returns {Promise<any>}
   */
  async command(...words) {
    const { requirepass } = this.#settings;
    const login = requirepass ? ["--no-auth-warning", "-a", String(requirepass)] : [];
    const options = ["-h", "127.0.0.1", "-p", String(this.port), "-e", "--json", ...login];
    const cli = valkeyPath().replace(/server$/, "cli");
    const { stdout } = await promisify(execFile)(cli, [...options, ...words.map(String)]);
    return JSON.parse(stdout);
  }
}
