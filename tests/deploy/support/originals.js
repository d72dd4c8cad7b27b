// Small originals for `import`, and the verdicts that `explain` gives by their results.
import assert from "node:assert/strict";
import { stringify } from "yaml";
import { AUDIENCE } from "../../support/provider.js";
import { save, tokengate, written } from "./command.js";
import { keySet, one, TOKENS } from "./comparison.js";

export const ISSUER = { issuer: one.issuer, audiences: [AUDIENCE] };

/** @param {unknown[]} documents */
export const stream = (...documents) =>
  documents.map((own) => stringify(own, { aliasDuplicateObjects: false, lineWidth: 0 })).join("---\n");

/**
 * @param {string} apiVersion
 * @param {string} kind
 * @param {string} fullName `NAME` or `NAMESPACE/NAME`.
 * @param {object} [spec]
 */
export function resource(apiVersion, kind, fullName, spec) {
  const [name, namespace] = fullName.split("/").reverse();
  return { apiVersion, kind, metadata: { name, namespace }, spec };
}

/** @param {string} name @param {object} [spec] */
export const authentication = (name, spec) =>
  resource("security.istio.io/v1", "RequestAuthentication", name, {
    jwtRules: [{ ...ISSUER, jwks: keySet(one) }],
    ...spec,
  });

/** @param {string} name @param {object} [spec] */
export const authorization = (name, spec) => resource("security.istio.io/v1", "AuthorizationPolicy", name, spec);

/**
 * Imports documents, and checks verdicts. Gives the result and its warnings.
 * @param {unknown[]} documents
 * @param {Record<string, boolean>} expected By `BEARER METHOD [HOST[:PORT]]/PATH`, with a bearer of TOKENS.
 * @param {string[]} options
 */
export async function assertVerdicts(documents, expected, ...options) {
  const result = await written(["import", "-", ...options], stream(...documents));
  const config = save(result.text);
  const verdicts = Object.keys(expected).map(async (line) => {
    const [bearer = "", method = "", target = ""] = line.split(" ");
    const url = `https://${target.startsWith("/") ? "api.test" : ""}${target}`;
    const token = TOKENS[bearer];
    const { stdout } = await tokengate([
      "explain",
      config,
      "--json",
      "--method",
      method,
      "--url",
      url,
      ...(token ? ["--token", token] : []),
    ]);
    return [line, JSON.parse(stdout).allowed];
  });
  assert.deepEqual(Object.fromEntries(await Promise.all(verdicts)), expected);
  return result;
}
