// The two servers behind the gateway.
import { once } from "node:events";
import http from "node:http";
import { audience, ENVOY_CONFIG, hubUrl, issuer, ports } from "./settings.js";

/**
 * @param {string} introspectionSecret
 * @param {string} [address]
 */
export async function startProvider(introspectionSecret, address) {
  // Loaded here, so that the backend's container does not print the provider's notices.
  const { identityProvider, newSigningKey } = await import("./provider.js");
  const keys = [await newSigningKey()];
  return listen(
    "provider",
    identityProvider({ issuer, audience, keys, introspectionSecret, logoutUri: `${hubUrl}/logout` }),
    address,
  );
}

/** It knows nothing of OAuth: it answers with the request that reached it. */
export function startBackend() {
  return listen("backend", ({ method, url, headers }, response) => {
    response.setHeader("content-type", "application/json");
    response.end(`${JSON.stringify({ method, url, headers }, null, 2)}\n`);
  });
}

/** Fails unless every port is free, so that the tour never talks to some other program. */
export async function checkPorts() {
  for (const role of /** @type {(keyof typeof ports)[]} */ (Object.keys(ports))) {
    const server = await listen(role, (_, response) => response.destroy());
    await once(server.close(), "close");
  }
}

/**
 * @param {keyof typeof ports} role
 * @param {http.RequestListener} respond
 * @param {string} [address]
 */
async function listen(role, respond, address = "127.0.0.1") {
  // No idle time-out: closing a connection just as Envoy reuses it would be a stray 503.
  const server = http.createServer({ keepAliveTimeout: 0 }, respond).listen(ports[role], address);
  try {
    await once(server, "listening");
    return server;
  } catch (cause) {
    if (/** @type {NodeJS.ErrnoException} */ (cause).code !== "EADDRINUSE") throw cause;
    const cure = `Stop what uses it (another demo?), or change the port wherever ${ENVOY_CONFIG} names it.`;
    throw new Error(`port ${ports[role]}, which the ${role} needs, is taken. ${cure}`, { cause });
  }
}
