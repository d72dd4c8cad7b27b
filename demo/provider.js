// A real identity provider, set up for machine-to-machine tokens. It keeps everything in memory.
import { randomUUID } from "node:crypto";
import { exportJWK, generateKeyPair } from "jose";
import Provider from "oidc-provider";
import { CLIENT_SECRET, CLIENTS } from "./client.js";

const SCOPES = ["read:orders", "write:orders"];
const TOKEN_SECONDS = 3600;

/**
 * @typedef {import("oidc-provider").AsymmetricSigningAlgorithm} Algorithm
 * @typedef {import("jose").JWK & {alg: Algorithm}} SigningKey
 */

/**
 * @param {Algorithm} [alg]
 * @returns {Promise<SigningKey>}
 */
export async function newSigningKey(alg = "RS256") {
  const { privateKey } = await generateKeyPair(alg, { extractable: true });
  return { ...(await exportJWK(privateKey)), alg, use: "sig", kid: randomUUID() };
}

/**
 * @param {object} options
 * @param {string} options.issuer
 * @param {string} options.audience Of a token whose request names no `resource`.
 * @param {SigningKey[]} options.keys All are published, and the first signs.
 * @param {string} options.introspectionSecret Of the client `gateway`, which alone may introspect.
 * @returns {import("node:http").RequestListener}
 */
export function identityProvider({ issuer, audience, keys, introspectionSecret }) {
  const [{ alg, kid }] = keys;
  const applications = Object.values(CLIENTS).map((id) => ({ client_id: id, client_secret: CLIENT_SECRET }));
  const provider = new Provider(issuer, {
    jwks: { keys },
    clients: [...applications, { client_id: "gateway", client_secret: introspectionSecret, grant_types: [] }],
    clientDefaults: { grant_types: ["client_credentials"], response_types: [], id_token_signed_response_alg: alg },
    enabledJWA: { idTokenSigningAlgValues: [alg], dPoPSigningAlgValues: ["ES256", "PS256", "RS256", "Ed25519"] },
    ttl: { ClientCredentials: TOKEN_SECONDS },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      dPoP: { enabled: true },
      introspection: { enabled: true, allowedPolicy: (_, caller) => caller.clientId === "gateway" },
      revocation: { enabled: true, allowedPolicy: (_, caller, token) => caller.clientId === token.clientId },
      resourceIndicators: {
        defaultResource: () => audience,
        getResourceServerInfo: (_, resource, client) => ({
          audience: resource,
          scope: SCOPES.join(" "),
          accessTokenFormat: client.clientId === CLIENTS.opaque ? "opaque" : "jwt",
          jwt: { sign: { alg, kid } },
        }),
      },
    },
  });
  return provider.callback();
}
