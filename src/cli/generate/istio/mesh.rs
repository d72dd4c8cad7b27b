//! The Istio resources that give the filter a cluster for each host that it calls.
//!
//! A host outside the mesh gets an `.internal` name of its own, with the real one as its endpoint.
//! A `ServiceEntry` for the real name would take that name from the applications: it gets a
//! virtual address, on which every port that the entry lacks is refused.

use crate::cli::generate::hosts::{Call, bare, certified_name, is_address, outbound};
use crate::cli::generate::kubernetes::{Service, checked_name, name_part, resource};
use crate::cli::generate::roots::Roots;
use crate::cli::generate::yaml::{Node, node};
use crate::url::Url;

pub const ALIAS_PORT: u16 = 80;
/// A plugin in Istio's root namespace guards pods in every other, which need its clusters too.
pub const ROOT_NAMESPACE: &str = "istio-system";

/// Where the proxies look for their clusters.
pub struct Scope<'a> {
    /// Sets this plugin's resources apart from another's.
    pub name: String,
    pub namespace: Option<&'a str>,
}

impl Scope<'_> {
    pub fn metadata(&self, part: &str) -> Node {
        node!({"name": (format!("{}.{part}", self.name)), "namespace": (self.namespace)})
    }

    pub fn networking(&self, kind: &str, part: &str, spec: Node) -> Node {
        let is_local = self.namespace != Some(ROOT_NAMESPACE);
        let spec = spec.with("exportTo", is_local.then(|| node!(["."])));
        resource("networking.istio.io/v1", kind, self.metadata(part), spec)
    }

    pub fn alias(&self, part: &str) -> String {
        format!("{part}.{}.internal", self.name)
    }
}

/// One of Istio's clusters.
pub struct Destination {
    pub cluster: String,
    pub host: String,
    pub port: u16,
    /// For an alias: the origin that it stands for, and the name or address to connect to.
    stands_for: Option<(Url, String)>,
}

impl Destination {
    /// The configuration's own choice stands, if it is one of Istio's clusters. A bare host name
    /// is a Service of `namespace`.
    pub fn new(
        call: &Call,
        namespace: Option<&str>,
        scope: &Scope<'_>,
    ) -> Result<Destination, String> {
        let Call { url, named, .. } = call;
        if let Some(own) = named.as_deref().and_then(Destination::named) {
            return Ok(own);
        }
        let (host, port, stands_for) = match Service::at(&url.host, namespace)? {
            Some(service) if !url.secure => (service.host(), url.port, None),
            service => {
                let endpoint = service.map_or_else(|| certified_name(&url.host), |own| own.host());
                let alias = checked_name(scope.alias(&name_part(url)))?;
                (alias, ALIAS_PORT, Some((url.clone(), endpoint)))
            }
        };
        Ok(Destination { cluster: outbound(&host, port), host, port, stands_for })
    }

    fn named(cluster: &str) -> Option<Destination> {
        let (direction, rest) = cluster.split_once('|')?;
        let (port, rest) = rest.split_once('|')?;
        let (_subset, host) = rest.split_once('|')?;
        ["outbound", "inbound-vip"].contains(&direction).then_some(Destination {
            cluster: cluster.to_owned(),
            host: host.to_owned(),
            port: port.parse().ok()?,
            stands_for: None,
        })
    }

    /// The Service that gets the calls in plain HTTP, where a filter in front of it would see them.
    pub fn service(&self) -> Option<Service> {
        Service::at(&self.host, None).ok().flatten()
    }

    /// The Service that a host such as `sso.shop` is, should `shop` be no top-level domain.
    pub fn likely_service(&self, namespace: &str) -> Option<Service> {
        let (_, endpoint) = self.stands_for.as_ref().filter(|(url, _)| !url.secure)?;
        let (name, _) = endpoint.split_once('.').filter(|(_, rest)| *rest == namespace)?;
        Some(Service { name: name.to_owned(), namespace: namespace.to_owned() })
    }

    /// For an alias a `ServiceEntry`, and a `DestinationRule` if it needs TLS.
    pub fn resources(&self, scope: &Scope<'_>, roots: &Roots<'_>) -> Vec<Node> {
        let Some((url, endpoint)) = &self.stands_for else { return Vec::new() };
        let (part, is_named) = (name_part(url), !is_address(&url.host));
        let entry = node!({
            "hosts": [(self.host.as_str())],
            "location": "MESH_EXTERNAL",
            "ports": [(http_port().with("targetPort", u64::from(url.port)))],
            "resolution": (if is_named { "DNS" } else { "STATIC" }),
            "endpoints": [{"address": (endpoint.as_str())}],
        });
        let rule = node!({
            "host": (self.host.as_str()),
            "trafficPolicy": {
                "tls": {
                    "mode": "SIMPLE",
                    "sni": (is_named.then_some(bare(&url.host))),
                    "subjectAltNames": [(certified_name(&url.host))],
                    "caCertificates": (roots.of(url)),
                },
            },
        });
        let rule = url.secure.then(|| scope.networking("DestinationRule", &part, rule));
        [scope.networking("ServiceEntry", &part, entry)].into_iter().chain(rule).collect()
    }
}

pub fn http_port() -> Node {
    node!({"name": "http", "number": (u64::from(ALIAS_PORT)), "protocol": "HTTP"})
}
