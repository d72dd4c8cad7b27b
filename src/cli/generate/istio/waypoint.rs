//! What a waypoint of an ambient mesh needs beyond a sidecar or a gateway.

use super::mesh::{Destination, Scope, http_port};
use crate::cli::generate::hosts::distinct;
use crate::cli::generate::kubernetes::{
    Service, read_dotted_name, read_label, read_name, resource,
};
use crate::cli::generate::yaml::{Node, node};
use crate::cli::output;

const WAYS_ROUND: &str = "\
#
# A waypoint guards only what is sent through it. These go round it:
# - an ingress gateway, unless the Service or its namespace has the label
#   istio.io/ingress-use-waypoint: \"true\"
# - calls to a pod's address, or to a Service without the label istio.io/use-waypoint
# - callers outside the mesh
# --only-via-waypoint KEY=VALUE adds an AuthorizationPolicy that refuses those at the pods.
# It does not close a port that is declared as TCP or TLS, or another Service for the same pods
# that the plugin does not target: the waypoint passes both unchecked.
";
const PART: &str = "providers";

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    /// Guard this waypoint of an ambient mesh
    #[arg(long, group = "proxy", value_name = "[NAMESPACE/]NAME", value_parser = read_waypoint)]
    waypoint: Option<(Option<String>, String)>,
    /// Guard only this Service behind the waypoint; may be repeated
    #[arg(long = "service", value_name = "NAME", value_parser = read_name)]
    services: Vec<String>,
    /// Let nothing but the waypoint reach the pods with these labels; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = read_labels)]
    only_via_waypoint: Vec<Labels>,
    /// The mesh's trust domain, in which --only-via-waypoint names the waypoint
    #[arg(long, value_name = "NAME", default_value = "cluster.local", value_parser = read_dotted_name)]
    trust_domain: String,
    /// A provider's or the hub's Service that uses this same waypoint; may be repeated
    #[arg(long, value_name = "HOST")]
    behind_waypoint: Vec<String>,
}

type Labels = Vec<(String, String)>;

fn read_labels(text: &str) -> Result<Labels, &'static str> {
    text.split(',').map(read_label).collect()
}

fn read_waypoint(text: &str) -> Result<(Option<String>, String), &'static str> {
    match text.split_once('/') {
        Some((namespace, name)) => Ok((Some(read_name(namespace)?), read_name(name)?)),
        None => Ok((None, read_name(text)?)),
    }
}

pub struct Waypoint<'a> {
    pub name: &'a str,
    /// The waypoint's own namespace.
    pub home: Option<&'a str>,
    /// That of the plugin, and of the Services that it names.
    pub namespace: Option<&'a str>,
    pub services: &'a [String],
    arguments: &'a Arguments,
}

