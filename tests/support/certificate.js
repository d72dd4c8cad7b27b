import crypto from "node:crypto";
import { X509CertificateGenerator } from "@peculiar/x509";
import { sha256, SigningKey } from "./keys.js";

/**
 * A self-signed certificate for an RS256 or ES256 key.
 * @param {string} name Its common name.
 * @param {SigningKey} [signingKey]
 */
export async function selfSigned(name, signingKey = new SigningKey("ES256")) {
  const { privateKey, publicJwk } = signingKey;
  const algorithm =
    publicJwk.kty === "RSA"
      ? { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" }
      : { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
  const { subtle } = crypto.webcrypto;
  const keys = {
    privateKey: await subtle.importKey("jwk", privateKey.export({ format: "jwk" }), algorithm, false, ["sign"]),
    publicKey: await subtle.importKey("jwk", publicJwk, algorithm, true, ["verify"]),
  };
  const made = await X509CertificateGenerator.createSelfSigned({
    name: `CN=${name}`,
    signingAlgorithm: algorithm,
    keys,
  });
  const der = Buffer.from(made.rawData);
  return {
    cert: made.toString("pem"),
    key: privateKey.export({ format: "pem", type: "pkcs8" }).toString(),
    /** As a key set's `x5c` has it. */
    x5c: [der.toString("base64")],
    /** As a token's `cnf.x5t#S256` has it. */
    thumbprint: sha256(der),
  };
}
