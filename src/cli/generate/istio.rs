//! `tokengate generate istio`.

use super::embedded;
use super::hosts::{self, Plan};
use super::mesh::{Mesh, Scope};
use super::yaml::{Node, node};
use crate::cli::output;

const EXAMPLES: &str = "\
Examples:
  tokengate generate istio tokengate.yaml --image oci://registry.example.com/tokengate:1 \\
    --namespace shop --selector app=orders | kubectl apply -f -
  tokengate generate istio tokengate.yaml --image oci://registry.example.com/tokengate:1 \\
    --namespace shop --waypoint waypoint --service orders

With no --selector, --ingress, --gateway or --waypoint, every sidecar of the namespace is guarded.";

const GATEWAY_API: &str = "gateway.networking.k8s.io";
/// Labels that gateways and waypoints have, and applications do not.
const GATEWAY_LABELS: [&str; 3] =
    ["istio", "istio.io/gateway-name", "gateway.networking.k8s.io/gateway-name"];

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[group(skip)]
pub struct Arguments {
    #[command(flatten)]
    hosts: hosts::Arguments,
    /// The filter's image, such as oci://registry.example.com/tokengate:1
    #[arg(long, value_name = "URL", value_parser = read_image)]
    image: String,
    /// The Secret with the registry's credentials
    #[arg(long, value_name = "NAME")]
    pull_secret: Option<String>,
    /// Names the resources
    #[arg(long, default_value = "tokengate", value_parser = read_name)]
    name: String,
    /// The namespace of the proxies [default: the one that kubectl applies to]
    #[arg(long, short, value_parser = read_name)]
    namespace: Option<String>,
    /// Guard the sidecars of the pods with these labels
    #[arg(long, group = "proxy", value_name = "KEY=VALUE", value_parser = read_label, value_delimiter = ',')]
    selector: Vec<(String, String)>,
    /// Guard the ingress gateway whose pods have these labels
    #[arg(long, group = "proxy", value_name = "KEY=VALUE", value_parser = read_label, value_delimiter = ',')]
    ingress: Vec<(String, String)>,
    /// Guard this Gateway of the Kubernetes Gateway API
    #[arg(long, group = "proxy", value_name = "NAME")]
    gateway: Option<String>,
    /// Guard this waypoint of an ambient mesh
    #[arg(long, group = "proxy", value_name = "NAME", value_parser = read_name)]
    waypoint: Option<String>,
    /// Guard only this Service behind the waypoint; may be repeated
    #[arg(long = "service", value_name = "NAME", value_parser = read_name)]
    services: Vec<String>,
    /// The certificate authorities to trust, as the proxy will find them [default: its system's]
    #[arg(long, value_name = "PATH")]
    ca: Option<String>,
    /// Write FAIL_CLOSE, for an Istio before 1.27, which has no FAIL_RELOAD
    #[arg(long)]
    fail_close: bool,
}

fn read_image(text: &str) -> Result<String, &'static str> {
    let (scheme, rest) = text.split_once("://").unwrap_or(("oci", text));
    let is_url = !rest.is_empty() && rest.bytes().all(|byte| byte.is_ascii_graphic());
    (is_url && ["oci", "https", "http", "file"].contains(&scheme))
        .then(|| format!("{scheme}://{rest}"))
        .ok_or("Istio pulls from oci://, https://, http:// and file:// URLs")
}

fn read_name(text: &str) -> Result<String, &'static str> {
    let allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
    ((1..=63).contains(&text.len()) && text.bytes().all(allowed) && text.trim_matches('-') == text)
        .then(|| text.to_owned())
        .ok_or("it must be up to 63 small letters and digits, with hyphens between them")
}

fn read_label(text: &str) -> Result<(String, String), &'static str> {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_./".contains(&byte);
    text.split_once('=')
        .filter(|(key, value)| !key.is_empty() && key.bytes().chain(value.bytes()).all(allowed))
        .map(|(key, value)| (key.to_owned(), value.to_owned()))
        .ok_or("it must be a label and its value, such as app=orders")
}

pub fn write(arguments: &Arguments) -> Result<String, String> {
    if !arguments.services.is_empty() && arguments.waypoint.is_none() {
        return Err("--service needs --waypoint".to_owned());
    }
    if arguments.selector.iter().any(|(key, _)| GATEWAY_LABELS.contains(&key.as_str())) {
        output::warn(
            "--selector is for sidecars and leaves a gateway unguarded; use --ingress or --gateway",
        );
    }
    let plan = Plan::new(&arguments.hosts)?;
    let scope = Scope { name: &arguments.name, namespace: arguments.namespace.as_deref() };
    let mesh = Mesh::new(&plan, &scope)?;
    // Istio holds pluginConfig as a protobuf Struct, whose numbers are doubles.
    let configuration = embedded::configuration(&plan, mesh.clusters(), f64::MANTISSA_DIGITS)?;
    let plugin = plugin(arguments, &plan, configuration);
    let mut resources = vec![scope.resource("extensions", "v1alpha1", "WasmPlugin", None, plugin)];
    resources.extend(mesh.resources(arguments.ca.as_deref()));
    resources.extend(arguments.waypoint.iter().flat_map(|name| mesh.waypoint_resources(name)));
    let documents = resources.iter().map(Node::to_yaml).collect::<Result<Vec<_>, _>>()?;
    Ok(plan.heading("istio") + &documents.join("---\n"))
}

fn plugin(arguments: &Arguments, plan: &Plan, configuration: Node) -> Node {
    let labels = Node::map(arguments.selector.iter().chain(&arguments.ingress).cloned());
    let target =
        |group: &str, kind: &str, name: &str| node!({"group": group, "kind": kind, "name": name});
    let gateway = arguments.gateway.as_ref().or(arguments.waypoint.as_ref());
    let targets = match arguments.services.as_slice() {
        [] => Node::list(gateway.map(|name| target(GATEWAY_API, "Gateway", name))),
        services => Node::list(services.iter().map(|name| target("", "Service", name))),
    };
    // A sidecar must not check its application's own calls, and to Istio an ingress is a client.
    let mode = if arguments.ingress.is_empty() { "SERVER" } else { "CLIENT" };
    let variables =
        plan.variables.iter().map(|name| node!({"name": (name.as_str()), "valueFrom": "HOST"}));
    node!({
        "selector": (Node::map([("matchLabels", labels)])),
        "targetRefs": targets,
        "match": (gateway.is_none().then(|| node!([{"mode": mode}]))),
        "url": (arguments.image.as_str()),
        "imagePullSecret": (arguments.pull_secret.as_deref()),
        // Without a phase it would run after the AuthorizationPolicies that read its headers.
        "phase": "AUTHN",
        "failStrategy": (if arguments.fail_close { "FAIL_CLOSE" } else { "FAIL_RELOAD" }),
        "vmConfig": (Node::map([("env", Node::list(variables))])),
        "pluginConfig": configuration,
    })
}
