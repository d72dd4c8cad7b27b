//! Istio's `RequestAuthentication`.

use super::fields::{field, items, place, seconds, text, texts, warn_of_others};
use super::providers::{self, Dialect, id};
use super::{Import, keys};
use crate::cli::generate::yaml::{Node, node};
use crate::json::Value;
use crate::url::Url;

const DIALECT: Dialect = Dialect {
    header_prefix: "prefix",
    forward_token: "forwardOriginalToken",
    payload_header: "outputPayloadToHeader",
    claim_headers: ["outputClaimToHeaders", "header", "claim"],
};

const RULE_FIELDS: &[&str] = &[
    "issuer",
    "audiences",
    "jwksUri",
    "jwks",
    "timeout",
    "fromHeaders",
    "fromParams",
    "fromCookies",
    "forwardOriginalToken",
    "outputPayloadToHeader",
    "outputClaimToHeaders",
];

pub fn find(object: Value<'_>) -> Option<Value<'_>> {
    is_kind(object, "RequestAuthentication").then_some(object)
}

fn is_kind(object: Value<'_>, kind: &str) -> bool {
    object.get_str("kind") == Some(kind) && object.get("spec").is_some()
}

/// `objects` are all those of the file, for the policies among them.
pub fn convert(
    resource: Value<'_>,
    objects: &[Value<'_>],
    import: &mut Import<'_>,
) -> Result<Node, String> {
    let spec = resource.get("spec").unwrap_or(resource);
    for member in spec.members().filter(|member| member.name() != "jwtRules") {
        let name = member.name();
        import
            .warn(format!("spec.{name} is not carried over: `generate istio` chooses the proxies"));
    }
    let rules: Vec<Value<'_>> = items(spec, "jwtRules").collect();
    if rules.is_empty() {
        return Err("the RequestAuthentication has no jwtRules".to_owned());
    }
    let (mut providers, mut ids) = (Vec::new(), Vec::new());
    for (&rule, number) in rules.iter().zip(1..) {
        let issuer = text(rule, "issuer").ok_or_else(|| {
            format!("{} takes any issuer; give it the one of its tokens", place(rule))
        })?;
        let name = id(&Url::parse(issuer).map_or(issuer.to_owned(), |url| url.host));
        let id = if ids.contains(&name) { format!("{name}-{number}") } else { name };
        providers.push(read_rule(rule, &id, issuer, import)?);
        ids.push(id);
    }
    import.warn("an AuthorizationPolicy no longer sees requestPrincipals or request.auth, so an ALLOW on them refuses all and a DENY on them may refuse none; give its rules to routes");
    let has_policy = objects.iter().any(|&object| is_kind(object, "AuthorizationPolicy"));
    import.warn(match has_policy {
        true => "the file's AuthorizationPolicy is not carried over; in its place every request needs a valid token, and no more",
        false => "a request without a token passes, as it does a RequestAuthentication; to demand one, write auth: required",
    });
    let auth = if has_policy { "required" } else { "optional" };
    let config =
        node!({"providers": (Node::list(providers)), "routes": [{"path": "/*", "auth": auth}]});
    Ok(providers::add_shared(config, &rules, &DIALECT, import))
}

fn read_rule(
    rule: Value<'_>,
    id: &str,
    issuer: &str,
    import: &mut Import<'_>,
) -> Result<Node, String> {
    warn_of_others(rule, RULE_FIELDS, import);
    let audience = import.audience(&place(rule), texts(rule, "audiences"))?;
    let provider = node!({"id": id, "issuer": issuer, "audience": audience});
    if let Some(set) = field(rule, "jwks") {
        return keys::add(provider, id, (set, set.text().as_bytes()), import);
    }
    providers::warn_of_stale_keys(import);
    Ok(provider
        .with("jwks_uri", text(rule, "jwksUri"))
        .with("timeout_seconds", seconds(rule, "timeout")?))
}
