// Key sets in the shapes that providers really publish.
import assert from "node:assert/strict";
import crypto from "node:crypto";
import { describe, test } from "node:test";
import { selfSigned } from "../support/certificate.js";
import { base64url, keyPerAlgorithm, SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { answer } from "../support/provider.js";
import { until } from "../support/wait.js";

const all = keyPerAlgorithm();
const { RS256: rsa, ES256: ec, ES384: p384, EdDSA: ed } = Object.fromEntries(all.map((key) => [key.alg, key]));
const weak = new SigningKey("RS256", { bits: 2040 });
const bytes = (text) => Buffer.from(text, "base64url");
const padded = (text, zeros) => base64url(Buffer.concat([Buffer.alloc(zeros), bytes(text)]));
const signed = { rsa: await selfSigned("rsa", rsa), ec: await selfSigned("ec", ec) };
const certificates = { rsa: signed.rsa.x5c, ec: signed.ec.x5c };
const lab = await openLab();

async function publish(keys, script) {
  const idp = await lab.provider();
  idp.keys = keys;
  idp.scripts.keys = script;
  const gate = await lab.serve({ providers: [idp.config()] });
  return { idp, expect: (outcome, key, header) => gate.expect(outcome, { token: idp.token({}, { key, header }) }) };
}

/** Half of all P-521 coordinates begin with a zero byte. */
function keyWithLeadingZero() {
  const key = new SigningKey("ES512");
  return bytes(key.publicJwk.x)[0] === 0 ? key : keyWithLeadingZero();
}

describe("tolerated", () => {
  const short = keyWithLeadingZero();
  const standard = (text) => bytes(text).toString("base64");
  const shapes = {
    "no alg and no use": [rsa, { alg: undefined, use: undefined }],
    "key_ops in place of use": [rsa, { use: undefined, key_ops: ["verify"] }],
    "a certificate, thumbprints and vendor members": [rsa, { x5c: certificates.rsa, x5t: "AAAA", cloud: { n: 1 } }],
    "standard base64 with padding": [rsa, { n: standard(rsa.publicJwk.n) }],
    "base64url with padding": [ec, { x: `${ec.publicJwk.x}=`, y: `${ec.publicJwk.y}=` }],
    "standard base64 in an Ed25519 key": [ed, { x: standard(ed.publicJwk.x) }],
    "sign bytes on n and e": [rsa, { n: padded(rsa.publicJwk.n, 1), e: padded(rsa.publicJwk.e, 1) }],
    "sign bytes on coordinates": [ec, { x: padded(ec.publicJwk.x, 1), y: padded(ec.publicJwk.y, 2) }],
    "a coordinate without its leading zero": [short, { x: base64url(bytes(short.publicJwk.x).subarray(1)) }],
    "an RSA key only as x5c": [rsa, { n: undefined, e: undefined, x5c: certificates.rsa }],
    "an EC key only as x5c": [ec, { x: undefined, y: undefined, x5c: certificates.ec }],
    "x5c in PEM": [ec, { x: undefined, y: undefined, x5c: [signed.ec.cert] }],
    "a SPIFFE bundle's key for tokens": [ec, { use: "jwt-svid", alg: undefined }],
    "alg Ed25519": [ed, { alg: "Ed25519" }],
    "a kid in base64": [ec.with({ kid: "a+b/c==" }), {}],
    "a kid outside ASCII": [ec.with({ kid: "clé 2024" }), {}],
  };
  for (const [name, [key, members]] of Object.entries(shapes)) {
    test(name, async () => (await publish([key.jwk(members)])).expect("allowed", key));
  }

  const set = { keys: [ec.jwk()] };
  const responses = {
    "a byte-order mark": answer(200, `\ufeff${JSON.stringify(set)}`),
    "indented, with CRLF": answer(200, JSON.stringify(set, null, 2).replaceAll("\n", "\r\n")),
    "members beside keys": answer(200, { spiffe_sequence: 1, ...set }),
    "served as text/plain": answer(200, set, { "content-type": "text/plain" }),
    "served as a JWK set": answer(200, set, { "content-type": "application/jwk-set+json" }),
  };
  for (const [name, script] of Object.entries(responses)) {
    test(name, async () => (await publish([], script)).expect("allowed", ec));
  }

  test("a map from kid to PEM certificate, of which the first in a chain counts", async () => {
    const chain = `${signed.rsa.cert}\n${signed.ec.cert}\n`.replaceAll("\n", "\r\n");
    const broken = "-----BEGIN CERTIFICATE-----\nMIIB\n-----END CERTIFICATE-----";
    const { expect } = await publish([], answer(200, { [rsa.kid]: chain, keys: signed.ec.cert, broken, odd: 7 }));
    await expect("allowed", rsa);
    await expect("allowed", ec, { kid: "keys" });
    for (const kid of [rsa.kid, "broken", "odd"]) await expect("key_not_found", ec, { kid });
  });
});

describe("skipped, while the rest of the set serves", () => {
  const huge = base64url(Buffer.concat([Buffer.of(0xc1), crypto.randomBytes(1024), Buffer.of(1)]));
  const unusable = {
    "for encryption": [rsa, { use: "enc", alg: undefined }],
    "for a SPIFFE bundle's certificates": [ec, { use: "x509-svid", alg: undefined }],
    "for key wrapping": [rsa, { use: undefined, alg: "RSA-OAEP" }],
    "with key_ops that leave out verify": [rsa, { use: undefined, key_ops: ["encrypt"] }],
    "RSA under 2048 bits": [weak, {}],
    "RSA padded to look like 2048 bits": [weak, { n: padded(weak.publicJwk.n, 1) }],
    "RSA over 8192 bits": [rsa, { n: huge }],
    "RSA with the exponent 1": [rsa, { e: "AQ" }],
    "of an unknown type": [rsa, { kty: "AKP" }],
    "on an unknown curve": [ec, { crv: "secp256k1" }],
    "for key agreement": [ed, { crv: "X25519", alg: undefined }],
    "off its curve": [ec, { y: ec.publicJwk.x }],
    "with an alg for another curve": [ec, { alg: "ES384" }],
    "with a member missing": [rsa, { n: undefined }],
    "with a member of the wrong type": [rsa, { n: 5 }],
    "with a broken certificate": [rsa, { n: undefined, e: undefined, x5c: ["MIIB"] }],
  };
  for (const [name, [original, members]] of Object.entries(unusable)) {
    test(`a key ${name}`, async () => {
      const key = original.with({ kid: crypto.randomUUID() });
      const { idp, expect } = await publish([key.jwk(members), p384.jwk()]);
      await expect("allowed", p384);
      await expect("key_not_found", key);
      await until("the key to be logged", () => lab.envoy.log().includes(key.kid));
      assert.equal(await lab.envoy.metric(`provider.${idp.name}.keys`), 1);
    });
  }

  test("entries that are not objects", async () => {
    await (await publish([null, 7, "key", [], {}, ec.jwk()])).expect("allowed", ec);
  });
});

describe("choosing a key", () => {
  test("a key serves its own alg alone", async () => {
    const { expect } = await publish([rsa.jwk()]);
    for (const alg of ["RS384", "PS256"]) await expect("key_not_found", rsa.with({ alg }));
  });

  test("with no alg, a key serves what its type and curve allow", async () => {
    const { expect } = await publish(all.map((key) => key.jwk({ alg: undefined })));
    for (const key of all) await expect("allowed", key);
    await expect("allowed", rsa.with({ alg: "PS512" }));
    await expect("key_not_found", p384.with({ alg: "ES256" }));
    await expect("key_not_found", rsa, { alg: "ES256" });
    await expect("key_not_found", ec, { alg: "RS256" });
  });

  test("eight fitting keys of a repeated kid are tried, and no more", async () => {
    const twins = Array.from({ length: 12 }, () => new SigningKey("ES256", { kid: "same" }));
    const keys = [rsa.with({ kid: "same" }), ...twins];
    const { expect } = await publish(keys.map((key) => key.jwk()));
    for (const key of keys.slice(0, 9)) await expect("allowed", key);
    await expect("signature_invalid", twins[8]);
  });

  test("a token with no kid is tried against eight fitting keys and no more", async () => {
    const keys = Array.from({ length: 20 }, () => new SigningKey());
    const few = await publish([rsa, p384, ...keys.slice(0, 8)].map((key) => key.jwk()));
    for (const key of keys.slice(0, 8)) await few.expect("allowed", key, { kid: undefined });

    const many = await publish(keys.map((key) => key.jwk()));
    await many.expect("allowed", keys[19]);
    const counts = await lab.counted(() => many.expect("signature_invalid", ec, { kid: undefined }));
    assert.ok(counts["verify.host"] <= 8, `${counts["verify.host"]} signatures were checked`);
  });

  test("a kid picks its key, whichever other would verify", async () => {
    const other = new SigningKey();
    const { expect } = await publish([ec.jwk(), other.jwk()]);
    await expect("signature_invalid", ec, { kid: other.kid });
  });
});
