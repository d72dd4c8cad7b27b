// For node:test files: one Envoy a file, to which each test adds providers and configurations through xDS.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { cluster, DRIVER } from "./bootstrap.js";
import { Client } from "./client.js";
import { guardedListener, startGateway } from "./gateway.js";
import { Provider } from "./provider.js";
import { until } from "./wait.js";

/**
 * @typedef {import("./bootstrap.js").Message} Message
 * @typedef {import("./client.js").Request} Request
 * @typedef {Parameters<typeof guardedListener>[2]} ServeOptions
 */

/** A client of one listener. */
class Gate extends Client {
  #envoy;

  /**
   * @param {import("./envoy.js").Envoy} envoy
   * @param {string} name
   */
  constructor(envoy, name) {
    super(envoy.client(name).port);
    this.#envoy = envoy;
    this.name = name;
  }

  /**
   * @param {string} outcome
   * @param {Request} [request]
   */
  async expect(outcome, request) {
    return (await this.send(request)).expect(outcome);
  }

  /**
   * Repeats a request until it has the outcome.
   * @param {string} outcome
   * @param {Request} request
   */
  eventually(outcome, request) {
    return until(`the outcome ${outcome}`, async () => (await this.send(request)).outcome === outcome);
  }

  /**
   * Runs `action` with an HTTP/2 connection, so that all its requests land on one worker.
   * @template T
   * @param {(connection: Awaited<ReturnType<Client["connectHttp2"]>>) => Promise<T>} action
   */
  async overHttp2(action) {
    const connection = await this.connectHttp2();
    return action(connection).finally(() => connection.close());
  }

