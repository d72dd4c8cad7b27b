import assert from "node:assert/strict";
import { test } from "node:test";
import { file, tokengate } from "./command.js";

const provider = { issuer: "https://idp.test", audience: "api" };
const SMALLEST = "# ours\nproviders:\n  - issuer: https://idp.test # théirs\n    audience: api\n";
const check = (config, options) => tokengate(["check", file(config)], options);

test("a file loads however an editor saved it", async () => {
  const windows = SMALLEST.replaceAll("\n", "\r\n");
  const utf16 = Buffer.from(`\ufeff${windows}`, "utf16le");
  const json = `\ufeff${JSON.stringify({ providers: [provider] }, null, "\t")}`;
  for (const content of [SMALLEST, `\ufeff${windows}`, utf16, Buffer.from(utf16).swap16(), json]) {
    const { status, stderr } = await check(content);
    assert.deepEqual({ status, stderr }, { status: 0, stderr: "" });
  }
  assert.equal((await tokengate(["check", "-"], { input: SMALLEST })).status, 0);
});

test("an error has its line, column, path and nearest key", async () => {
  const { status, stderr } = await check(SMALLEST.replace("audience", "audiance"));
  assert.equal(status, 1);
  assert.match(stderr, /:4:5: providers\[0\]\.audiance is not a known key; did you mean "audience"\?/);
});

test("a wrong call is 2, not a verdict", async () => {
  for (const args of [[], ["check"], ["check", "/no/such/file"], ["chekc", "x"], ["explain", file("providers: 1")]]) {
    assert.equal((await tokengate(args)).status, 2, args.join(" "));
  }
});

const routed = (...routes) => ({ providers: [provider], routes });
const keycloak = (settings) => ({
  providers: [
    { ...provider, preset: "keycloak", introspection: { client_id: "api", client_secret: "s", ...settings } },
  ],
});
const WARNINGS = {
  "below a wider path": [routed({ path: "/a/*" }, { path: "/a/{id}", auth: "none" }), /routes\[1\] is unreachable/],
  "hidden by two routes together": [
    routed({ path: "/a", methods: "GET" }, { path: "/a", methods: "PUT" }, { path: "/a", methods: ["PUT", "HEAD"] }),
    /routes\[2\] is unreachable/,
  ],
  "below a wider host": [routed({ hosts: "*.a.test" }, { hosts: "x.a.test" }), /routes\[1\] is unreachable/],
  "behind a prefix": [routed({ path: "/rep*" }, { path: ["/report*", "/reply/{id}"] }), /routes\[1\] is unreachable/],
  "behind a verb": [routed({ path: "/{a}:stop" }, { path: ["/{b}:stop", "/7:stop"] }), /routes\[1\] is unreachable/],
  "behind more ports": [routed({ ports: [80, 81] }, { path: "/a", ports: 81 }), /routes\[1\] is unreachable/],
  "a regular expression": [routed({ path: "/report.*" }), /no regular expression/],
  no_audience: [{ providers: [{ issuer: "https://idp.test", no_audience: true }] }, /no_audience accepts/],
  "events with no hub": [{ providers: [{ ...provider, events: { audience: "web" } }] }, /events has no effect/],
  "a hub over HTTP": [{ providers: [provider], hub: { url: "http://h", secret: "s".repeat(16) } }, /url is plain HTTP/],
  "an id that YAML reads as a number": [`${SMALLEST}    revoked: {jti: [a, 12e4]}`, /:5:24: .*quote it/],
  "refused values with no brackets": [`${SMALLEST}    revoked:\n      sub: ann, bob`, /revoked.sub is one value/],
  "a Keycloak client outside the audience": [keycloak({ client_id: "gate" }), /client_id .*inactive.*aud/],
  "Keycloak under another name": [keycloak({ endpoint: "https://inner.test/i" }), /endpoint .*inactive/],
  "plain HTTP": [{ providers: [{ ...provider, jwks_uri: "http://idp.test/keys" }] }, /jwks_uri is plain HTTP/],
  "no audience": [{ providers: [{ issuer: "https://idp.test", client_ids: "web" }] }, /has no audience/],
  "another framework's parameter": [routed({ path: "/users/:id" }), /written \{name\}/],
};
for (const [name, [config, warning]] of Object.entries(WARNINGS)) {
  test(`warns: ${name}`, async () => {
    const { status, stderr } = await check(config);
    assert.equal(status, 0);
    assert.match(stderr, warning);
  });
}

test("an unset variable is an error, as in the filter, unless secrets are left out", async () => {
  const config = file({ providers: [provider], dpop: { nonce: { secret: { env: "NONCE" } } } });
  const { status, stderr } = await tokengate(["check", config]);
  assert.equal(status, 1);
  assert.match(stderr, /dpop\.nonce\.secret names the environment variable "NONCE", which is not set/);
  assert.equal((await tokengate(["check", config, "--without-secrets"])).status, 0);
  assert.equal((await tokengate(["check", config], { env: { NONCE: "n".repeat(16) } })).status, 0);
});

test("a route that is only partly hidden is no warning", async () => {
  const routes = [{ path: "/a", methods: "GET" }, { path: "/a" }, { path: "/a/*", hosts: "a.test" }, { path: "/a/*" }];
  routes.push({ path: "/b", ports: 80 }, { path: "/b", ports: [80, 81] }, { path: "/b" });
  routes.push({ path: "/c/{id}:stop" }, { path: "/c/{id}:go" }, { path: "/c/report*" }, { path: "/c/rep*" });
  routes.push({ path: "/c/{id}" });
  assert.equal((await check(routed(...routes))).stderr, "");
});

test("a Keycloak client that is the audience is no warning", async () => {
  assert.equal((await check(keycloak({ endpoint: "https://idp.test/i" }))).stderr, "");
});

test("keys from a variable that is not set here pass only when secrets are left out", async () => {
  const config = file({ providers: [{ ...provider, jwks: { env: "KEYS" } }] });
  assert.match((await tokengate(["check", config])).stderr, /jwks names the environment variable "KEYS"/);
  assert.equal((await tokengate(["check", config, "--without-secrets"])).status, 0);
  assert.match((await tokengate(["check", config], { env: { KEYS: "{}" } })).stderr, /jwks needs "keys"/);
});

test("no error shows a secret, however it was mistyped", async () => {
  for (const settings of ["{client_secret:hunter2}", "{client_secret: x,hunter2}", "{client_secret: [hunter2]}"]) {
    const { status, output } = await check(`${SMALLEST}    introspection: ${settings}\n`);
    assert.equal(status, 1);
    assert.doesNotMatch(output, /hunter2/);
  }
});

test("help has examples, and completions know the commands", async () => {
  for (const command of [[], ["check"], ["explain"], ["decode"], ["import"], ["generate", "envoy"]]) {
    assert.match((await tokengate([...command, "--help"])).stdout, /Examples?:\n +tokengate /, command.join(" "));
  }
  for (const shell of ["bash", "zsh", "fish"])
    assert.match((await tokengate(["completions", shell])).stdout, /explain/);
});
