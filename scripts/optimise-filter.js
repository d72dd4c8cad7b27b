// Usage: node scripts/optimise-filter.js COMPILED.wasm OPTIMISED.wasm
// Changes the exports that the SDK fixes, and runs Binaryen over the module.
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

// A paused body must be StopIterationAndWatermark (2), which the SDK cannot say. With its Pause (1),
// Envoy 1.36 loses the next chunk after the request resumes, and any Envoy refuses a large body.
const { i32 } = binaryen;
const BODY_CALLBACK = "proxy_on_request_body";
const sdkCallback = binaryen.getExportInfo(module.getExport(BODY_CALLBACK)).value;
const parameters = [0, 1, 2].map((index) => module.local.get(index, i32));
const doubled = module.i32.mul(module.call(sdkCallback, parameters, i32), module.i32.const(2));
module.addFunction("on_request_body", binaryen.createType([i32, i32, i32]), i32, [], doubled);
module.removeExport(BODY_CALLBACK);
module.addFunctionExport("on_request_body", BODY_CALLBACK);

binaryen.setOptimizeLevel(3);
binaryen.setShrinkLevel(0);
// Unbounded, it makes one 240 KB function of the configuration's reader, which V8 needs 60 MB to compile.
binaryen.setOneCallerInlineMaxSize(400);
module.optimize();
if (!module.validate()) throw new Error("the optimised module is not valid");
writeFileSync(`${output}.new`, module.emitBinary());
renameSync(`${output}.new`, output);
