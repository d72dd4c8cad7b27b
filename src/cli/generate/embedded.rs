//! The configuration as it stands inside the output.

use super::hosts::{Call, Caller, Plan, distinct, outbound};
use super::yaml::Node;
use crate::cli::{input, output};
use crate::config::Fault;
use crate::json::{Document, Kind, Value};

/// The configuration, changed where it must be so that each of the plan's calls goes to the
/// cluster at the same place in `clusters`.
///
/// `exact_bits` is how large a whole number survives the way to the filter. A larger one is
/// refused, because a rounded id would name somebody else.
pub fn configuration(plan: &Plan, clusters: &[String], exact_bits: u32) -> Result<Node, String> {
    let root = plan.text.root();
    if let Some(number) = inexact_number(root, exact_bits) {
        return Err(remark(plan, number, "is a number too large to reach the filter unchanged"));
    }
    for secret in written_secrets(root) {
        let message = "holds a secret, which is now in the output too; write {env: NAME} instead";
        output::warn(&remark(plan, secret, message));
    }
    let rewritten = |caller, written| match cluster_setting(plan, clusters, caller) {
        Some(setting) => Node::from(written).with("cluster", setting),
        None => Node::from(written),
    };
    let providers = root.list("providers").enumerate();
    let providers = providers.map(|(index, own)| rewritten(Caller::Provider(index), own));
    Ok(Node::from(root)
        .with("$schema", Node::Absent)
        .with("providers", Node::list(providers))
        .with("hub", root.get("hub").map(|hub| rewritten(Caller::Hub, hub))))
}

/// What replaces a caller's `cluster`, unless that can stay as it is.
fn cluster_setting(plan: &Plan, clusters: &[String], caller: Caller) -> Option<Node> {
    let mut own = plan.calls.iter().zip(clusters).filter(|(call, _)| call.caller == caller);
    if own.clone().all(|(call, name)| call.cluster() == *name) {
        return None;
    }
    if own.clone().all(|(Call { url, .. }, name)| outbound(&url.host, url.port) == *name) {
        return Some(Node::Absent);
    }
    Some(match caller {
        Caller::Hub => own.next().map(|(_, name)| name.as_str()).into(),
        Caller::Provider(_) => {
            Node::map(own.map(|(Call { url, .. }, name)| {
                (format!("{}:{}", url.host, url.port), name.as_str())
            }))
        }
    })
}

/// Warns of each `cluster` that names another cluster than the one which the output uses.
pub fn warn_of_replaced_clusters(plan: &Plan, clusters: &[String], reason: &str) {
    let root = plan.text.root();
    let replaced = plan.calls.iter().zip(clusters).filter_map(|(call, name)| {
        call.named.as_ref().filter(|named| *named != name).map(|_| call.caller)
    });
    for caller in distinct(replaced) {
        let written = match caller {
            Caller::Provider(index) => root.list("providers").nth(index),
            Caller::Hub => root.get("hub"),
        };
        if let Some(cluster) = written.and_then(|own| own.get("cluster")) {
            output::warn(&remark(plan, cluster, reason));
        }
    }
}

/// Refuses a setting with which the wasm module would not load.
pub fn refuse_native_settings(plan: &Plan) -> Result<(), String> {
    let message = "needs the native module; remove it, or use `generate envoy --native`";
    let metadata = plan.text.root().get("forward").and_then(|forward| forward.get("metadata"));
    metadata.map_or(Ok(()), |setting| Err(remark(plan, setting, message)))
}

fn remark(plan: &Plan, at: Value<'_>, message: &str) -> String {
    input::located(&plan.path, &plan.text.locate(Fault { at, message: message.to_owned() }))
}

fn inexact_number(value: Value<'_>, exact_bits: u32) -> Option<Value<'_>> {
    if value.kind() != Kind::Number {
        return value.children().find_map(|child| inexact_number(child, exact_bits));
    }
    let limit = f64::from(exact_bits).exp2();
    value.as_f64().is_none_or(|number| number.abs() >= limit).then_some(value)
}

fn written_secrets(root: Value<'_>) -> Vec<Value<'_>> {
    let has_secret = |set: Value<'_>| {
        let mut members = set.list("keys").flat_map(|key| [key.get("k"), key.get("d")]).flatten();
        members.any(|member| member.kind() == Kind::String)
    };
    let is_secret_set = |set: &Value<'_>| match Document::parse_response(set.text().as_bytes()) {
        Ok(document) => has_secret(document.root()),
        Err(_) => has_secret(*set),
    };
    let providers = root.list("providers");
    let nonce = root.get("dpop").and_then(|dpop| dpop.get("nonce")?.get("secret"));
    let clients =
        providers.clone().filter_map(|own| own.get("introspection")?.get("client_secret"));
    let sets = providers.filter_map(|own| own.get("jwks")).filter(is_secret_set);
    let hub = root.get("hub").and_then(|hub| hub.get("secret"));
    let secrets = clients.chain(nonce).chain(hub);
    secrets.filter(|secret| secret.kind() == Kind::String).chain(sets).collect()
}
