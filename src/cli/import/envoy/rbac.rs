//! Envoy's RBAC filter.

use super::matchers::{self, not_understood};
use crate::cli::import::cel::{self, Expression};
use crate::cli::import::files::Doc;
use crate::cli::import::model::{Context, Formula, Operator, Request};
use crate::cli::import::notes::Notes;

const STAYING: &str = "an RBAC rule on peers, addresses or headers";
/// A range of more ports than this is not spelt out.
const PORTS: u16 = 64;

/// The requests that the filter's settings let through.
pub fn read(settings: &Doc, context: &Context, notes: &mut Notes) -> Result<Formula, String> {
    let mut or_staying = |formula: Formula, at: &Doc| match formula.can_stay() {
        true => {
            notes.leave(STAYING, &at.place);
            Operator::Stays.of([formula])
        }
        false => formula,
    };
    if let Some(matcher) = settings.get("matcher") {
        return Ok(or_staying(tree(matcher, context), matcher));
    }
    let known = ["@type", "rules", "matcher", "rules_stat_prefix", "track_per_rule_stats"];
    let shadows = ["shadow_rules", "shadow_matcher", "shadow_rules_stat_prefix"];
    let stranger = settings.stranger(&[&known[..], &shadows].concat());
    let rules = settings.get("rules");
    if let Some(field) = stranger
        .or(rules.and_then(|own| own.stranger(&["action", "policies", "audit_logging_options"])))
    {
        return Err(field.error("is not a field of RBAC"));
    }
    let Some(rules) = rules else { return Ok(true.into()) };
    if let Some(policies) = rules.get("policies").filter(|own| !own.is_map()) {
        return Err(policies.error("must map names to policies"));
    }
    let policies = rules
        .entries("policies")
        .iter()
        .map(|own| (Operator::Rule(own.origin()).of([policy(own, context)]), own));
    match rules.text("action").unwrap_or("ALLOW").to_ascii_uppercase().as_str() {
        "ALLOW" | "0" => Ok(or_staying(Formula::any(policies.map(|(formula, _)| formula)), rules)),
        "DENY" | "1" => {
            Ok(Formula::any(policies.map(|(formula, at)| or_staying(formula, at))).negated())
        }
        "LOG" | "2" => Ok(true.into()),
        _ => Err(rules.error("has an action other than ALLOW, DENY and LOG")),
    }
}

fn policy(policy: &Doc, context: &Context) -> Formula {
    // Envoy does not load a policy with an empty list.
    let any = |name| match policy.items(name) {
        [] => not_understood(policy),
        rules => Formula::any(rules.iter().map(|own| rule(own, context))),
    };
    let tree = policy.get("condition").or(policy.at(&["checked_condition", "expr"]));
    let condition =
        tree.map(|tree| cel::translate(Expression::of_tree(tree).as_ref(), tree, context));
    let stranger = policy.stranger(&[
        "permissions",
        "principals",
        "condition",
        "checked_condition",
        "cel_config",
    ]);
    Formula::all(
        [any("permissions"), any("principals")]
            .into_iter()
            .chain(condition)
            .chain(stranger.map(not_understood)),
    )
}

