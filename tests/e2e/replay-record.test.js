// The record of spent DPoP proofs is shared by filters and by clients.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { tokengateFilter, typed } from "../support/bootstrap.js";
import { Holder } from "../support/holder.js";
import { now } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { tally } from "../support/reply.js";

const lab = await openLab();
const idp = await lab.provider();
const holderOf = (claims) => new Holder((binding) => idp.token({ ...claims, ...binding }));
const usual = { providers: [idp.config()] };

function serveBoth(first, second) {
  const router = { name: "router", typed_config: typed("envoy.extensions.filters.http.router.v3.Router") };
  const filters = [first, second].map((config, index) => ({ ...tokengateFilter(config), name: `filter-${index}` }));
  return lab.serve(first, { manager: { http_filters: [...filters, router] } });
}

describe("two filters on one request spend its proof once", () => {
  const pairs = {
    "the same twice": [usual, usual],
    "a shadow first": [{ ...usual, mode: "shadow" }, usual],
    "a shadow second": [usual, { ...usual, mode: "shadow" }],
    "records of different sizes": [usual, { ...usual, dpop: { replay_capacity: 3000 } }],
    "the second waits for a call": [
      usual,
      { providers: [idp.config({ introspection: {} })], routes: [{ introspect: true }] },
    ],
  };
  for (const [name, [first, second]] of Object.entries(pairs)) {
    test(name, async () => {
      const [gate, holder] = [await serveBoth(first, second), holderOf()];
      idp.answers.set(holder.token, { active: true });
      await gate.eventually("binding_mismatch", { token: holder.token });
      const request = holder.request();
      const passed = await gate.overHttp2(async (connection) => {
        const reply = await connection.send(request);
        (await connection.send(request)).expect("dpop_replay");
        return reply;
      });
      assert.deepEqual([passed.identity["token-type"], passed.identity["shadow-denied"]], ["DPoP", undefined]);

      // Nothing that the backend saw makes a copy look like the same request.
      const seen = Object.entries(passed.upstream.headers).filter(([header]) => header.startsWith("x-"));
      await gate.expect("dpop_replay", { ...request, headers: { ...request.headers, ...Object.fromEntries(seen) } });
    });
  }
});

describe("nobody fills the record alone", () => {
  const one = holderOf({ sub: "greedy" });
  const nameless = holderOf({ sub: undefined });
  const floods = {
    "one key": () => one,
    "one key, with no subject": () => nameless,
    "one subject with many keys": () => holderOf({ sub: "many keys" }),
    "one key with many subjects": (index) =>
      new Holder((binding) => idp.token({ sub: `user-${index}`, ...binding }), nameless.key),
  };
  for (const [position, [name, holderFor]] of Object.entries(floods).entries()) {
    test(name, async () => {
      const capacity = 100 + position;
      const gate = await lab.serve({ ...usual, dpop: { replay_capacity: capacity } });
      const requests = Array.from({ length: capacity + 10 }, (_, index) =>
        holderFor(index).request({}, { claims: { iat: now() + 55 } }),
      );
      const replies = await gate.overHttp2((connection) => Promise.all(requests.map((each) => connection.send(each))));
      assert.deepEqual(Object.keys(tally(replies)).sort(), ["allowed", "overloaded"]);
      await gate.expect("allowed", holderOf({ sub: `bystander-${position}`, client_id: "phone" }).request());
      await gate.expect("dpop_replay", requests[replies.findIndex(({ outcome }) => outcome === "allowed")]);
    });
  }
});
