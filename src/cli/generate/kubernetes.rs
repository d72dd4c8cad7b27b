//! Names and resources as Kubernetes has them.

use super::hosts::{bare, certified_name, is_address};
use super::yaml::{Node, node};
use crate::url::Url;

pub const GATEWAY_API: &str = "gateway.networking.k8s.io";
const CLUSTER_DOMAIN: &str = ".svc.cluster.local";
/// For a host name and for a resource's name (RFC 1123).
const NAME_BYTES: usize = 253;

pub fn read_name(text: &str) -> Result<String, &'static str> {
    let allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
    ((1..=63).contains(&text.len()) && text.bytes().all(allowed) && text.trim_matches('-') == text)
        .then(|| text.to_owned())
        .ok_or("it must be up to 63 small letters and digits, with hyphens between them")
}

/// The name of a kind of resource that may have dots in it.
pub fn read_dotted_name(text: &str) -> Result<String, &'static str> {
    let is_part = |part: &str| {
        let allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
        !part.is_empty() && part.bytes().all(allowed) && part.trim_matches('-') == part
    };
    (text.len() <= NAME_BYTES && text.split('.').all(is_part))
        .then(|| text.to_owned())
        .ok_or("it must be up to 253 small letters and digits, with hyphens or dots between them")
}

pub fn read_label(text: &str) -> Result<(String, String), &'static str> {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_./".contains(&byte);
    text.split_once('=')
        .filter(|(key, value)| !key.is_empty() && key.bytes().chain(value.bytes()).all(allowed))
        .map(|(key, value)| (key.to_owned(), value.to_owned()))
        .ok_or("it must be a label and its value, such as app=orders")
}

/// An image's URL, which is `oci://` unless it says otherwise, if it has one of these schemes.
pub fn image_url(text: &str, schemes: &[&str]) -> Option<String> {
    let (scheme, rest) = text.split_once("://").unwrap_or(("oci", text));
    let is_url = !rest.is_empty() && rest.bytes().all(|byte| byte.is_ascii_graphic());
    (is_url && schemes.contains(&scheme)).then(|| format!("{scheme}://{rest}"))
}

/// A Service of the cluster.
#[derive(Clone, PartialEq)]
pub struct Service {
    pub name: String,
    pub namespace: String,
}

impl Service {
    /// The Service that a host is, if its form shows that. A bare name is one of `namespace`.
    pub fn at(host: &str, namespace: Option<&str>) -> Result<Option<Service>, String> {
        let host = bare(host);
        let short = host.strip_suffix(CLUSTER_DOMAIN).or_else(|| host.strip_suffix(".svc"));
        let (name, namespace) = match short.and_then(|short| short.rsplit_once('.')) {
            Some(both) => both,
            None if host.contains(['.', ':']) || host == "localhost" => return Ok(None),
            None => {
                let unknown =
                    format!("the host {host} is a Service of some namespace; set --namespace");
                (host, namespace.ok_or(unknown)?)
            }
        };
        Ok(Some(Service { name: name.to_owned(), namespace: namespace.to_owned() }))
    }

    pub fn host(&self) -> String {
        format!("{}.{}{CLUSTER_DOMAIN}", self.name, self.namespace)
    }
}

/// An origin as a part of a name, different for each host and port.
pub fn name_part(url: &Url) -> String {
    let host = certified_name(&url.host);
    match url.port {
        port if is_address(&url.host) => format!("ip-{}-{port}", host.replace(['.', ':'], "-")),
        443 => host,
        port => format!("{host}.port-{port}"),
    }
}

/// A name that was made from a host, if Kubernetes takes it.
pub fn checked_name(name: String) -> Result<String, String> {
    read_dotted_name(&name)
        .map_err(|reason| format!("Kubernetes takes no name like {name}: {reason}"))
}

pub fn resource(version: &str, kind: &str, metadata: Node, spec: Node) -> Node {
    node!({"apiVersion": version, "kind": kind, "metadata": metadata, "spec": spec})
}

pub fn reference(group: &str, kind: &str, name: &str) -> Node {
    node!({"group": group, "kind": kind, "name": name})
}

/// The resources as one stream of YAML.
pub fn manifest(resources: &[Node]) -> Result<String, String> {
    let documents = resources.iter().map(Node::to_yaml).collect::<Result<Vec<_>, _>>()?;
    Ok(documents.join("---\n"))
}
