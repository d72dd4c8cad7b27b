import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { callJson, fetched, freePort, scratchFolder, startPeer } from "./peer.js";

/** @typedef {{name: string, lastError?: string, alerts?: {state: string, labels: Record<string, string>}[]}} Rule */

/**
 * A real Prometheus that scrapes and evaluates every second.
 * @param {string} rules The text of a rules file.
 * @param {{job_name: string, port: number}[]} jobs Scrape configurations, each with its one target's port.
 */
export async function startPrometheus(rules, jobs) {
  const [binary, folder, address] = [
    await fetched("prometheus-path"),
    scratchFolder(),
    `127.0.0.1:${await freePort()}`,
  ];
  const config = {
    global: { scrape_interval: "1s", scrape_timeout: "1s", evaluation_interval: "1s" },
    rule_files: ["rules.yaml"],
    scrape_configs: jobs.map(({ port, ...job }) => ({ ...job, static_configs: [{ targets: [`127.0.0.1:${port}`] }] })),
  };
  writeFileSync(join(folder, "rules.yaml"), rules);
  writeFileSync(join(folder, "prometheus.yaml"), JSON.stringify(config));
  const flags = [
    `--config.file=${folder}/prometheus.yaml`,
    `--storage.tsdb.path=${folder}/data`,
    `--web.listen-address=${address}`,
  ];
  const peer = await startPeer("Prometheus", [binary, ...flags], { readyUrl: `http://${address}/-/ready` });
  /** @param {string} path */
  const ask = async (path) => (await callJson("GET", `http://${address}/api/v1/${path}`)).data;

  return {
    /** @returns {Promise<Rule[]>} */
    rules: async () => (await ask("rules")).groups.flatMap((/** @type {{rules: Rule[]}} */ group) => group.rules),
    /**
     * @param {string} expression
     * @returns {Promise<{metric: Record<string, string>, value: [number, string]}[]>}
     */
    query: async (expression) => (await ask(`query?query=${encodeURIComponent(expression)}`)).result,
    stop: () => peer.kill(),
  };
}
