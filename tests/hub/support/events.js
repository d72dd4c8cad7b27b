// Logout and security event tokens, and their delivery.
import { randomUUID } from "node:crypto";
import { now } from "../../support/keys.js";

/**
 * @typedef {import("../../support/provider.js").Provider} Provider
 * @typedef {import("../../support/keys.js").Members} Members
 * @typedef {{key?: import("../../support/keys.js").SigningKey, header?: Members}} Signing
 */

export const LOGOUT = "http://schemas.openid.net/event/backchannel-logout";
export const CAEP = "https://schemas.openid.net/secevent/caep/event-type/";
export const RISC = "https://schemas.openid.net/secevent/risc/event-type/";

/**
 * Its entry in a hub's `providers`, with inline keys and events for the audience `web`.
 * @param {Provider} provider
 * @param {Members} [settings]
 */
export function withEvents(provider, settings) {
  return provider.config({ jwks: { keys: provider.keys }, events: { audience: "web" }, ...settings });
}

/**
 * @param {Provider} provider
 * @param {Members} claims
 * @param {Signing} [signing]
 */
export function securityToken(provider, claims, { key = provider.key, header } = {}) {
  const usual = { iss: provider.issuer, aud: "web", iat: now(), jti: randomUUID() };
  return key.sign({ ...usual, ...claims }, { typ: "secevent+jwt", ...header });
}

/** @type {typeof securityToken} */
export function logoutToken(provider, claims, { key, header } = {}) {
  const usual = { exp: now() + 120, events: { [LOGOUT]: {} } };
  return securityToken(provider, { ...usual, ...claims }, { key, header: { typ: "logout+jwt", ...header } });
}

/**
 * @param {{url: string}} hub
 * @param {string} token
 */
export function postLogout({ url }, token) {
  return fetch(`${url}/logout`, { method: "POST", body: new URLSearchParams({ logout_token: token }) });
}

/** @type {typeof postLogout} */
export function postEvent({ url }, token) {
  const headers = { "content-type": "application/secevent+jwt", accept: "application/json" };
  return fetch(`${url}/events`, { method: "POST", headers, body: token });
}
