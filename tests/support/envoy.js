import assert from "node:assert/strict";
import { existsSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DRIVER, loopback, typed } from "./bootstrap.js";
import { Client } from "./client.js";
import { envoyPath, Supervised } from "./process.js";
import { OPAQUE_PREFIX } from "./provider.js";
import { PATIENCE_MS, until } from "./wait.js";

/**
 * @typedef {import("./bootstrap.js").Message} Message
 *
 * @typedef {object} EnvoyOptions
 * @property {Message[]} [listeners]
 * @property {Message[]} [dynamicListeners] Served by file-based xDS; `reload` replaces them.
 * @property {Message[]} [clusters]
 * @property {Message[]} [dynamicClusters] Likewise; `reloadClusters` replaces them.
 * @property {number} [workers] 1 by default.
 * @property {Message} [bootstrap] Laid over the bootstrap.
 * @property {Record<string, string>} [env] For the Envoy process.
 * @property {string[]} [launcher] A command that execs Envoy, such as `["taskset", "-c", "0"]`.
 * @property {string} [wasmLogLevel] Of either module; `info`, Envoy's default, unless given.
 * @property {string[]} [secrets] Text that must never show in the log.
 */

const XDS_TYPES = { lds: "envoy.config.listener.v3.Listener", cds: "envoy.config.cluster.v3.Cluster" };
const TRAP = /Uncaught |panicked|Function: \S+ failed|Proxy-Wasm plugin in-VM backtrace|Caught \w+.*, suspect faulting/;
const TOKEN = new RegExp(`eyJ[\\w-]{8,}\\.[\\w-]{8,}|${OPAQUE_PREFIX}[0-9a-f]{8}`);

/** A running Envoy. */
export class Envoy {
  /** @type {Map<string, number>} */
  #ports = new Map();
  #admin = new Client(0);
  #folder = mkdtempSync(join(tmpdir(), "tokengate-"));
  #process;
  #secrets;

  /** @param {EnvoyOptions} options */
  constructor(options) {
    const { listeners, dynamicListeners, clusters, dynamicClusters, bootstrap } = options;
    const { workers = 1, env, launcher = [], wasmLogLevel = "info", secrets = [] } = options;
    this.#secrets = secrets;
    const config = {
      node: { id: "test", cluster: "test" },
      admin: { address: loopback(0) },
      static_resources: { listeners, clusters },
      dynamic_resources: {
        lds_config: dynamicListeners && this.#publish("lds", dynamicListeners),
        cds_config: dynamicClusters && this.#publish("cds", dynamicClusters),
      },
      ...bootstrap,
    };
    writeFileSync(this.file("envoy.json"), JSON.stringify(config));
    const flags = [
      ["--config-path", this.file("envoy.json")],
      ["--admin-address-path", this.file("admin")],
      ["--concurrency", String(workers)],
      ["--log-level", "warn"],
      ["--component-log-level", `wasm:${wasmLogLevel},dynamic_modules:${wasmLogLevel}`],
      ["--file-flush-interval-msec", "50"],
      ["--drain-time-s", "5"],
      ["--disable-hot-restart"],
    ];
    this.#process = new Supervised([...launcher, envoyPath(), ...flags.flat()], this.file("log"), env);
  }

