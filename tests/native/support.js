// Import this first: it selects the native module, whatever TOKENGATE_DRIVER says.
import { readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.env.TOKENGATE_DRIVER = "native";

/** Built by `scripts/build-native test`. The header `x-tokengate-panic` makes it panic. */
export const PANICKING_MODULE = fileURLToPath(new URL("../../dist/test/libtokengate.so", import.meta.url));

/**
 * How many threads the module runs: one for each configuration.
 * @param {{pid: number}} envoy
 */
export function timerThreads({ pid }) {
  /** @param {string} thread It may end between the listing and the reading. */
  const name = (thread) => {
    try {
      return readFileSync(`/proc/${pid}/task/${thread}/comm`, "utf8").trim();
    } catch {
      return "";
    }
  };
  return readdirSync(`/proc/${pid}/task`).filter((thread) => name(thread) === "tokengate").length;
}
