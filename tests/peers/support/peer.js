// Another maker's server, run for the length of one test file.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import net from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { Supervised } from "../../support/process.js";
import { PATIENCE_MS, until } from "../../support/wait.js";

/**
 * Runs a script that fetches a program if need be, and returns the path that it prints.
 * @param {string} script Its name in scripts/.
 */
export async function fetched(script) {
  const { stdout } = await promisify(execFile)(fileURLToPath(new URL(`../../../scripts/${script}`, import.meta.url)));
  return stdout.trim();
}

/** A folder that is removed when this process ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "tokengate-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/**
 * Puts a server on a free loopback port, where it does not keep this process alive.
 * @param {net.Server} server
 */
export async function listenOnLoopback(server) {
  server.on("connection", (socket) => socket.unref());
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return /** @type {net.AddressInfo} */ (server.address()).port;
}

/** For programs that must be told their port. */
export async function freePort() {
  const server = net.createServer();
  const port = await listenOnLoopback(server);
  await once(server.close(), "close");
  return port;
}

/**
 * Starts a server, and waits until a URL answers 200. It ends with this process at the latest.
 * @param {string} name
 * @param {string[]} command
 * @param {{readyUrl: string, env?: Record<string, string>}} options
 */
export async function startPeer(name, command, { readyUrl, env }) {
  const logPath = join(scratchFolder(), "log");
  const peer = new Supervised(command, logPath, env);
  const isReady = async () => {
    assert.ok(peer.running, `${name} exited`);
    const response = await fetch(readyUrl).catch(() => undefined);
    await response?.arrayBuffer();
    return response?.status === 200;
  };
  try {
    await until(`${name} to start`, isReady, 10 * PATIENCE_MS);
    return peer;
  } catch (cause) {
    if (peer.running) await peer.kill();
    throw new Error(`${name} did not start:\n${readFileSync(logPath, "utf8").slice(-4000)}`, { cause });
  }
}

/**
 * A JSON request that must succeed.
 * @param {string} method
 * @param {string} url
 * @param {unknown} [body]
 * @param {Record<string, string>} [headers]
 * @returns {Promise<any>} The answer, or where the new resource is.
 */
export async function callJson(method, url, body, headers) {
  const response = await fetch(url, {
    method,
    headers: { "content-type": "application/json", ...headers },
    body: JSON.stringify(body),
  });
  const text = await response.text();
  assert.ok(response.ok, `${method} ${url}: ${response.status} ${text}`);
  return text ? JSON.parse(text) : response.headers.get("location");
}
