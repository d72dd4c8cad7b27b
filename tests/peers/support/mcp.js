// The two servers that an MCP client meets: its authorization server, and one with tools.
import http from "node:http";
import { toNodeHandler } from "@modelcontextprotocol/node";
import { createMcpHandler, McpServer } from "@modelcontextprotocol/server";
import Provider from "oidc-provider";
import { newSigningKey } from "../../../demo/provider.js";
import { listenOnLoopback } from "./peer.js";
import { REDIRECT_URI, UserAgent } from "./user-agent.js";

export const USER = "user-7";

/**
 * oidc-provider, where clients register themselves and a token is for the `resource` that was asked for.
 * @param {string[]} scopes
 */
export async function startAuthorizationServer(scopes) {
  const server = http.createServer({ keepAliveTimeout: 0 });
  const port = await listenOnLoopback(server);
  const issuer = `http://127.0.0.1:${port}`;
  const provider = new Provider(issuer, {
    jwks: { keys: [await newSigningKey()] },
    scopes: ["openid", ...scopes],
    findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    ttl: { AccessToken: 3600, Grant: 3600, Interaction: 3600, Session: 3600 },
    features: {
      registration: { enabled: true },
      resourceIndicators: {
        getResourceServerInfo: (_, audience) => ({ audience, scope: scopes.join(" "), accessTokenFormat: "jwt" }),
      },
    },
  });
  server.on("request", provider.callback());
  return { issuer, port };
}

/** Starts a server of the official SDK, whose tool `whoami` repeats what the gateway said. Returns its port. */
export function startToolServer() {
  const handler = createMcpHandler(({ requestInfo }) => {
    const server = new McpServer({ name: "tools", version: "1.0.0" });
    const text = String(requestInfo?.headers.get("x-auth-subject"));
    server.registerTool("whoami", {}, () => ({ content: [{ type: "text", text }] }));
    return server;
  });
  return listenOnLoopback(http.createServer({ keepAliveTimeout: 0 }, toNodeHandler(handler)));
}

/** What an application gives the official client: a memory, and a browser with a user in it. */
export class Authorizer {
  redirectUrl = REDIRECT_URI;
  clientMetadata = {
    redirect_uris: [REDIRECT_URI],
    grant_types: ["authorization_code"],
    token_endpoint_auth_method: "none",
  };
  /** @type {{asked: URLSearchParams, answer: URLSearchParams}[]} Each time that the user had to log in. */
  authorizations = [];
  /** @type {Record<string, unknown>} */
  #kept = {};

  clientInformation = () => this.#kept.client;
  saveClientInformation = this.#keeper("client");
  tokens = () => this.#kept.tokens;
  saveTokens = this.#keeper("tokens");
  codeVerifier = () => this.#kept.verifier;
  saveCodeVerifier = this.#keeper("verifier");
  discoveryState = () => this.#kept.discovery;
  saveDiscoveryState = this.#keeper("discovery");

  /** @param {URL} url */
  async redirectToAuthorization(url) {
    const callback = await new UserAgent({ login: USER, password: "any" }).visit(url);
    this.authorizations.push({ asked: url.searchParams, answer: callback.searchParams });
  }

  /** @param {string} name */
  #keeper(name) {
    return (/** @type {unknown} */ value) => void (this.#kept[name] = value);
  }
}
