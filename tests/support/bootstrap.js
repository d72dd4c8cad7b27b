// Pieces of an Envoy configuration, as plain objects.
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** @typedef {Record<string, unknown>} Message A protobuf message in its JSON form. */

const dist = (/** @type {string} */ name) => fileURLToPath(new URL(`../../dist/${name}`, import.meta.url));

/** What differs between the two modules, seen from outside. `logLine` is a pattern that starts a module's message. */
export const DRIVERS = {
  wasm: {
    path: process.env.TOKENGATE_WASM ?? dist("tokengate.wasm"),
    metrics: "wasmcustom.tokengate.",
    logLine: " wasm log",
  },
  native: {
    path: process.env.TOKENGATE_NATIVE ?? dist("libtokengate.so"),
    metrics: "dynamicmodulescustom.tokengate.",
    logLine: String.raw`\[dynamic_modules\]`,
  },
};

const chosen = process.env.TOKENGATE_DRIVER || "wasm";
if (chosen !== "wasm" && chosen !== "native") throw new Error("TOKENGATE_DRIVER must be wasm or native");

/** The module under test. */
export const DRIVER = DRIVERS[chosen];
export const NATIVE = chosen === "native";
export const MODULE_PATH = DRIVER.path;

/** Options for a test that is about one of the modules itself. */
export const WASM_ONLY = { skip: NATIVE && "about the wasm module" };
export const NATIVE_ONLY = { skip: !NATIVE && "about the native module" };

/** Above every flood that a test sends, so that only the filter's own limits show. */
const MANY = 100_000;
const UPSTREAM_HTTP = "envoy.extensions.upstreams.http.v3.HttpProtocolOptions";
const WITH_TRAILERS = { http_protocol_options: { enable_trailers: true } };

/**
 * @param {string} type A full protobuf type name.
 * @param {Message} [fields]
 */
export const typed = (type, fields) => ({ "@type": `type.googleapis.com/${type}`, ...fields });

/** @param {number} port 0 lets the kernel choose. */
export const loopback = (port) => ({ socket_address: { address: "127.0.0.1", port_value: port } });

/**
 * @typedef {object} FilterOptions
 * @property {string} [module] Another module's path. One that ends in `.so` is native.
 * @property {Record<string, string>} [env] The VM's environment. A native module has Envoy's instead.
 * @property {Message} [plugin] Laid over Envoy's `PluginConfig`.
 * @property {Message} [vm] Laid over its `VmConfig`. Filters with equal ones share a VM, compiled once.
 */

/**
 * The release module as an HTTP filter.
 * @param {unknown} config Text goes in as it is, anything else as JSON.
 * @param {FilterOptions} [options]
 */
export function tokengateFilter(config, { module = MODULE_PATH, env, plugin, vm } = {}) {
  if (!existsSync(module)) throw new Error(`${module} is missing: run make build`);
  const value = typeof config === "string" ? config : JSON.stringify(config);
  const configuration = typed("google.protobuf.StringValue", { value });
  const code = { local: { filename: module } };
  if (module.endsWith(".so")) {
    return {
      name: "tokengate",
      typed_config: typed("envoy.extensions.filters.http.dynamic_modules.v3.DynamicModuleFilter", {
        dynamic_module_config: { module: code },
        filter_name: "tokengate",
        filter_config: plugin?.configuration ?? configuration,
      }),
    };
  }
  const vmConfig = {
    runtime: "envoy.wasm.runtime.v8",
    code,
    ...(env && { environment_variables: { key_values: env } }),
    ...vm,
  };
  return {
    name: "tokengate",
    typed_config: typed("envoy.extensions.filters.http.wasm.v3.Wasm", {
      config: { name: "tokengate", configuration, vm_config: vmConfig, ...plugin },
    }),
  };
}

/**
 * @param {string} name
 * @param {number | null} port `null` makes a cluster with no host.
 * @param {Message} [fields]
 */
export function cluster(name, port, fields) {
  const endpoints = port === null ? [] : [{ lb_endpoints: [{ endpoint: { address: loopback(port) } }] }];
  const thresholds = [{ max_connections: MANY, max_pending_requests: MANY, max_requests: MANY }];
  return {
    name,
    connect_timeout: "30s",
    load_assignment: { cluster_name: name, endpoints },
    circuit_breakers: { thresholds },
    typed_extension_protocol_options: {
      [UPSTREAM_HTTP]: typed(UPSTREAM_HTTP, { explicit_http_config: WITH_TRAILERS }),
    },
    ...fields,
  };
}

/**
 * @typedef {object} ListenerOptions
 * @property {Message[]} [filters] HTTP filters; the router is added after them.
 * @property {boolean} [direct] Answer 200 from Envoy itself, not from the cluster `backend`.
 * @property {{cert: string, key: string}} [tls] In PEM. Asks for a client certificate, and takes any or none.
 * @property {{path: string, fields: Record<string, string>}} [accessLog] One JSON object a line.
 * @property {Message} [manager] Laid over the HTTP connection manager.
 */

/**
 * A listener on a port that the kernel picks, so parallel runs cannot collide.
 * @param {string} name
 * @param {ListenerOptions} [options]
 */
export function listener(name, { filters = [], direct = false, tls, accessLog, manager } = {}) {
  const action = direct ? { direct_response: { status: 200 } } : { route: { cluster: "backend", timeout: "0s" } };
  const router = { name: "router", typed_config: typed("envoy.extensions.filters.http.router.v3.Router") };
  const http = typed("envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager", {
    stat_prefix: name,
    route_config: { virtual_hosts: [{ name: "all", domains: ["*"], routes: [{ match: { prefix: "/" }, ...action }] }] },
    http_filters: [...filters, router],
    ...WITH_TRAILERS,
    http2_protocol_options: { max_concurrent_streams: MANY, max_outbound_frames: MANY },
    ...(accessLog && { access_log: [fileLogger(accessLog)] }),
    ...manager,
  });
  return {
    name,
    address: loopback(0),
    // With SO_REUSEPORT the kernel may hand two Envoys one port. Exact balance spreads connections instead.
    enable_reuse_port: false,
    connection_balance_config: { exact_balance: {} },
    filter_chains: [
      { filters: [{ name: "http", typed_config: http }], ...(tls && { transport_socket: tlsSocket(tls) }) },
    ],
  };
}

/** @param {NonNullable<ListenerOptions["accessLog"]>} log */
function fileLogger({ path, fields }) {
  const settings = { path, log_format: { json_format: fields } };
  return { name: "file", typed_config: typed("envoy.extensions.access_loggers.file.v3.FileAccessLog", settings) };
}

/** @param {NonNullable<ListenerOptions["tls"]>} identity */
function tlsSocket({ cert, key }) {
  const context = {
    tls_certificates: [{ certificate_chain: { inline_string: cert }, private_key: { inline_string: key } }],
    validation_context: { trusted_ca: { inline_string: cert }, trust_chain_verification: "ACCEPT_UNTRUSTED" },
  };
  const type = "envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext";
  return { name: "tls", typed_config: typed(type, { common_tls_context: context, require_client_certificate: false }) };
}
