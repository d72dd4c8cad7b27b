//! The configuration as it stands inside the output.

use super::hosts::Plan;
use super::yaml::Node;
use crate::cli::{input, output};
use crate::config::Fault;
use crate::json::{Document, Kind, Value};

/// The configuration, with each provider's `cluster` replaced where `clusters` has one.
///
/// `exact_bits` is how large a whole number survives the way to the filter. A larger one is
/// refused, because a rounded id would name somebody else.
pub fn configuration(
    plan: &Plan,
    clusters: Vec<Option<Node>>,
    exact_bits: u32,
) -> Result<Node, String> {
    let root = plan.text.root();
    if let Some(number) = inexact_number(root, exact_bits) {
        return Err(remark(plan, number, "is a number too large to reach the filter unchanged"));
    }
    for secret in written_secrets(root) {
        let message = "holds a secret, which is now in the output too; write {env: NAME} instead";
        output::warn(&remark(plan, secret, message));
    }
    let providers = root.list("providers").zip(clusters).map(|(provider, cluster)| match cluster {
        Some(cluster) => Node::from(provider).with("cluster", cluster),
        None => Node::from(provider),
    });
    Ok(Node::from(root).with("$schema", Node::Absent).with("providers", Node::list(providers)))
}

/// Warns that a provider's `cluster` does not stand in the output as it was written.
pub fn warn_of_cluster(plan: &Plan, provider: usize, reason: &str) {
    let written = plan.text.root().list("providers").nth(provider);
    if let Some(cluster) = written.and_then(|provider| provider.get("cluster")) {
        output::warn(&remark(plan, cluster, reason));
    }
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
    clients.chain(nonce).filter(|secret| secret.kind() == Kind::String).chain(sets).collect()
}
