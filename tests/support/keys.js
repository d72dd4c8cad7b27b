// Signing is done by OpenSSL through node:crypto, so it shares no code with the filter.
import crypto from "node:crypto";

/** @typedef {Record<string, unknown>} Members A member set to `undefined` is left out of the JSON. */

export const ALGORITHMS = ["RS", "PS", "ES"]
  .flatMap((family) => [256, 384, 512].map((bits) => `${family}${bits}`))
  .concat("EdDSA");

/** @type {Record<string, string>} */
const CURVES = { ES256: "P-256", ES384: "P-384", ES512: "P-521" };

/** Whole seconds since the epoch. */
export const now = () => Math.floor(Date.now() / 1000);

/** @param {string | Uint8Array} data */
export const base64url = (data) => Buffer.from(data).toString("base64url");

/** @param {string | Uint8Array} data */
export const sha256 = (data) => crypto.createHash("sha256").update(data).digest("base64url");

/** @param {Members | string | Uint8Array} part Text and bytes are encoded as they are. */
export function segment(part) {
  return base64url(typeof part === "string" || part instanceof Uint8Array ? part : JSON.stringify(part));
}

/**
 * @param {string} alg
 * @param {number | undefined} bits
 */
function generate(alg, bits) {
  if (alg.startsWith("HS")) return crypto.createSecretKey(crypto.randomBytes((bits ?? 512) / 8));
  if (alg === "EdDSA") return crypto.generateKeyPairSync("ed25519").privateKey;
  const namedCurve = CURVES[alg];
  if (namedCurve) return crypto.generateKeyPairSync("ec", { namedCurve }).privateKey;
  return crypto.generateKeyPairSync("rsa", { modulusLength: bits ?? 2048 }).privateKey;
}

export class SigningKey {
  /**
   * @param {string} [alg] One of `ALGORITHMS`, or HS256, HS384 or HS512.
   * @param {{kid?: string, bits?: number, privateKey?: crypto.KeyObject}} [options]
   */
  constructor(alg = "ES256", { kid = crypto.randomUUID(), bits, privateKey } = {}) {
    this.alg = alg;
    this.kid = kid;
    // A copy, because Node 20 can deadlock when it exports a freshly generated key as a JWK.
    this.privateKey = privateKey ?? detached(generate(alg, bits));
    const verifying = this.privateKey.type === "secret" ? this.privateKey : crypto.createPublicKey(this.privateKey);
    /** The key material alone, with no `kid`, `alg` or `use`. */
    this.publicJwk = verifying.export({ format: "jwk" });
  }

  /**
   * The same key material under another algorithm or id; far cheaper than a new RSA key.
   * @param {{alg?: string, kid?: string}} changes
   */
  with({ alg = this.alg, kid = this.kid }) {
    return new SigningKey(alg, { kid, privateKey: this.privateKey });
  }

  /**
   * The key as an entry of a key set.
   * @param {Members} [members]
   * @returns {Members}
   */
  jwk(members) {
    return { ...this.publicJwk, kid: this.kid, alg: this.alg, use: "sig", ...members };
  }

  /** RFC 7638. */
  get thumbprint() {
    return sha256(JSON.stringify(this.publicJwk, Object.keys(this.publicJwk).sort()));
  }

  /**
   * @param {string} message
   * @returns {Buffer} The signature in its JWS form.
   */
  signature(message) {
    const hash = this.alg === "EdDSA" ? null : `sha${this.alg.slice(2)}`;
    if (hash && this.alg.startsWith("HS")) return crypto.createHmac(hash, this.privateKey).update(message).digest();
    const pss = {
      padding: crypto.constants.RSA_PKCS1_PSS_PADDING,
      saltLength: crypto.constants.RSA_PSS_SALTLEN_DIGEST,
    };
    return crypto.sign(hash, Buffer.from(message), {
      key: this.privateKey,
      dsaEncoding: "ieee-p1363",
      ...(this.alg.startsWith("PS") && pss),
    });
  }

  /**
   * Appends a signature to `header.payload`, however malformed those are.
   * @param {string} message
   */
  seal(message) {
    return `${message}.${base64url(this.signature(message))}`;
  }

  /**
   * @param {Members | string | Uint8Array} payload
   * @param {Members} [header] Laid over `alg`, `kid` and `typ: JWT`.
   */
  sign(payload, header) {
    return this.seal(`${segment({ alg: this.alg, kid: this.kid, typ: "JWT", ...header })}.${segment(payload)}`);
  }

  /**
   * A fresh DPoP proof.
   * @param {{token: string, url: string, method?: string, claims?: Members, header?: Members}} request
   */
  proof({ token, url, method = "GET", claims, header }) {
    return this.sign(
      { jti: crypto.randomUUID(), htm: method, htu: url, iat: now(), ath: sha256(token), ...claims },
      { typ: "dpop+jwt", kid: undefined, jwk: this.publicJwk, ...header },
    );
  }
}

/** @param {crypto.KeyObject} key */
function detached(key) {
  return key.type === "secret" ? key : crypto.createPrivateKey(key.export({ format: "pem", type: "pkcs8" }));
}

/** One key for each of the ten algorithms, its `kid` the algorithm's name. The RSA ones share a modulus. */
export function keyPerAlgorithm() {
  const rsa = new SigningKey("RS256");
  return ALGORITHMS.map((alg) =>
    /^[RP]S/.test(alg) ? rsa.with({ alg, kid: alg }) : new SigningKey(alg, { kid: alg }),
  );
}

/**
 * A token or proof of exactly this length.
 * @param {number} length
 * @param {(claims: Members, header: Members) => string} make Adds these members to the payload and the header.
 */
export function ofLength(length, make) {
  // No base64url text has a length of 4n + 1, so the header's length is varied too.
  for (const pad of ["", "x", "xx"]) {
    const estimate = Math.floor(((length - make({ pad: "" }, { pad }).length) * 3) / 4);
    for (const size of [estimate, estimate + 1]) {
      const token = make({ pad: "x".repeat(size) }, { pad });
      if (token.length === length) return token;
    }
  }
  throw new Error(`cannot make a token of ${length} bytes`);
}
