//! `tokengate generate envoy-gateway`.

use super::embedded;
use super::hosts::{self, Call, Plan, bare, certified_name, distinct, is_address};
use super::kubernetes::{
    GATEWAY_API, Service, checked_name, image_url, manifest, name_part, read_dotted_name,
    read_name, reference, resource,
};
use super::roots::{Choice, Roots};
use super::yaml::{Node, node};
use crate::cli::output;
use crate::url::Url;

const EXAMPLE: &str = "\
Example:
  tokengate generate envoy-gateway tokengate.yaml --image oci://registry.example.com/tokengate:1 \\
    --namespace edge --gateway public | kubectl apply -f -";

const CAVEATS: &str = "\
#
# Backends need extensionApis.enableBackend in Envoy Gateway's own configuration.
# Another EnvoyExtensionPolicy on a route or listener switches this one off there, unless it sets
# mergeType or repeats the wasm entry.
";

const ENVOY_GATEWAY: &str = "gateway.envoyproxy.io";
const ENVOY_GATEWAY_VERSION: &str = "gateway.envoyproxy.io/v1alpha1";
const GATEWAY_API_VERSION: &str = "gateway.networking.k8s.io/v1";
const METADATA_PATH: &str = "/.well-known/oauth-protected-resource";
/// The most that the Gateway API allows in one rule.
const MATCHES_PER_RULE: usize = 64;

#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
#[group(skip)]
pub struct Arguments {
    #[command(flatten)]
    hosts: hosts::Arguments,
    /// The filter's image, such as oci://registry.example.com/tokengate:1
    #[arg(long, value_name = "URL", value_parser = read_image)]
    image: String,
    /// The Gateway to guard
    #[arg(long, value_name = "NAME", value_parser = read_dotted_name)]
    gateway: String,
    /// The Gateway's namespace
    #[arg(long, short, default_value = "default", value_parser = read_name)]
    namespace: String,
    /// Names the resources
    #[arg(long, default_value = "tokengate", value_parser = read_name)]
    name: String,
    /// The Secret with the registry's credentials
    #[arg(long, value_name = "NAME", value_parser = read_dotted_name)]
    pull_secret: Option<String>,
    /// The ConfigMap whose ca.crt holds the certificate authorities to trust, for one host or all;
    /// may be repeated [default: the proxy's system's]
    #[arg(long, value_name = "[HOST=]CONFIGMAP")]
    ca: Vec<Choice>,
    /// Route resource metadata for any host: for Gateways whose own routes have no hostnames
    #[arg(long)]
    any_host: bool,
}

fn read_image(text: &str) -> Result<String, &'static str> {
    image_url(text, &["oci", "https", "http"])
        .ok_or("Envoy Gateway pulls from oci://, https:// and http:// URLs")
}

impl Arguments {
    fn resource(&self, version: &str, kind: &str, name: &str, spec: Node) -> Node {
        let metadata = node!({"name": name, "namespace": (self.namespace.as_str())});
        resource(version, kind, metadata, spec)
    }

    fn route(&self, name: &str, host: Option<&str>, rule: Node) -> Node {
        let spec = node!({
            "parentRefs": [{"name": (self.gateway.as_str())}],
            "hostnames": (Node::list(host)),
            "rules": [rule],
        });
        self.resource(GATEWAY_API_VERSION, "HTTPRoute", name, spec)
    }
}

pub fn write(arguments: &Arguments) -> Result<String, String> {
    let plan = Plan::new(&arguments.hosts)?;
    embedded::refuse_native_settings(&plan)?;
    for Choice { value, .. } in &arguments.ca {
        read_dotted_name(value)
            .map_err(|_| format!("--ca takes a ConfigMap's name, not {value}"))?;
    }
    let roots = Roots::new(&arguments.ca, plan.calls.iter().map(|call| &call.url))?;
    let (mut clusters, mut backends) = (Vec::new(), Vec::new());
    for Call { url, named, .. } in &plan.calls {
        if let Some(own) = named.as_ref().filter(|name| name.starts_with("httproute/")) {
            clusters.push(own.clone());
            continue;
        }
        let name = checked_name(format!("{}.{}", arguments.name, name_part(url)))?;
        clusters.push(format!("httproute/{}/{name}/rule/0", arguments.namespace));
        backends.extend(backend(arguments, &name, url, roots.of(url))?);
    }
    let reason = "is no cluster of Envoy Gateway's, so the output names one for each host";
    embedded::warn_of_replaced_clusters(&plan, &clusters, reason);
    // Tools that handle Kubernetes resources read numbers as doubles.
    let configuration = embedded::configuration(&plan, &clusters, f64::MANTISSA_DIGITS)?;

    let mut resources = vec![policy(arguments, &plan, configuration)?];
    resources.extend(distinct(backends));
    resources.extend(metadata_routes(arguments, &plan));
    Ok(plan.heading("envoy-gateway") + CAVEATS + &manifest(&resources)?)
}

