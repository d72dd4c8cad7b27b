// What Linux says about a process, and which CPU it runs on.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import os from "node:os";
import { envoyPath } from "../tests/support/process.js";

/**
 * @param {number} pid
 * @param {string} field
 */
function status(pid, field) {
  const value = new RegExp(`^${field}:\\s*(.+)$`, "m").exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1];
  if (value === undefined) throw new Error(`/proc/${pid}/status has no ${field}`);
  return value;
}

/**
 * User and system time of all threads. `schedstat` counts nanoseconds, where `stat` counts 10 ms ticks.
 * @param {number} pid
 */
export function cpuMicroseconds(pid) {
  const threads = readdirSync(`/proc/${pid}/task`);
  const times = threads.map((thread) => parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, "utf8")));
  return times.reduce((sum, time) => sum + time) / 1000;
}

/**
 * Resident memory, less the pages of Envoy's own binary, which come and go with the page cache.
 * @param {number} pid
 */
export function residentBytes(pid) {
  return (parseInt(status(pid, "RssAnon")) + parseInt(status(pid, "RssShmem"))) * 1024;
}

/**
 * Moves this process off one CPU.
 * @returns {string[]} A launcher that runs a command on that CPU alone.
 */
export function reserveCpu() {
  if (process.platform !== "linux") throw new Error("the benchmark needs Linux, for /proc and taskset");
  const cpus = status(process.pid, "Cpus_allowed_list")
    .split(",")
    .flatMap((range) => {
      const [first = 0, last = first] = range.split("-").map(Number);
      return Array.from({ length: last - first + 1 }, (_, offset) => first + offset);
    });
  if (cpus.length < 2) throw new Error("the benchmark needs two CPUs: one for Envoy and one for the load");
  const reserved = cpus.pop();
  execFileSync("taskset", ["--all-tasks", "--cpu-list", "--pid", cpus.join(","), String(process.pid)]);
  return ["taskset", "--cpu-list", String(reserved)];
}

export function describeMachine() {
  const envoy = /\/(\d+\.\d+\.\d+)/.exec(execFileSync(envoyPath(), ["--version"], { encoding: "utf8" }))?.[1];
  const cpus = os.cpus();
  return `Envoy ${envoy}, ${cpus[0]?.model.trim()} with ${cpus.length} CPUs, ${os.machine()} Linux`;
}
