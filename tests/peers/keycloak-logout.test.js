// Keycloak's back-channel logout, through `tokengate hub`, to two Envoys that never ask Keycloak about a token.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { Hub } from "../hub/support/hub.js";
import { cluster } from "../support/bootstrap.js";
import { openLab } from "../support/lab.js";
import { concurrently, untilTime } from "../support/wait.js";
import { Realm, startKeycloak } from "./support/keycloak.js";
import { manualExample } from "./support/manual.js";

const keycloak = await startKeycloak();
const realm = await Realm.create(keycloak.port);
const [example] = manualExample("providers.md", "Logout").providers;
const providers = [{ ...example, issuer: realm.issuer, cluster: "keycloak" }];
const hub = await Hub.start({ providers });

const loggingOut = (clientId, withSession) =>
  realm.application(clientId, {
    frontchannelLogout: false,
    attributes: {
      "backchannel.logout.url": `${hub.url}/logout`,
      "backchannel.logout.session.required": String(withSession),
    },
  });
const [web, phone] = [await loggingOut("web", true), await loggingOut("phone", false)];
const bystander = (await web.logIn((await realm.user("bystander")).browser())).access_token;

const clusters = [cluster("keycloak", keycloak.port), cluster("hub", hub.port)];
const labs = await concurrently(2, () => openLab({ workers: 2, clusters }));
const gates = await Promise.all(labs.map((lab) => lab.serve({ providers, hub: hub.settings })));
after(() => Promise.all([hub.kill(), keycloak.stop()]));

/** Several requests to each Envoy, so that each worker is asked. */
const everywhere = (outcome, token) => concurrently(8, (index) => gates[index % 2].expect(outcome, { token }));

async function stopsEverywhere(token) {
  for (const gate of gates) await gate.eventually("token_revoked", { token });
  await everywhere("token_revoked", token);
  await everywhere("allowed", bystander);
}

test("a user's logout stops that session's tokens on both Envoys, and no other session's", async () => {
  const alice = await realm.user("alice");
  const browser = alice.browser();
  const [first, elsewhere] = [await web.logIn(browser), await web.logIn(alice.browser())];
  const refreshed = await web.refresh(first.refresh_token);
  await everywhere("allowed", first.access_token);

  await web.logOut(browser, first.id_token);
  await stopsEverywhere(first.access_token);
  await everywhere("token_revoked", refreshed.access_token);
  await everywhere("allowed", elsewhere.access_token);
  await everywhere("allowed", (await web.logIn(browser)).access_token);
});

test("an administrator's sign-out stops all of a user's sessions", async () => {
  const bob = await realm.user("bob");
  const logins = [await web.logIn(bob.browser()), await web.logIn(bob.browser())];
  for (const { access_token } of logins) await everywhere("allowed", access_token);

  await realm.admin("POST", `/users/${bob.id}/logout`);
  for (const { access_token } of logins) await stopsEverywhere(access_token);
});

test("a logout that names no session stops all of the user's tokens, until a later login", async () => {
  const carol = await realm.user("carol");
  const browser = carol.browser();
  const [first, elsewhere] = [await phone.logIn(browser), await web.logIn(carol.browser())];
  await everywhere("allowed", elsewhere.access_token);

  await phone.logOut(browser, first.id_token);
  await stopsEverywhere(first.access_token);
  await everywhere("token_revoked", elsewhere.access_token);
  await untilTime(Math.ceil(Date.now() / 1000));
  await everywhere("allowed", (await phone.logIn(browser)).access_token);
});

test("a disabled user's token goes on: Keycloak sends no logout for that", async () => {
  const dave = await realm.user("dave");
  const token = (await web.logIn(dave.browser())).access_token;
  const before = await hub.list();
  await realm.admin("PUT", `/users/${dave.id}`, { enabled: false });
  assert.deepEqual(await hub.list(), before);
  await everywhere("allowed", token);

  await realm.admin("POST", `/users/${dave.id}/logout`);
  await stopsEverywhere(token);
});
