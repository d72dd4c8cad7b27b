import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { selfSigned } from "../support/certificate.js";
import { now, segment, SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";
import { AUDIENCE } from "../support/provider.js";

const lab = await openLab();
const { idp, gate } = await lab.setUp();
const send = (token) => gate.send({ token });

const headerText = JSON.stringify({ alg: idp.key.alg, kid: idp.key.kid });
const payloadText = JSON.stringify(idp.claims());
const extended = (json, members) => `${json.slice(0, -1)},${members}}`;
const withHeader = (text) => idp.key.seal(`${segment(text)}.${segment(payloadText)}`);

describe("segments", () => {
  const token = idp.token();
  const [header, payload, signature] = token.split(".");
  // Sixty-four bytes leave four unused bits in the last character; the next letter sets one.
  const strayBits = token.slice(0, -1) + String.fromCharCode(token.charCodeAt(token.length - 1) + 1);
  const standard = Buffer.from(extended(payloadText, '"x":"???>>>???"')).toString("base64").replaceAll("=", "");

  outcomes(send, {
    allowed: { "the token that the others are made from": token },
    invalid_token_format: {
      "one segment": header,
      "two segments": `${header}.${payload}`,
      "four segments": `${token}.${signature}`,
      "five, as in an encrypted token": `${header}..${signature}.${payload}.${signature}`,
      "a trailing dot": `${token}.`,
      "only dots": "..",
      "no payload": idp.key.seal(`${header}.`),
      "no header": idp.key.seal(`.${payload}`),
      padding: `${token}==`,
      "unused bits set": strayBits,
      "the standard alphabet": idp.key.seal(`${header}.${standard}`),
      "a length that no bytes encode to": `${token}AAA`,
      "a space inside": `${header}.${payload}. ${signature}`,
      "percent-encoded dots": token.replaceAll(".", "%2E"),
      quotes: `"${token}"`,
      "bytes that are not UTF-8": `${header}.${payload}.\xc3\x28\xff`,
    },
  });
});

describe("payloads", () => {
  outcomes((payload) => send(idp.key.sign(payload)), {
    allowed: {
      "white space": JSON.stringify(idp.claims(), null, "\t").replaceAll("\n", "\r\n"),
      "escaped slashes": payloadText.replaceAll("/", "\\/"),
      "an escaped member name": payloadText.replace('"aud"', '"\\u0061ud"'),
      "an exponent in exp": payloadText.replace(/"exp":\d+/, '"exp":4.0e9'),
      "one name in two objects": extended(payloadText, '"a":{"id":1},"b":{"id":2}'),
      "names that differ in case": extended(payloadText, '"Sub":"other"'),
      "an integer beyond 64 bits": extended(payloadText, '"n":123456789012345678901234567890'),
      "a surrogate pair": extended(payloadText, '"name":"\\ud83d\\ude00"'),
    },
    invalid_token_format: {
      "an array": `[${payloadText}]`,
      "a string": JSON.stringify(payloadText),
      null: "null",
      "cut short": payloadText.slice(0, -1),
      "text after the object": `${payloadText}{}`,
      "a trailing comma": extended(payloadText, ""),
      "invalid UTF-8": Buffer.from(extended(payloadText, '"name":"\xff"'), "latin1"),
      "a repeated claim": extended(payloadText, '"sub":"root"'),
      "a repeat with the same value": extended(payloadText, '"sub":"user-7"'),
      "a repeat hidden by an escape": extended(payloadText, '"\\u0073ub":"root"'),
      "a repeated custom claim": extended(payloadText, '"role":"a","role":"b"'),
      "a repeat in a nested object": extended(payloadText, '"realm":[{"role":"a","role":"b"}]'),
    },
  });
});

describe("registered claims of the wrong type", () => {
  outcomes((claims) => send(idp.token(claims)), {
    invalid_token_format: {
      "iss as a list": { iss: [idp.issuer] },
      "sub as a number": { sub: 7 },
      "aud as an object": { aud: { [AUDIENCE]: true } },
      "aud holding a number": { aud: [AUDIENCE, 1] },
      "exp as text": { exp: `${now() + 3600}` },
      "exp as true": { exp: true },
      "nbf as text": { nbf: "0" },
      "iat as a list": { iat: [now()] },
      "jti as a number": { jti: 1 },
    },
  });
});

describe("headers", () => {
  outcomes((text) => send(withHeader(text)), {
    allowed: {
      "members that mean nothing here": extended(headerText, '"x5t":"AAAA","cty":"x","ver":[1,{"a":null}]'),
      "white space before the brace": ` \n${headerText}`,
    },
    invalid_token_format: {
      "an array": `[${headerText}]`,
      "alg twice": extended(headerText, '"alg":"none"'),
      "another member twice": extended(headerText, '"v":1,"v":2'),
      "alg as a number": '{"alg":256}',
      crit: extended(headerText, '"crit":["b64"],"b64":false'),
      "an empty crit": extended(headerText, '"crit":[]'),
      "a null crit": extended(headerText, '"crit":null'),
    },
  });

  test("no member supplies a key or causes a call", async () => {
    const forger = new SigningKey("ES256", { kid: idp.key.kid });
    const { x5c } = await selfSigned("forger", forger);
    const elsewhere = `${idp.issuer}/forged-keys`;
    for (const header of [{ jwk: forger.jwk() }, { x5c }, { jku: elsewhere }, { x5u: elsewhere }]) {
      await gate.expect("signature_invalid", { token: idp.token({}, { key: forger, header }) });
      await gate.expect("key_not_found", { token: idp.token({}, { key: forger, header: { ...header, kid: "own" } }) });
      await gate.expect("allowed", { token: idp.token({}, { header }) });
    }
    assert.deepEqual(idp.calls.other, []);
  });
});

describe("typ", () => {
  outcomes((typ) => send(idp.token({}, { header: { typ } })), {
    allowed: [undefined, "JWT", "jwt", "JOSE", "at+jwt", "AT+JWT", "application/at+jwt", "Application/At+JWT"],
    wrong_token_kind: ["dpop+jwt", "logout+jwt", "secevent+JWT", "application/id_token+jwt", "chat+jwt"],
  });
});
