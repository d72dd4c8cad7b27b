// RFC 9449: the proof, and how it ties a token to a request.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { Holder } from "../support/holder.js";
import { ALGORITHMS, keyPerAlgorithm, now, segment, sha256, SigningKey } from "../support/keys.js";
import { openLab, outcomes } from "../support/lab.js";

const routes = [
  { path: "/strict", require_binding: "dpop" },
  { path: "/admin", scopes: "admin" },
];
const lab = await openLab();
const { idp, gate } = await lab.setUp({ introspection: {} }, { routes });
const serve = (config) => lab.serve({ providers: [idp.config()], ...config });
const inWasm = await serve({ crypto: "wasm" });
const published = await serve({ public_urls: ["https://shop.test/api/", "https://alt.test:8443"] });
const narrow = await serve({ dpop: { algorithms: ["ES256", "EdDSA"], max_age_seconds: 600 } });
const issue = (claims) => idp.token(claims);
const holder = new Holder(issue);
const thief = new SigningKey();

describe("each algorithm", () => {
  for (const key of keyPerAlgorithm()) {
    test(`${key.alg} proves, and its signature is checked`, async () => {
      const client = new Holder(issue, key);
      for (const to of [gate, inWasm]) {
        assert.equal((await to.send(client.request())).identity["token-type"], "DPoP");
        const [one, two] = [client.request(), client.request()].map(({ headers }) => headers.dpop.split("."));
        await to.expect("invalid_dpop_proof", client.request({ headers: { dpop: one.with(2, two[2]).join(".") } }));
      }
    });
  }

  test("Ed25519 is another name for EdDSA", async () => {
    const client = new Holder(issue, new SigningKey("EdDSA"));
    await gate.expect("allowed", client.request({}, { header: { alg: "Ed25519" } }));
  });

  test("ES256 goes through the host", async () => {
    await gate.expect("allowed", holder.request());
    assert.equal((await lab.counted(() => gate.send(holder.request())))["verify.host"], 1);
  });

  test("dpop.algorithms narrows them, and the challenge says so", async () => {
    await narrow.expect("allowed", holder.request());
    const reply = await narrow.expect("invalid_dpop_proof", new Holder(issue, new SigningKey("ES384")).request());
    assert.equal(reply.challenges.DPoP.algs, "ES256 EdDSA");
  });
});

describe("the proof's claims", () => {
  const lacking = (name) => [`no ${name}`, { [name]: undefined }];
  outcomes((claims) => gate.send(holder.request({}, { claims })), {
    allowed: {
      "made 30 s ago": () => ({ iat: now() - 30 }),
      "made in 59 s": () => ({ iat: now() + 59 }),
      "a fraction in iat": () => ({ iat: now() + 0.5 }),
      "a nonce that nothing asks for": { nonce: "x" },
    },
    invalid_dpop_proof: {
      ...Object.fromEntries(["jti", "htm", "htu", "iat", "ath"].map(lacking)),
      "made 61 s ago": () => ({ iat: now() - 61 }),
      "made in 90 s": () => ({ iat: now() + 90 }),
      "iat as text": () => ({ iat: `${now()}` }),
      "an empty jti": { jti: "" },
      "jti as a number": { jti: 1 },
      "another method": { htm: "POST" },
      "the method in lower case": { htm: "get" },
      "another token's hash": { ath: sha256(idp.token()) },
      "half of the hash": { ath: sha256(holder.token).slice(0, 22) },
    },
  });

  test("max_age_seconds widens the window on both sides", async () => {
    const madeAt = (offset) => holder.request({}, { claims: { iat: now() + offset } });
    for (const offset of [-500, 500]) await narrow.expect("allowed", madeAt(offset));
    for (const offset of [-700, 700]) await narrow.expect("invalid_dpop_proof", madeAt(offset));
  });
});

describe("the proof's header", () => {
  const { publicJwk, privateKey } = holder.key;
  const secret = new SigningKey("HS256");
  outcomes((proof) => gate.send(holder.request({}, proof)), {
    allowed: { "a key with more members": { header: { jwk: holder.key.jwk() } } },
    invalid_dpop_proof: {
      "typ JWT": { header: { typ: "JWT" } },
      "no typ": { header: { typ: undefined } },
      "alg none": { header: { alg: "none" } },
      "an alg for another curve": { key: holder.key.with({ alg: "ES384" }) },
      HMAC: { key: secret },
      crit: { header: { crit: ["x"], x: 1 } },
      "no key": { header: { jwk: undefined } },
      "a key as text": { header: { jwk: JSON.stringify(publicJwk) } },
      "a private key": { header: { jwk: privateKey.export({ format: "jwk" }) } },
      "a point off the curve": { header: { jwk: { ...publicJwk, y: publicJwk.x } } },
      "the holder's key, signed by another": { key: thief, header: { jwk: publicJwk } },
    },
    binding_mismatch: { "a sound proof by another key": { key: thief } },
  });

  test("an RSA key under 2048 bits proves nothing", async () => {
    await gate.expect("invalid_dpop_proof", new Holder(issue, new SigningKey("RS256", { bits: 1024 })).request());
  });
});