  /** @param {number} count Waits until Envoy holds exactly this many unanswered requests. */
  untilOpen(count) {
    const name = `http.${this.name}.downstream_rq_active`;
    return until(`${count} open requests`, async () => (await this.#envoy.stat(name)) === count);
  }
}

class Lab {
  /** @type {Provider[]} */
  #providers = [];
  /** @type {Message[]} */
  #clusters = [];
  /** @type {Map<string, Message>} */
  #listeners = new Map();
  /** @type {Map<number, string>} */
  #portOwners = new Map();
  /** @type {Promise<unknown>} */
  #lastUpdate = Promise.resolve();
  #serial = 0;
  #gateway;
  #vmEnv;

  /**
   * @param {Awaited<ReturnType<typeof startGateway>>} gateway
   * @param {Record<string, string> | undefined} vmEnv
   */
  constructor(gateway, vmEnv) {
    this.#gateway = gateway;
    this.#vmEnv = vmEnv;
    this.envoy = gateway.envoy;
    this.backend = gateway.backend;
  }

  /**
   * A new provider, with a cluster that reaches it.
   * @param {Parameters<typeof Provider.start>[0]} [options]
   */
  async provider(options) {
    const provider = await Provider.start({ name: `p${++this.#serial}`, ...options });
    this.#providers.push(provider);
    await this.addCluster(cluster(provider.cluster, provider.port));
    return provider;
  }

  /** @param {Message} definition */
  addCluster(definition) {
    return this.#inTurn(() => {
      this.#clusters.push(definition);
      return this.envoy.reloadClusters(this.#clusters);
    });
  }

  /**
   * Offers Envoy a listener with this configuration, which the filter may refuse.
   * @param {unknown} config
   * @param {ServeOptions & {name?: string}} [options] A name in use replaces that listener.
   */
  offer(config, { name = `gate${++this.#serial}`, ...options } = {}) {
    return this.#inTurn(async () => {
      const next = new Map(this.#listeners).set(name, guardedListener(name, config, { env: this.#vmEnv, ...options }));
      const result = await until("a port of its own", async () => {
        const update = await this.envoy.reload([...next.values()]);
        return !update.accepted || (await this.#claimPort(name)) ? update : undefined;
      });
      if (result.accepted) this.#listeners = next;
      return { name, ...result };
    });
  }

  /**
   * A listener guarded by this configuration.
   * @param {unknown} config
   * @param {Parameters<Lab["offer"]>[1]} [options]
   */
  async serve(config, options) {
    const { name, accepted, log } = await this.offer(config, options);
    assert.ok(accepted, `the configuration did not load:\n${log}`);
    return new Gate(this.envoy, name);
  }

  /**
   * Asserts that the filter refuses to load this configuration, and returns what it said.
   * @param {unknown} config
   * @param {Parameters<Lab["offer"]>[1]} [options]
   */
  async complaint(config, options) {
    const { accepted, log } = await this.offer(config, options);
    assert.ok(!accepted, "the configuration loaded");
    return (log.match(new RegExp(String.raw`\[(?:error|critical)\].*${DRIVER.logLine}.*`, "g")) ?? []).join("\n");
  }

  /**
   * The common case: one new provider behind one new listener.
   * @param {Message} [settings] The provider's.
   * @param {Message} [config] The rest of the configuration.
   * @param {ServeOptions} [options]
   */
  async setUp(settings, config, options) {
    const idp = await this.provider();
    return { idp, gate: await this.serve({ providers: [idp.config(settings)], ...config }, options) };
  }

  /** @param {Gate} gate */
  remove(gate) {
    return this.#inTurn(() => {
      this.#listeners.delete(gate.name);
      return this.envoy.reload([...this.#listeners.values()]);
    });
  }

  /**
   * By how much the filter's counters moved during `action`, leaving out those of providers.
   * @param {() => Promise<unknown>} action
   */
  async counted(action) {
    const before = await this.envoy.metrics();
    await action();
    const changes = Object.entries(await this.envoy.metrics())
      .map(([name, value]) => /** @type {const} */ ([name, value - (before[name] ?? 0)]))
      .filter(([name, change]) => change !== 0 && !name.startsWith("provider."));
    return Object.fromEntries(changes);
  }

  stop() {
    return this.#gateway.stop().finally(() => this.#providers.forEach((provider) => provider.stop()));
  }

  /**
   * Envoy gives a new listener the socket of one that is still closing, since both ask for port 0.
   * Two listeners would then answer on one port, so such a newcomer is withdrawn.
   * @param {string} name
   */
  async #claimPort(name) {
    const { port } = this.envoy.client(name);
    if (!this.#portOwners.has(port)) this.#portOwners.set(port, name);
    if (this.#portOwners.get(port) === name) return true;
    await this.envoy.reload([...this.#listeners.values()]);
    return false;
  }

  /**
   * Concurrent tests share the xDS files, so updates go one at a time.
   * @template T
   * @param {() => Promise<T>} update
   */
  #inTurn(update) {
    const result = this.#lastUpdate.then(update);
    this.#lastUpdate = result.catch(() => {});
    return result;
  }
}

/**
 * Starts this file's Envoy. After the last test it is stopped, and its log checked for traps and tokens.
 * Finish every top-level `await` before the first `test`, or node:test may run that check early.
 * @param {Parameters<typeof startGateway>[0]} [options]
 */
export async function openLab(options = {}) {
  // Envoy drops the compiled module with the last filter that uses it, so one idle filter stays.
  const idle = new Provider({ name: "idle" });
  const configs = { idle: { providers: [idle.config({ jwks: { keys: idle.keys } })] } };
  const gateway = await startGateway({ configs, dynamicListeners: [], dynamicClusters: [], ...options });
  const lab = new Lab(gateway, options.vmEnv);
  after(() => lab.stop());
  return lab;
}

/**
 * One test for each input of a table that is grouped by the outcome expected.
 * @template T
 * @param {(input: T) => Promise<import("./reply.js").Reply>} send
 * @param {Record<string, Record<string, T | (() => T)> | T[]>} table Inputs by title, or a list of inputs that
 *   are their own titles. A function is called when its test runs, for inputs that hold the time.
 */
export function outcomes(send, table) {
  for (const [outcome, inputs] of Object.entries(table)) {
    for (const [key, input] of Object.entries(inputs)) {
      test(`${outcome}: ${Array.isArray(inputs) ? JSON.stringify(input) : key}`, async () => {
        (await send(input instanceof Function ? input() : input)).expect(outcome);
      });
    }
  }
}
