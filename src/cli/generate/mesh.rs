//! The Istio resources that give the filter a cluster for each provider host.
//!
//! An outside host gets a service port of its own, on which the proxy starts TLS. A rule for the
//! real port would also wrap the applications' own HTTPS calls to that host. An address, or a
//! Service that speaks TLS itself, cannot be a `ServiceEntry`'s host, and gets an alias.

use super::embedded;
use super::hosts::{Plan, bare, distinct, is_address};
use super::yaml::{Node, node};
use crate::url::Url;

const ALIAS_PORT: u16 = 80;
/// Added to the real port to get the service port: 443 becomes 20443, which nothing else uses.
const TLS_PORT_OFFSET: u16 = 20_000;
const CLUSTER_DOMAIN: &str = ".svc.cluster.local";
/// A plugin in Istio's root namespace guards pods in every other, which need its clusters too.
const ROOT_NAMESPACE: &str = "istio-system";

/// What all resources of one plugin share.
pub struct Scope<'a> {
    pub name: &'a str,
    pub namespace: Option<&'a str>,
}

impl Scope<'_> {
    /// A resource, named after the plugin and, where there are several of a kind, a `part`.
    pub fn resource(
        &self,
        group: &str,
        version: &str,
        kind: &str,
        part: Option<&str>,
        spec: Node,
    ) -> Node {
        node!({
            "apiVersion": (format!("{group}.istio.io/{version}")),
            "kind": kind,
            "metadata": (self.metadata(part)),
            "spec": spec,
        })
    }

    fn metadata(&self, part: Option<&str>) -> Node {
        let name = part.map_or(self.name.to_owned(), |part| format!("{}.{part}", self.name));
        node!({"name": name, "namespace": (self.namespace)})
    }

    fn networking(&self, kind: &str, part: &str, spec: Node) -> Node {
        let is_local = self.namespace != Some(ROOT_NAMESPACE);
        let spec = spec.with("exportTo", is_local.then(|| node!(["."])));
        self.resource("networking", "v1", kind, Some(part), spec)
    }

    fn alias(&self, part: &str) -> String {
        format!("{part}.{}.internal", self.name)
    }
}

/// One of Istio's clusters.
#[derive(Clone, PartialEq)]
struct Destination {
    host: String,
    port: u16,
    /// If it needs resources: the last part of their name, and the origin that it stands for.
    stands_for: Option<(String, Url)>,
}

impl Destination {
    /// `named` is the provider's own choice, which stands if it is one of Istio's clusters.
    fn new(url: &Url, named: Option<&str>, scope: &Scope<'_>) -> Result<Destination, String> {
        if let Some(own) = named.and_then(Destination::named) {
            return Ok(own);
        }
        let service = service_name(url, scope)?;
        if let Some(host) = service.clone().filter(|_| !url.secure) {
            return Ok(Destination { host, port: url.port, stands_for: None });
        }
        if url.host.contains('_') {
            return Err(format!("Istio takes no host with an underscore, such as {}", url.host));
        }
        let part = match is_address(&url.host) {
            true => format!("ip-{}-{}", bare(&url.host).replace(['.', ':'], "-"), url.port),
            false if url.port == 443 => bare(&url.host).to_owned(),
            false => format!("{}.port-{}", bare(&url.host), url.port),
        };
        let (host, port) = match url.secure {
            _ if service.is_some() || is_address(&url.host) || !url.host.contains('.') => {
                (scope.alias(&part), ALIAS_PORT)
            }
            true => (
                bare(&url.host).to_owned(),
                url.port.checked_add(TLS_PORT_OFFSET).unwrap_or_else(|| url.port - TLS_PORT_OFFSET),
            ),
            false => (bare(&url.host).to_owned(), url.port),
        };
        Ok(Destination { host, port, stands_for: Some((part, url.clone())) })
    }

    fn named(cluster: &str) -> Option<Destination> {
        let (port, rest) = cluster.strip_prefix("outbound|")?.split_once('|')?;
        let (_subset, host) = rest.split_once('|')?;
        Some(Destination { host: host.to_owned(), port: port.parse().ok()?, stands_for: None })
    }
}

/// The full name of the Kubernetes Service that the URL's host is, if it is one.
fn service_name(url: &Url, scope: &Scope<'_>) -> Result<Option<String>, String> {
    let host = bare(&url.host);
    if host.ends_with(CLUSTER_DOMAIN) {
        Ok(Some(host.to_owned()))
    } else if let Some(short) = host.strip_suffix(".svc") {
        Ok(Some(format!("{short}{CLUSTER_DOMAIN}")))
    } else if host.contains(['.', ':']) || host == "localhost" {
        Ok(None)
    } else {
        let unknown = || format!("the host {host} is a Service of some namespace; set --namespace");
        Ok(Some(format!("{host}.{}{CLUSTER_DOMAIN}", scope.namespace.ok_or_else(unknown)?)))
    }
}

