// A gateway's side of the hub's protocol, written again from src/fleet/protocol for simulated gateways.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { GATEWAY_SECRET } from "../../tests/hub/support/hub.js";
import { sha256 } from "../../tests/support/keys.js";

const HEADERS = `host: hub\r\nauthorization: Bearer ${sha256(GATEWAY_SECRET)}\r\n`;
const JTI = 2;
const ENTRY_BYTES = 21;
const KEY_BYTES = 6;

/**
 * The start of a revoked `jti`'s digest, as a number.
 * @param {string} issuer
 * @param {string} jti
 */
export function keyOf(issuer, jti) {
  const head = Buffer.from([JTI, 0, 0, 0, 0]);
  head.writeUInt32LE(issuer.length, 1);
  return createHash("sha256").update(head).update(issuer).update(jti).digest().readUIntLE(0, KEY_BYTES);
}

/**
 * @param {string} cursor
 * @param {number} waitMs
 */
export const pollRequest = (cursor, waitMs) =>
  `GET /v1/revocations?after=${cursor}&wait_ms=${waitMs} HTTP/1.1\r\n${HEADERS}\r\n`;

/**
 * @param {import("./connection.js").Answer} answer
 * @param {(key: number) => void} onEntry
 */
export function readPage({ status, body }, onEntry) {
  assert.equal(status, 200);
  const start = 16 + body.readUInt8(15);
  assert.equal(body.length, start + body.readUInt32LE(11) * ENTRY_BYTES);
  for (let place = start; place < body.length; place += ENTRY_BYTES) onEntry(body.readUIntLE(place, KEY_BYTES));
  return { cursor: body.toString("latin1", 16, start), pauseMs: body[4] ? body.readUInt16LE(5) : 0 };
}

/**
 * @param {number} first The number of the first proof.
 * @param {number} count
 * @param {number} spender
 */
export function spendRequest(first, count, spender) {
  const body = Buffer.alloc(4 + 28 * count);
  body.write("TGP1");
  for (let index = 0; index < count; index++) {
    body.writeUIntLE(first + index, 4 + 28 * index, 6);
    body.writeUInt32LE(spender, 20 + 28 * index);
    body.writeUInt32LE(75, 28 + 28 * index);
  }
  const head = `POST /v1/proofs HTTP/1.1\r\n${HEADERS}content-length: ${body.length}\r\n\r\n`;
  return Buffer.concat([Buffer.from(head), body]);
}

/**
 * For each proof, whether this call spent it.
 * @param {import("./connection.js").Answer} answer
 */
export function readSpent({ status, body }) {
  assert.equal(status, 200);
  return [...body.subarray(4)].map((byte) => byte === 1);
}
