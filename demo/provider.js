// A real identity provider, for two machines and a web application. It keeps everything in memory.
import { randomUUID } from "node:crypto";
import { exportJWK, generateKeyPair } from "jose";
import Provider from "oidc-provider";
import { CLIENT_SECRET, CLIENTS } from "./client.js";
import { REDIRECT_URI, WEB_CLIENT } from "./user.js";

const SCOPES = ["read:orders", "write:orders"];
const TOKEN_SECONDS = 3600;
const EXPIRING = ["AccessToken", "ClientCredentials", "Grant", "IdToken", "Interaction", "Session"];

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
 * @param {string} [options.logoutUri] With it, users can sign in to a web application, whose back-channel
 *   logouts go there.
 * @returns {import("node:http").RequestListener}
 */
export function identityProvider({ issuer, audience, keys, introspectionSecret, logoutUri }) {
  const [{ alg, kid }] = keys;
  const applications = Object.values(CLIENTS).map((id) => ({ client_id: id, client_secret: CLIENT_SECRET }));
  const gateway = { client_id: "gateway", client_secret: introspectionSecret, grant_types: [] };
  const provider = new Provider(issuer, {
    jwks: { keys },
    clients: [...applications, gateway, ...(logoutUri ? [webApplication(logoutUri)] : [])],
    findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    // A logout names a session, so an access token must say which one it belongs to.
    extraTokenClaims: (_, token) => ("sid" in token ? { sid: token.sid } : undefined),
    // By default the provider calls no loopback address, and the demo's hub is at one.
    fetch: (url, options) => fetch(url, url === logoutUri ? { ...options, dispatcher: undefined } : options),
    clientDefaults: { grant_types: ["client_credentials"], response_types: [], id_token_signed_response_alg: alg },
    enabledJWA: { idTokenSigningAlgValues: [alg], dPoPSigningAlgValues: ["ES256", "PS256", "RS256", "Ed25519"] },
    ttl: Object.fromEntries(EXPIRING.map((name) => [name, TOKEN_SECONDS])),
    features: {
      // Its sign-in page takes any name and password.
      devInteractions: { enabled: Boolean(logoutUri) },
      backchannelLogout: { enabled: true },
      rpInitiatedLogout: {
        logoutSource: (context, form) => {
          context.body = form.replace("</form>", '<input type="submit" name="logout" value="Log out"/></form>');
        },
        postLogoutSuccessSource: (context) => void (context.body = "You are logged out."),
      },
      clientCredentials: { enabled: true },
      dPoP: { enabled: true },
      introspection: { enabled: true, allowedPolicy: (_, caller) => caller.clientId === "gateway" },
      revocation: { enabled: true, allowedPolicy: (_, caller, token) => caller.clientId === token.clientId },
      resourceIndicators: {
        defaultResource: () => audience,
        useGrantedResource: () => true,
        getResourceServerInfo: (_, resource, client) => ({
          audience: resource,
          scope: SCOPES.join(" "),
          accessTokenFormat: client.clientId === CLIENTS.opaque ? "opaque" : "jwt",
          jwt: { sign: { alg, kid } },
        }),
      },
    },
  });
  provider.on("backchannel.error", (_, error) => console.error(`The hub did not take a logout: ${error.message}`));
  return provider.callback();
}

/**
 * @param {string} logoutUri
 * @returns {import("oidc-provider").ClientMetadata}
 */
function webApplication(logoutUri) {
  return {
    client_id: WEB_CLIENT,
    token_endpoint_auth_method: "none",
    grant_types: ["authorization_code"],
    response_types: ["code"],
    redirect_uris: [REDIRECT_URI],
    backchannel_logout_uri: logoutUri,
    backchannel_logout_session_required: true,
  };
}
