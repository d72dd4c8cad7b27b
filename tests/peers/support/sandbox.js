// Istio, Kubernetes and Envoy Gateway listen on fixed ports of every interface, and call names of
// their own choosing. So their tests run in Linux namespaces whose only interface is loopback.
import assert from "node:assert/strict";
import { execFile, execFileSync, spawn, spawnSync } from "node:child_process";
import {
  appendFileSync,
  closeSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { networkInterfaces, tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { inProject } from "../../deploy/support/command.js";
import { until } from "../../support/wait.js";

/** @typedef {"envoy" | "envoy-gateway" | "istio" | "kubernetes" | "registry" | "skopeo"} Tool */

const HANDOVER = "TOKENGATE_SANDBOX";
/** These programs are built without optimisation, and start slowly on a busy machine. */
export const START_MS = 300_000;

/** @type {{folder: string, tools: Partial<Record<Tool, string>>}} */
const sandbox = JSON.parse(process.env[HANDOVER] ?? "null");

/**
 * Fetches the tools, runs this test file again inside the namespaces, and exits as that run does.
 * There it returns. Call it before anything else. Whatever the file starts ends with it.
 * @param {Tool[]} names Each has a script `scripts/NAME-path`.
 */
export function enterSandbox(names) {
  if (sandbox) return furnish();
  const path = (/** @type {Tool} */ name) =>
    execFileSync(inProject(`scripts/${name}-path`), { encoding: "utf8", stdio: ["ignore", "pipe", 2] }).trim();
  const tools = Object.fromEntries(names.map((name) => [name, path(name)]));
  const folder = mkdtempSync(join(tmpdir(), "tokengate-sandbox-"));
  const { PATH, NODE_TEST_CONTEXT } = process.env;
  // No proxy setting, kubeconfig or credential of the caller's gets in.
  const env = { PATH, NODE_TEST_CONTEXT, HOME: folder, TMPDIR: folder, [HANDOVER]: JSON.stringify({ folder, tools }) };
  const namespaces = ["--map-root-user", "--net", "--mount", "--uts", "--pid", "--mount-proc", "--kill-child"];
  const command = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  const { status, error } = spawnSync("setpriv", ["--pdeathsig", "KILL", "unshare", ...namespaces, ...command], {
    env,
    stdio: "inherit",
  });
  if (error) console.error(`these tests need Linux, with util-linux and iproute2: ${error.message}`);
  if (status === 0) rmSync(folder, { recursive: true, force: true });
  else console.error(`the peers' logs are in ${folder}`);
  process.exit(status ?? 1);
}

function furnish() {
  execFileSync("ip", ["link", "set", "lo", "up"], { env: { PATH: `${process.env.PATH}:/usr/sbin:/sbin` } });
  assert.deepEqual(Object.keys(networkInterfaces()), ["lo"]);
  writeFileSync("/proc/sys/kernel/hostname", "localhost");
  replaceFile("/etc/hosts", "127.0.0.1 localhost\n");
  replaceFile("/etc/resolv.conf", "nameserver 127.0.0.1\noptions timeout:1 attempts:1\n");
}

/**
 * Hides one of the system's files behind another, inside the sandbox only.
 * @param {string} path
 * @param {string | Buffer} content
 */
export function replaceFile(path, content) {
  execFileSync("mount", ["--bind", put(`system${path}`, content), path]);
}

/**
 * Lets programs write below one of the system's folders, without changing it outside the sandbox.
 * @param {string} path
 */
export function shadowFolder(path) {
  const layers = inSandbox(`system${path}`);
  mkdirSync(layers, { recursive: true });
  execFileSync("mount", ["-t", "tmpfs", "tmpfs", layers]);
  for (const layer of ["upper", "work"]) mkdirSync(join(layers, layer));
  const options = `lowerdir=${path},upperdir=${layers}/upper,workdir=${layers}/work`;
  execFileSync("mount", ["-t", "overlay", "-o", options, "overlay", path]);
}

/**
 * Makes a name resolve. A proxy that is already running may not notice.
 * @param {string} host
 * @param {string} [address] On loopback.
 */
export function addHost(host, address = "127.0.0.1") {
  appendFileSync(inSandbox("system/etc/hosts"), `${address} ${host}\n`);
}

/** @param {string} path */
export function inSandbox(path) {
  assert.ok(sandbox, "call enterSandbox first");
  return join(sandbox.folder, path);
}

/**
 * Writes a file in the sandbox's folder, and returns its path.
 * @param {string} path
 * @param {string | Buffer | object} content An object as JSON.
 */
export function put(path, content) {
  const file = inSandbox(path);
  mkdirSync(join(file, ".."), { recursive: true });
  writeFileSync(file, typeof content === "string" || Buffer.isBuffer(content) ? content : JSON.stringify(content));
  return file;
}

/**
 * What a tool's script printed, with a path below it.
 * @param {Tool} name
 * @param {string} [below]
 */
export function tool(name, below = "") {
  const path = sandbox?.tools[name];
  assert.ok(path, `give enterSandbox the tool ${name}`);
  return join(path, below);
}

/**
 * Runs a program to its end, and returns its output. A failure's message holds its standard error.
 * @param {string[]} command
 * @param {string} [input]
 */
export async function run([program = "", ...args], input = "") {
  const running = promisify(execFile)(program, args, { maxBuffer: 1 << 28 });
  running.child.stdin?.on("error", () => {}).end(input);
  return (await running).stdout;
}

/** A server that works in a folder of its own, where its log is too. */
export class Daemon {
  #child;
  #name;

  /**
   * @param {string} name Of its folder.
   * @param {string[]} command
   * @param {Record<string, string>} [env]
   */
  constructor(name, [program = "", ...args], env) {
    this.#name = name;
    const log = openSync(put(`${name}/log`, ""), "a");
    const options = { cwd: inSandbox(name), env: { ...process.env, ...env }, detached: true };
    this.#child = spawn(program, args, { ...options, stdio: ["ignore", log, log] });
    this.#child.unref();
    closeSync(log);
  }

  get log() {
    return readFileSync(inSandbox(`${this.#name}/log`), "utf8");
  }

  /**
   * Waits until `probe` gives something truthy instead of throwing, and returns that.
   * @template T
   * @param {() => T | Promise<T>} probe
   */
  ready(probe) {
    const ask = async () => {
      assert.equal(
        this.#child.exitCode ?? this.#child.signalCode,
        null,
        `${this.#name} ended: ${this.log.slice(-3000)}`,
      );
      try {
        return await probe();
      } catch {
        return undefined;
      }
    };
    return until(`${this.#name} to be ready`, ask, START_MS);
  }

  /** Ends it and its children. */
  stop() {
    if (this.#child.pid && this.#child.exitCode === null) process.kill(-this.#child.pid, "SIGKILL");
  }
}
