// A real Keycloak with its data in memory, and a realm in it for a shop whose API is the client `orders`.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { callJson, fetched, freePort, scratchFolder, startPeer } from "./peer.js";
import { CLIENT_SECRET, RelyingParty } from "./relying-party.js";
import { REDIRECT_URI, UserAgent } from "./user-agent.js";

/** @typedef {Record<string, unknown>} Representation A resource of Keycloak's admin API. */

const PASSWORD = "correct horse";

/** Starts Keycloak, and returns its port and a way to stop it. */
export async function startKeycloak() {
  const [home, port, scratch] = [await fetched("keycloak-path"), await freePort(), scratchFolder()];
  // Not bin/kc.sh, which forks: killing it would leave Java running.
  const java = [
    ["java", "-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"],
    ["util", "util.concurrent", "security", "lang"].map((name) => `--add-opens=java.base/java.${name}=ALL-UNNAMED`),
    [`-Dkc.home.dir=${home}`, `-Djboss.server.config.dir=${home}/conf`, `-Djava.io.tmpdir=${scratch}`],
    ["-Djava.util.logging.manager=org.jboss.logmanager.LogManager", "-Djava.net.preferIPv4Stack=true"],
    ["-cp", `${home}/lib/quarkus-run.jar`, "io.quarkus.bootstrap.runner.QuarkusEntryPoint", "start", "--optimized"],
  ];
  const env = {
    KC_CACHE: "local",
    KC_HTTP_ENABLED: "true",
    KC_HTTP_HOST: "127.0.0.1",
    KC_HTTP_PORT: String(port),
    KC_HOSTNAME_STRICT: "false",
    KC_BOOTSTRAP_ADMIN_CLIENT_ID: "tests",
    KC_BOOTSTRAP_ADMIN_CLIENT_SECRET: CLIENT_SECRET,
    DBUS_SYSTEM_BUS_ADDRESS: `unix:path=${scratch}/no-bus`,
  };
  const peer = await startPeer("Keycloak", java.flat(), { env, readyUrl: `http://127.0.0.1:${port}/realms/master` });
  return { port, stop: () => peer.kill() };
}

/** The mapper that the manual asks for: it puts `orders` into `aud`. */
export const AUDIENCE_MAPPER = {
  name: "orders",
  protocol: "openid-connect",
  protocolMapper: "oidc-audience-mapper",
  config: { "included.client.audience": "orders", "access.token.claim": "true", "introspection.token.claim": "true" },
};

export class Realm {
  #name = `shop-${randomUUID()}`;
  #base;

  /** @param {number} port Keycloak's. */
  constructor(port) {
    this.#base = `http://127.0.0.1:${port}`;
    this.issuer = `${this.#base}/realms/${this.#name}`;
  }

  /** @param {number} port Keycloak's. */
  static async create(port) {
    const realm = new Realm(port);
    await realm.#call("POST", "", {
      realm: realm.#name,
      enabled: true,
      organizationsEnabled: true,
      accessTokenLifespan: 3600,
    });
    await realm.application("orders", { protocolMappers: [] });
    return realm;
  }

  /**
   * Calls the admin API below this realm.
   * @param {string} method
   * @param {string} path
   * @param {unknown} [body]
   */
  admin(method, path, body) {
    return this.#call(method, `/${this.#name}${path}`, body);
  }

  /**
   * @param {string} path Of a collection.
   * @param {Representation} resource
   * @returns {Promise<string>} Its id.
   */
  async add(path, resource) {
    return (await this.admin("POST", path, resource)).split("/").at(-1);
  }

  /**
   * Registers a confidential client, by default with the audience mapper.
   * @param {string} clientId
   * @param {Representation & {attributes?: Record<string, string>}} [settings]
   */
  async application(clientId, settings) {
    await this.add("/clients", {
      clientId,
      secret: CLIENT_SECRET,
      redirectUris: [REDIRECT_URI],
      serviceAccountsEnabled: true,
      protocolMappers: [AUDIENCE_MAPPER],
      ...settings,
      attributes: { "post.logout.redirect.uris": REDIRECT_URI, ...settings?.attributes },
    });
    return RelyingParty.discover(this.issuer, clientId);
  }

  /**
   * Registers a user. Each call of `browser` gives one with no cookies, so a login in it is a new session.
   * @param {string} username
   */
  async user(username) {
    const profile = { username, email: `${username}@shop.test`, firstName: username, lastName: "Test" };
    const credentials = [{ type: "password", value: PASSWORD }];
    const id = await this.add("/users", { ...profile, enabled: true, emailVerified: true, credentials });
    return { id, browser: () => new UserAgent({ username, password: PASSWORD }) };
  }

  /**
   * Makes a role, and gives it to a user.
   * @param {{id: string}} user
   * @param {string} name
   * @param {string} [clientId] Without one it is a realm role.
   */
  async grant(user, name, clientId) {
    const [client] = clientId ? await this.admin("GET", `/clients?clientId=${clientId}`) : [];
    assert.ok(client || !clientId, `there is no client ${clientId}`);
    const owner = client ? `/clients/${client.id}` : "";
    await this.add(`${owner}/roles`, { name });
    const role = await this.admin("GET", `${owner}/roles/${name}`);
    await this.admin("POST", `/users/${user.id}/role-mappings${owner || "/realm"}`, [role]);
  }

  /**
   * @param {string} method
   * @param {string} path
   * @param {unknown} body
   */
  async #call(method, path, body) {
    // A new token each time: the master realm's last a minute, and list the realms that existed then.
    const token = await (await RelyingParty.discover(`${this.#base}/realms/master`, "tests")).ownToken();
    return callJson(method, `${this.#base}/admin/realms${path}`, body, { authorization: `Bearer ${token}` });
  }
}