  /**
   * Resolves once every listener serves. If Envoy exits first, rejects with its log.
   * @param {EnvoyOptions} options
   */
  static async start(options) {
    const envoy = new Envoy(options);
    try {
      await until("Envoy to start", () => envoy.#isReady(), 3 * PATIENCE_MS);
      await envoy.#readPorts();
      return envoy;
    } catch (error) {
      const log = await envoy.#end();
      throw new Error(`Envoy did not start:\n${log.slice(-4000)}`, { cause: error });
    }
  }

  get pid() {
    return this.#process.pid;
  }

  /** @param {string} listener Its name. */
  client(listener) {
    const port = this.#ports.get(listener);
    assert.ok(port, `Envoy has no listener named ${listener}`);
    return new Client(port);
  }

  /** @param {string} path A page of the admin interface. */
  async admin(path) {
    return (await this.#admin.send({ path })).body;
  }

  /**
   * @param {string} prefix
   * @param {string} [pattern] Selects them in the prefix's place.
   * @returns {Promise<Record<string, number>>} Counters and gauges, named without the prefix.
   */
  async stats(prefix, pattern = `^${prefix}`) {
    const page = await this.admin(`/stats?filter=${encodeURIComponent(pattern)}`);
    const lines = [...page.matchAll(/^(.+): (\d+)$/gm)];
    return Object.fromEntries(lines.map(([, name = "", value]) => [name.slice(prefix.length), Number(value)]));
  }

  /** @param {string} name One of Envoy's own statistics, in full. */
  async stat(name) {
    return (await this.stats(name))[""] ?? 0;
  }

  /** The filter's counters and gauges, such as `denied.token_expired`. */
  metrics() {
    return this.stats(DRIVER.metrics);
  }

  /** @param {string} name */
  async metric(name) {
    return (await this.metrics())[name] ?? 0;
  }

  /** @param {string} name A file in a folder that is removed when Envoy stops. */
  file(name) {
    return join(this.#folder, name);
  }

  log() {
    return readFileSync(this.file("log"), "utf8");
  }

  /**
   * Replaces the dynamic listeners, and waits until Envoy has taken or rejected them. Workers follow a moment later.
   * @param {Message[]} listeners
   * @returns {Promise<{accepted: boolean, log: string}>} With what was logged meanwhile.
   */
  async reload(listeners) {
    const logged = this.log().length;
    /** @type {(stats: Record<string, number>, name: string) => number} */
    const updates = (stats, name) => stats[`lds.update_${name}`] ?? 0;
    const before = await this.stats("listener_manager.");
    this.#publish("lds", listeners);
    const after = await until("Envoy to read the new listeners", async () => {
      const stats = await this.stats("listener_manager.");
      const read = ["success", "rejected", "failure"].some((name) => updates(stats, name) > updates(before, name));
      return read && !stats.total_listeners_warming ? stats : undefined;
    });
    await this.#readPorts();
    return { accepted: updates(after, "success") > updates(before, "success"), log: this.log().slice(logged) };
  }

  /** @param {Message[]} clusters Replace the dynamic ones. */
  async reloadClusters(clusters) {
    const updates = () => this.stat("cluster_manager.cds.update_success");
    const before = await updates();
    this.#publish("cds", clusters);
    await until("Envoy to take the new clusters", async () => (await updates()) > before);
  }

  /** Ends Envoy, then asserts that it had not died, that no VM trapped and that no token or secret was logged. */
  async stop() {
    const survived = this.#process.running;
    const log = await this.#end();
    assert.ok(survived, `Envoy exited by itself:\n${log.slice(-4000)}`);
    const trap = log.search(TRAP);
    assert.ok(trap < 0, `the VM trapped:\n${log.slice(Math.max(0, trap - 1000), trap + 3000)}`);
    const leak = log.split("\n").find((line) => TOKEN.test(line) || this.#secrets.some((text) => line.includes(text)));
    assert.ok(leak === undefined, `a token or a secret was logged:\n${leak}`);
  }

  /**
   * Writes an xDS file, and returns the config source that names it.
   * @param {keyof typeof XDS_TYPES} kind
   * @param {Message[]} messages
   */
  #publish(kind, messages) {
    const path = this.file(`${kind}.json`);
    // Envoy watches for a move, not for a write.
    writeFileSync(`${path}.new`, JSON.stringify({ resources: messages.map((item) => typed(XDS_TYPES[kind], item)) }));
    renameSync(`${path}.new`, path);
    return { path_config_source: { path } };
  }

  async #isReady() {
    assert.ok(this.#process.running, "Envoy exited");
    const address = existsSync(this.file("admin")) ? readFileSync(this.file("admin"), "utf8") : "";
    const port = /:(\d+)/.exec(address)?.[1];
    if (!port) return false;
    this.#admin = new Client(Number(port));
    return (await this.stat("listener_manager.workers_started").catch(() => 0)) === 1;
  }

  async #readPorts() {
    const lines = (await this.admin("/listeners")).matchAll(/^(.+)::127\.0\.0\.1:(\d+)$/gm);
    this.#ports = new Map([...lines].map(([, name = "", port]) => [name, Number(port)]));
  }

  async #end() {
    await this.#process.kill();
    const log = this.log();
    rmSync(this.#folder, { recursive: true, force: true });
    return log;
  }
}
