// Puts figures into the performance page, and leaves its prose alone.
import { readFileSync, writeFileSync } from "node:fs";

const PAGE = new URL("../docs/performance.md", import.meta.url);
const CHART = new URL("../docs/performance.svg", import.meta.url);

/** @param {Record<string, string>} blocks Each replaces what is between `<!-- NAME -->` and `<!-- /NAME -->`. */
export function writeFigures(blocks) {
  let page = readFileSync(PAGE, "utf8");
  for (const [name, block] of Object.entries(blocks)) {
    const place = new RegExp(`<!-- ${name} -->.*?<!-- /${name} -->`, "s");
    if (!place.test(page)) throw new Error(`docs/performance.md has no place marked <!-- ${name} -->`);
    page = page.replace(place, () => `<!-- ${name} -->\n\n${block}\n\n<!-- /${name} -->`);
  }
  writeFileSync(PAGE, page);
}

/** @param {string} svg */
export const writeChart = (svg) => writeFileSync(CHART, svg);
