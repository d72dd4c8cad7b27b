// RFC 8705, on a listener that really speaks TLS.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { selfSigned } from "../support/certificate.js";
import { Holder } from "../support/holder.js";
import { SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";

const ownerKey = new SigningKey();
const server = await selfSigned("api.test");
const owner = await selfSigned("owner", ownerKey);
const reissued = await selfSigned("owner again", ownerKey);
const namesake = await selfSigned("owner");
const presenting = ({ cert, key } = {}) => ({ cert, key, ca: server.cert, servername: "api.test" });

const routes = [
  { path: "/mtls", require_binding: "mtls" },
  { path: "/dpop", require_binding: "dpop" },
];
const lab = await openLab();
const { idp, gate } = await lab.setUp({ introspection: {}, timeout_seconds: 60 }, { routes }, { tls: server });
const plaintext = await lab.serve({ providers: [idp.config()] });
const cnf = { "x5t#S256": owner.thumbprint };
const token = idp.token({ cnf });
const send = (certificate, request) => gate.send({ ...request, tls: presenting(certificate) });

const tokens = { "a JWT": token, "an opaque token": idp.opaqueToken({ cnf }) };
for (const [name, token] of Object.entries(tokens)) {
  // The owner goes first, so the others meet a cached token.
  describe(`${name} bound to a certificate`, () => {
    outcomes((certificate) => send(certificate, { token }), {
      allowed: { "that certificate": owner },
      binding_mismatch: { "one of the same name": namesake, "one for the same key": reissued, none: undefined },
    });
  });
}

describe("with the certificate presented", () => {
  const hex = Buffer.from(owner.thumbprint, "base64url").toString("hex");
  const holder = new Holder((claims) => idp.token(claims));
  outcomes((request) => send(owner, request), {
    allowed: {
      "a bound token where that is demanded": { token, path: "/mtls" },
      "a bearer token elsewhere": { token: idp.token() },
      "a DPoP token, whose htu is https": () => holder.request({ tls: {} }),
    },
    binding_mismatch: {
      "a bearer token where binding is demanded": { token: idp.token(), path: "/mtls" },
      "a DPoP token where a certificate is demanded": () => holder.request({ tls: {}, path: "/mtls" }),
      "a certificate-bound token where DPoP is demanded": { token, path: "/dpop" },
      "a thumbprint in hex": { token: idp.token({ cnf: { "x5t#S256": hex } }) },
    },
  });

  test("the token's type is still Bearer", async () => {
    assert.equal((await send(owner, { token })).identity["token-type"], "Bearer");
  });
});

test("an empty thumbprint does not match an absent certificate", async () => {
  assert.equal((await send(undefined, { token: idp.token({ cnf: { "x5t#S256": "" } }) })).status, 401);
});

test("a header is no certificate", async () => {
  const hash = Buffer.from(owner.thumbprint, "base64url").toString("hex");
  const headers = { "x-forwarded-client-cert": `Hash=${hash}`, "x-forwarded-proto": "https" };
  await plaintext.expect("binding_mismatch", { token, headers });
});

test("a token bound both ways needs both", async () => {
  const both = new Holder((claims) => idp.token({ cnf: { ...claims.cnf, ...cnf } }));
  (await send(owner, both.request({ tls: {} }))).expect("allowed");
  (await send(namesake, both.request({ tls: {} }))).expect("binding_mismatch");
  (await send(owner, { token: both.token })).expect("binding_mismatch");
});

test("requests that wait for one call are each judged by their own connection", async () => {
  const release = idp.hold("introspection");
  const request = { token: idp.opaqueToken({ cnf }) };
  const replies = Promise.all([owner, namesake, undefined, owner].map((certificate) => send(certificate, request)));
  await gate.untilOpen(4);
  release();
  const verdicts = (await replies).map((reply) => reply.outcome);
  assert.deepEqual(verdicts, ["allowed", "binding_mismatch", "binding_mismatch", "allowed"]);
});
