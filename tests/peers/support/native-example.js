import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { documentsOf, inProject } from "../../deploy/support/command.js";
import { DRIVERS } from "../../support/bootstrap.js";

/**
 * The resources of the manual's example for the native module, with the path of the one built here.
 * @param {string} kind Of the example's first resource.
 */
export function nativeExample(kind) {
  const blocks = readFileSync(inProject("docs/native.md"), "utf8").split(/^```\w*\n/m);
  const block = blocks.find((text) => text.includes(`kind: ${kind}\n`));
  assert.ok(block, `docs/native.md has no ${kind}`);
  return documentsOf(block.replaceAll("/modules/libtokengate.so", DRIVERS.native.path));
}
