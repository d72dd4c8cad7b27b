// The main thread's connection pool, which the calls of all workers share.
import "./support.js";
import assert from "node:assert/strict";
import { test } from "node:test";
import { ForgetfulPath } from "../support/habits.js";
import { openLab } from "../support/lab.js";
import { concurrently, until } from "../support/wait.js";

const POOLED = 5;
const lab = await openLab();

test("several pooled connections that were dropped together refuse nobody", async () => {
  const { idp, gate } = await lab.setUp({ introspection: {}, timeout_seconds: 60 });
  await gate.expect("allowed", { token: idp.token() });
  const path = new ForgetfulPath();
  const release = idp.hold("introspection");
  const burst = concurrently(POOLED, () => gate.expect("allowed", { token: idp.opaqueToken() }));
  await until("a call on each connection", () => idp.calls.introspection.length === POOLED);
  release(path.script);
  await burst;

  path.forget();
  await gate.expect("allowed", { token: idp.opaqueToken() });
  assert.equal(path.resets, POOLED);
});
