// The performance page's chart: CPU per request, as bars.
import { number, spread } from "../figures.js";
import { CACHED, NATIVE, NO_FILTER, title, UNCACHED, WASM } from "./speed.js";

/** Told apart by lightness as well as hue. */
const COLOURS = {
  [NO_FILTER]: "#d0d5db",
  [NATIVE]: "#08407a",
  [WASM]: "#4f9be0",
  [UNCACHED]: "#e08a1e",
  [CACHED]: "#f5cd8f",
};
const INK = "#1f2328";
const COLUMNS = 2;
const MARGIN = 20;
const HEADER = 72;
const PANEL = { width: 400, height: 130 };
const BAR = { longest: 320, height: 15, pitch: 19 };

/** @type {(x: number, y: number, content: string, attributes?: string) => string} */
const text = (x, y, content, attributes = "") => `<text x="${number(x, 1)}" y="${y}"${attributes}>${content}</text>`;

/** @type {(x: number, y: number, width: number, fill: string) => string} */
const bar = (x, y, width, fill) =>
  `<rect x="${x}" y="${y}" width="${number(width, 1)}" height="${BAR.height}" fill="${fill}"/>`;

/**
 * Each panel has its own scale, because ES512 costs ten times what RS256 does.
 * @param {import("./speed.js").Speed} speed
 * @param {number} index
 */
function panel({ workload, names, of }, index) {
  const left = MARGIN + (index % COLUMNS) * PANEL.width;
  const top = HEADER + Math.floor(index / COLUMNS) * PANEL.height;
  const bars = Object.entries(COLOURS)
    .filter(([name]) => names.includes(name))
    .map(([name, colour]) => ({ colour, ...spread(of(name).cpu) }));
  const scale = BAR.longest / Math.max(...bars.map(({ high }) => high));
  const shapes = bars.flatMap(({ colour, median, low, high }, row) => {
    const y = top + 22 + row * BAR.pitch;
    const whisker = `M${number(left + low * scale, 1)} ${y + BAR.height / 2}H${number(left + high * scale, 1)}`;
    return [
      bar(left, y, median * scale, colour),
      `<path d="${whisker}" stroke="${INK}"/>`,
      text(left + high * scale + 6, y + 12, number(median)),
    ];
  });
  return [text(left, top + 14, title(workload), ' font-weight="bold"'), ...shapes];
}

/** @param {import("./speed.js").Speed[]} speeds */
export function chart(speeds) {
  const width = MARGIN + COLUMNS * PANEL.width;
  const height = HEADER + Math.ceil(speeds.length / COLUMNS) * PANEL.height;
  const heading = "Envoy's CPU per request in µs; shorter is better, and each panel has its own scale";
  const legend = Object.entries(COLOURS).flatMap(([name, colour], index) => {
    const x = MARGIN + index * 120;
    return [bar(x, 42, BAR.height, colour), text(x + 21, 54, name)];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}"`,
    `  role="img" font-family="sans-serif" font-size="13" fill="${INK}">`,
    `<title>${heading}</title>`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    text(MARGIN, 28, heading, ' font-size="15" font-weight="bold"'),
    ...legend,
    ...speeds.flatMap(panel),
    "</svg>\n",
  ].join("\n");
}
