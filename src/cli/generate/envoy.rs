//! `tokengate generate envoy`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;

use super::embedded;
use super::hosts::{self, Plan, bare, distinct, is_address};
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
    /// The filter's file, as Envoy will find it
    #[arg(long, value_name = "PATH")]
    wasm: String,
    /// The certificate authorities to trust, as Envoy will find them
    #[arg(long, value_name = "PATH", default_value = SYSTEM_ROOTS)]
    ca: String,
    /// Serve Envoy's admin interface, with the metrics. It asks for no credentials
    #[arg(long, value_name = "HOST:PORT", value_parser = read_local)]
    admin: Option<SocketAddr>,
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
    let plan = Plan::new(&arguments.hosts)?;
    let (clusters, replacements) = name_clusters(&plan);
    let configuration = embedded::configuration(&plan, replacements, i64::BITS - 1)?;
    let needs_roots = arguments.upstream.secure || clusters.iter().any(|(_, url)| url.secure);
    if needs_roots && arguments.ca == SYSTEM_ROOTS && !Path::new(SYSTEM_ROOTS).exists() {
        output::warn(&format!("{SYSTEM_ROOTS} is not here; if Envoy lacks it too, set --ca"));
    }
    // A backend's name may stand for several replicas, a provider's for ever-changing addresses.
    let upstream = cluster(UPSTREAM, &arguments.upstream, "STRICT_DNS", &arguments.ca);
    let providers =
        clusters.iter().map(|(name, url)| cluster(name, url, "LOGICAL_DNS", &arguments.ca));
    let filter = filter(&plan, &arguments.wasm, configuration.to_yaml()?);
    let bootstrap = node!({
        "admin": (arguments.admin.map(|admin| node!({"address": (local_address(admin))}))),
        "static_resources": {
            "listeners": [{
                "name": "gateway",
                "address": (local_address(arguments.listen)),
                "filter_chains": [{"filters": [(connection_manager(&plan.config, filter))]}],
            }],
            "clusters": (Node::list([upstream].into_iter().chain(providers))),
        },
    });
    Ok(plan.heading("envoy") + &bootstrap.to_yaml()?)
}

/// The clusters to define, and for each provider what replaces its `cluster`.
///
/// A cluster checks one certificate name, so a name that would serve several hosts gives way to
/// the filter's default of one name for each.
fn name_clusters(plan: &Plan) -> (Vec<(String, &Url)>, Vec<Option<Node>>) {
    let as_written = distinct(plan.providers().flat_map(|(provider, origins)| {
        origins.iter().map(|url| (provider.clusters.for_url(url), url))
    }));
    let (mut clusters, mut replacements) = (Vec::new(), Vec::new());
    for (provider, origins) in plan.providers() {
        let is_unfit = |url: &Url| {
            provider.clusters.named_for(url).is_some_and(|name| {
                let is_for_another = |(other, own): &(String, &Url)| other == name && *own != url;
                name == UPSTREAM || as_written.iter().any(is_for_another)
            })
        };
        let is_replaced = origins.iter().any(is_unfit);
        if is_replaced {
            let reason = "would serve several hosts, so each gets a cluster of its own instead";
            embedded::warn_of_cluster(plan, provider.index, reason);
        }
        replacements.push(is_replaced.then_some(Node::Absent));
        clusters.extend(origins.iter().map(|url| match is_replaced {
            true => (format!("outbound|{}||{}", url.port, url.host), url),
            false => (provider.clusters.for_url(url), url),
        }));
    }
    (distinct(clusters), replacements)
}

fn filter(plan: &Plan, wasm: &str, configuration: String) -> Node {
    let variables = Node::list(plan.variables.clone());
    let settings = node!({
        "config": {
            "name": "tokengate",
            "failure_policy": "FAIL_RELOAD",
            "vm_config": {
                "runtime": "envoy.wasm.runtime.v8",
                "code": {"local": {"filename": wasm}},
                "environment_variables": (Node::map([("host_env_keys", variables)])),
            },
            "configuration": {
                "@type": "type.googleapis.com/google.protobuf.StringValue",
                "value": (Node::Block(configuration)),
            },
        },
    });
    extension("tokengate", "filters.http.wasm.v3.Wasm", settings)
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
        "route_config": {
            "virtual_hosts": [{
                "name": "all",
                "domains": ["*"],
                // Envoy's 15 s would cut event streams. An idle one still ends after five minutes.
                "routes": [{"match": {"prefix": "/"}, "route": {"cluster": UPSTREAM, "timeout": "0s"}}],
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

fn cluster(name: &str, url: &Url, dns_type: &str, roots: &str) -> Node {
    let is_named = !is_address(&url.host);
    let endpoint = node!({"address": (address(bare(&url.host), url.port))});
    node!({
        "name": name,
        "type": (if is_named { dns_type } else { "STATIC" }),
        // Envoy prefers IPv6, also on a machine with no route for it.
        "dns_lookup_family": (is_named.then_some("V4_PREFERRED")),
        "load_assignment": {
            "cluster_name": name,
            "endpoints": [{"lb_endpoints": [{"endpoint": endpoint}]}],
        },
        "transport_socket": (url.secure.then(|| tls(&url.host, roots))),
    })
}

fn tls(host: &str, roots: &str) -> Node {
    let is_named = !is_address(host);
    // Envoy compares addresses as text, in their shortest spelling.
    let host = bare(host).parse().map_or(bare(host).to_owned(), |ip: IpAddr| ip.to_string());
    let settings = node!({
        "sni": (is_named.then(|| host.clone())),
        "common_tls_context": {
            // As a client, Envoy would stop at 1.2.
            "tls_params": {"tls_maximum_protocol_version": "TLSv1_3"},
            "validation_context": {
                "trusted_ca": {"filename": roots},
                "match_typed_subject_alt_names": [{
                    "san_type": (if is_named { "DNS" } else { "IP_ADDRESS" }),
                    "matcher": {"exact": host},
                }],
            },
        },
    });
    let kind = "transport_sockets.tls.v3.UpstreamTlsContext";
    extension("envoy.transport_sockets.tls", kind, settings)
}

fn extension(name: &str, kind: &str, mut settings: Node) -> Node {
    if let Node::Map(members) = &mut settings {
        let kind = format!("type.googleapis.com/envoy.extensions.{kind}");
        members.insert(0, ("@type".to_owned(), kind.into()));
    }
    node!({"name": name, "typed_config": settings})
}

fn local_address(socket: SocketAddr) -> Node {
    address(&socket.ip().to_string(), socket.port())
}

fn address(host: &str, port: u16) -> Node {
    node!({"socket_address": {"address": host, "port_value": (u64::from(port))}})
}
