// The sandbox's outside world: HTTPS hosts under their public names, and an OCI registry.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import net from "node:net";
import tls from "node:tls";
import { inProject } from "../../deploy/support/command.js";
import { newAuthority } from "../../deploy/support/https.js";
import { MODULE_PATH } from "../../support/bootstrap.js";
import { Provider } from "../../support/provider.js";
import { addHost, Daemon, inSandbox, put, replaceFile, run, tool } from "./sandbox.js";

export const IMAGE = "oci://registry.example.com/tokengate:0.1.0";

/** @type {ReturnType<typeof newAuthority> | undefined} */
let systemAuthority;
let addresses = 0;

/** The one authority that programs in the sandbox trust unless they are told otherwise. */
export function publicAuthority() {
  systemAuthority ??= newAuthority().then((authority) => {
    replaceFile("/etc/ssl/certs/ca-certificates.crt", readFileSync(authority.path));
    return authority;
  });
  return systemAuthority;
}

/**
 * Gives a name a loopback address of its own, and returns that.
 * @param {string} host
 */
export function newAddress(host) {
  const address = `127.0.1.${++addresses}`;
  addHost(host, address);
  return address;
}

/**
 * Puts TLS under a URL's name and port in front of a local port.
 * @param {string} url
 * @param {number} port
 * @param {tls.TlsOptions} [certificate] By default the public authority's, for that name.
 * @returns The SNI of each handshake that succeeds.
 */
export async function serveAs(url, port, certificate) {
  const { hostname, port: ownPort } = new URL(url);
  /** @type {(string | false | null)[]} */
  const serverNames = [];
  const server = tls.createServer(certificate ?? (await (await publicAuthority()).certify(hostname)), (socket) => {
    serverNames.push(socket.servername);
    const plain = net.connect(port, "127.0.0.1").unref();
    plain.on("error", () => socket.destroy()).pipe(socket);
    socket.on("error", () => plain.destroy()).pipe(plain);
  });
  server.on("connection", (socket) => socket.unref());
  await once(server.listen(Number(ownPort || 443), newAddress(hostname)).unref(), "listening");
  return serverNames;
}

/**
 * A provider at its issuer's own name and port. Start it before the proxies.
 * @param {string} name
 * @param {string} issuer
 * @param {tls.TlsOptions} [certificate]
 */
export async function publicProvider(name, issuer, certificate) {
  const provider = await Provider.start({ name, issuer });
  return Object.assign(provider, { serverNames: await serveAs(issuer, provider.port, certificate) });
}

/** Starts a registry, and publishes the module there as `IMAGE` in the way that the manual says. */
export async function publishImage() {
  const port = 5000;
  const settings = put("registry/config.yaml", {
    version: "0.1",
    storage: { filesystem: { rootdirectory: inSandbox("registry/data") } },
    http: { addr: `127.0.0.1:${port}`, relativeurls: true },
  });
  const registry = new Daemon("registry", [tool("registry"), "serve", settings]);
  await serveAs(IMAGE.replace("oci:", "https:"), port);
  await run([process.execPath, inProject("scripts/write-image.js"), MODULE_PATH, inSandbox("image")]);
  await registry.ready(async () => (await fetch(`http://127.0.0.1:${port}/v2/`)).ok);
  const places = [`oci:${inSandbox("image")}`, IMAGE.replace("oci:", "docker:")];
  await run([tool("skopeo"), "copy", "--preserve-digests", ...places]);
  return registry;
}
