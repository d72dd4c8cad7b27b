// Medians, spreads, and how they are printed.

/** @typedef {{median: number, low: number, high: number}} Spread `low` and `high` are the quartiles. */

/**
 * @param {number[]} values
 * @param {number} share From 0 to 1.
 */
export function quantile(values, share) {
  const sorted = values.toSorted((a, b) => a - b);
  const position = share * (sorted.length - 1);
  const [below = NaN, above = below] = sorted.slice(Math.floor(position));
  return below + (above - below) * (position % 1);
}

/**
 * @param {number[]} values
 * @returns {Spread}
 */
export function spread(values) {
  return { median: quantile(values, 0.5), low: quantile(values, 0.25), high: quantile(values, 0.75) };
}

/**
 * Ratios are taken within each round, so a slow spell of the machine cancels out.
 * @param {number[]} values
 * @param {number[]} baselines
 */
export const ratio = (values, baselines) => spread(values.map((value, round) => value / (baselines[round] ?? NaN)));

/**
 * @param {number} value
 * @param {number} [digits]
 */
export function number(value, digits = 0) {
  return value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

/**
 * @param {Spread} figure
 * @param {number} [digits]
 */
export function withSpread({ median, low, high }, digits) {
  return `${number(median, digits)} (${number(low, digits)}–${number(high, digits)})`;
}

export const MB = 1_000_000;

/** @param {number} bytes */
export const megabytes = (bytes) => `${number(bytes / MB, 1)} MB`;

/** @param {boolean} met */
export const verdict = (met) => (met ? "met" : "**missed**");

/** @typedef {{figures: string, targets: string[][]}} Section `figures` go into the manual; `targets` are only printed. */

export const TARGET_HEADS = ["what", "measured", "at most"];

/**
 * A row under `TARGET_HEADS`.
 * @param {string} what
 * @param {number} measured
 * @param {number} most
 */
export const target = (what, measured, most) => [what, number(measured, 2), `${most} ${verdict(measured <= most)}`];

/**
 * One column for each module, from the rows that each gave.
 * @param {string} head
 * @param {{name: string, cells: Record<string, string>}[]} columns
 */
export function sideBySide(head, columns) {
  const rows = Object.keys(columns[0]?.cells ?? {}).map((row) => [
    row,
    ...columns.map(({ cells }) => cells[row] ?? ""),
  ]);
  return table([head, ...columns.map(({ name }) => name)], rows);
}

/** @typedef {{cells: Record<string, string>, targets: string[][]}} Column What was measured of one module. */

/**
 * Markdown that also lines up on a terminal.
 * @param {string[]} heads
 * @param {string[][]} rows
 */
export function table(heads, rows) {
  const widths = heads.map((head, column) => Math.max(head.length, ...rows.map((row) => row[column]?.length ?? 0)));
  /** @param {string[]} cells */
  const line = (cells) => `| ${widths.map((width, column) => (cells[column] ?? "").padEnd(width)).join(" | ")} |`;
  return [heads, widths.map((width) => "-".repeat(width)), ...rows].map(line).join("\n");
}