/// A `Permission` or a `Principal`.
fn rule(rule: &Doc, context: &Context) -> Formula {
    const KINDS: [&str; 21] = [
        "any",
        "and_rules",
        "and_ids",
        "or_rules",
        "or_ids",
        "not_rule",
        "not_id",
        "header",
        "url_path",
        "uri_template",
        "destination_port",
        "destination_port_range",
        "metadata",
        "sourced_metadata",
        "authenticated",
        "source_ip",
        "direct_remote_ip",
        "remote_ip",
        "destination_ip",
        "requested_server_name",
        "custom",
    ];
    let Some((kind, value)) = rule.one_of(&KINDS).filter(|_| rule.members().len() == 1) else {
        return not_understood(rule);
    };
    let parts =
        value.items("rules").iter().chain(value.items("ids")).map(|own| self::rule(own, context));
    let parts = Some(parts.collect::<Vec<_>>()).filter(|parts| !parts.is_empty());
    let port = |number: u16| Formula::from(Request::Port(number));
    let formula = match kind {
        "any" => rule.is_on("any").then(|| true.into()),
        "and_rules" | "and_ids" => parts.map(Formula::all),
        "or_rules" | "or_ids" => parts.map(Formula::any),
        "not_rule" | "not_id" => Some(self::rule(value, context).negated()),
        "header" => Some(matchers::header(value, context)),
        "url_path" => value.get("path").and_then(matchers::string).map(|text| text.path()),
        "uri_template" => matchers::template(value),
        "destination_port" => value.scalar().and_then(|own| own.parse().ok()).map(port),
        "destination_port_range" => {
            let [start, end] = ["start", "end"]
                .map(|name| value.text(name).and_then(|own| own.parse::<u16>().ok()));
            let range = start.zip(end).filter(|(start, end)| end.saturating_sub(*start) <= PORTS);
            range.map(|(start, end)| Formula::any((start..end).map(port)))
        }
        "metadata" => Some(matchers::metadata(value, value, context)),
        "sourced_metadata" => (value.get("metadata_matcher"))
            .filter(|_| value.text("metadata_source").is_none_or(|source| source == "DYNAMIC"))
            .map(|own| matchers::metadata(own, own, context)),
        _ => Some(Formula::foreign(value, "a peer or an address")),
    };
    formula.unwrap_or_else(|| not_understood(rule))
}

/// An xDS `Matcher`, whose first match decides. With none, the request is refused.
fn tree(matcher: &Doc, context: &Context) -> Formula {
    let outcome = |on_match: &Doc| match on_match.at(&["action", "typed_config"]) {
        Some(action) if !on_match.is_on("keep_matching") => {
            matches!(action.text("action"), None | Some("ALLOW" | "LOG")).into()
        }
        _ => not_understood(on_match),
    };
    if matcher.stranger(&["matcher_list", "on_no_match"]).is_some() {
        return not_understood(matcher);
    }
    let listed = matcher.get("matcher_list").into_iter().flat_map(|list| list.items("matchers"));
    let arms = listed.map(|arm| match arm.get("predicate").zip(arm.get("on_match")) {
        Some((test, on_match)) => (predicate(test, context), outcome(on_match), Some(arm.origin())),
        None => (true.into(), not_understood(arm), None),
    });
    Formula::first(arms.chain(
        matcher.get("on_no_match").map(|own| (true.into(), outcome(own), Some(own.origin()))),
    ))
}

fn predicate(test: &Doc, context: &Context) -> Formula {
    let formula = test
        .one_of(&["single_predicate", "and_matcher", "or_matcher", "not_matcher"])
        .and_then(|(kind, own)| {
            let parts = own.items("predicate").iter().map(|part| predicate(part, context));
            match kind {
                "and_matcher" => Some(Formula::all(parts)),
                "or_matcher" => Some(Formula::any(parts)),
                "not_matcher" => Some(predicate(own, context).negated()),
                _ => single_predicate(own, context),
            }
        });
    formula.unwrap_or_else(|| not_understood(test))
}

fn single_predicate(test: &Doc, context: &Context) -> Option<Formula> {
    let input = test.at(&["input", "typed_config"])?;
    let custom = test.at(&["custom_match", "typed_config"]);
    match input.text("@type")?.rsplit('.').next()? {
        "HttpRequestHeaderMatchInput" => {
            let text = matchers::string(test.get("value_match")?)?;
            Some(context.header(input.text("header_name")?, Some(&text), test))
        }
        "DynamicMetadataInput" => Some(matchers::metadata(input, custom?, context)),
        "HttpAttributesCelMatchInput" => {
            let written = custom?.get("expr_match")?;
            let tree = written.one_of(&[
                "cel_expr_parsed",
                "cel_expr_checked",
                "parsed_expr",
                "checked_expr",
            ]);
            let expression = match tree {
                Some((_, tree)) => Expression::of_tree(tree.get("expr")?),
                None => Expression::parse(written.text("cel_expr_string")?),
            };
            Some(cel::translate(expression.as_ref(), written, context))
        }
        "SourceIPInput"
        | "DirectSourceIPInput"
        | "UriSanInput"
        | "DnsSanInput"
        | "SubjectInput" => Some(Formula::foreign(test, "a peer or an address")),
        _ => None,
    }
}