fn policy(arguments: &Arguments, plan: &Plan, configuration: Node) -> Result<Node, String> {
    let Arguments { name, image, pull_secret, .. } = arguments;
    let secret = pull_secret.as_deref().map(|name| node!({"name": name}));
    let code = match image.strip_prefix("oci://") {
        Some(url) => node!({"type": "Image", "image": {"url": url, "pullSecretRef": secret}}),
        None if secret.is_some() => return Err("--pull-secret needs an oci:// image".to_owned()),
        None => node!({"type": "HTTP", "http": {"url": (image.as_str())}}),
    };
    let spec = node!({
        "targetRefs": [(reference(GATEWAY_API, "Gateway", &arguments.gateway))],
        "wasm": [{
            "name": (name.as_str()),
            "code": code,
            "failOpen": false,
            "env": (Node::map([("hostKeys", Node::list(plan.variables.clone()))])),
            "config": configuration,
        }],
    });
    Ok(arguments.resource(ENVOY_GATEWAY_VERSION, "EnvoyExtensionPolicy", name, spec))
}

/// Envoy Gateway makes clusters only for routes, so a host gets a route that no request matches.
fn backend(
    arguments: &Arguments,
    name: &str,
    url: &Url,
    roots: Option<&str>,
) -> Result<Vec<Node>, String> {
    let (host, port) = (certified_name(&url.host), u64::from(url.port));
    if host == "localhost" || host.parse().is_ok_and(|own: std::net::IpAddr| own.is_loopback()) {
        return Err(format!("Envoy Gateway takes no backend on loopback, such as {url}"));
    }
    let endpoint = if !is_address(&host) {
        let service = Service::at(&host, Some(&arguments.namespace))?;
        node!({"fqdn": {"hostname": (service.map_or(host.clone(), |own| own.host())), "port": port}})
    } else if url.secure {
        return Err(format!("a BackendTLSPolicy checks only names, so give {url} a host name"));
    } else {
        node!({"ip": {"address": (host.as_str()), "port": port}})
    };
    let backend = reference(ENVOY_GATEWAY, "Backend", name);
    let rule = node!({
        "matches": [{
            "path": {"type": "Exact", "value": (format!("/{name}"))},
            // No character is in this class.
            "headers": [{"type": "RegularExpression", "name": "x-matches-nothing", "value": r"[^\s\S]"}],
        }],
        "backendRefs": [(backend.clone())],
    });
    let tls = node!({
        "targetRefs": [backend],
        "validation": {
            "hostname": host,
            "caCertificateRefs": (Node::list(roots.map(|name| reference("", "ConfigMap", name)))),
            "wellKnownCACertificates": (roots.is_none().then_some("System")),
        },
    });
    let mut resources = vec![
        arguments.route(name, None, rule),
        arguments.resource(
            ENVOY_GATEWAY_VERSION,
            "Backend",
            name,
            node!({"endpoints": [endpoint]}),
        ),
    ];
    resources.extend(
        url.secure.then(|| arguments.resource(GATEWAY_API_VERSION, "BackendTLSPolicy", name, tls)),
    );
    Ok(resources)
}

/// The filter runs only where a route matches. It answers these itself, so they have no backend.
fn metadata_routes(arguments: &Arguments, plan: &Plan) -> Vec<Node> {
    let places = plan.config.resources.iter().map(|resource| {
        let Url { host, path, .. } = &resource.url;
        let host = Some(bare(host)).filter(|own| !arguments.any_host && !is_address(own));
        (host, format!("{METADATA_PATH}{path}"))
    });
    let places = distinct(places);
    let mut routes = Vec::new();
    for host in distinct(places.iter().map(|(host, _)| *host)) {
        if let Some(host) = host {
            output::warn(&format!(
                "the route for resource metadata names {host}, which hides from that host all routes \
                 that have no hostnames or only a wildcard; if yours have none, add --any-host"
            ));
        }
        let paths = places.iter().filter(|(own, _)| *own == host).map(|(_, path)| path.as_str());
        let matches: Vec<Node> =
            paths.map(|path| node!({"path": {"type": "Exact", "value": path}})).collect();
        for some in matches.chunks(MATCHES_PER_RULE) {
            let name = format!("{}.metadata-{}", arguments.name, routes.len() + 1);
            routes.push(arguments.route(
                &name,
                host,
                node!({"matches": (Node::list(some.to_vec()))}),
            ));
        }
    }
    routes
}
