// A large configuration against a small one: the cost of a request, and the time to load.
import assert from "node:assert/strict";
import { listener } from "../../tests/support/bootstrap.js";
import { compare } from "./compare.js";
import { number, ratio, spread, target, withSpread } from "../figures.js";
import { encodeRequest } from "./load.js";
import { bearerRequest, REPEATED_TOKENS, SCOPE, times, tokenSource } from "./tokens.js";

/**
 * @typedef {import("./rig.js").Rig} Rig
 * @typedef {import("./rig.js").Module} Module
 * @typedef {{tenants: number, providers: number, routes: number}} Size
 * @typedef {{config: unknown, request: (index: number) => Buffer}} Deployment
 */

export const LARGE = { tenants: 1000, providers: 100, routes: 1000 };
const SMALL = { tenants: 1, providers: 1, routes: 1 };
const MAX_COST_RATIO = 1.15;
const MAX_LOAD_MS = 1000;

/** Each load needs a new Envoy, since a second would find the first one's keys. */
const MAX_LOADS = 3;

/** @type {(kind: string, index: number) => string} Of one length, so that requests are of one size. */
const label = (kind, index) => `${kind}-${String(index).padStart(4, "0")}`;

/** @param {number} index */
const issuer = (index) => `https://${label("idp", index)}.test`;

/**
 * Requests count back from the last tenant and the last route, the worst place for a search in order.
 * @param {Rig} rig
 * @param {Size} size
 * @returns {Deployment}
 */
export function deployment(rig, { tenants, providers, routes }) {
  const owners = times(tenants, (index) => [label("tenant", index), label("idp", index % providers)]);
  const config = {
    providers: times(providers, (index) =>
      rig.idp.config({ id: label("idp", index), issuer: issuer(index), jwks_uri: `${issuer(index)}/jwks` }),
    ),
    tenants: { from: { header: "x-tenant" }, providers: Object.fromEntries(owners), match_claim: true },
    routes: times(routes, (index) => ({ path: `/v1/${label("api", index)}/{id}/*`, methods: "GET", scopes: SCOPE })),
  };
  const token = tokenSource(rig.keys.RS256, { claims: { iss: issuer(0), tenant_id: label("tenant", 0) } });
  /** @param {number} index */
  const request = (index) => {
    const tenantIndex = tenants - 1 - (index % tenants);
    const tenant = label("tenant", tenantIndex);
    return encodeRequest(`/v1/${label("api", routes - 1 - (index % routes))}/1042/items`, {
      authorization: `Bearer ${token({ iss: issuer(tenantIndex % providers), tenant_id: tenant })}`,
      "x-tenant": tenant,
    });
  };
  return { config, request };
}

/**
 * A new Envoy that has compiled the module and answered a request.
 * @param {Rig} rig
 * @param {Module} module
 */
export async function servingProxy(rig, module) {
  const proxy = await rig.launch([rig.tokengate(module)]);
  await proxy.send(1, () => bearerRequest(tokenSource(rig.keys.RS256)()));
  return proxy;
}

/**
 * What it takes to go from a configuration written for xDS to its first 200.
 * @param {Rig} rig
 * @param {Module} module
 * @param {Deployment} deployment
 */
export async function measureLoad(rig, module, { config, request }) {
  const proxy = await servingProxy(rig, module);
  const added = listener("added", { filters: [rig.tokengate(module, config)], direct: true });
  const first = request(0);
  const before = { time: performance.now(), cpu: proxy.cpu(), memory: proxy.memory() };
  const { accepted, log } = await proxy.envoy.reload([added]);
  assert.ok(accepted, `the configuration did not load:\n${log}`);
  await proxy.send(1, () => first, "added");
  const cost = {
    milliseconds: performance.now() - before.time,
    cpu: proxy.cpu() - before.cpu,
    memory: proxy.memory() - before.memory,
  };
  await rig.stopProxies();
  return cost;
}

/**
 * @param {Rig} rig
 * @param {Module} module
 * @returns {Promise<import("../figures.js").Column>}
 */
export async function measureScale(rig, module) {
  const small = { name: "one of each", ...deployment(rig, SMALL) };
  const large = {
    name: `${number(LARGE.tenants)} tenants, ${LARGE.providers} providers, ${number(LARGE.routes)} routes`,
    ...deployment(rig, LARGE),
  };
  /** @type {import("./compare.js").Contender[]} */
  const contenders = [];
  for (const { name, config, request } of [small, large]) {
    const requests = times(REPEATED_TOKENS, request);
    const proxy = await rig.launch([rig.tokengate(module, config)]);
    contenders.push({ name, proxies: [proxy], requests: () => requests, cacheHits: "all" });
  }
  const of = await compare(contenders, { rounds: rig.rounds, count: 5000 });
  await rig.stopProxies();

  const loads = [];
  while (loads.length < Math.min(rig.rounds, MAX_LOADS))
    loads.push((await measureLoad(rig, module, large)).milliseconds);
  const [cost, load] = [ratio(of(large.name).cpu, of(small.name).cpu), spread(loads)];
  return {
    cells: {
      [`${large.name}: CPU against one of each`]: withSpread(cost, 2),
      "the same: time to load": `${number(load.median)} ms`,
    },
    targets: [
      target(`${module.name}: the large configuration's CPU, as a ratio`, cost.median, MAX_COST_RATIO),
      target(`${module.name}: its time to load, ms`, load.median, MAX_LOAD_MS),
    ],
  };
}
