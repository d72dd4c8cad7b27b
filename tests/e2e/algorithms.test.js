import assert from "node:assert/strict";
import crypto from "node:crypto";
import { describe, test } from "node:test";
import { SignJWT } from "jose";
import { NATIVE } from "../support/bootstrap.js";
import { keyPerAlgorithm, segment, SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";

const keys = keyPerAlgorithm();
const strangers = keyPerAlgorithm();
const byAlg = Object.fromEntries(keys.map((key) => [key.alg, key]));
const oddSizes = [2056, 3072, 4096].flatMap((bits) => {
  const key = new SigningKey("RS256", { bits, kid: `RS256/${bits}` });
  return [key, key.with({ alg: "PS512", kid: `PS512/${bits}` })];
});
const exponent3 = crypto.generateKeyPairSync("rsa", {
  modulusLength: 2048,
  publicExponent: 3,
  privateKeyEncoding: { format: "pem", type: "pkcs8" },
});
oddSizes.push(new SigningKey("RS256", { kid: "RS256/e=3", privateKey: crypto.createPrivateKey(exponent3.privateKey) }));

const lab = await openLab();
const idp = await lab.provider();
idp.keys = [...keys, ...oddSizes].map((key) => key.jwk());
const gates = {
  auto: await lab.serve({ providers: [idp.config()] }),
  wasm: await lab.serve({ providers: [idp.config()], crypto: "wasm" }),
};

for (const [mode, gate] of Object.entries(gates)) {
  describe(`crypto: ${mode}`, () => {
    for (const [index, key] of keys.entries()) {
      const path = mode === "auto" && (NATIVE || /^(RS|ES)/.test(key.alg)) ? "host" : "wasm";

      test(`${key.alg} from jose passes, verified by ${path}`, async () => {
        const header = { alg: key.alg, kid: key.kid };
        const token = await new SignJWT(idp.claims()).setProtectedHeader(header).sign(key.privateKey);
        const counts = await lab.counted(() => gate.expect("allowed", { token }));
        assert.deepEqual(counts, { allowed: 1, "cache.miss": 1, [`verify.${path}`]: 1 });
      });

      test(`${key.alg} refuses another key, another payload and another header`, async () => {
        await gate.expect("signature_invalid", { token: idp.token({}, { key: strangers[index] }) });
        const token = idp.token({}, { key });
        await gate.expect("allowed", { token });
        const [header, payload, signature] = token.split(".");
        const otherHeader = segment({ alg: key.alg, kid: key.kid });
        await gate.expect("signature_invalid", {
          token: `${header}.${segment(idp.claims({ sub: "root" }))}.${signature}`,
        });
        await gate.expect("signature_invalid", { token: `${otherHeader}.${payload}.${signature}` });
      });
    }

    for (const key of oddSizes) {
      test(`${key.kid} passes`, () => gate.expect("allowed", { token: idp.token({}, { key }) }));
    }

    test("Ed25519 is another name for EdDSA", async () => {
      await gate.expect("allowed", { token: idp.token({}, { key: byAlg.EdDSA, header: { alg: "Ed25519" } }) });
    });
  });
}

describe("algorithms outside the list", () => {
  const unsigned = (alg) => `${segment({ alg, kid: "RS256" })}.${segment(idp.claims())}.`;
  const publicPem = crypto.createPublicKey(byAlg.RS256.privateKey).export({ format: "pem", type: "spki" });
  const pemAsSecret = new SigningKey("HS256", { kid: "RS256", privateKey: crypto.createSecretKey(publicPem, "utf8") });

  outcomes((token) => gates.auto.send({ token }), {
    algorithm_not_allowed: {
      none: unsigned("none"),
      None: unsigned("None"),
      "none with a real signature": idp.token({}, { key: byAlg.RS256, header: { alg: "none" } }),
      "a known name in lower case": idp.token({}, { key: byAlg.RS256, header: { alg: "rs256" } }),
      ES256K: idp.token({}, { key: byAlg.ES256, header: { alg: "ES256K" } }),
      "HMAC keyed with the public key": idp.token({}, { key: pemAsSecret }),
    },
    signature_invalid: { "RS256 with no signature": unsigned("RS256") },
  });

  test("a list narrows the default", async () => {
    const gate = await lab.serve({ providers: [idp.config({ algorithms: ["ES384", "Ed25519"] })] });
    for (const key of keys) {
      const outcome = ["ES384", "EdDSA"].includes(key.alg) ? "allowed" : "algorithm_not_allowed";
      await gate.expect(outcome, { token: idp.token({}, { key }) });
    }
  });
});

describe("HMAC", () => {
  for (const bits of [256, 384, 512]) {
    test(`HS${bits} works when listed, with an inline key as long as the hash`, async () => {
      const key = new SigningKey(`HS${bits}`, { bits });
      const gate = await lab.serve({ providers: [idp.config({ algorithms: key.alg, jwks: { keys: [key.jwk()] } })] });
      await gate.expect("allowed", { token: idp.token({}, { key }) });
      await gate.expect("signature_invalid", {
        token: idp.token({}, { key: new SigningKey(key.alg, { kid: key.kid }) }),
      });
      const [header, payload] = idp.token({}, { key }).split(".");
      const half = key.signature(`${header}.${payload}`).subarray(0, bits / 16);
      await gate.expect("signature_invalid", { token: `${header}.${payload}.${segment(half)}` });
    });
  }

  test("a key serves no hash longer than itself", async () => {
    const key = new SigningKey("HS256", { bits: 256 });
    const jwks = { keys: [key.jwk({ alg: undefined }), new SigningKey("HS512").jwk()] };
    const gate = await lab.serve({ providers: [idp.config({ algorithms: ["HS256", "HS512"], jwks })] });
    await gate.expect("allowed", { token: idp.token({}, { key }) });
    await gate.expect("key_not_found", { token: idp.token({}, { key: key.with({ alg: "HS512" }) }) });
  });

  test("a secret that a provider publishes is never used", async () => {
    const [inline, published] = [new SigningKey("HS256"), new SigningKey("HS256")];
    const careless = await lab.provider();
    careless.keys.push(published.jwk());
    const settings = { algorithms: ["HS256", "ES256"], jwks: { keys: [inline.jwk()] }, jwks_uri: careless.urls.keys };
    const gate = await lab.serve({ providers: [careless.config(settings)] });
    await gate.eventually("allowed", { token: careless.token() });
    await gate.expect("key_not_found", { token: careless.token({}, { key: published }) });
  });
});
