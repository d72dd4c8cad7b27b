import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { inProject } from "./command.js";

const folder = execFileSync(inProject("scripts/schemas-path"), { encoding: "utf8", stdio: ["ignore", "pipe", 2] });

/** @type {Record<string, string>} */
const PACKAGES = { "gateway.envoyproxy.io": "envoy-gateway", "gateway.networking.k8s.io": "gateway-api" };
/** These hold the filter's configuration, of which the schemas know nothing. */
const FREE_FORM = ["pluginConfig", "config"];

/**
 * Asserts that a resource meets its published schema, and has no field that the schema lacks.
 * @param {{apiVersion: string, kind: string}} resource
 */
export async function assertValid(resource) {
  const { apiVersion, kind } = resource;
  const file = join(folder.trim(), PACKAGES[apiVersion.split("/")[0] ?? ""] ?? "istio", apiVersion, `${kind}.js`);
  const { [kind]: Model } = await import(pathToFileURL(file).href);
  new Model(resource).validate();
  // The schemas let unknown fields pass. A known one shows itself by refusing a value of the wrong type.
  for (const [path, spoilt] of withOneLeafSpoilt(resource, kind)) {
    assert.throws(() => new Model(spoilt).validate(), `the schema does not know ${path}`);
  }
}

/**
 * @param {any} value
 * @param {string} path
 * @returns {[string, any][]}
 */
function withOneLeafSpoilt(value, path) {
  if (typeof value !== "object") return [[path, [[]]]];
  return Object.keys(value)
    .filter((key) => !FREE_FORM.includes(key))
    .flatMap((key) =>
      withOneLeafSpoilt(value[key], `${path}.${key}`).map(
        ([leaf, spoilt]) =>
          /** @type {[string, any]} */ ([leaf, Object.assign(structuredClone(value), { [key]: spoilt })]),
      ),
    );
}
