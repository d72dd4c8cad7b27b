import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parseAllDocuments } from "yaml";

/** @param {string} path From the project's root. */
export const inProject = (path) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));

const folder = mkdtempSync(join(tmpdir(), "tokengate-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
let serial = 0;

/**
 * Writes a temporary file, and returns its path.
 * @param {string | Uint8Array} content
 * @param {string} [extension]
 */
export function save(content, extension = "") {
  const path = join(folder, `file-${++serial}${extension}`);
  writeFileSync(path, content);
  return path;
}

/**
 * Runs the command line.
 * @param {string[]} args
 * @param {unknown} [input] For standard input: text and bytes as they are, anything else as JSON.
 * @param {Record<string, string>} [env]
 * @returns {Promise<{status: number | null, stdout: string, stderr: string}>}
 */
export function tokengate(args, input = "", env) {
  return new Promise((resolve) => {
    const options = { env: { ...process.env, ...env } };
    const child = execFile(inProject("dist/tokengate"), args, options, (_, stdout, stderr) =>
      resolve({ status: child.exitCode, stdout, stderr }),
    );
    // After a wrong call it reads nothing.
    child.stdin?.on("error", () => {});
    child.stdin?.end(typeof input === "string" || input instanceof Uint8Array ? input : JSON.stringify(input));
  });
}

/**
 * Runs a command that must succeed, and reads its YAML as Envoy and Kubernetes do, by version 1.1.
 * @param {Parameters<typeof tokengate>} call
 */
export async function written(...call) {
  const { status, stdout, stderr } = await tokengate(...call);
  assert.equal(status, 0, stderr);
  return { text: stdout, warnings: stderr, documents: documentsOf(stdout) };
}

/**
 * Asserts that a command prints nothing but this error.
 * @param {RegExp} message
 * @param {Parameters<typeof tokengate>} call
 */
export async function refused(message, ...call) {
  const { status, stdout, stderr } = await tokengate(...call);
  assert.match(stderr, message);
  assert.deepEqual({ status, stdout }, { status: 2, stdout: "" });
}

/** @param {string} text */
export function documentsOf(text) {
  return parseAllDocuments(text, { version: "1.1" }).map((document) => {
    assert.deepEqual(document.errors, []);
    return document.toJS();
  });
}
