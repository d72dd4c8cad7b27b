// A gateway's side of protocol version 1, written from docs/hub.md. It shares no code with the hub.
import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { until } from "../../support/wait.js";
import { bearer, GATEWAY_SECRET } from "./hub.js";

const KINDS = ["token", "jti", "session", "subject", "client"];
const SOURCES = ["other", "command", "logout", "event"];

/** @typedef {{digest: string, at: number, keptUntil: number, source: string}} Entry */

/**
 * @param {string} issuer
 * @param {string} kind
 * @param {string} id
 */
export function digest(issuer, kind, id) {
  const head = Buffer.alloc(5, KINDS.indexOf(kind) + 1);
  head.writeUInt32LE(Buffer.byteLength(issuer), 1);
  return createHash("sha256").update(head).update(issuer).update(id).digest("hex").slice(0, 24);
}

/**
 * @param {{url: string}} hub
 * @param {string} [after]
 * @param {number} [waitMs]
 */
export function askForPage({ url }, after = "", waitMs = 0) {
  return fetch(`${url}/v1/revocations?after=${after}&wait_ms=${waitMs}`, { headers: bearer(GATEWAY_SECRET) });
}

/** @param {Parameters<typeof askForPage>} call */
export async function readPage(...call) {
  const response = await askForPage(...call);
  const bytes = Buffer.from(await response.arrayBuffer());
  assert.equal(response.status, 200, response.ok ? "" : bytes.toString());
  assert.equal(bytes.toString("latin1", 0, 4), "TGR1");
  const start = 16 + bytes[15];
  assert.equal(bytes.length, start + 21 * bytes.readUInt32LE(11));
  /** @type {Entry[]} */
  const entries = [];
  for (let offset = start; offset < bytes.length; offset += 21) {
    entries.push({
      digest: bytes.toString("hex", offset, offset + 12),
      at: bytes.readUInt32LE(offset + 12),
      keptUntil: bytes.readUInt32LE(offset + 16),
      source: SOURCES[bytes[offset + 20]],
    });
  }
  const next = bytes.toString("latin1", 16, start);
  return { isLast: bytes[4] === 1, retention: bytes.readUInt32LE(7), next, entries };
}

/** Keeps its cursor, and all that it has read. */
export class Follower {
  cursor = "";
  /** @type {Set<string>} */
  digests = new Set();

  /**
   * Reads to the end of the list, and gives what came.
   * @param {{url: string}} hub
   */
  async catchUp(hub) {
    const pages = [];
    do {
      const page = await readPage(hub, this.cursor);
      this.cursor = page.next;
      for (const entry of page.entries) this.digests.add(entry.digest);
      pages.push(page);
    } while (!pages.at(-1)?.isLast);
    return pages.flatMap((page) => page.entries);
  }

  /**
   * @param {{url: string}} hub
   * @param {string} wanted A digest.
   */
  learn(hub, wanted) {
    return until("a revocation to arrive", () => this.catchUp(hub).then(() => this.digests.has(wanted)));
  }
}

/** @param {{proof?: Buffer, seconds?: number}} [spend] By a new spender. */
export function newSpend({ proof = randomBytes(16), seconds = 600 } = {}) {
  const bytes = Buffer.concat([proof, randomBytes(8), Buffer.alloc(4)]);
  bytes.writeUInt32LE(seconds, 24);
  return bytes;
}

/**
 * @param {{url: string}} hub
 * @param {Buffer[]} spends
 */
export function askToSpend({ url }, spends) {
  const body = Buffer.concat([Buffer.from("TGP1"), ...spends]);
  return fetch(`${url}/v1/proofs`, { method: "POST", headers: bearer(GATEWAY_SECRET), body });
}

/**
 * For each, whether the proof is now its spender's.
 * @param {Parameters<typeof askToSpend>} call
 */
export async function spend(...call) {
  const response = await askToSpend(...call);
  const bytes = Buffer.from(await response.arrayBuffer());
  assert.equal(bytes.toString("latin1", 0, 4), "TGS1", bytes.toString());
  return [...bytes.subarray(4)].map((outcome) => outcome === 1);
}
