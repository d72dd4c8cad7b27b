// Past each limit on work held, the answer is `overloaded` at once, and other traffic goes on.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Holder } from "../support/holder.js";
import { now, SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { unknownOpaqueToken } from "../support/provider.js";
import { tally } from "../support/reply.js";
import { concurrently, until } from "../support/wait.js";

const WAITING = 4096;
const IN_FLIGHT = 128;
const QUEUED = 1024;
/** Envoy answers in the backend's place here, to spare it thousands of connections. */
const PASSED = "HTTP 200";

const lab = await openLab();

async function setUp() {
  const { idp, gate } = await lab.setUp({ introspection: {}, timeout_seconds: 60 }, {}, { direct: true });
  const passes = async (token) => assert.equal((await gate.send({ token })).outcome, PASSED);
  await passes(idp.token());
  return { idp, gate, passes };
}

/** Holds `count` requests, runs `meanwhile` (which must release them), and tallies their outcomes. */
function crowd(gate, count, tokenFor, meanwhile) {
  return gate.overHttp2(async (connection) => {
    const replies = concurrently(count, async (index) => connection.send({ token: await tokenFor(index) }));
    const [answered] = await Promise.all([replies, gate.untilOpen(count).then(meanwhile)]);
    return tally(answered);
  });
}

test(`${WAITING} requests wait for a key`, async () => {
  const { idp, gate, passes } = await setUp();
  const key = new SigningKey();
  idp.keys.push(key.jwk());
  const token = idp.token({}, { key });
  const release = idp.hold("keys");
  const outcomes = await crowd(
    gate,
    WAITING,
    () => token,
    async () => {
      assert.match((await gate.expect("overloaded", { token })).headers["retry-after"], /^\d+$/);
      await passes(idp.token());
      await passes(idp.opaqueToken());
      release();
    },
  );
  assert.deepEqual(outcomes, { [PASSED]: WAITING });
});

test(`${WAITING} requests wait for one introspection`, async () => {
  const { idp, gate, passes } = await setUp();
  const token = unknownOpaqueToken();
  const release = idp.hold("introspection");
  const outcomes = await crowd(
    gate,
    WAITING,
    () => token,
    async () => {
      await gate.expect("overloaded", { token });
      await passes(idp.token());
      release();
    },
  );
  assert.deepEqual([outcomes, idp.calls.introspection.length], [{ token_revoked: WAITING }, 1]);
  await passes(idp.opaqueToken());
});

test(`${IN_FLIGHT} introspections are in flight and ${QUEUED} queue`, async () => {
  const { idp, gate, passes } = await setUp();
  const cached = idp.opaqueToken();
  const other = await setUp();
  await passes(cached);
  idp.calls.introspection = [];
  const release = idp.hold("introspection");
  const outcomes = await crowd(
    gate,
    IN_FLIGHT + QUEUED,
    (index) => (index % 2 ? idp.opaqueToken() : unknownOpaqueToken()),
    async () => {
      await until("the calls to arrive", () => idp.calls.introspection.length >= IN_FLIGHT);
      await gate.expect("overloaded", { token: idp.opaqueToken() });
      await passes(idp.token());
      await other.passes(other.idp.opaqueToken());
      assert.equal(idp.calls.introspection.length, IN_FLIGHT);
      release();
    },
  );
  assert.deepEqual(outcomes, { [PASSED]: (IN_FLIGHT + QUEUED) / 2, token_revoked: (IN_FLIGHT + QUEUED) / 2 });
  await passes(idp.opaqueToken());
});

test("the tokens in that queue fill no more than 2 MiB", async () => {
  const { idp, gate } = await setUp();
  const size = 16 * 1024;
  const count = IN_FLIGHT + (2 * 1024 * 1024) / size;
  const release = idp.hold("introspection");
  const inFlight = until("the calls to arrive", () => idp.calls.introspection.length >= IN_FLIGHT);
  const outcomes = await crowd(
    gate,
    count,
    async (index) => {
      if (index >= IN_FLIGHT) await inFlight;
      return unknownOpaqueToken().padEnd(size, "x");
    },
    async () => {
      await gate.expect("overloaded", { token: unknownOpaqueToken() });
      release();
    },
  );
  assert.deepEqual(outcomes, { token_revoked: count });
});

test("a full replay record refuses new proofs and forgets none", async () => {
  const capacity = 100;
  const { idp, gate } = await lab.setUp({}, { dpop: { replay_capacity: capacity, max_age_seconds: 600 } });
  const newcomer = () => new Holder((claims) => idp.token({ sub: crypto.randomUUID(), ...claims }));
  const iat = now();
  await gate.overHttp2(async (connection) => {
    const taken = [];
    for (let outcome; outcome !== "overloaded";) {
      assert.ok(taken.length < 20 * capacity, "the record never filled");
      const request = newcomer().request({}, { claims: { iat } });
      ({ outcome } = await connection.send(request));
      if (outcome !== "overloaded") taken.push(request);
    }
    assert.ok(taken.length >= capacity, `it was full after ${taken.length} proofs`);
    assert.deepEqual(tally(await Promise.all(taken.map((request) => connection.send(request)))), {
      dpop_replay: taken.length,
    });
  });
  await gate.expect("allowed", { token: idp.token() });
});

test("a full replay record takes proofs again as old ones expire", async () => {
  const { idp, gate } = await lab.setUp({}, { dpop: { replay_capacity: 1, max_age_seconds: 3 } });
  const holder = new Holder((claims) => idp.token(claims));
  await gate.overHttp2(async (connection) => {
    const burst = async () => tally(await concurrently(100, () => connection.send(holder.request())));
    await until("the record to fill", async () => (await burst()).overloaded === 100);
    await until("room in the record", async () => (await connection.send(holder.request())).outcome === "allowed");
  });
});
