import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { parse } from "yaml";

/**
 * The first YAML block below a heading of the manual, so that what is tested is what people copy.
 * @param {string} page A file in docs/.
 * @param {string} heading
 */
export function manualText(page, heading) {
  const text = readFileSync(new URL(`../../../docs/${page}`, import.meta.url), "utf8");
  const block = new RegExp(`^#+ ${heading}\\n[^]*?^\`\`\`yaml\\n([^]*?)^\`\`\``, "m").exec(text)?.[1];
  assert.ok(block, `docs/${page} has no example under "${heading}"`);
  return block;
}

/** @param {Parameters<typeof manualText>} place */
export const manualExample = (...place) => parse(manualText(...place));
