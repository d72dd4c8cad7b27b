// The demo's oidc-provider on a free port, behind the gateway of a test.
import assert from "node:assert/strict";
import { once } from "node:events";
import http from "node:http";
import { WWWAuthenticateChallengeError } from "oauth4webapi";
import { Application } from "../../demo/client.js";
import { identityProvider, newSigningKey } from "../../demo/provider.js";
import { cluster } from "../support/bootstrap.js";
import { Reply } from "../support/reply.js";

export const AUDIENCE = "https://api.test/mcp";
/** Basic authentication form-encodes these characters first (RFC 6749 §2.3.1), and the provider insists. */
export const INTROSPECTION_SECRET = "s3cret: 100% +/=&";

export class RealProvider {
  #respond;
  // No idle time-out: closing a connection just as Envoy reuses it would be a stray 503.
  #server = http.createServer({ keepAliveTimeout: 0 }, (request, response) => this.#respond(request, response));

  /** @param {import("../../demo/provider.js").Algorithm} [alg] Of its first key. */
  static async start(lab, alg) {
    const provider = new RealProvider();
    const server = provider.#server.on("connection", (socket) => socket.unref());
    await once(server.listen(0, "127.0.0.1").unref(), "listening");
    const { port } = server.address();
    provider.issuer = `http://127.0.0.1:${port}`;
    provider.cluster = `oidc-${port}`;
    provider.useKeys([await newSigningKey(alg)]);
    await lab.addCluster(cluster(provider.cluster, port));
    return provider;
  }

  /** oidc-provider takes its keys at start, so a rotation is a restart. The first key signs. */
  useKeys(keys) {
    this.keys = keys;
    const { issuer } = this;
    this.#respond = identityProvider({ issuer, audience: AUDIENCE, keys, introspectionSecret: INTROSPECTION_SECRET });
  }

  /** Its entry in the filter's configuration. Every endpoint is left to discovery. */
  config(settings) {
    return { issuer: this.issuer, audience: AUDIENCE, cluster: this.cluster, ...settings };
  }

  /** The same, with introspection. */
  onlineConfig(introspection) {
    return this.config({
      introspection: { client_id: "gateway", client_secret: INTROSPECTION_SECRET, ...introspection },
    });
  }

  application(options) {
    return Application.discover(this.issuer, options);
  }
}

export const urlOf = (gate, path = "/orders") => `http://127.0.0.1:${gate.port}${path}`;

/** The reply to an oauth4webapi call that met no challenge. */
export async function replyTo(call) {
  const response = await call;
  return new Reply(response.status, Object.fromEntries(response.headers), await response.text());
}

/** Asserts that an oauth4webapi call is refused with this code, and returns the error that the library made of it. */
export async function challenged(code, call) {
  const error = await call.then(
    (response) => assert.fail(`expected a challenge for ${code}, got a ${response.status} without one`),
    (thrown) => thrown,
  );
  if (!(error instanceof WWWAuthenticateChallengeError)) throw error;
  (await replyTo(error.response)).expect(code);
  return error;
}

/** The parameters of one scheme's challenge, as oauth4webapi read them. */
export function challenge(error, scheme) {
  const found = error.cause.filter((candidate) => candidate.scheme === scheme);
  assert.equal(found.length, 1, `${scheme} challenges in ${JSON.stringify(error.cause)}`);
  return found[0].parameters;
}
