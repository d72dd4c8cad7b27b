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

// What rustc emits by default, and SIMD. Binaryen must use nothing newer: older Envoys would refuse it.
const { Features } = binaryen;
const features =
  Features.BulkMemory |
  Features.BulkMemoryOpt |
  Features.CallIndirectOverlong |
  Features.Multivalue |
  Features.MutableGlobals |
  Features.NontrappingFPToInt |
  Features.SIMD128 |
  Features.SignExt;

const module = binaryen.readBinary(readFileSync(input));
module.setFeatures(features);
for (const name of UNUSED_CALLBACKS) module.removeExport(name);
binaryen.setOptimizeLevel(3);
binaryen.setShrinkLevel(0);
module.optimize();
if (!module.validate()) throw new Error("the optimised module is not valid");
writeFileSync(`${output}.new`, module.emitBinary());
renameSync(`${output}.new`, output);
