import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { stringify } from "yaml";
import { cluster, listener, typed } from "../support/bootstrap.js";
import { SigningKey } from "../support/keys.js";
import { openLab } from "../support/lab.js";
import { AUDIENCE, Provider } from "../support/provider.js";
import { refused, written } from "./support/command.js";
import { assertValid } from "./support/schemas.js";

const [main, partner] = [await Provider.start(), await Provider.start({ name: "partner" })];
const jwks = JSON.stringify({ keys: partner.keys });

// What Istio makes of the RequestAuthentication below: any of its providers, or no token.
const asIstioRunsIt = typed("envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication", {
  providers: Object.fromEntries(
    [main, partner].map(({ name, issuer, keys }) => [
      name,
      { issuer, audiences: [AUDIENCE], forward: true, local_jwks: { inline_string: JSON.stringify({ keys }) } },
    ]),
  ),
  rules: [
    {
      match: { prefix: "/" },
      requires: {
        requires_any: {
          requirements: [{ provider_name: "main" }, { provider_name: "partner" }, { allow_missing: {} }],
        },
      },
    },
  ],
});
const lab = await openLab({
  listeners: [listener("istio", { filters: [{ name: "jwt", typed_config: asIstioRunsIt }] })],
  clusters: [main, partner].map((idp) => cluster(`outbound|443||${idp.name}.idp.test`, idp.port)),
});
const imported = (input, ...options) => written(["import", "-", ...options], input);

describe("a RequestAuthentication", () => {
  const common = { audiences: [AUDIENCE], forwardOriginalToken: true };
  const resource = (jwtRules, name = "orders") => ({
    apiVersion: "security.istio.io/v1",
    kind: "RequestAuthentication",
    metadata: { name },
    spec: { selector: { matchLabels: { app: name } }, jwtRules },
  });
  const usual = resource([
    { issuer: main.issuer, ...common },
    { issuer: partner.issuer, jwks, ...common },
  ]);

  test("gives the verdicts of the filter that Istio makes of it", async () => {
    await assertValid(usual);
    const { text, warnings } = await imported(stringify(usual));
    assert.match(warnings, /a request without a token passes.*Give its AuthorizationPolicy/);
    assert.match(warnings, /spec\.selector is not carried over/);
    const gate = await lab.serve(text);
    for (const [status, request] of [
      [200, {}],
      [200, { token: main.token() }],
      [200, { token: partner.token() }],
      [200, { path: `/?access_token=${main.token()}` }],
      [401, { token: main.token({ exp: 1 }) }],
      [401, { token: main.token({}, { key: partner.key }) }],
      [401, { token: main.token({ iss: "https://other.test" }) }],
      [403, { token: partner.token({ aud: "other" }) }],
    ]) {
      const replies = [await lab.envoy.client("istio").send(request), await gate.send(request)];
      assert.deepEqual([replies[0].status, replies[1].status], [status, status]);
    }
  });

  test("keeps its sources and headers", async () => {
    const rule = {
      issuer: main.issuer,
      jwksUri: main.urls.keys,
      timeout: "1m30s",
      fromHeaders: [{ name: "x-jwt", prefix: "JWT " }],
      outputPayloadToHeader: "x-payload",
      outputClaimToHeaders: [{ header: "x-user", claim: "sub" }],
    };
    await assertValid(resource([rule]));
    const { text, documents } = await imported(resource([rule]), "--audience", AUDIENCE);
    assert.equal(documents[0].providers[0].timeout_seconds, 90);
    const token = main.token();
    const reply = await (await lab.serve(text)).send({ headers: { "x-jwt": `JWT ${token}` } });
    const forwarded = ["x-user", "x-payload", "x-jwt"].map((name) => reply.forwarded(name));
    assert.deepEqual(forwarded, ["user-7", token.split(".")[1], undefined]);
  });

  test("beside an AuthorizationPolicy demands what that does", async () => {
    const policy = {
      kind: "AuthorizationPolicy",
      spec: { rules: [{ from: [{ source: { requestPrincipals: ["*"] } }] }] },
    };
    const { text, warnings } = await imported(`${stringify(usual)}---\n${stringify(policy)}`);
    assert.doesNotMatch(warnings, /without a token passes|refuses more/);
    await (await lab.serve(text)).expect("missing_token");
  });

  test("is chosen from kubectl's list by --pick", async () => {
    const list = { kind: "List", items: [usual, resource([{ issuer: partner.issuer, ...common }], "billing")] };
    await refused(/1 for orders, 2 for billing/, ["import", "-"], list);
    assert.equal((await imported(list, "--pick", "2")).documents[0].providers[0].issuer, partner.issuer);
  });
});

