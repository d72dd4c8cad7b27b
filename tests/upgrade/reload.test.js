// The released module gives way to today's under traffic, and comes back. Both use one Envoy's shared data.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { DRIVERS } from "../support/bootstrap.js";
import { Holder } from "../support/holder.js";
import { now, SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { FAULTS, unknownOpaqueToken } from "../support/provider.js";
import { concurrently, until } from "../support/wait.js";
import { documentedConfigurations, releasedModule } from "./release.js";

const WORKERS = 2;
const MODULES = { released: releasedModule(), today: DRIVERS.wasm.path };
/** How often each kind of request must have its verdict from each module. */
const ROUNDS = 4 * WORKERS;
const documented = documentedConfigurations();
const variables = documented.flatMap(({ text }) => [...text.matchAll(/\{env: (\w+)\}/g)].map(([, name]) => name));
const lab = await openLab({
  workers: WORKERS,
  vmEnv: Object.fromEntries(variables.map((name) => [name, "a".repeat(64)])),
});

/** A gateway whose clients never pause, and what they have found wrong. */
class Rollout {
  wrong = [];
  #withdrawn = [];
  /** A proof that each stage has passed. */
  #spent = new Map();
  #stage = "";
  #stages = 0;
  #verdicts = new Map();
  #running = true;

  async start(settings) {
    this.idp = await lab.provider();
    this.idp.keys.push((this.spare = new SigningKey()).jwk());
    this.holder = new Holder((claims) => this.idp.token(claims));
    this.opaque = this.idp.opaqueToken();
    const introspection = { endpoint: this.idp.urls.introspection, client_id: "gateway", client_secret: "sesame" };
    this.config = {
      providers: [
        this.idp.config({ timeout_seconds: 60, jwks_cooldown_seconds: 0, introspection, ...settings?.(this.idp) }),
      ],
      dpop: { max_age_seconds: 3600 },
    };
    this.gate = await this.#serve("released");
    this.clients = concurrently(2 * WORKERS, (index) => this.#keepSending(index));
    return this;
  }

  async stop() {
    this.#running = false;
    await this.clients;
  }

  async switchTo(module) {
    await this.#serve(module, this.gate.name);
    await this.traffic();
  }

  /** Waits until the current module has judged every kind of request. */
  traffic() {
    this.#verdicts.clear();
    const isJudged = (kind) => this.#verdicts.get(`${this.#stage} ${kind}`) >= ROUNDS;
    return until(`verdicts from ${this.#stage}`, () => Object.keys(this.#kinds()).every(isJudged));
  }

  /** Replaces the spare key. Once the new one has passed, the gateway knows that the old one is gone. */
  async rotate() {
    const old = { token: this.idp.token({}, { key: this.spare }) };
    await concurrently(ROUNDS, () => this.gate.expect("allowed", old));
    const next = new SigningKey();
    this.spare = undefined;
    this.idp.keys = [this.idp.key.jwk(), next.jwk()];
    await concurrently(ROUNDS, () => this.gate.expect("allowed", { token: this.idp.token({}, { key: next }) }));
    // A worker's view of the shared keys may be a few milliseconds old.
    await sleep(50);
    this.spare = next;
    this.#withdrawn.push(old);
    await this.traffic();
  }

  #serve(module, name) {
    this.#stage = `${module}-${++this.#stages}`;
    return lab.serve(this.config, { name, module: MODULES[module], manager: { server_name: this.#stage } });
  }

  /** For each kind, a request and its right outcomes. */
  #kinds() {
    const { idp, spare, holder } = this;
    const each = (name, requests, outcomes) =>
      requests.map((request, at) => [`${name} ${at}`, () => [request, outcomes]]);
    const isStill = () => (this.spare === spare ? ["allowed"] : ["allowed", "key_not_found"]);
    return {
      "a valid JWT": () => [{ token: idp.token() }, () => ["allowed"]],
      ...(spare && { "the newest key": () => [{ token: idp.token({}, { key: spare }) }, isStill] }),
      "an expired JWT": () => [{ token: idp.token({ exp: now() - 7200 }) }, () => ["token_expired"]],
      "a known opaque token": () => [{ token: this.opaque }, () => ["allowed"]],
      "a new opaque token": () => [{ token: idp.opaqueToken() }, () => ["allowed"]],
      "a made-up opaque token": () => [{ token: unknownOpaqueToken() }, () => ["token_revoked"]],
      "a new proof": () => [holder.request(), () => ["allowed"]],
      ...Object.fromEntries([
        ...each("a spent proof", [...this.#spent.values()], () => ["dpop_replay"]),
        ...each("a withdrawn key", this.#withdrawn, () => ["key_not_found", "jwks_unavailable"]),
      ]),
    };
  }

  async #keepSending(first) {
    for (let turn = first; this.#running; turn++) {
      const kinds = Object.entries(this.#kinds());
      const [kind, make] = kinds[turn % kinds.length];
      const [request, right] = make();
      const { outcome, headers } = await this.gate.send(request);
      const verdict = `${headers.server} ${kind}`;
      this.#verdicts.set(verdict, (this.#verdicts.get(verdict) ?? 0) + 1);
      if (!right().includes(outcome)) this.wrong.push(`${verdict}: ${outcome}`);
      if (kind === "a new proof" && outcome === "allowed" && !this.#spent.has(headers.server)) {
        this.#spent.set(headers.server, request);
      }
    }
  }
}

const KEYS = { discovered: () => ({}), "from jwks_uri": (idp) => ({ jwks_uri: idp.urls.keys }) };
for (const [source, settings] of Object.entries(KEYS)) {
  for (const isDown of [false, true]) {
    test(`keys ${source}, ${isDown ? "which cannot be fetched during either reload" : "always at hand"}`, async () => {
      const rollout = await new Rollout().start(settings);
      try {
        for (const module of ["today", "released", "today"]) {
          await rollout.rotate();
          // With no fetch to put it right, a module has only what the other one left.
          if (isDown) rollout.idp.scripts = { discovery: FAULTS.down, keys: FAULTS.down };
          await rollout.switchTo(module);
          rollout.idp.scripts = {};
          await rollout.traffic();
        }
      } finally {
        await rollout.stop();
      }
      assert.deepEqual([...new Set(rollout.wrong)], []);
    });
  }
}

test("every configuration in the released manual still loads", async () => {
  assert.ok(documented.length > 10);
  for (const { page, text } of documented) {
    const { accepted, log } = await lab.offer(text, { name: "documented", module: MODULES.today });
    assert.ok(accepted, `${page}:\n${text}\n${log}`);
  }
});
