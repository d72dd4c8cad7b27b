// Input at each limit passes, and the least step past it is refused.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { Holder } from "../support/holder.js";
import { ofLength, SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { largeRsaKey } from "../support/large-rsa.js";
import { answer, unknownOpaqueToken } from "../support/provider.js";

const KIB = 1024;
const MIB = 1024 * KIB;
const lab = await openLab();
const { idp, gate } = await lab.setUp({ introspection: {} });
const holder = new Holder((claims) => idp.token(claims));

/** The JSON of an object, brought to a size with white space inside it. */
const jsonOfSize = (size, object) => `${JSON.stringify(object).slice(0, -1)}`.padEnd(size - 1) + "}";

/** A value that makes the object which holds it this many levels deep. */
const nested = (depth) => (depth === 1 ? 0 : depth % 2 ? { a: nested(depth - 1) } : [nested(depth - 1)]);

/** `attempt(size)` must give `allowed` at the limit and `code` one past it. */
function limit(title, size, code, attempt) {
  test(`${title}: ${size}`, async () => {
    (await attempt(size)).expect("allowed");
    (await attempt(size + 1)).expect(code);
  });
}

/** Sends a good token to a new provider that `arrange` has changed. */
async function withProvider(arrange) {
  const fresh = await lab.provider();
  const token = arrange(fresh) ?? fresh.token();
  const gate = await lab.serve({ providers: [fresh.config({ introspection: {}, timeout_seconds: 60 })] });
  return gate.send({ token }).finally(() => lab.remove(gate));
}

describe("bytes", () => {
  const tokenOf = (size) => ofLength(size, (claims, header) => idp.token(claims, { header }));

  limit("a token", 16 * KIB, "token_too_large", (size) => gate.send({ token: tokenOf(size) }));

  limit("a token under max_token_bytes", 40_000, "token_too_large", async (size) => {
    const roomy = await lab.serve({ providers: [idp.config({ max_token_bytes: 40_000 })] });
    return roomy.send({ token: tokenOf(size) });
  });

  limit("an opaque token", 16 * KIB, "token_too_large", (size) => {
    const token = unknownOpaqueToken().padEnd(size, "x");
    idp.answers.set(token, { active: true, ...idp.claims() });
    return gate.send({ token });
  });

  limit("a DPoP proof", 16 * KIB, "invalid_dpop_proof", (size) => {
    const dpop = ofLength(size, (claims, header) => holder.request({}, { claims, header }).headers.dpop);
    return gate.send(holder.request({ headers: { dpop } }));
  });

  limit("a key set", MIB, "jwks_unavailable", (size) =>
    withProvider((idp) => {
      idp.scripts.keys = answer(200, jsonOfSize(size, { keys: idp.keys }));
    }),
  );

  limit("a discovery document", MIB, "discovery_failed", (size) =>
    withProvider((idp) => {
      idp.scripts.discovery = answer(200, jsonOfSize(size, { issuer: idp.issuer, jwks_uri: idp.urls.keys }));
    }),
  );

  limit("an introspection answer", MIB, "introspection_unavailable", (size) =>
    withProvider((idp) => {
      idp.scripts.introspection = answer(200, jsonOfSize(size, { active: true, ...idp.claims() }));
      return unknownOpaqueToken();
    }),
  );

  test(`a configuration: ${4 * MIB}`, async () => {
    const jti = Array.from({ length: 100_000 }, () => crypto.randomUUID());
    const config = { providers: [idp.config({ revoked: { jti } })] };
    const large = await lab.serve(jsonOfSize(4 * MIB, config));
    await large.expect("allowed", { token: idp.token() });
    await large.expect("token_revoked", { token: idp.token({ jti: jti.at(-1) }) });
    await lab.remove(large);
    assert.match(await lab.complaint(jsonOfSize(4 * MIB + 1, config)), /4 MiB|4194304/);
  });
});

describe("levels of JSON", () => {
  limit("a payload", 64, "invalid_token_format", (depth) => gate.send({ token: idp.token({ x: nested(depth) }) }));

  limit("a header", 64, "invalid_token_format", (depth) =>
    gate.send({ token: idp.token({}, { header: { x: nested(depth) } }) }),
  );

  limit("a proof", 64, "invalid_dpop_proof", (depth) =>
    gate.send(holder.request({}, { claims: { x: nested(depth) } })),
  );

  limit("an introspection answer", 64, "introspection_unavailable", (depth) =>
    gate.send({ token: idp.opaqueToken({ x: nested(depth) }) }),
  );

  limit("a key set", 64, "jwks_unavailable", (depth) =>
    withProvider((idp) => {
      idp.scripts.keys = answer(200, { x: nested(depth), keys: idp.keys });
    }),
  );

  test("thousands do not overflow the stack", async () => {
    const abyss = (depth) => `{"x":${"[".repeat(depth)}${"]".repeat(depth)}}`;
    await gate.expect("invalid_token_format", { token: idp.key.sign(abyss(5000)) });
    const reply = await withProvider((idp) => void (idp.scripts.keys = answer(200, abyss(400_000))));
    reply.expect("jwks_unavailable");
    for (const text of [abyss(100_000), `providers: ${abyss(100_000)}`, `${"- ".repeat(100_000)}x`]) {
      assert.notEqual(await lab.complaint(text), "");
    }
  });
});

limit("values in a provider's answer", 150_000, "introspection_unavailable", (count) =>
  withProvider((idp) => {
    const members = { active: true, ...idp.claims() };
    // The list counts as one, as does each other member.
    const list = Array(count - 1 - Object.keys(members).length).fill(0);
    idp.scripts.introspection = answer(200, { ...members, list });
    return unknownOpaqueToken();
  }),
);

describe("settings", () => {
  const bounded = {
    max_token_bytes: [256 * KIB, (max_token_bytes) => ({ providers: [idp.config({ max_token_bytes })] })],
    replay_capacity: [50_000_000, (replay_capacity) => ({ dpop: { replay_capacity } })],
    segments: [64, (count) => ({ routes: [{ path: "/a".repeat(count) }] })],
  };
  for (const [name, [most, change]] of Object.entries(bounded)) {
    test(`${name}: ${most}`, async () => {
      const configFor = (size) => ({ providers: [idp.config()], ...change(size) });
      await (await lab.serve(configFor(most))).expect("allowed", holder.request({ path: "/a".repeat(64) }));
      assert.match(await lab.complaint(configFor(most + 1)), new RegExp(name));
    });
  }

  test(`YAML aliases expand to no more than ${16 * MIB} bytes`, async () => {
    const yamlWith = (copies) =>
      `providers: [${JSON.stringify(idp.config())}]\nroutes:\n- claims: {v: &long ${"x".repeat(MIB - KIB)}}\n` +
      "- claims: {v: *long}\n".repeat(copies - 1);
    const large = await lab.serve(yamlWith(16));
    await large.expect("access_denied", { token: idp.token() });
    await lab.remove(large);
    assert.match(await lab.complaint(yamlWith(18)), /alias/);
  });
});

describe("keys", () => {
  const filler = new SigningKey();
  limit("in a set", 1000, "jwks_unavailable", (count) =>
    withProvider((idp) => {
      idp.keys = [...Array.from({ length: count - 1 }, (_, index) => filler.jwk({ kid: `${index}` })), ...idp.keys];
    }),
  );

  for (const [bits, outcome] of [
    [2047, "key_not_found"],
    [2048, "allowed"],
    [8192, "allowed"],
    [8193, "key_not_found"],
  ]) {
    test(`an RSA modulus of ${bits} bits: ${outcome}`, async () => {
      const key = largeRsaKey(bits);
      for (const crypto of ["auto", "wasm"]) {
        const jwks = { keys: [key.jwk(), filler.jwk()] };
        const inline = await lab.serve({ providers: [idp.config({ jwks })], crypto });
        await inline.expect(outcome, { token: idp.token({}, { key }) });
      }
    });
  }
});

test("1,000 tenants, 100 providers and 1,000 routes all work", async () => {
  const range = (count, make) => Array.from({ length: count }, (_, index) => make(index));
  const jwks = { keys: idp.keys };
  const large = await lab.serve({
    providers: range(100, (n) => idp.config({ id: `many${n}`, issuer: `https://${n}.test`, jwks })),
    tenants: {
      from: { header: "x-tenant" },
      providers: Object.fromEntries(range(1000, (n) => [`t${n}`, `many${n % 100}`])),
      match_claim: true,
    },
    routes: range(1000, (n) => ({ path: `/service${n}/*`, scopes: `use:${n}` })),
  });
  for (const n of [0, 517, 999]) {
    const token = idp.token({ iss: `https://${n % 100}.test`, tenant_id: `t${n}`, scope: `use:${n}` });
    const request = { token, path: `/service${n}/a`, headers: { "x-tenant": `t${n}` } };
    await large.expect("allowed", request);
    await large.expect("insufficient_scope", { ...request, path: "/service1/a" });
    await large.expect("untrusted_issuer", { ...request, headers: { "x-tenant": "t1" } });
  }
});
