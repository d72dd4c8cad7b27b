// A real Ory Hydra with its data in memory, and the login and consent pages that it leaves to its operator.
import { LoopbackServer } from "../../support/server.js";
import { callJson, fetched, freePort, startPeer } from "./peer.js";
import { CLIENT_SECRET, RelyingParty } from "./relying-party.js";
import { REDIRECT_URI } from "./user-agent.js";

/** Whoever opens the login page is this user, and consents to everything. */
export const USER = { subject: "user-7", claims: { roles: ["admin"] } };

/** @param {string} audience What its clients may ask for. */
export async function startHydra(audience) {
  const [binary, publicPort, adminPort] = [await fetched("hydra-path"), await freePort(), await freePort()];
  const [issuer, admin] = [`http://127.0.0.1:${publicPort}`, `http://127.0.0.1:${adminPort}/admin`];
  const pages = await new LoopbackServer(async ({ url }, response) => {
    response.writeHead(302, { location: await accept(admin, new URL(url, issuer)) }).end();
  }).listen();
  const env = {
    DSN: "memory",
    SECRETS_SYSTEM: "only-for-these-tests",
    SERVE_PUBLIC_HOST: "127.0.0.1",
    SERVE_PUBLIC_PORT: String(publicPort),
    SERVE_ADMIN_HOST: "127.0.0.1",
    SERVE_ADMIN_PORT: String(adminPort),
    URLS_SELF_ISSUER: issuer,
    URLS_LOGIN: `http://127.0.0.1:${pages.port}/login`,
    URLS_CONSENT: `http://127.0.0.1:${pages.port}/consent`,
    OAUTH2_HASHERS_PBKDF2_ITERATIONS: "1",
  };
  // Without --sqa-opt-out it sends usage figures to its makers.
  const command = [binary, "serve", "all", "--dev", "--sqa-opt-out"];
  const peer = await startPeer("Hydra", command, { env, readyUrl: `${issuer}/health/ready` });

  /**
   * Adds a signing key. Hydra's own first ones are RSA-4096, which take it long to make.
   * @param {"hydra.jwt.access-token" | "hydra.openid.id-token"} set
   */
  const addKey = (set) => callJson("POST", `${admin}/keys/${set}`, { alg: "ES256", use: "sig", kid: "" });

  /**
   * @param {string} id
   * @param {"jwt" | "opaque"} tokens
   */
  async function application(id, tokens) {
    await callJson("POST", `${admin}/clients`, {
      client_id: id,
      client_secret: CLIENT_SECRET,
      access_token_strategy: tokens,
      grant_types: ["authorization_code", "refresh_token", "client_credentials"],
      redirect_uris: [REDIRECT_URI],
      scope: "openid offline_access read:orders write:orders",
      audience: [audience],
    });
    return RelyingParty.discover(issuer, id);
  }

  return { issuer, admin, publicPort, adminPort, addKey, application, stop: () => peer.kill() };
}

/**
 * @param {string} admin
 * @param {URL} page
 * @returns {Promise<string>} Where the user goes next.
 */
async function accept(admin, { pathname, search }) {
  const requests = `${admin}/oauth2/auth/requests${pathname}`;
  const asked = await callJson("GET", requests + search);
  const consent = {
    grant_scope: asked.requested_scope,
    grant_access_token_audience: asked.requested_access_token_audience,
    session: { access_token: USER.claims },
  };
  const answer = pathname === "/login" ? { subject: USER.subject } : consent;
  return (await callJson("PUT", `${requests}/accept${search}`, answer)).redirect_to;
}
