// Runs the built command line, on files that the test makes.
import { execFile } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

const folder = mkdtempSync(join(tmpdir(), "tokengate-cli-"));
process.on("exit", () => rmSync(folder, { recursive: true }));
let files = 0;

/** Writes text or bytes as they are, and anything else as JSON. */
export function file(content) {
  const path = join(folder, `file-${files++}`);
  writeFileSync(path, typeof content === "string" || Buffer.isBuffer(content) ? content : JSON.stringify(content));
  return path;
}

/** The environment is only `env`, so no proxy or colour setting of the machine's gets in. */
export function tokengate(args, { input = "", env = {} } = {}) {
  return new Promise((resolve) => {
    const child = execFile(join(ROOT, "dist/tokengate"), args.map(String), { env }, (error, stdout, stderr) =>
      resolve({ status: error ? error.code : 0, stdout, stderr, output: stdout + stderr }),
    );
    // A command that fails early does not read its input.
    child.stdin.on("error", () => {}).end(input);
  });
}
