//! `tokengate generate istio`.

mod mesh;
mod waypoint;

use self::mesh::{Destination, ROOT_NAMESPACE, Scope};
use self::waypoint::Waypoint;
use super::embedded;
use super::hosts::{self, Plan, distinct};
use super::kubernetes::{
    GATEWAY_API, Service, image_url, manifest, read_dotted_name, read_label, read_name, reference,
    resource,
};
use super::roots::{Choice, Roots};
use super::yaml::{Node, node};
use crate::cli::output;

const EXAMPLES: &str = "\
Examples:
  tokengate generate istio tokengate.yaml --image oci://registry.example.com/tokengate:1 \\
    --namespace shop --selector app=orders | kubectl apply -f -
  tokengate generate istio tokengate.yaml --image oci://registry.example.com/tokengate:1 \\
    --namespace shop --waypoint waypoint --service orders --only-via-waypoint app=orders

With no --selector, --ingress, --gateway or --waypoint, every sidecar of the namespace is guarded.";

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
    /// The namespace of the proxies, or of the Services behind a waypoint [default: the one that kubectl applies to]
    #[arg(long, short, value_parser = read_name)]
    namespace: Option<String>,
    /// Guard the sidecars of the pods with these labels
    #[arg(long, group = "proxy", value_name = "KEY=VALUE", value_parser = read_label, value_delimiter = ',')]
    selector: Vec<(String, String)>,
    /// Guard the ingress gateway whose pods have these labels
    #[arg(long, group = "proxy", value_name = "KEY=VALUE", value_parser = read_label, value_delimiter = ',')]
    ingress: Vec<(String, String)>,
    /// Guard this Gateway of the Kubernetes Gateway API
    #[arg(long, group = "proxy", value_name = "NAME", value_parser = read_dotted_name)]
    gateway: Option<String>,
    #[command(flatten)]
    ambient: waypoint::Arguments,
    /// The certificate authorities to trust, for one host or all, as the proxy will find them; may
    /// be repeated [default: its system's]
    #[arg(long, value_name = "[HOST=]PATH")]
    ca: Vec<Choice>,
    /// Write FAIL_CLOSE, for an Istio before 1.27, which has no FAIL_RELOAD
    #[arg(long)]
    fail_close: bool,
}

fn read_image(text: &str) -> Result<String, &'static str> {
    image_url(text, &["oci", "https", "http", "file"])
        .ok_or("Istio pulls from oci://, https://, http:// and file:// URLs")
}

pub fn write(arguments: &Arguments) -> Result<String, String> {
    let Arguments { name, namespace, .. } = arguments;
    let waypoint = Waypoint::new(&arguments.ambient, namespace.as_deref())?;
    let namespace = waypoint.as_ref().map_or(namespace.as_deref(), |own| own.namespace);
    let home = waypoint.as_ref().map_or(namespace, |own| own.home);
    // A shared waypoint's namespace holds the resources of several namespaces' plugins.
    let guest = namespace.filter(|_| home != namespace);
    let scope =
        Scope { name: guest.map_or(name.clone(), |own| format!("{name}.{own}")), namespace: home };

    let plan = Plan::new(&arguments.hosts)?;
    embedded::refuse_native_settings(&plan)?;
    let roots = Roots::new(&arguments.ca, plan.calls.iter().map(|call| &call.url))?;
    let destinations = plan.calls.iter().map(|call| Destination::new(call, namespace, &scope));
    let mut destinations = destinations.collect::<Result<Vec<_>, _>>()?;
    let reason = "is no cluster of Istio's, so the output names one for each host";
    embedded::warn_of_replaced_clusters(&plan, &clusters(&destinations), reason);
    match &waypoint {
        Some(waypoint) => waypoint.reach_own_services(&mut destinations)?,
        None if arguments.gateway.is_none() && arguments.ingress.is_empty() => {
            warn_of_sidecars(arguments, &destinations);
        }
        None => {}
    }

    // Istio holds pluginConfig as a protobuf Struct, whose numbers are doubles.
    let configuration =
        embedded::configuration(&plan, &clusters(&destinations), f64::MANTISSA_DIGITS)?;
    let metadata = node!({"name": (name.as_str()), "namespace": namespace});
    let spec = plugin(arguments, waypoint.as_ref(), &plan, configuration);
    let mut resources =
        vec![resource("extensions.istio.io/v1alpha1", "WasmPlugin", metadata, spec)];
    resources.extend(distinct(destinations.iter().flat_map(|each| each.resources(&scope, &roots))));
    let mut heading = plan.heading("istio");
    if let Some(waypoint) = &waypoint {
        heading += waypoint.heading();
        resources.extend(waypoint.routes(&scope, &destinations));
        resources.extend(waypoint.policies(name));
    }
    Ok(heading + &manifest(&resources)?)
}

fn clusters(destinations: &[Destination]) -> Vec<String> {
    destinations.iter().map(|each| each.cluster.clone()).collect()
}

/// Warns where the selector takes in too little, or a Service that the filter itself must call.
fn warn_of_sidecars(arguments: &Arguments, destinations: &[Destination]) {
    let Arguments { selector, namespace, .. } = arguments;
    if selector.iter().any(|(key, _)| GATEWAY_LABELS.contains(&key.as_str())) {
        output::warn(
            "--selector is for sidecars and leaves a gateway unguarded; use --ingress or --gateway",
        );
    }
    let service_of =
        |each: &Destination| each.service().or_else(|| each.likely_service(namespace.as_deref()?));
    for service in distinct(destinations.iter().filter_map(service_of)) {
        let Service { name, namespace: its } = &service;
        let is_selected = selector.is_empty() || selector.iter().any(|(_, value)| value == name);
        let condition = match namespace.as_deref() {
            _ if !is_selected => continue,
            Some(own) if own == its || own == ROOT_NAMESPACE => String::new(),
            Some(_) => continue,
            None => format!("if it is applied in the namespace {its}, "),
        };
        output::warn(&format!(
            "{condition}the plugin also guards the sidecars of {}, which would refuse the filter's own \
             calls and every login; choose the pods to guard with a --selector that leaves {name} out",
            service.host()
        ));
    }
}

fn plugin(
    arguments: &Arguments,
    waypoint: Option<&Waypoint<'_>>,
    plan: &Plan,
    configuration: Node,
) -> Node {
    let labels = Node::map(arguments.selector.iter().chain(&arguments.ingress).cloned());
    let gateway = arguments.gateway.as_deref().or(waypoint.map(|own| own.name));
    let targets = match waypoint.map(|own| own.services).unwrap_or_default() {
        [] => Node::list(gateway.map(|name| reference(GATEWAY_API, "Gateway", name))),
        services => Node::list(services.iter().map(|name| reference("", "Service", name))),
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
