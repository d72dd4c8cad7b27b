// Replaces a listener's configuration as a control plane does.
import { until } from "./wait.js";

/** @typedef {Awaited<ReturnType<typeof import("./lab.js").openLab>>} Lab */

let generations = 0;

/**
 * Resolves once the new configuration answers.
 * @param {Lab} lab With one worker, since each follows at its own pace.
 * @param {Awaited<ReturnType<Lab["serve"]>>} gate
 * @param {unknown} config
 */
export async function reload(lab, gate, config) {
  const generation = `generation-${++generations}`;
  await lab.serve(config, { name: gate.name, manager: { server_name: generation } });
  await until("the new configuration to answer", async () => (await gate.send()).headers.server === generation);
}
