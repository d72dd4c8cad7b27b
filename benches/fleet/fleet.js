// Starts and stops the hubs, stores and gateways that are measured.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { Hub } from "../../tests/hub/support/hub.js";
import { Valkey } from "../../tests/hub/support/valkey.js";
import { cluster, listener, tokengateFilter } from "../../tests/support/bootstrap.js";
import { Envoy } from "../../tests/support/envoy.js";
import { SigningKey } from "../../tests/support/keys.js";
import { AUDIENCE } from "../../tests/support/provider.js";
import { ISSUER, times, tokenSource } from "../cost/tokens.js";
import { Connection } from "./connection.js";

/** @typedef {Record<string, unknown>} Members */

export const LISTENER = "fleet";
/** The most that the hub takes in one call. */
export const BATCH = 10_000;

export class Fleet {
  #key = new SigningKey("ES256", { kid: "fleet" });
  /** @type {(() => unknown)[]} */
  #stops = [];
  /** With no skew, a record is kept for the retention exactly. */
  providers = [{ issuer: ISSUER, audience: AUDIENCE, jwks: { keys: [this.#key.jwk()] }, clock_skew_seconds: 0 }];
  /** Signs a token of 1 KB with every id by which one can be revoked. */
  token = tokenSource(this.#key, { claims: { sid: randomUUID() } });

  async valkey() {
    const valkey = await Valkey.start();
    this.onStop(() => valkey.kill());
    return valkey;
  }

  /** @param {Omit<Parameters<typeof Hub.start>[0], "providers">} [options] */
  async hub(options) {
    const hub = await Hub.start({ providers: this.providers, ...options });
    this.onStop(() => hub.kill());
    return hub;
  }

  /**
   * Answers 200 by itself to what the filter lets through.
   * @param {Members | undefined} hub The configuration's `hub`.
   * @param {Members} [settings] The rest of it.
   */
  listener(hub, settings, name = LISTENER) {
    return listener(name, {
      filters: [tokengateFilter({ providers: this.providers, hub, ...settings })],
      direct: true,
    });
  }

  /**
   * @param {Members | undefined} hub
   * @param {number[]} ports Of the hubs.
   * @param {import("../../tests/support/envoy.js").EnvoyOptions} [options]
   */
  async gateway(hub, ports, options) {
    const hosts = ports.map((port) => ({
      endpoint: { address: { socket_address: { address: "127.0.0.1", port_value: port } } },
    }));
    const envoy = await Envoy.start({
      dynamicListeners: [this.listener(hub)],
      clusters: [
        cluster("hub", null, { load_assignment: { cluster_name: "hub", endpoints: [{ lb_endpoints: hosts }] } }),
      ],
      ...options,
    });
    this.onStop(() => envoy.stop());
    return envoy;
  }

  /** @param {number} port */
  async connect(port) {
    const connection = await Connection.open(port);
    this.onStop(() => connection.close());
    return connection;
  }

  /** @param {() => unknown} stop */
  onStop(stop) {
    this.#stops.push(stop);
  }

  /** Rejects if a gateway had trapped or logged a token. */
  async stop() {
    for (const stop of this.#stops.splice(0).reverse()) await stop();
  }
}

/**
 * Resolves with the hub's acknowledgement, and rejects without one.
 * @param {Hub} hub
 * @param {string[]} ids
 */
export async function revoke(hub, ids) {
  const answer = await hub.revokeMany(ids.map((id) => ({ issuer: ISSUER, kind: "jti", id })));
  assert.equal(answer.status, 200, await answer.text());
}

/**
 * @param {Hub} hub
 * @param {number} count
 */
export async function fill(hub, count) {
  for (let left = count; left > 0; left -= BATCH) {
    await revoke(
      hub,
      times(Math.min(left, BATCH), () => randomUUID()),
    );
  }
}

/**
 * Starts `action` at a steady rate, however long each takes, and waits for all.
 * @template T
 * @param {number} perSecond
 * @param {(index: number) => boolean} goesOn
 * @param {(index: number) => Promise<T>} action
 */
export async function steadily(perSecond, goesOn, action) {
  const start = performance.now();
  /** @type {Promise<T>[]} */
  const started = [];
  for (let index = 0; goesOn(index); index++) {
    const running = action(index);
    // Reported below, and not as unhandled meanwhile.
    running.catch(() => {});
    started.push(running);
    const early = start + ((index + 1) * 1000) / perSecond - performance.now();
    if (early > 0) await sleep(early);
  }
  return Promise.all(started);
}