impl<'a> Waypoint<'a> {
    pub fn new(
        arguments: &'a Arguments,
        namespace: Option<&'a str>,
    ) -> Result<Option<Waypoint<'a>>, String> {
        let Arguments { services, only_via_waypoint, behind_waypoint, .. } = arguments;
        let Some((home, name)) = &arguments.waypoint else {
            let given = [
                ("--service", services.len()),
                ("--only-via-waypoint", only_via_waypoint.len()),
                ("--behind-waypoint", behind_waypoint.len()),
            ];
            let stray = given.iter().find(|(_, uses)| *uses > 0);
            return stray.map_or(Ok(None), |(option, _)| Err(format!("{option} needs --waypoint")));
        };
        let home = home.as_deref().or(namespace);
        let namespace = namespace.or(home.filter(|_| services.is_empty()));
        if namespace.is_none() && (home.is_some() || !only_via_waypoint.is_empty()) {
            return Err("set --namespace to that of the guarded Services".to_owned());
        }
        if home != namespace && services.is_empty() {
            return Err("a plugin reaches a waypoint in another namespace only through Services: \
                 name each with --service, or leave out --namespace to guard all that the waypoint serves"
                .to_owned());
        }
        if home != namespace {
            output::warn(
                "before Istio 1.30.3 a waypoint ignores plugins of other namespaces, and stays open; \
                 there, leave out --namespace and --service to guard all that it serves",
            );
        }
        if only_via_waypoint.is_empty() {
            output::warn(
                "ingress gateways without istio.io/ingress-use-waypoint, calls to a pod's address and \
                 callers outside the mesh go round a waypoint; --only-via-waypoint adds the \
                 AuthorizationPolicy that refuses them",
            );
        }
        Ok(Some(Waypoint { name, home, namespace, services, arguments }))
    }

    pub fn heading(&self) -> &'static str {
        WAYS_ROUND
    }

    /// A waypoint has no outbound cluster for a Service that it serves itself. Calls to one take
    /// the cluster that leads from the waypoint to its pods, and so meet no filter on the way.
    pub fn reach_own_services(&self, destinations: &mut [Destination]) -> Result<(), String> {
        let mut behind = Vec::new();
        for host in &self.arguments.behind_waypoint {
            let service = Service::at(&host.to_ascii_lowercase(), self.namespace)?;
            let is_called = |own: &Service| {
                destinations.iter().any(|each| each.service().as_ref() == Some(own))
            };
            behind.push(service.filter(is_called).ok_or_else(|| {
                format!("--behind-waypoint names {host}, which is no Service that is called in plain HTTP")
            })?);
        }
        let mut warnings = Vec::new();
        for destination in destinations {
            let Some(service) = destination.service() else { continue };
            let Destination { cluster, host, port, .. } = destination;
            let is_near = self.namespace.is_none_or(|own| own == service.namespace);
            let is_targeted = is_near && self.services.contains(&service.name);
            if behind.contains(&service) || (is_targeted && self.namespace.is_some()) {
                *cluster = format!("inbound-vip|{port}|http|{host}");
            }
            let is_behind = cluster.starts_with("inbound-vip|");
            if !is_behind && (is_near || self.home == Some(&service.namespace)) {
                warnings.push(format!(
                    "if {host} uses this waypoint too, as it does in a namespace labelled \
                     istio.io/use-waypoint, the filter cannot call it; then add --behind-waypoint {host}"
                ));
            }
            if is_targeted || (is_behind && self.services.is_empty()) {
                warnings.push(format!(
                    "the plugin guards {host} too, so its other callers need a token; \
                     name only the Services to guard with --service"
                ));
            }
        }
        distinct(warnings).iter().for_each(|warning| output::warn(warning));
        Ok(())
    }

    /// A waypoint gets outbound clusters only for what its own services are routed to. So it gets
    /// one more service, with a route that names every destination and refuses every request.
    pub fn routes(&self, scope: &Scope<'_>, destinations: &[Destination]) -> Vec<Node> {
        let outbound = destinations.iter().filter(|each| each.cluster.starts_with("outbound|"));
        let route = distinct(outbound.map(|Destination { host, port, .. }| {
            let port = node!({"number": (u64::from(*port))});
            node!({"destination": {"host": (host.as_str()), "port": port}, "weight": 1})
        }));
        if route.is_empty() {
            return Vec::new();
        }
        let hosts = node!([(scope.alias(PART))]);
        let entry =
            node!({"hosts": (hosts.clone()), "ports": [(http_port())], "resolution": "DNS"});
        let labels = node!({"istio.io/use-waypoint": (self.name)});
        let metadata = scope.metadata(PART).with("labels", labels);
        let routes = node!({
            "hosts": hosts,
            "http": [{
                "fault": {"abort": {"httpStatus": 403, "percentage": {"value": 100}}},
                "route": (Node::list(route)),
            }],
        });
        vec![
            scope.networking("ServiceEntry", PART, entry).with("metadata", metadata),
            scope.networking("VirtualService", PART, routes),
        ]
    }

    /// The policies that close the ways round the waypoint. They deny, so no `ALLOW` reopens one.
    pub fn policies(&self, plugin: &str) -> Vec<Node> {
        let Arguments { only_via_waypoint, trust_domain, .. } = self.arguments;
        let Some(home) = self.home else { return Vec::new() };
        // Istio names a waypoint's service account after it.
        let identity = format!("{trust_domain}/ns/{home}/sa/{}", self.name);
        let policy = |(number, labels): (usize, &Labels)| {
            let name = format!("{plugin}.only-via-waypoint-{number}");
            let spec = node!({
                "selector": {"matchLabels": (Node::map(labels.clone()))},
                "action": "DENY",
                "rules": [{"from": [{"source": {"notPrincipals": [(identity.as_str())]}}]}],
            });
            let metadata = node!({"name": name, "namespace": (self.namespace)});
            resource("security.istio.io/v1", "AuthorizationPolicy", metadata, spec)
        };
        (1..).zip(only_via_waypoint).map(policy).collect()
    }
}
