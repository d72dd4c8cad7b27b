// The commands that call a provider, against one on loopback HTTPS.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import https from "node:https";
import { after, test } from "node:test";
import { AUDIENCE, Provider } from "../support/provider.js";
import { file, tokengate } from "./command.js";

function certificate() {
  const [key, cert] = [file(""), file("")];
  const subject = [
    "-subj",
    "/CN=idp",
    "-addext",
    "subjectAltName=IP:127.0.0.1",
    "-addext",
    "basicConstraints=CA:FALSE",
  ];
  const pair = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key, "-out", cert];
  execFileSync("openssl", ["req", "-x509", ...pair, ...subject], { stdio: "pipe" });
  return { key: readFileSync(key), cert: readFileSync(cert), trusted: { SSL_CERT_FILE: cert } };
}

const { key, cert, trusted } = certificate();
const server = https.createServer({ key, cert }, (request, response) => {
  const documents = {
    "/.well-known/openid-configuration": {
      issuer,
      jwks_uri: `${issuer}/keys`,
      introspection_endpoint: `${issuer}/ask`,
    },
    "/keys": { keys: idp.keys },
    "/ask": { active: request.headers.authorization === `Basic ${btoa("gate:hunter2")}`, ...idp.claims() },
  };
  if (request.url in documents) response.end(JSON.stringify(documents[request.url]));
  else response.writeHead(302, { location: "/keys" }).end();
});
await once(server.listen(0, "127.0.0.1"), "listening");
after(() => server.close());
const issuer = `https://127.0.0.1:${server.address().port}`;
const idp = new Provider({ issuer });
const configOf = (settings) => file({ providers: [{ issuer, audience: AUDIENCE, ...settings }] });

test("explain and check --online discover and fetch keys", async () => {
  assert.equal((await tokengate(["explain", configOf(), "--token", idp.token()], { env: trusted })).status, 0);
  const { status, stdout } = await tokengate(["check", configOf(), "--online"], { env: trusted });
  assert.equal(status, 0);
  assert.match(stdout, /provider default: ok, usable keys: 1/);
});

test("a certificate that is not trusted fails, and the output says why", async () => {
  const env = certificate().trusted;
  const explained = await tokengate(["explain", configOf(), "--token", idp.token()], { env });
  assert.match(explained.stdout, /503 discovery_failed[^]*hint:.*certificate/);
  assert.equal((await tokengate(["check", configOf(), "--online"], { env })).status, 1);
});

test("a redirect is not followed", async () => {
  const { status, stderr } = await tokengate(["check", configOf({ jwks_uri: `${issuer}/old` }), "--online"], {
    env: trusted,
  });
  assert.equal(status, 1);
  assert.match(stderr, /status 302/);
});

test("explain introspects, and shows neither the secret nor the token", async () => {
  const config = configOf({ introspection: { client_id: "gate", client_secret: { env: "SECRET" } } });
  const args = ["explain", config, "--token", "opaque-1234"];
  const { status, output } = await tokengate(args, { env: { ...trusted, SECRET: "hunter2\n" } });
  assert.equal(status, 0);
  assert.doesNotMatch(output, /hunter2|opaque-1234/);
  assert.match((await tokengate(args, { env: { ...trusted, SECRET: "wrong" } })).stdout, /token_revoked/);
  assert.equal((await tokengate(args, { env: trusted })).status, 2);
});
