// What a filter costs before any load: the module's size, and Envoy's start.
import { statSync } from "node:fs";
import { MB, megabytes, number, table, verdict } from "../figures.js";
import { NATIVE, NO_FILTER, TOKENGATE } from "./speed.js";
import { bearerRequest, tokenSource } from "./tokens.js";

const MAX_MODULE_BYTES = 1.5 * MB;

/** @param {import("./rig.js").Rig} rig */
export async function measureFootprint(rig) {
  const request = bearerRequest(tokenSource(rig.keys.RS256)());
  const entrants = { [NO_FILTER]: [], [TOKENGATE]: [rig.tokengate()], [NATIVE]: [rig.jwtAuthn({ cache: false })] };
  const rows = [];
  for (const [name, filters] of Object.entries(entrants)) {
    const proxy = await rig.launch(filters);
    await proxy.send(1, () => request);
    rows.push([name, `${number(proxy.cpu() / 1e6, 2)} s`, megabytes(proxy.memory())]);
  }
  const { size } = statSync(rig.modules[0].path);
  return [
    `The module is ${number(size)} bytes. Under ${megabytes(MAX_MODULE_BYTES)}: ${verdict(size < MAX_MODULE_BYTES)}.`,
    table(["filter", "CPU from Envoy's start to its first 200", "memory then"], rows),
  ].join("\n\n");
}
