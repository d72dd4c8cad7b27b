// Usage: node scripts/optimise-filter.js COMPILED.wasm OPTIMISED.wasm
// Takes the callbacks that the filter does not use out of the module, and runs Binaryen over it.
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import binaryen from "binaryen";

// The SDK exports every callback, and Envoy pays for a call into the VM for each that it finds.
const UNUSED_CALLBACKS = [
  "proxy_on_done",
  "proxy_on_log",
  "proxy_on_response_body",
  "proxy_on_response_headers",
  "proxy_on_response_trailers",
];

const [input, output] = process.argv.slice(2);
if (!input || !output) throw new Error("usage: optimise-filter.js COMPILED.wasm OPTIMISED.wasm");

const module = binaryen.readBinary(readFileSync(input));
for (const name of UNUSED_CALLBACKS) module.removeExport(name);
binaryen.setOptimizeLevel(3);
binaryen.setShrinkLevel(0);
module.optimize();
if (!module.validate()) throw new Error("the optimised module is not valid");
writeFileSync(`${output}.new`, module.emitBinary());
renameSync(`${output}.new`, output);