describe("properties", () => {
  const properties = (...lines) => lines.map((line) => `jwt.validation.${line}\n`).join("");
  const least = [`default.issuer=${main.issuer}`, `default.audience=${AUDIENCE}`];
  const result = async (input) => (await imported(input)).documents[0];

  test("give a default provider, tenants and anonymous paths", async () => {
    const edwards = new SigningKey("EdDSA");
    main.keys.push(edwards.jwk());
    const text = properties(
      ...least,
      "default.required-claims=sub, email",
      "default.tenant-claim=org",
      "default.tenant-claim-alternatives=team",
      `tenants.acme.issuer=${partner.issuer}`,
      "tenants.acme.type=KEYCLOAK",
      "tenants.acme.audience=acme-api",
      "anonymous.allowed=true",
      "anonymous.allowed-paths=/health,/public/**,/*.css",
    );
    const output = await imported(text, "--tenant-header", "x-org");
    const gate = await lab.serve(output.text);
    const email = "a@b.test";
    assert.equal((await gate.expect("allowed", { token: main.token({ email, team: "t" }) })).identity.tenant, "t");
    await gate.expect("missing_required_claim", { token: main.token() });
    await gate.expect("algorithm_not_allowed", { token: main.token({ email }, { key: edwards }) });
    const headers = { "x-org": "acme" };
    await gate.expect("allowed", { headers, token: partner.token({ aud: "acme-api" }) });
    await gate.expect("wrong_token_kind", { headers, token: partner.token({ aud: "acme-api", typ: "ID" }) });
    await gate.expect("untrusted_issuer", { headers, token: main.token({ email }) });
    await gate.expect("allowed", { path: "/public/a/b" });
    await gate.expect("missing_token", { path: "/a.css" });
    assert.match(output.warnings, /\/\*\.css is not carried over/);
  });

  test("open no path unless anonymous access is allowed", async () => {
    const { documents, warnings } = await imported(properties(...least, "anonymous.allowed-paths=/health"));
    assert.equal(documents[0].routes, undefined);
    assert.match(warnings, /opens nothing/);
  });

  test("are read as Java writes and reads them", async () => {
    const expected = await result(properties(least[0], "default.audience=café", "default.required-claims=a,b"));
    const escaped = [
      "! a comment",
      "server.port=8080",
      "jwt.validation.default.issuer=https://old.test",
      "  jwt.validation.default.issuer : https\\://main.\\",
      "      idp.test ",
      "jwt.validation.default.audience caf\\u00e9",
      "jwt.validation.default.requiredClaims[0]=a",
      "jwt.validation.default.requiredClaims[1]=b",
    ].join("\r\n");
    assert.deepEqual(await result(`\ufeff${escaped}`), expected);
    assert.deepEqual(await result(Buffer.from(escaped.replace("\\u00e9", "é"), "latin1")), expected);
  });

  test("have what is unknown, or switched off, named", async () => {
    const { documents, warnings } = await imported(properties(...least, "default.colour=red", "enabled=FALSE"));
    assert.equal(documents[0].mode, "disabled");
    assert.match(warnings, /jwt\.validation\.default\.colour is not carried over/);
    assert.match(warnings, /lets every request through/);
  });

  test("are refused where their meaning is not in the file", async () => {
    await refused(/has a placeholder/, ["import", "-"], properties(...least, "default.jwks-uri=${KEYS}"));
    await refused(/type must be/, ["import", "-"], properties(...least, "default.type=PING"));
    await refused(/enabled must be true or false/, ["import", "-"], properties(...least, "enabled=maybe"));
    await refused(/--audience/, ["import", "-"], properties(least[0]));
  });
});
