// Where keys come from, and what the calls look like.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { cluster } from "../support/bootstrap.js";
import { SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { answer } from "../support/provider.js";
import { until } from "../support/wait.js";

const lab = await openLab();

async function expectWith(outcome, idp, settings) {
  const gate = await lab.serve({ providers: [idp.config(settings)] });
  return gate.expect(outcome, { token: idp.token() });
}

test("discovery and keys are fetched before any request, with the promised headers", async () => {
  const { idp } = await lab.setUp();
  await until("the keys to be fetched", () => idp.calls.keys.length);
  for (const { method, headers } of [idp.calls.discovery[0], idp.calls.keys[0]]) {
    assert.equal(method, "GET");
    assert.deepEqual(headers.host, [new URL(idp.issuer).host]);
    assert.deepEqual(headers["accept-encoding"], ["identity"]);
    assert.match(headers.accept[0], /application\/jwk-set\+json/);
    assert.match(headers["user-agent"][0], /tokengate/);
  }
});

describe("the discovery URL", () => {
  for (const issuer of ["https://a.test/", "https://b.test/realms/shop", "http://c.test:8080/auth/"]) {
    test(`comes from the issuer ${issuer}`, async () => {
      const idp = await lab.provider({ issuer });
      await expectWith("allowed", idp);
      assert.deepEqual(idp.calls.discovery[0].headers.host, [new URL(issuer).host]);
    });
  }

  test("comes from the first issuer, and the document may name another that is listed", async () => {
    const idp = await lab.provider();
    idp.metadata.issuer = "https://alias.test";
    await expectWith("allowed", idp, { issuer: [idp.issuer, "https://alias.test"] });
  });

  test("can be given, and a query in it or in jwks_uri is kept", async () => {
    const idp = await lab.provider();
    idp.urls.discovery = "https://meta.test/config?appid=a%2Fb";
    idp.urls.keys = "https://meta.test/keys?appid=a%2Fb";
    await expectWith("allowed", idp, { discovery_uri: idp.urls.discovery });
  });

  test("is not used when jwks_uri is given", async () => {
    const idp = await lab.provider();
    await expectWith("allowed", idp, { jwks_uri: idp.urls.keys });
    assert.equal(idp.calls.discovery.length, 0);
  });
});

describe("a discovery document is refused", () => {
  const faults = {
    "for another issuer": () => ({ issuer: "https://other.test" }),
    "for the issuer with a slash": (idp) => ({ issuer: `${idp.issuer}/` }),
    "with no issuer": () => ({ issuer: undefined }),
    "with no jwks_uri": () => ({ jwks_uri: undefined }),
    "with a jwks_uri that is no string": () => ({ jwks_uri: 7 }),
    "with a jwks_uri that is not HTTP": () => ({ jwks_uri: "ftp://files.test/jwks" }),
    "with a line break in jwks_uri": (idp) => ({ jwks_uri: `${idp.urls.keys} HTTP/1.1\r\nx-injected: 1` }),
  };
  for (const [name, fault] of Object.entries(faults)) {
    test(name, async () => {
      const idp = await lab.provider();
      idp.metadata = fault(idp);
      await expectWith("discovery_failed", idp);
      assert.deepEqual([...idp.calls.keys, ...idp.calls.other], []);
    });
  }
});

for (const [endpoint, code] of Object.entries({ discovery: "discovery_failed", keys: "jwks_unavailable" })) {
  test(`a redirect from ${endpoint} is not followed`, async () => {
    const idp = await lab.provider();
    idp.scripts[endpoint] = answer(302, { keys: idp.keys }, { location: `${idp.issuer}/moved` });
    await expectWith(code, idp);
    assert.deepEqual(idp.calls.other, []);
  });
}

describe("clusters", () => {
  const istioNames = {
    "https://mesh.test": "outbound|443||mesh.test",
    "http://plain.test": "outbound|80||plain.test",
    "http://sso.auth.svc.cluster.local:8080/realms/a": "outbound|8080||sso.auth.svc.cluster.local",
  };
  for (const [issuer, name] of Object.entries(istioNames)) {
    test(`the default for ${issuer} is ${name}`, async () => {
      const idp = await lab.provider({ issuer });
      await lab.addCluster(cluster(name, idp.port));
      await expectWith("allowed", idp, { cluster: undefined });
    });
  }

  test("a map sends each host to its own", async () => {
    const idp = await lab.provider();
    const keyHost = await lab.provider({ issuer: "https://keys.test", key: idp.key });
    idp.metadata.jwks_uri = keyHost.urls.keys;
    await expectWith("allowed", idp, {
      cluster: { [new URL(idp.issuer).host]: idp.cluster, "keys.test": keyHost.cluster },
    });
    assert.deepEqual(keyHost.calls.keys[0].headers.host, ["keys.test"]);
    assert.equal(idp.calls.keys.length, 0);
  });
});

describe("inline keys", () => {
  test("alone, nothing is fetched, not even for an unknown kid", async () => {
    const idp = await lab.provider();
    const gate = await lab.serve({ providers: [idp.config({ jwks: { keys: idp.keys } })] });
    await gate.expect("allowed", { token: idp.token() });
    await gate.expect("key_not_found", { token: idp.token({}, { key: new SigningKey() }) });
    assert.deepEqual(Object.values(idp.calls).flat(), []);
  });

  for (const [setting, endpoint] of Object.entries({ jwks_uri: "keys", discovery_uri: "discovery" })) {
    test(`with ${setting}, they serve until the first fetch succeeds`, async () => {
      const idp = await lab.provider();
      const release = idp.hold(endpoint);
      const seed = new SigningKey();
      const settings = { jwks: { keys: [seed.jwk()] }, [setting]: idp.urls[endpoint], timeout_seconds: 60 };
      const gate = await lab.serve({ providers: [idp.config(settings)] });
      const request = { token: idp.token({}, { key: seed }) };
      await gate.expect("allowed", request);
      release();
      await gate.expect("allowed", { token: idp.token() });
      await gate.expect("key_not_found", request);
    });
  }
});
