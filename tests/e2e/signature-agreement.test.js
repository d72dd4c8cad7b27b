// Envoy's signature function and the module's own must give the same verdict, and the right one.
import assert from "node:assert/strict";
import crypto from "node:crypto";
import { describe, test } from "node:test";
import { keyPerAlgorithm, segment } from "../support/keys.js";
import { openLab } from "../support/lab.js";

const SEED = process.env.SEED ?? "tokengate";
const MUTATIONS = 40;
const GROUP_ORDERS = {
  ES256: 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n,
  ES384: 0xffffffffffffffffffffffffffffffffffffffffffffffffc7634d81f4372ddf581a0db248b0a77aecec196accc52973n,
  ES512:
    0x01fffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffa51868783bf2f966b7fcc0148f709a5d03bb5c9b8899c47aebb6fb71e91386409n,
  EdDSA: 2n ** 252n + 27742317777372353535851937790883648493n,
};

const keys = keyPerAlgorithm();
const lab = await openLab();
const idp = await lab.provider();
idp.keys = keys.map((key) => key.jwk());
const host = await lab.serve({ providers: [idp.config()], token_cache_size: 0 });
const wasm = await lab.serve({ providers: [idp.config()], token_cache_size: 0, crypto: "wasm" });

const toNumber = (bytes) => BigInt(`0x${bytes.toString("hex")}`);
const toBytes = (number, length) => Buffer.from(number.toString(16).padStart(2 * length, "0"), "hex");
const zero = Buffer.alloc(1);

/** Signs one message after another until the signature suits. */
function signed(key, suits = () => true) {
  for (let jti = 0; ; jti++) {
    const message = `${segment({ alg: key.alg, kid: key.kid })}.${segment(idp.claims({ jti: String(jti) }))}`;
    const signature = key.signature(message);
    if (suits(signature)) return { message, signature };
  }
}

async function assertBoth(outcome, message, signatures) {
  for (const [name, signature] of Object.entries(signatures)) {
    const token = `${message}.${segment(signature)}`;
    const verdicts = { host: (await host.send({ token })).outcome, wasm: (await wasm.send({ token })).outcome };
    assert.deepEqual({ name, ...verdicts }, { name, host: outcome, wasm: outcome });
  }
}

function mutate(signature, label) {
  const dice = crypto.createHash("shake256", { outputLength: 1024 }).update(`${SEED}/${label}`).digest();
  const at = dice.readUInt16BE(1) % signature.length;
  const [head, tail] = [signature.subarray(0, at), signature.subarray(at)];
  const edits = [
    [head, Buffer.of(tail[0] ^ (1 << (dice[3] % 8))), tail.subarray(1)],
    [head, tail.subarray(1)],
    [head, dice.subarray(3, 4), tail],
    [head, dice.subarray(4, 4 + tail.length)],
    [head, Buffer.alloc(tail.length, dice[3] % 2 ? 0 : 0xff)],
    [tail, head],
  ];
  return Buffer.concat(edits[dice[0] % edits.length]);
}

function ecdsaCases(key) {
  const order = GROUP_ORDERS[key.alg];
  const size = Math.ceil(order.toString(2).length / 8);
  const pair = (r, s) => Buffer.concat([toBytes(r, size), toBytes(s, size)]);

  test("both values of s verify, as JWS has no low-s rule", async () => {
    const { message, signature } = signed(key);
    const [r, s] = [toNumber(signature.subarray(0, size)), toNumber(signature.subarray(size))];
    await assertBoth("allowed", message, { s: pair(r, s), "n - s": pair(r, order - s) });
  });

  test("r and s outside 1..n-1, and other encodings, do not", async () => {
    const { message, signature } = signed(key);
    const [r, s] = [toNumber(signature.subarray(0, size)), toNumber(signature.subarray(size))];
    await assertBoth("signature_invalid", message, {
      "r = 0": pair(0n, s),
      "s = 0": pair(r, 0n),
      "r = n": pair(order, s),
      "s = n": pair(r, order),
      "r = s = n": pair(order, order),
      "r = s = 1": pair(1n, 1n),
      "n - r": pair(order - r, s),
      swapped: pair(s, r),
      "both padded": Buffer.concat([toBytes(r, size + 1), toBytes(s, size + 1)]),
      DER: crypto.sign(`sha${key.alg.slice(2)}`, Buffer.from(message), key.privateKey),
      // Only P-521 leaves room in its bytes for a value that wraps round.
      ...(key.alg === "ES512" && { "r + n": pair(r + order, s), "s + n": pair(r, s + order) }),
    });
  });

  test("r or s that DER would shorten or pad verifies", async () => {
    const top = key.alg === "ES512" ? 1 : 0;
    for (const start of [0, size]) {
      for (const highBit of [0, 0x80]) {
        const suits = (bytes) => bytes[start] === 0 && (bytes[start + 1] & 0x80) === highBit;
        const { message, signature } = signed(key, suits);
        await assertBoth("allowed", message, { "leading zero": signature });
      }
      const { message, signature } = signed(key, (bytes) => bytes[start + top] >= 0x80);
      await assertBoth("allowed", message, { "high bit": signature });
    }
  });
}

