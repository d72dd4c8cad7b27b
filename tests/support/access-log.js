import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { until } from "./wait.js";

const FIELDS = {
  id: "%REQ(x-test-id)%",
  details: "%RESPONSE_CODE_DETAILS%",
  subject: "%FILTER_STATE(wasm.tokengate.subject:PLAIN)%",
  provider: "%FILTER_STATE(wasm.tokengate.provider:PLAIN)%",
  code: "%FILTER_STATE(wasm.tokengate.code:PLAIN)%",
};

/** An access log of what the filter tells Envoy. Pass it as a listener's `accessLog`. */
export class AccessLog {
  fields = FIELDS;

  /** @param {import("./envoy.js").Envoy} envoy */
  constructor(envoy) {
    this.path = envoy.file(`access-${randomUUID()}`);
  }

  /**
   * Sends a request, and returns its line of the log.
   * @param {import("./client.js").Client} client
   * @param {import("./client.js").Request} [request]
   * @returns {Promise<Record<keyof typeof FIELDS, string | null>>}
   */
  async entry(client, request) {
    const id = randomUUID();
    await client.send({ ...request, headers: { ...request?.headers, "x-test-id": id } });
    const wholeLines = () => readFileSync(this.path, "utf8").split("\n").slice(0, -1);
    return JSON.parse(await until("the access log", () => wholeLines().find((line) => line.includes(id))));
  }
}
