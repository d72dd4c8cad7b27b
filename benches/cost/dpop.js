// What a DPoP proof adds to a request whose token is cached.
import { HOST } from "../../tests/support/client.js";
import { SigningKey } from "../../tests/support/keys.js";
import { compare } from "./compare.js";
import { number, spread } from "../figures.js";
import { encodeRequest } from "./load.js";
import { PATH, REPEATED_TOKENS, times, tokenSource } from "./tokens.js";

const PROOFS_PER_CLIENT = 10;
const ROW = "a repeated token with a new ES256 DPoP proof, CPU";

/**
 * @param {import("./rig.js").Rig} rig
 * @param {import("./rig.js").Module} module
 * @returns {Promise<import("../figures.js").Column>}
 */
export async function measureDpop(rig, module) {
  const clients = times(REPEATED_TOKENS, () => {
    const key = new SigningKey("ES256");
    return { key, token: tokenSource(rig.keys.RS256, { claims: { cnf: { jkt: key.thumbprint } } })() };
  });
  /** @param {(typeof clients)[number]} client */
  const prove = ({ key, token }) =>
    encodeRequest(PATH, { authorization: `DPoP ${token}`, dpop: key.proof({ token, url: `http://${HOST}${PATH}` }) });
  const proven = () => times(PROOFS_PER_CLIENT, () => clients.map(prove)).flat();

  const proxy = await rig.launch([rig.tokengate(module)]);
  const size = { rounds: rig.rounds, count: PROOFS_PER_CLIENT * clients.length };
  const of = await compare([{ name: ROW, proxies: [proxy], requests: proven, cacheHits: "all" }], size);
  return { cells: { [ROW]: `${number(spread(of(ROW).cpu).median)} µs` }, targets: [] };
}