function rsaCases(key) {
  const modulus = toNumber(Buffer.from(key.publicJwk.n, "base64url"));
  const hash = `sha${key.alg.slice(2)}`;

  test("a signature is not reduced by the modulus", async () => {
    const { message, signature } = signed(key, (bytes) => toNumber(bytes) + modulus < 2n ** 2048n);
    await assertBoth("allowed", message, { s: signature });
    await assertBoth("signature_invalid", message, {
      "s + n": toBytes(toNumber(signature) + modulus, 256),
      "n - s": toBytes(modulus - toNumber(signature), 256),
      n: toBytes(modulus, 256),
      "n - 1": toBytes(modulus - 1n, 256),
      1: toBytes(1n, 256),
    });
  });

  test("a leading zero is part of the signature", async () => {
    const { message, signature } = signed(key, (bytes) => bytes[0] === 0);
    await assertBoth("allowed", message, { kept: signature });
    await assertBoth("signature_invalid", message, { dropped: signature.subarray(1) });
  });

  test("another padding, hash or salt length does not verify", async () => {
    const { message } = signed(key);
    const pss = (saltLength) =>
      crypto.sign(hash, Buffer.from(message), {
        key: key.privateKey,
        padding: crypto.constants.RSA_PKCS1_PSS_PADDING,
        saltLength,
      });
    const others = keys.filter((other) => other.publicJwk.kty === "RSA" && other !== key);
    await assertBoth("signature_invalid", message, {
      ...Object.fromEntries(others.map((other) => [other.alg, other.signature(message)])),
      "SHA-1": crypto.sign("sha1", Buffer.from(message), key.privateKey),
      "no DigestInfo": crypto.privateEncrypt(key.privateKey, crypto.createHash(hash).update(message).digest()),
      "no salt": pss(0),
      "longest salt": pss(crypto.constants.RSA_PSS_SALTLEN_MAX_SIGN),
    });
  });
}

function eddsaCases(key) {
  test("S beyond the group order does not verify", async () => {
    const { message, signature } = signed(key);
    const s = toNumber(Buffer.from(signature.subarray(32)).reverse());
    const wrapped = Buffer.concat([signature.subarray(0, 32), toBytes(s + GROUP_ORDERS.EdDSA, 32).reverse()]);
    await assertBoth("signature_invalid", message, { "S + L": wrapped });
  });
}

for (const key of keys) {
  describe(key.alg, () => {
    test("wrong lengths and constant bytes do not verify", async () => {
      const { message, signature } = signed(key);
      await assertBoth("signature_invalid", message, {
        empty: Buffer.alloc(0),
        "one byte": zero,
        "one short": signature.subarray(0, -1),
        "zero before": Buffer.concat([zero, signature]),
        "zero after": Buffer.concat([signature, zero]),
        twice: Buffer.concat([signature, signature]),
        zeros: Buffer.alloc(signature.length),
        ones: Buffer.alloc(signature.length, 0xff),
      });
    });

    test(`${MUTATIONS} mutations from the seed "${SEED}" do not verify`, async () => {
      const { message, signature } = signed(key);
      await assertBoth("allowed", message, { original: signature });
      const mutants = Array.from({ length: MUTATIONS }, (_, index) => mutate(signature, `${key.alg}/${index}`));
      await assertBoth("signature_invalid", message, { ...mutants.filter((bytes) => !bytes.equals(signature)) });
    });

    ({ RSA: rsaCases, EC: ecdsaCases, OKP: eddsaCases })[key.publicJwk.kty](key);
  });
}
