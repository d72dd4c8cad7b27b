//! `tokengate generate envoy`.

mod parts;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;

use self::parts::{Role, address, cluster, extension};
use super::embedded;
use super::hosts::{self, Call, Plan, distinct, outbound};
use super::roots::{Choice, Roots};
use super::yaml::{Node, node};
use crate::cli::output;
use crate::config::Config;
use crate::url::Url;

const EXAMPLE: &str = "\
Example:
  tokengate generate envoy tokengate.yaml --listen 127.0.0.1:10000 --upstream 127.0.0.1:8080 \\
    --wasm tokengate.wasm > envoy.yaml
  envoy -c envoy.yaml";

/// Where Debian, Ubuntu, Alpine and Envoy's images keep the public roots.
const SYSTEM_ROOTS: &str = "/etc/ssl/certs/ca-certificates.crt";
const UPSTREAM: &str = "upstream";
const GRPC_UPSTREAM: &str = "upstream_grpc";
/// Envoy's default for all of a request's headers, and the most that it allows.
const HEADER_KIB: (u64, u64) = (60, 8192);

#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
#[group(skip)]
pub struct Arguments {
    #[command(flatten)]
    hosts: hosts::Arguments,
    /// Where Envoy takes requests, in plain HTTP
    #[arg(long, value_name = "HOST:PORT", value_parser = read_local)]
    listen: SocketAddr,
    /// The backend: HOST:PORT, or https://HOST:PORT for TLS
    #[arg(long, value_name = "HOST:PORT", value_parser = read_upstream)]
    upstream: Url,
    #[command(flatten)]
    module: Module,
    /// The certificate authorities to trust, for one host or all, as Envoy will find them; may be
    /// repeated [default: /etc/ssl/certs/ca-certificates.crt]
    #[arg(long, value_name = "[HOST=]PATH")]
    ca: Vec<Choice>,
    /// Serve Envoy's admin interface, with the metrics. It asks for no credentials
    #[arg(long, value_name = "HOST:PORT", value_parser = read_local)]
    admin: Option<SocketAddr>,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Module {
    /// The wasm module, tokengate.wasm, as Envoy will find it
    #[arg(long, value_name = "PATH")]
    wasm: Option<String>,
    /// In its place the native module, libtokengate.so, for Envoy 1.39 and later
    #[arg(long, value_name = "PATH")]
    native: Option<String>,
}

fn read_local(text: &str) -> Result<SocketAddr, &'static str> {
    let address = match text.strip_prefix("localhost:") {
        Some(port) => {
            port.parse().ok().map(|port| (IpAddr::from(Ipv4Addr::LOCALHOST), port).into())
        }
        None => text.parse().ok(),
    };
    address.ok_or("it must be an IP address and a port, such as 127.0.0.1:10000 or [::]:10000")
}

fn read_upstream(text: &str) -> Result<Url, String> {
    let has_scheme = text.contains("://");
    let url = Url::parse(&if has_scheme { text.to_owned() } else { format!("http://{text}") })
        .map_err(|reason| format!("it {reason}"))?;
    if url.target() != "/" {
        return Err("it must have no path: requests keep their own".to_owned());
    }
    if !has_scheme && !text.trim_end_matches('/').ends_with(&format!(":{}", url.port)) {
        return Err("it needs a host and a port, such as 127.0.0.1:8080".to_owned());
    }
    Ok(url)
}

pub fn write(arguments: &Arguments) -> Result<String, String> {
    let Arguments { upstream, module, .. } = arguments;
    let plan = Plan::new(&arguments.hosts)?;
    let names = name_clusters(&plan.calls);
    let reason = "would serve several hosts, so each gets a cluster of its own instead";
    embedded::warn_of_replaced_clusters(&plan, &names, reason);
    let configuration = embedded::configuration(&plan, &names, i64::BITS - 1)?.to_yaml()?;
    let configuration = node!({
        "@type": "type.googleapis.com/google.protobuf.StringValue",
        "value": (Node::Block(configuration)),
    });
    let filter = match &module.native {
        Some(path) => native_filter(path, configuration),
        None => wasm_filter(&plan, module.wasm.as_deref(), configuration)?,
    };

    let urls = || plan.calls.iter().map(|call| &call.url);
    let roots = Roots::new(&arguments.ca, urls().chain([upstream]))?;
    let needs_system_roots =
        urls().chain([upstream]).any(|url| url.secure && roots.of(url).is_none());
    if needs_system_roots && !Path::new(SYSTEM_ROOTS).exists() {
        output::warn(&format!("{SYSTEM_ROOTS} is not here; if Envoy lacks it too, set --ca"));
    }
    let called = distinct(names.iter().zip(urls())).into_iter();
    let clusters =
        [(UPSTREAM, upstream, Role::Backend), (GRPC_UPSTREAM, upstream, Role::GrpcBackend)]
            .into_iter()
            .chain(called.map(|(name, url)| (name.as_str(), url, Role::Called)))
            .map(|(name, url, role)| {
                cluster(name, url, role, roots.of(url).unwrap_or(SYSTEM_ROOTS))
            });
    let bootstrap = node!({
        "admin": (arguments.admin.map(|admin| node!({"address": (local_address(admin))}))),
        "static_resources": {
            "listeners": [{
                "name": "gateway",
                "address": (local_address(arguments.listen)),
                "filter_chains": [{"filters": [(connection_manager(&plan.config, filter))]}],
            }],
            "clusters": (Node::list(clusters)),
        },
    });
    Ok(plan.heading("envoy") + &bootstrap.to_yaml()?)
}

