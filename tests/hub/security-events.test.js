import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { after, before, test } from "node:test";
import { now } from "../support/keys.js";
import { Provider } from "../support/provider.js";
import { CAEP, logoutToken, postEvent, RISC, securityToken, withEvents } from "./support/events.js";
import { digest, Follower } from "./support/follower.js";
import { Hub } from "./support/hub.js";

const [main, other] = ["main", "other"].map((name) => new Provider({ name }));
const SESSION_REVOKED = `${CAEP}session-revoked`;
const CLAIMS_CHANGE = `${CAEP}token-claims-change`;
const OF_THE_ACCOUNT = [
  `${CAEP}credential-change`,
  ...["account-disabled", "account-purged", "sessions-revoked"].map((name) => RISC + name),
];
const user = (sub) => ({ format: "iss_sub", iss: main.issuer, sub });
const opaque = (id) => ({ format: "opaque", id });
const email = { format: "email", email: "user@example.com" };
const follower = new Follower();
let hub;

before(async () => (hub = await Hub.start({ providers: [withEvents(main), withEvents(other)] })));
after(() => hub.kill());

/** The entries that the token added to the list. */
async function accepted(claims, signing) {
  const response = await postEvent(hub, securityToken(main, claims, signing));
  assert.deepEqual([response.status, await response.text()], [202, ""]);
  return follower.catchUp(hub);
}

/** `claimsFor` gets a new id, which must end up revoked as this kind and nothing else with it. */
async function revokes(kind, claimsFor) {
  const id = randomUUID();
  const entries = (await accepted(claimsFor(id))).map((entry) => [entry.digest, entry.source]);
  assert.deepEqual(entries, [[digest(main.issuer, kind, id), "event"]], JSON.stringify(claimsFor(id)));
}

async function refused(token) {
  const response = await postEvent(hub, token);
  const { err, description } = await response.json();
  assert.deepEqual([response.status, typeof description, await follower.catchUp(hub)], [400, "string", []]);
  return err;
}

test("each of the six types revokes its subject", async () => {
  for (const type of [SESSION_REVOKED, CLAIMS_CHANGE, ...OF_THE_ACCOUNT]) {
    await revokes("subject", (id) => ({ sub_id: user(id), events: { [type]: {} } }));
  }
});

test("a subject is read in the final form and in those of the drafts", async () => {
  const forms = [
    ["session", (id) => opaque(id)],
    ["session", (id) => ({ format: "complex", session: opaque(id), user: user("u"), tenant: opaque("t") })],
    ["session", (id) => ({ session: opaque(id), user: email })],
    ["subject", (id) => ({ user: user(id), device: opaque("d") })],
    ["subject", (id) => ({ format: "complex", user: opaque(id) })],
    ["subject", (id) => ({ subject_type: "iss-sub", iss: main.issuer, sub: id })],
    ["subject", (id) => ({ format: "aliases", identifiers: [email, opaque("x"), user(id)] })],
    ["session", (id) => ({ format: "aliases", identifiers: [email, opaque(id)] })],
    ["jti", (id) => ({ format: "jwt_id", iss: main.issuer, jti: id })],
  ];
  for (const [kind, subject] of forms) {
    await revokes(kind, (id) => ({ sub_id: subject(id), events: { [SESSION_REVOKED]: {} } }));
    await revokes(kind, (id) => ({ events: { [SESSION_REVOKED]: { subject: subject(id) } } }));
  }
  await revokes("subject", (id) => ({ sub: id, events: { [SESSION_REVOKED]: {} } }));
});

test("an event about the account revokes the user, even if it names a session", async () => {
  for (const type of OF_THE_ACCOUNT) {
    const events = { [type]: {} };
    await revokes("subject", (id) => ({ sub_id: { format: "complex", session: opaque("s"), user: user(id) }, events }));
    await revokes("subject", (id) => ({ sub_id: opaque(id), events }));
  }
});

test("an event of another type is accepted, and revokes nothing", async () => {
  const verification = "https://schemas.openid.net/secevent/ssf/event-type/verification";
  assert.deepEqual(await accepted({ sub_id: opaque("stream"), events: { [verification]: { state: "x" } } }), []);
  assert.deepEqual(await accepted({ sub_id: email, events: { [`${RISC}account-enabled`]: {} } }), []);
});

test("the event's own time counts", async () => {
  const iat = now() - 100;
  const cases = [
    [{}, {}, iat],
    [{ event_timestamp: iat - 50 }, {}, iat - 50],
    [{ event_timestamp: iat - 49.5 }, {}, iat - 50],
    [{ event_timestamp: (iat - 50) * 1000 + 999 }, {}, iat - 50],
    [{}, { toe: iat - 20 }, iat - 20],
    [{ event_timestamp: 0 }, {}, iat],
    [{ event_timestamp: iat + 86_400 }, {}, iat],
  ];
  for (const [event, claims, at] of cases) {
    const [entry] = await accepted({
      iat,
      sub_id: user(randomUUID()),
      events: { [SESSION_REVOKED]: event },
      ...claims,
    });
    assert.equal(entry.at, at, JSON.stringify([event, claims]));
  }
});

test("a subject that no token can be matched to is refused", async () => {
  const subjects = [
    undefined,
    email,
    { format: "phone_number", phone_number: "+12065550100" },
    { format: "complex", user: email, device: opaque("d") },
    { format: "aliases", identifiers: [email] },
    Array.from({ length: 30 }).reduce((inner) => ({ format: "aliases", identifiers: [inner] }), email),
    { ...user("u"), iss: other.issuer },
    { ...user("u"), iss: undefined },
    { format: "jwt_id", iss: other.issuer, jti: "j" },
    user(""),
    user(7),
    "user-7",
  ];
  for (const subject of subjects) {
    const token = securityToken(main, { sub_id: subject, events: { [SESSION_REVOKED]: {} } });
    assert.equal(await refused(token), "invalid_request", JSON.stringify(subject));
  }
});

test("a refusal has the code that RFC 8935 gives it", async () => {
  const sound = { sub_id: user("kept"), events: { [SESSION_REVOKED]: {} } };
  const withClaims = (claims) => securityToken(main, { ...sound, ...claims });
  const cases = [
    ["invalid_issuer", withClaims({ iss: "https://unknown.test" })],
    ["invalid_audience", withClaims({ aud: "another" })],
    ["invalid_key", securityToken(main, sound, { key: other.key })],
    ["invalid_request", withClaims({ iat: undefined })],
    ["invalid_request", withClaims({ iat: now() + 3600 })],
    ["invalid_request", withClaims({ exp: now() - 3600 })],
    ["invalid_request", withClaims({ jti: undefined })],
    ["invalid_request", withClaims({ events: {} })],
    ["invalid_request", withClaims({ events: { [SESSION_REVOKED]: "yes", other: {} } })],
    ["invalid_request", withClaims({ events: { [SESSION_REVOKED]: { event_timestamp: "today" } } })],
    ["invalid_request", securityToken(main, sound, { header: { typ: "at+jwt" } })],
    ["invalid_request", logoutToken(main, { sub: "kept" })],
    ["invalid_request", "{}"],
  ];
  for (const [index, [err, token]] of cases.entries()) assert.equal(await refused(token), err, `case ${index}`);
});
