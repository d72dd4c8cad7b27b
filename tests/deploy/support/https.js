// Providers behind TLS on loopback, with certificates from authorities made for the test.
import crypto from "node:crypto";
import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import * as x509 from "@peculiar/x509";
import { Provider } from "../../support/provider.js";
import { save } from "./command.js";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const newKeys = () => crypto.webcrypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);

/** A certificate authority. All have the same name, so only their keys tell them apart. */
export async function newAuthority() {
  const keys = await newKeys();
  const root = await x509.X509CertificateGenerator.createSelfSigned({
    name: "CN=Test Root",
    signingAlgorithm: ALGORITHM,
    keys,
    extensions: [new x509.BasicConstraintsExtension(true, undefined, true)],
  });
  return {
    path: save(root.toString("pem")),
    /** @param {string} host */
    async certify(host) {
      const own = await newKeys();
      const certificate = await x509.X509CertificateGenerator.create({
        subject: "CN=provider",
        issuer: root.subject,
        signingAlgorithm: ALGORITHM,
        publicKey: own.publicKey,
        signingKey: keys.privateKey,
        extensions: [new x509.SubjectAlternativeNameExtension([{ type: net.isIP(host) ? "ip" : "dns", value: host }])],
      });
      const key = crypto.KeyObject.from(own.privateKey).export({ format: "pem", type: "pkcs8" });
      return { cert: certificate.toString("pem"), key };
    },
  };
}

/**
 * A provider that is reached by TLS. Neither keeps the process alive.
 * @param {string} name
 * @param {(port: number) => string} issuer Gets the TLS port.
 * @param {tls.TlsOptions} settings The certificate and its key, at least.
 */
export async function httpsProvider(name, issuer, settings) {
  /** The SNI of each handshake that succeeded. @type {(string | false | null)[]} */
  const serverNames = [];
  const server = tls.createServer(settings, (socket) => {
    serverNames.push(socket.servername);
    const plain = net.connect(provider.port, "127.0.0.1").unref();
    plain.on("error", () => socket.destroy()).pipe(socket);
    socket.on("error", () => plain.destroy()).pipe(plain);
  });
  server.on("connection", (socket) => socket.unref());
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  const tlsPort = /** @type {net.AddressInfo} */ (server.address()).port;
  const provider = await Provider.start({ name, issuer: issuer(tlsPort) });
  return Object.assign(provider, { tlsPort, serverNames });
}
