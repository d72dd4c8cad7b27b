// Real requests through the gateway. Each answer is shown, and compared with what it should be.
import { setTimeout as sleep } from "node:timers/promises";
import { decodeJwt } from "jose";
import { Application, CLIENT_SECRET, CLIENTS } from "./client.js";
import { gatewayUrl, issuer, secondGatewayUrl } from "./settings.js";
import { Browser } from "./user.js";

/** Envoy compiles the module first, which takes a while on a busy machine. */
const STARTUP_SECONDS = 120;
const REPLY_SECONDS = 30;
const RETRY_MS = 250;
const LOGOUT_POLL_MS = 20;
const GATEWAYS = [gatewayUrl, secondGatewayUrl];

/**
 * @typedef {object} Expected
 * @property {number} status
 * @property {string} [code] Of a refusal.
 * @property {Record<string, string>} [forwarded] Headers that the backend must have seen.
 */

/** Rejects at the first answer that is not the expected one. */
export async function takeTour() {
  await Promise.all(GATEWAYS.map(untilGatewayServes));
  await bearerTokens();
  await boundTokens();
  await revocation();
  await logout();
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

async function logout() {
  const [laptop, phone] = [new Browser(issuer), new Browser(issuer)];
  const request = { path: "/orders", headers: bearer(await laptop.signIn("user-7")) };
  const fromPhone = { path: "/orders", headers: bearer(await phone.signIn("user-7")) };
  const passes = { status: 200, forwarded: { "x-auth-subject": "user-7" } };
  const revoked = { status: 401, code: "token_revoked" };

  await step("A user signs in, and gets a JWT that is good for an hour.", request, passes);
  await step("A second Envoy takes it too.", { ...request, gateway: secondGatewayUrl }, passes);

  await laptop.logOut();
  const loggedOut = performance.now();
  await Promise.all(GATEWAYS.map((gateway) => untilRefused(gateway + request.path, request.headers)));
  const delay = Math.round(performance.now() - loggedOut);
  await step(`The user logs out, and the provider tells the hub. ${delay} ms later:`, request, revoked);
  await step(
    "And on the second Envoy. Neither has asked the provider.",
    { ...request, gateway: secondGatewayUrl },
    revoked,
  );
  await step("The user's session on another device goes on.", fromPhone, passes);
}

/**
 * Gives up after a while, and leaves it to the next step to complain.
 * @param {string} url
 * @param {Record<string, string>} headers
 */
async function untilRefused(url, headers) {
  const deadline = Date.now() + REPLY_SECONDS * 1000;
  while (Date.now() < deadline) {
    const response = await fetch(url, { headers, signal: AbortSignal.timeout(REPLY_SECONDS * 1000) });
    await response.text();
    if (!response.ok) return;
    await sleep(LOGOUT_POLL_MS);
  }
}

/**
 * @param {string} title
 * @param {{gateway?: string, method?: string, path: string, headers?: Record<string, string>}} request
 * @param {Expected} expected
 */
async function step(title, { gateway = gatewayUrl, method = "GET", path, headers }, { status, code, forwarded = {} }) {
  const signal = AbortSignal.timeout(REPLY_SECONDS * 1000);
  const response = await fetch(gateway + path, { method, headers, signal });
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

/**
 * Containers start in any order, and a gateway that was first answers 503 until it has the keys and the hub's list.
 * @param {string} gateway
 */
async function untilGatewayServes(gateway) {
  const signal = AbortSignal.timeout(STARTUP_SECONDS * 1000);
  const attempt = async () => {
    const token = await (await Application.discover(issuer)).token();
    const response = await fetch(`${gateway}/orders`, { headers: bearer(token), signal });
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
  throw new Error(`the provider, the hub and the gateways were not up after ${STARTUP_SECONDS} s (${failure})`);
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
