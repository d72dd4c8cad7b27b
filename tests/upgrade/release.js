// The released commit, from this repository's history.
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";

const COMMIT = "2e173ba";
const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/**
 * @param {string} program
 * @param {string[]} args
 */
const run = (program, ...args) =>
  execFileSync(program, args, { cwd: ROOT, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });

/** The path of its module. The first call builds it. */
export const releasedModule = () => run("scripts/released-filter-path").trim();

/** The whole configurations in its manual, each with the name of its page. */
export function documentedConfigurations() {
  const pages = run("git", "ls-tree", "-r", "--name-only", COMMIT).match(/^.+\.md$/gm) ?? [];
  return pages.flatMap((page) => {
    const blocks = run("git", "show", `${COMMIT}:${page}`).matchAll(/^```ya?ml\n([^]*?)^```/gm);
    return [...blocks].map(([, text = ""]) => ({ page, text })).filter(({ text }) => /^providers:/m.test(text));
  });
}
