//! Clusters, and the small messages of which a bootstrap is made.

use crate::cli::generate::hosts::{bare, certified_name, is_address};
use crate::cli::generate::yaml::{Node, node};
use crate::url::Url;

const HTTP_OPTIONS: &str = "envoy.extensions.upstreams.http.v3.HttpProtocolOptions";

/// What a cluster is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Backend,
    /// The same backend by HTTP/2, which gRPC needs and many other servers lack.
    GrpcBackend,
    /// A provider or the hub.
    Called,
}

pub fn cluster(name: &str, url: &Url, role: Role, roots: &str) -> Node {
    let is_named = !is_address(&url.host);
    let is_http2 = role == Role::GrpcBackend;
    // A backend's name may stand for several replicas, a provider's for ever-changing addresses.
    let dns_type = if role == Role::Called { "LOGICAL_DNS" } else { "STRICT_DNS" };
    let endpoint = node!({"address": (address(bare(&url.host), url.port))});
    let http2 = node!({
        "@type": (format!("type.googleapis.com/{HTTP_OPTIONS}")),
        "explicit_http_config": {"http2_protocol_options": {}},
    });
    node!({
        "name": name,
        "type": (if is_named { dns_type } else { "STATIC" }),
        // Envoy prefers IPv6, also on a machine with no route for it.
        "dns_lookup_family": (is_named.then_some("V4_PREFERRED")),
        "load_assignment": {
            "cluster_name": name,
            "endpoints": [{"lb_endpoints": [{"endpoint": endpoint}]}],
        },
        "typed_extension_protocol_options": (is_http2.then(|| Node::map([(HTTP_OPTIONS, http2)]))),
        "transport_socket": (url.secure.then(|| tls(&url.host, roots, is_http2))),
    })
}

fn tls(host: &str, roots: &str, is_http2: bool) -> Node {
    let is_named = !is_address(host);
    let host = certified_name(host);
    let settings = node!({
        "sni": (is_named.then(|| host.clone())),
        "common_tls_context": {
            // As a client, Envoy would stop at 1.2.
            "tls_params": {"tls_maximum_protocol_version": "TLSv1_3"},
            "alpn_protocols": (is_http2.then(|| node!(["h2"]))),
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

pub fn extension(name: &str, kind: &str, mut settings: Node) -> Node {
    if let Node::Map(members) = &mut settings {
        let kind = format!("type.googleapis.com/envoy.extensions.{kind}");
        members.insert(0, ("@type".to_owned(), kind.into()));
    }
    node!({"name": name, "typed_config": settings})
}

pub fn address(host: &str, port: u16) -> Node {
    node!({"socket_address": {"address": host, "port_value": (u64::from(port))}})
}