/// Where the providers' calls go in the mesh.
pub struct Mesh<'a> {
    scope: &'a Scope<'a>,
    destinations: Vec<Destination>,
    /// Each provider's `cluster`, unless it stays as it is.
    clusters: Vec<Option<Node>>,
}

impl<'a> Mesh<'a> {
    pub fn new(plan: &Plan, scope: &'a Scope<'a>) -> Result<Mesh<'a>, String> {
        let (mut destinations, mut clusters) = (Vec::new(), Vec::new());
        for (provider, origins) in plan.providers() {
            let (mut by_host, mut is_changed, mut is_overruled) = (Vec::new(), false, false);
            for url in origins {
                let named = provider.clusters.named_for(url);
                let destination = Destination::new(url, named, scope)?;
                let own = named.filter(|name| Destination::named(name).is_some());
                let made = format!("outbound|{}||{}", destination.port, destination.host);
                let cluster = own.map_or(made, str::to_owned);
                is_changed |= cluster != provider.clusters.for_url(url);
                is_overruled |= named != own;
                by_host.push((format!("{}:{}", url.host, url.port), cluster));
                destinations.push(destination);
            }
            if is_overruled {
                let reason = "is no cluster of Istio's, so the output names one for each host";
                embedded::warn_of_cluster(plan, provider.index, reason);
            }
            clusters.push(is_changed.then(|| Node::map(by_host)));
        }
        Ok(Mesh { scope, destinations: distinct(destinations), clusters })
    }

    pub fn clusters(&self) -> Vec<Option<Node>> {
        self.clusters.clone()
    }

    /// A `ServiceEntry` for each host outside the mesh, and a `DestinationRule` if it needs TLS.
    pub fn resources(&self, roots: Option<&str>) -> Vec<Node> {
        let mut resources = Vec::new();
        for host in
            distinct(self.destinations.iter().map(|each| each.host.as_str()).collect::<Vec<_>>())
        {
            let of_host = self.destinations.iter().filter(|each| each.host == host);
            let ports: Vec<(u16, &(String, Url))> =
                of_host.filter_map(|each| Some((each.port, each.stands_for.as_ref()?))).collect();
            let Some((_, (part, url))) = ports.first() else { continue };
            let (real, is_named) = (bare(&url.host), !is_address(&url.host));
            let service = service_name(url, self.scope).ok().flatten();
            let served = ports
                .iter()
                .map(|(port, (_, url))| http_port(*port).with("targetPort", u64::from(url.port)));
            let entry = node!({
                "hosts": [host],
                "location": "MESH_EXTERNAL",
                "ports": (Node::list(served)),
                "resolution": (if is_named { "DNS" } else { "STATIC" }),
                "endpoints": ((host != real).then(|| node!([{"address": (service.as_deref().unwrap_or(real))}]))),
            });
            resources.push(self.scope.networking("ServiceEntry", part, entry));
            let tls = node!({
                "mode": "SIMPLE",
                "sni": (is_named.then_some(real)),
                "subjectAltNames": [real],
                "caCertificates": roots,
            });
            let secure = ports.iter().filter(|(_, (_, url))| url.secure);
            let settings: Vec<Node> = secure.map(|(port, _)| node!({"port": {"number": (u64::from(*port))}, "tls": (tls.clone())})).collect();
            if !settings.is_empty() {
                let rule = node!({"host": host, "trafficPolicy": {"portLevelSettings": (Node::list(settings))}});
                resources.push(self.scope.networking("DestinationRule", part, rule));
            }
        }
        resources
    }

    /// A waypoint gets outbound clusters only for what its own services are routed to. So it gets
    /// one more service, with a route that names every destination and refuses every request.
    pub fn waypoint_resources(&self, waypoint: &str) -> Vec<Node> {
        const PART: &str = "providers";
        if self.destinations.is_empty() {
            return Vec::new();
        }
        let hosts = node!([(self.scope.alias(PART))]);
        let entry = node!({"hosts": (hosts.clone()), "ports": [(http_port(ALIAS_PORT))], "resolution": "DNS"});
        let labels = node!({"istio.io/use-waypoint": waypoint});
        let metadata = self.scope.metadata(Some(PART)).with("labels", labels);
        let route = self.destinations.iter().map(|Destination { host, port, .. }| {
            let port = node!({"number": (u64::from(*port))});
            node!({"destination": {"host": (host.as_str()), "port": port}, "weight": 1})
        });
        let routes = node!({
            "hosts": hosts,
            "http": [{
                "fault": {"abort": {"httpStatus": 403, "percentage": {"value": 100}}},
                "route": (Node::list(route)),
            }],
        });
        vec![
            self.scope.networking("ServiceEntry", PART, entry).with("metadata", metadata),
            self.scope.networking("VirtualService", PART, routes),
        ]
    }
}

fn http_port(number: u16) -> Node {
    node!({"name": (format!("http-{number}")), "number": (u64::from(number)), "protocol": "HTTP"})
}
