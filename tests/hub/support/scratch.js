// Folders and ports for the servers that tests start.
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import net from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";

const parent = mkdtempSync(join(tmpdir(), "tokengate-hub-"));
process.on("exit", () => rmSync(parent, { recursive: true, force: true, maxRetries: 5 }));

/** An empty folder, which goes when this process ends. */
export const newFolder = () => mkdtempSync(`${parent}/`);

/** A loopback port that was free a moment ago. */
export async function freePort() {
  const server = net.createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = /** @type {net.AddressInfo} */ (server.address());
  await once(server.close(), "close");
  return port;
}
