// What a DPoP proof adds to a request whose token is cached.
import { HOST } from "../../tests/support/client.js";
import { SigningKey } from "../../tests/support/keys.js";
import { compare, COST_HEADS, costCells } from "./compare.js";
import { table } from "../figures.js";
import { encodeRequest } from "./load.js";
import { bearerRequest, PATH, REPEATED_TOKENS, times, tokenSource } from "./tokens.js";

const PROOFS_PER_CLIENT = 20;
const BEARER = "bearer token";
const BOUND = "DPoP token with a new ES256 proof";

/** @param {import("./rig.js").Rig} rig */
export async function measureDpop(rig) {
  const plainToken = tokenSource(rig.keys.RS256);
  const plain = times(REPEATED_TOKENS, () => bearerRequest(plainToken()));
  const clients = times(REPEATED_TOKENS, () => {
    const key = new SigningKey("ES256");
    return { key, token: tokenSource(rig.keys.RS256, { claims: { cnf: { jkt: key.thumbprint } } })() };
  });
  /** @param {(typeof clients)[number]} client */
  const prove = ({ key, token }) =>
    encodeRequest(PATH, { authorization: `DPoP ${token}`, dpop: key.proof({ token, url: `http://${HOST}${PATH}` }) });
  const proven = () => times(PROOFS_PER_CLIENT, () => clients.map(prove)).flat();

  const of = await compare(
    [
      { name: BEARER, proxy: await rig.launch([rig.tokengate()]), requests: () => plain, cacheHits: "all" },
      { name: BOUND, proxy: await rig.launch([rig.tokengate()]), requests: proven, cacheHits: "all" },
    ],
    { rounds: rig.rounds, count: PROOFS_PER_CLIENT * clients.length },
  );
  return table(
    ["repeated RS256", ...COST_HEADS],
    [BEARER, BOUND].map((name) => [name, ...costCells(of(name))]),
  );
}