/// A cluster for each call.
///
/// A cluster checks one certificate name, so a name that would serve several hosts gives way to
/// the filter's default of one name for each.
fn name_clusters(calls: &[Call]) -> Vec<String> {
    let as_written = distinct(calls.iter().map(|call| (call.cluster(), &call.url)));
    let is_unfit = |call: &&Call| {
        call.named.as_deref().is_some_and(|name| {
            let is_for_another = |(other, url): &(String, &Url)| other == name && **url != call.url;
            [UPSTREAM, GRPC_UPSTREAM].contains(&name) || as_written.iter().any(is_for_another)
        })
    };
    let overruled = distinct(calls.iter().filter(is_unfit).map(|call| call.caller));
    let name = |call: &Call| match overruled.contains(&call.caller) {
        true => outbound(&call.url.host, call.url.port),
        false => call.cluster(),
    };
    calls.iter().map(name).collect()
}

fn wasm_filter(plan: &Plan, path: Option<&str>, configuration: Node) -> Result<Node, String> {
    embedded::refuse_native_settings(plan)?;
    let variables = Node::list(plan.variables.clone());
    let settings = node!({
        "config": {
            "name": "tokengate",
            "failure_policy": "FAIL_RELOAD",
            "vm_config": {
                "runtime": "envoy.wasm.runtime.v8",
                "code": {"local": {"filename": path}},
                "environment_variables": (Node::map([("host_env_keys", variables)])),
            },
            "configuration": configuration,
        },
    });
    Ok(extension("tokengate", "filters.http.wasm.v3.Wasm", settings))
}

fn native_filter(path: &str, configuration: Node) -> Node {
    let settings = node!({
        "dynamic_module_config": {"module": {"local": {"filename": path}}},
        "filter_name": "tokengate",
        "filter_config": configuration,
    });
    extension("tokengate", "filters.http.dynamic_modules.v3.DynamicModuleFilter", settings)
}

fn connection_manager(config: &Config, filter: Node) -> Node {
    let (usual, most) = HEADER_KIB;
    let token_kib = config.max_token_bytes as u64 / 1024;
    let router = extension("router", "filters.http.router.v3.Router", node!({}));
    let settings = node!({
        "stat_prefix": "gateway",
        // Or a client's x-forwarded-proto would choose the scheme that DPoP compares.
        "use_remote_address": true,
        "max_request_headers_kb": ((token_kib > usual / 2).then(|| most.min(token_kib + usual))),
        "http_filters": [filter, router],
        "upgrade_configs": [{"upgrade_type": "websocket"}],
        "route_config": {
            "virtual_hosts": [{
                "name": "all",
                "domains": ["*"],
                // Envoy's 15 s would cut event streams. An idle one still ends after five minutes.
                "routes": [
                    {"match": {"prefix": "/", "grpc": {}}, "route": {"cluster": GRPC_UPSTREAM, "timeout": "0s"}},
                    {"match": {"prefix": "/"}, "route": {"cluster": UPSTREAM, "timeout": "0s"}},
                ],
            }],
        },
        "access_log": [(access_log())],
    });
    let kind = "filters.network.http_connection_manager.v3.HttpConnectionManager";
    extension("envoy.filters.network.http_connection_manager", kind, settings)
}

fn access_log() -> Node {
    let fields = node!({
        "time": "%START_TIME%",
        "method": "%REQ(:METHOD)%",
        // Without the query, which can hold a token.
        "path": "%PATH(NQ)%",
        "status": "%RESPONSE_CODE%",
        "code": "%RESPONSE_CODE_DETAILS%",
        "shadow_denied": "%REQ(x-auth-shadow-denied)%",
        "milliseconds": "%DURATION%",
    });
    let settings = node!({"log_format": {"json_format": fields}});
    extension("stdout", "access_loggers.stream.v3.StdoutAccessLog", settings)
}

fn local_address(socket: SocketAddr) -> Node {
    address(&socket.ip().to_string(), socket.port())
}
