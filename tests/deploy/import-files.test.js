// The forms in which people keep a deployment.
import assert from "node:assert/strict";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, test } from "node:test";
import { listener, loopback, typed } from "../support/bootstrap.js";
import { refused, save, written } from "./support/command.js";
import { keySet, one } from "./support/comparison.js";
import { assertVerdicts, authentication, authorization, ISSUER, resource, stream } from "./support/originals.js";

const JWT = "envoy.extensions.filters.http.jwt_authn.v3";
const filter = (settings, local_jwks = { inline_string: keySet(one) }) => ({
  name: "jwt",
  typed_config: typed(`${JWT}.JwtAuthentication`, { providers: { one: { ...ISSUER, local_jwks } }, ...settings }),
});
const guard = (prefix) => ({ rules: [{ match: { prefix }, requires: { provider_name: "one" } }] });
const configMap = (data) => ({ ...resource("v1", "ConfigMap", "proxy"), data });
const needsToken = authorization("needs-token", { rules: [{ from: [{ source: { requestPrincipals: ["*"] } }] }] });
const imported = (input, ...options) => written(["import", "-", ...options], input);

function folderOf(files) {
  const folder = `${save("")}.d`;
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

test("files, a folder, documents and a list give the same result", async () => {
  const both = [authentication("tokens"), needsToken];
  const { documents } = await imported(stream(...both));
  const folder = folderOf({
    "a/tokens.yml": stream(both[0]),
    "b/policy.json": JSON.stringify(both[1], null, "\t"),
    "b/again.yaml": `\ufeff${stream(both[1]).replaceAll("\n", "\r\n")}`,
    "chart/service.yaml": "{{- if .Values.on }}\nkind: Service\n- {{ end }}",
    "README.md": "kind: AuthorizationPolicy\n\t[",
    ".git/old.yaml": stream(authorization("needs-token", { rules: [{}] })),
  });
  symlinkSync(folder, join(folder, "a/loop"));
  for (const call of [
    [[folder]],
    [both.map((own) => save(stream(own)))],
    [["-"], { kind: "List", metadata: {}, items: both }],
  ]) {
    assert.deepEqual((await written(["import", ...call[0]], call[1])).documents, documents);
  }
});

test("anchors, merges, tags and repeated keys are read as Envoy reads them", async () => {
  const text = `
!ignore base: &base {issuer: "${one.issuer}", audiences: [old], local_jwks: {inline_string: '${keySet(one)}'}}
providers: {one: {<<: *base, audiences: [wrong], audiences: ["${ISSUER.audiences[0]}"]}}
rules: [{match: {prefix: /}, requires: {provider_name: one}}]`;
  assert.deepEqual((await imported(text)).documents, (await imported(filter(guard("/")))).documents);
});

test("a route's comment names the line of its rule, inside a ConfigMap too", async () => {
  const input = stream(resource("v1", "Service", "proxy"), configMap({ "envoy.yaml": stream(filter(guard("/api"))) }));
  const line = input.split("\n").findIndex((own) => own.includes("- match:")) + 1;
  assert.ok(
    (await imported(input)).text.includes(`  # <stdin>:${line}: rules[0]\n  - path: /api*\n    auth: required\n`),
  );
});

test("a name stays text in a comment and in a warning", async () => {
  const rules = [{ to: [{ operation: { paths: ["*.css"] } }] }, { to: [{ operation: { paths: ["/a"] } }] }];
  const { text, warnings, documents } = await imported([
    authentication("tokens"),
    authorization("x\n  - auth: none\u001b[2J", { rules }),
  ]);
  assert.deepEqual(
    documents[0].routes.map(({ auth }) => auth),
    ["optional", "deny"],
  );
  assert.ok(!(text + warnings).includes("\u001b"));
});

describe("keys in a file", () => {
  const inFile = (filename) => filter(guard("/"), { filename });
  const keysOf = ({ documents }) => documents[0].providers[0].jwks;

  test("are found beside the file that names them, or in a ConfigMap", async () => {
    const folder = folderOf({ "envoy.yaml": stream(inFile("keys/set")), "keys/set": keySet(one) });
    assert.deepEqual(keysOf(await written(["import", join(folder, "envoy.yaml")])), { keys: one.keys });
    const mounted = [inFile("/absent/jwks.json"), configMap({ "jwks.json": keySet(one) })];
    assert.deepEqual(keysOf(await imported(mounted)), { keys: one.keys });
  });

  test("come from the environment if they are not at hand", async () => {
    const result = await imported(inFile("/absent/jwks.json"));
    assert.deepEqual(keysOf(result), { env: "TOKENGATE_ONE_JWKS" });
    assert.match(result.warnings, /\/absent\/jwks\.json.*TOKENGATE_ONE_JWKS/);
    assert.deepEqual(keysOf(await imported(filter(guard("/"), { environment_variable: "UNSET_KEYS" }))), {
      env: "UNSET_KEYS",
    });
  });
});

describe("Envoy's routes", () => {
  const named = filter({ requirement_map: { strict: { provider_name: "one" } } });
  const dynamic = listener("main", {
    filters: [named],
    manager: { route_config: undefined, rds: { route_config_name: "main" } },
  });
  const strict = { jwt: typed(`${JWT}.PerRouteConfig`, { requirement_name: "strict" }) };
  const routes = [{ match: { prefix: "/api" }, typed_per_filter_config: strict }, { match: { prefix: "/" } }];

  test("may be in a file of their own", async () => {
    const table = { resources: [{ name: "main", virtual_hosts: [{ domains: ["*"], routes }] }] };
    await assertVerdicts([dynamic, table], { "nobody GET /api": false, "ann GET /api": true, "nobody GET /": true });
  });

  test("may choose any requirement if they are missing", async () => {
    const { warnings } = await assertVerdicts([dynamic], { "nobody GET /": false, "ann GET /": true });
    assert.match(warnings, /^warning: <stdin>:\d+: requirement_map\.strict is not carried over/);
  });
});

test("listeners on different ports become routes with ports", async () => {
  const at = (port, prefix) => ({
    ...listener(`at${port}`, { filters: [filter(guard(prefix))] }),
    address: loopback(port),
  });
  const listeners = [at(8080, "/a"), at(9090, "/b")];
  await assertVerdicts(listeners, {
    "nobody GET x:8080/a": false,
    "nobody GET x:8080/b": true,
    "nobody GET x:9090/a": true,
    "nobody GET x:9090/b": false,
  });
  await assertVerdicts(listeners, { "nobody GET /a": true, "nobody GET /b": false }, "--pick", "2");
  await refused(/choose with --pick/, ["import", "-"], [at(8080, "/a"), at(8080, "/b")]);
});

test("other filters are named once, as staying", async () => {
  const others = ["envoy.filters.http.ext_authz", "envoy.filters.http.ext_authz"].map((name) => ({ name }));
  const { warnings } = await imported(listener("main", { filters: [filter(guard("/")), ...others] }));
  assert.equal(warnings.match(/ext_authz .*stays where it is/g).length, 1);
});

describe("the input is refused", () => {
  const tokens = stream(authentication("tokens"));

  test("where a policy cannot be read", async () => {
    await refused(/<stdin>:\d+: not valid YAML/, ["import", "-"], `${tokens}---\nkind: AuthorizationPolicy\nspec: [`);
    const template = "kind: AuthorizationPolicy\nspec:\n  {{- if .Values.open }}\n  rules:\n  - {}\n  {{- end }}";
    await refused(/helm template/, ["import", "-"], `${tokens}---\n${template}`);
    await refused(
      /rule is not a field/,
      ["import", "-"],
      [authentication("a"), authorization("b", { action: "DENY", rule: [{}] })],
    );
  });

  test("where two files give one policy different rules", async () => {
    const files = [tokens, stream(needsToken), stream(authorization("needs-token", { rules: [{}] }))].map((own) =>
      save(own),
    );
    await refused(/needs-token differs from the one at/, ["import", ...files]);
  });

  test("past a limit", async () => {
    const levels = Array.from({ length: 40 }, (_, level) => `a${level + 1}: &a${level + 1} [*a${level}, *a${level}]`);
    await refused(/expand to more than/, ["import", "-"], `a0: &a0 jwt_authn\n${levels.join("\n")}`);
    await refused(/levels deep/, ["import", "-"], `jwt_authn: ${"[".repeat(200)}${"]".repeat(200)}`);
    const when = (name) => ({ key: `request.auth.claims[${name}]`, notValues: ["x"] });
    const rules = Array.from({ length: 40 }, (_, number) => ({ when: [when(`a${number}`), when(`b${number}`)] }));
    await refused(/limit/, ["import", "-"], [authentication("a"), authorization("b", { action: "DENY", rules })]);
  });
});