describe("the dpop header", () => {
  const proof = () => holder.request().headers.dpop;
  outcomes((dpop) => gate.send(holder.request({ headers: { dpop } })), {
    invalid_dpop_proof: {
      absent: undefined,
      empty: "",
      "not a JWT": "a.b.c",
      "not UTF-8": "\xff.\xfe.\xfd",
      "a payload that is no object": () => holder.key.seal(`${proof().split(".")[0]}.${segment("[]")}`),
      "two good proofs": () => [proof(), proof()],
      "two joined by a comma": () => `${proof()}, ${proof()}`,
    },
  });
});

describe("htu", () => {
  const sender = (to) => (pair) => to.send(holder.request({ path: pair[0] }, { claims: { htu: pair[1] } }));

  outcomes(sender(gate), {
    allowed: [
      ["/orders?page=2", "http://api.test/orders"],
      ["/orders", "HTTP://API.Test:80/orders"],
      ["/orders", "http://api.test/orders?page=2#top"],
      ["/%7Eann/a%2fb", "http://api.test/~ann/a%2Fb"],
      ["/", "http://api.test"],
    ],
    invalid_dpop_proof: [
      ["/orders", "https://api.test/orders"],
      ["/orders", "http://api.test:8080/orders"],
      ["/orders", "http://api.test.other.test/orders"],
      ["/orders", "http://api.test@other.test/orders"],
      ["/orders", "http://api.test/Orders"],
      ["/orders", "http://api.test/orders/1"],
      ["/orders", "/orders"],
      ["/a/b", "http://api.test/a%2Fb"],
    ],
  });

  describe("with public_urls", () => {
    outcomes(sender(published), {
      allowed: [
        ["/orders", "https://shop.test/api/orders"],
        ["/orders", "https://shop.test:443/api/orders"],
        ["/orders", "https://alt.test:8443/orders"],
      ],
      invalid_dpop_proof: [
        ["/orders", "http://api.test/orders"],
        ["/orders", "https://shop.test/orders"],
        ["/orders", "https://shop.test/apiorders"],
        ["/orders", "https://alt.test/orders"],
      ],
    });
  });
});

describe("scheme, token and proof must agree", () => {
  const unbound = idp.token();
  const opaque = new Holder((claims) => idp.opaqueToken({ token_type: "DPoP", ...claims }));
  const confirmedBy = (cnf) => holder.request({ token: idp.token({ cnf }) });
  outcomes((request) => gate.send(request), {
    allowed: {
      "the scheme in lower case": () => holder.request({ scheme: "dpop" }),
      "a POST": () => holder.request({ method: "POST", body: "a" }),
      "a route that demands DPoP": () => holder.request({ path: "/strict" }),
      "a bound opaque token": () => opaque.request(),
    },
    binding_mismatch: {
      "a bound token as Bearer": { token: holder.token },
      "a bound token as Bearer, with its proof": () => holder.request({ scheme: "Bearer" }),
      "a bound opaque token as Bearer": { token: opaque.token },
      "a bound opaque token with another's proof": () => opaque.request({}, { key: thief }),
      "an unbound token as DPoP": () => holder.request({ token: unbound }),
      "a bearer token where DPoP is demanded": { token: unbound, path: "/strict" },
      "another method of confirmation": () => confirmedBy({ jwk: holder.key.publicJwk }),
      "another method beside jkt": () => confirmedBy({ jkt: holder.key.thumbprint, kid: "k" }),
    },
    token_expired: { "a good proof for an expired token": () => holder.request({ token: idp.token({ exp: 1 }) }) },
  });

  test("a cnf that cannot be read never passes as a bearer token", async () => {
    for (const cnf of ["x", [], { jkt: 1 }, { jkt: null }, { "x5t#S256": [] }]) {
      assert.equal((await gate.send({ token: idp.token({ cnf }) })).status, 401, JSON.stringify(cnf));
    }
  });
});

test("the challenge is DPoP's wherever DPoP was used or is needed", async () => {
  const requests = [
    { path: "/strict" },
    { path: "/strict", token: idp.token() },
    { token: holder.token },
    holder.request({ path: "/admin" }),
    holder.request({ token: idp.token({ exp: 1 }) }),
  ];
  for (const request of requests) {
    const { realm, algs } = (await gate.send(request)).challenges.DPoP;
    assert.deepEqual([realm, algs.split(" ").sort()], ["api", ALGORITHMS.toSorted()]);
  }
});
