// Real requests through the gateway. Each answer is shown, and compared with what it should be.
import { setTimeout as sleep } from "node:timers/promises";
import { decodeJwt } from "jose";
import { Application, CLIENT_SECRET, CLIENTS } from "./client.js";
import { gatewayUrl, issuer } from "./settings.js";

/** Envoy compiles the module first, which takes a while on a busy machine. */
const STARTUP_SECONDS = 120;
const REPLY_SECONDS = 30;
const RETRY_MS = 250;

/**
 * @typedef {object} Expected
 * @property {number} status
 * @property {string} [code] Of a refusal.
 * @property {Record<string, string>} [forwarded] Headers that the backend must have seen.
 */

/** Rejects at the first answer that is not the expected one. */
export async function takeTour() {
  await untilGatewayServes();
  await bearerTokens();
  await boundTokens();
  await revocation();
  console.log("\nEvery step went as it should.");
  printThingsToTry();
}

async function bearerTokens() {
  const shop = await Application.discover(issuer);
  const token = await shop.token({ scope: "read:orders" });

  await step(
    "A JWT with the scope read:orders passes. The client's own x-auth-subject does not.",
    { path: "/orders", headers: { ...bearer(token), "x-auth-subject": "admin" } },
    { status: 200, forwarded: { "x-auth-subject": CLIENTS.jwt, "x-auth-scopes": "read:orders" } },
  );
  await step("No token.", { path: "/orders" }, { status: 401, code: "missing_token" });
  await step(
    "The token may read, but not write.",
    { method: "POST", path: "/orders", headers: bearer(token) },
    { status: 403, code: "insufficient_scope" },
  );
  await step(
    "The client writes the missing scope into the token itself.",
    { method: "POST", path: "/orders", headers: bearer(withScope(token, "write:orders")) },
    { status: 401, code: "signature_invalid" },
  );
}

async function boundTokens() {
  const path = "/payments";
  const shop = await Application.discover(issuer, { dpop: "ES256" });
  const token = await shop.token();
  const headers = await shop.headers(token, gatewayUrl + path);

  await step(
    "DPoP: a token bound to the client's key, with a proof signed by that key.",
    { path, headers },
    { status: 200, forwarded: { "x-auth-token-type": "DPoP" } },
  );
  await step("Someone copies that request, proof and all.", { path, headers }, { status: 401, code: "dpop_replay" });
  await step(
    "Someone takes the token without the key.",
    { path, headers: bearer(token) },
    { status: 401, code: "binding_mismatch" },
  );
}

async function revocation() {
  const kiosk = await Application.discover(issuer, { tokens: "opaque" });
  const token = await kiosk.token();
  const request = { path: "/account", headers: bearer(token) };

  await step("An opaque token: the gateway asks the provider about it.", request, {
    status: 200,
    forwarded: { "x-auth-client-id": CLIENTS.opaque },
  });
  await kiosk.revoke(token);
  await step("The client has just revoked it.", request, { status: 401, code: "token_revoked" });
}

/**
 * @param {string} title
 * @param {{method?: string, path: string, headers?: Record<string, string>}} request
 * @param {Expected} expected
 */
async function step(title, { method = "GET", path, headers }, { status, code, forwarded = {} }) {
  const signal = AbortSignal.timeout(REPLY_SECONDS * 1000);
  const response = await fetch(gatewayUrl + path, { method, headers, signal });
  const text = await response.text();
  const body = response.headers.get("content-type") === "application/json" ? JSON.parse(text) : {};
  const identity = Object.entries(body.headers ?? {}).filter(([name]) => name.startsWith("x-auth-"));
  const challenge = response.headers.get("www-authenticate");

  console.log(`\n${title}\n  ${method} ${path} -> ${response.status} ${body.code ?? response.statusText}`);
  for (const [name, value] of identity) console.log(`    the backend got ${name}: ${value}`);
  if (challenge) console.log(`    www-authenticate: ${challenge}`);

  if (response.status !== status || body.code !== code) throw new Error(`expected ${status} ${code ?? "OK"}`);
  for (const [name, value] of Object.entries(forwarded)) {
    if (body.headers?.[name] !== value) throw new Error(`expected the backend to get ${name}: ${value}`);
  }
}

/** Containers start in any order, and a gateway that was first answers 503 until it has fetched the keys. */
async function untilGatewayServes() {
  const signal = AbortSignal.timeout(STARTUP_SECONDS * 1000);
  const attempt = async () => {
    const token = await (await Application.discover(issuer)).token();
    const response = await fetch(`${gatewayUrl}/orders`, { headers: bearer(token), signal });
    if (response.status === 503) throw new Error(`503 ${await response.text()}`);
  };
  let failure;
  while (!signal.aborted) {
    try {
      return await attempt();
    } catch (error) {
      failure = error;
      await sleep(RETRY_MS);
    }
  }
  throw new Error(`the provider and the gateway were not up after ${STARTUP_SECONDS} s (${failure})`);
}

function printThingsToTry() {
  const getToken = (/** @type {string} */ client) =>
    `TOKEN=$(curl -s -u ${client}:${CLIENT_SECRET} -d 'grant_type=client_credentials&scope=read:orders' ${issuer}/token | cut -d'"' -f4)`;
  const call = `curl -i -H "authorization: Bearer $TOKEN" ${gatewayUrl}`;
  console.log(`
While the demo runs, try a JWT in another terminal:

  ${getToken(CLIENTS.jwt)}
  ${call}/orders
  ${call}/orders -X POST
  curl -i ${gatewayUrl}/orders

Or an opaque token, before and after revoking it:

  ${getToken(CLIENTS.opaque)}
  ${call}/account
  curl -u ${CLIENTS.opaque}:${CLIENT_SECRET} -d "token=$TOKEN" ${issuer}/token/revocation
  ${call}/account
`);
}

/** @param {string} token */
function bearer(token) {
  return { authorization: `Bearer ${token}` };
}

/**
 * A forgery: new claims under the old signature.
 * @param {string} token
 * @param {string} scope
 */
function withScope(token, scope) {
  const [header, , signature] = token.split(".");
  const payload = Buffer.from(JSON.stringify({ ...decodeJwt(token), scope })).toString("base64url");
  return `${header}.${payload}.${signature}`;
}
