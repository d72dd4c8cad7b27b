// What the benchmark's and the soak's command lines share.

/** A wrong call, which gets a message and no stack trace. */
export class UsageError extends Error {}

/**
 * @param {string} option
 * @param {string} text
 */
export function positiveInteger(option, text) {
  if (!/^[1-9]\d*$/.test(text)) throw new UsageError(`--${option} takes a whole number above 0, not "${text}"`);
  return Number(text);
}

/**
 * @param {string} usage
 * @param {() => Promise<void>} main
 */
export async function runCommand(usage, main) {
  if (process.argv.includes("--help")) return console.log(usage);
  try {
    await main();
  } catch (error) {
    const fromParser = error instanceof Error && "code" in error && String(error.code).startsWith("ERR_PARSE_ARGS");
    if (!(error instanceof UsageError || fromParser)) throw error;
    console.error(`${error.message}\n\n${usage}`);
    process.exitCode = 2;
  }
}
