// A closed-loop HTTP/1.1 load generator. It writes prepared bytes, because node:http is slower than Envoy.
import { once } from "node:events";
import net from "node:net";
import { HOST } from "../../tests/support/client.js";
import { PATIENCE_MS } from "../../tests/support/wait.js";

/** Enough that the worker never idles. Each has one request open at a time. */
export const CONNECTIONS = 16;

/**
 * @param {string} path
 * @param {Record<string, string>} headers
 */
export function encodeRequest(path, headers) {
  const all = { host: HOST, "user-agent": "bench", accept: "application/json", ...headers };
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
  return Buffer.from(`GET ${path} HTTP/1.1\r\n${lines.join("")}\r\n`, "latin1");
}

/**
 * Sends requests one after another until `next` has no more.
 * @param {net.Socket} socket
 * @param {() => Buffer | undefined} next
 * @param {number[]} latencies Takes each request's, in milliseconds.
 * @returns {Promise<void>}
 */
function drive(socket, next, latencies) {
  return new Promise((resolve, reject) => {
    let received = "";
    let sentAt = 0;
    const send = () => {
      const request = next();
      if (!request) return resolve();
      received = "";
      sentAt = performance.now();
      socket.write(request);
    };
    socket.on("data", (chunk) => {
      received += chunk.toString("latin1");
      if (!received.includes("\r\n\r\n")) return;
      // Envoy's direct response has no body, so the blank line ends it.
      if (!received.startsWith("HTTP/1.1 200 ") || !received.endsWith("\r\n\r\n")) {
        return reject(new Error(`an answer was not an empty 200:\n${received}`));
      }
      latencies.push(performance.now() - sentAt);
      send();
    });
    socket.on("error", reject).on("close", () => reject(new Error("Envoy closed a connection")));
    socket.setTimeout(PATIENCE_MS, () => reject(new Error("a request got no answer")));
    send();
  });
}

/**
 * Sends `count` requests, and rejects unless every answer is a 200.
 * @param {number} port
 * @param {number} count
 * @param {(index: number) => Buffer} request
 * @param {() => number} [meter] Read after connecting and before closing; `metered` is the difference.
 */
export async function sendLoad(port, count, request, meter = () => 0) {
  const options = { host: "127.0.0.1", port, noDelay: true };
  const sockets = Array.from({ length: Math.min(count, CONNECTIONS) }, () => net.connect(options));
  try {
    await Promise.all(sockets.map((socket) => once(socket, "connect")));
    /** @type {number[]} */
    const latencies = [];
    let sent = 0;
    const next = () => (sent < count ? request(sent++) : undefined);
    const [before, start] = [meter(), performance.now()];
    await Promise.all(sockets.map((socket) => drive(socket, next, latencies)));
    return { seconds: (performance.now() - start) / 1000, metered: meter() - before, latencies };
  } finally {
    for (const socket of sockets) socket.destroy();
  }
}

/**
 * @param {Buffer[]} requests
 * @returns {(index: number) => Buffer} Goes through them in order, again and again.
 */
export const cycle = (requests) => (index) => /** @type {Buffer} */ (requests[index % requests.length]);
