//! What the `RequestAuthentication`s and `AuthorizationPolicy`s of one workload allow together.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::rules::{self, Clause, PAYLOAD};
use super::workloads::{Applies, selector};
use crate::cli::import::files::{Doc, Resource};
use crate::cli::import::model::{
    Context, Declared, Formula, Import, Keys, Node, Operator, Payload, Requirement, Source,
};
use crate::cli::import::notes::Notes;
use crate::url::Url;

const SELECTION: [&str; 3] = ["selector", "targetRef", "targetRefs"];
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
    "spaceDelimitedClaims",
];
const STAYING: &str = "a rule on peers, addresses or headers";

/// The policies that apply to a workload, or may.
pub fn read(
    policies: &[(Resource<'_>, Applies)],
    import: &mut Import<'_>,
) -> Result<Formula, String> {
    let (authentications, authorizations): (Vec<&(Resource<'_>, Applies)>, Vec<_>) =
        policies.iter().partition(|(own, _)| own.kind == "RequestAuthentication");
    let sure = authentications.iter().filter(|(_, applies)| *applies == Applies::Yes);
    let authentications: Vec<&Resource<'_>> = sure.map(|(own, _)| own).collect();
    let mut context = Context::default();
    let mut all = vec![authenticate(&authentications, &mut context, import)?];
    let notes = &mut import.notes;
    let (mut allowing, mut maybe_allowing) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
    for (policy, applies) in authorizations {
        policy.expect_only(&[&SELECTION[..], &["action", "rules", "provider"]].concat())?;
        let annotations = policy.doc.at(&["metadata", "annotations"]);
        let is_dry_run = annotations
            .and_then(|own| own.text("istio.io/dry-run"))
            .is_some_and(|own| ["1", "t", "T", "true", "True", "TRUE"].contains(&own));
        match policy.spec.text("action").unwrap_or("ALLOW") {
            _ if is_dry_run => notes.warn(policy.remark("is a dry run, so it is left out")),
            "AUDIT" => notes.leave("an AUDIT policy", &policy.doc.place),
            "CUSTOM" => notes.leave("a CUSTOM policy (ext_authz)", &policy.doc.place),
            "ALLOW" if *applies == Applies::Yes => allowing.push(policy),
            "ALLOW" => maybe_allowing.entry(selector(policy)).or_default().push(policy),
            "DENY" => all.push(denied(policy, &context, notes).negated()),
            _ => {
                return Err(policy
                    .remark("has an action other than ALLOW, DENY, AUDIT and CUSTOM")
                    .to_string());
            }
        }
        if *applies == Applies::Maybe {
            notes.lose(&policy.remark("may be for another workload, so it only ever refuses; give the workload's Deployment, or all its labels with --workload"));
        }
    }
    match allowing.is_empty() {
        true => {
            all.extend(maybe_allowing.values().map(|policies| allowed(policies, &context, notes)))
        }
        false => all.push(allowed(&allowing, &context, notes)),
    }
    if all.iter().skip(1).any(Formula::looks_at_token) {
        notes.warn("the policies' rules on requestPrincipals and request.auth are now routes; take them out together with the RequestAuthentication, without which they see no token");
    } else if let Some(first) = authentications.first() {
        notes.warn(first.remark(match all.len() {
            1 => "is alone: a request without a token passes it, and passes the result. Give its AuthorizationPolicy files too; if there are none, write auth: required to demand a token",
            _ => "has no AuthorizationPolicy that asks for a token: a request without a token passes. Give all its policies",
        }));
    }
    Ok(Formula::all(all))
}

/// A request may have no token, but not a bad one.
fn authenticate(
    resources: &[&Resource<'_>],
    context: &mut Context,
    import: &mut Import<'_>,
) -> Result<Formula, String> {
    let mut verifications = Vec::new();
    for resource in resources {
        resource.expect_only(&[&SELECTION[..], &["jwtRules"]].concat())?;
        if let Some((name, _)) = resource.spec.one_of(&SELECTION) {
            import.notes.differ(&format!(
                "spec.{name} is not carried over: `generate istio` chooses the proxies"
            ));
        }
        for rule in resource.spec.items("jwtRules") {
            let declared = read_provider(rule, &mut import.notes)?;
            let declared = import.providers.declare(declared, import.arguments);
            let split =
                ["scope", "permission"].into_iter().chain(rule.texts("spaceDelimitedClaims"));
            context.payloads.push(Payload {
                key: PAYLOAD.to_owned(),
                declared,
                split: split.map(str::to_owned).collect(),
            });
            context.add_headers(declared, &import.providers);
            verifications.push(import.providers.verification(declared, &[]));
        }
    }
    let first = resources.first().ok_or("no RequestAuthentication applies to the workload")?;
    if verifications.is_empty() {
        return Err(first.remark("has no jwtRules").to_string());
    }
    let passes =
        Formula::any(verifications.iter().map(|own| own.when.clone())).or(Node::Missing.into());
    let requirement = Requirement { filter: 0, passes, verifications, skips_preflight: true };
    Ok(requirement.into())
}

fn read_provider(rule: &Doc, notes: &mut Notes) -> Result<Declared, String> {
    if !rule.is_map() {
        return Err(rule.error("is not a rule"));
    }
    rule.others(RULE_FIELDS)
        .into_iter()
        .for_each(|other| notes.warn(other.remark("is not carried over")));
    let timeout = rule.seconds("timeout")?;
    let given = |name| rule.get(name).filter(|_| rule.text(name).is_some());
    let keys = match (given("jwks"), given("jwksUri")) {
        (Some(set), _) => Keys::inline(set, set.scalar().unwrap_or_default().as_bytes()),
        (None, Some(uri)) => Keys::fetched(uri, None, timeout, None),
        (None, None)
            if rule
                .text("issuer")
                .is_some_and(|own| !own.contains(['$', '{']) && Url::parse(own).is_err()) =>
        {
            Keys::elsewhere(
                rule,
                "",
                "has no keys, and an issuer that is no URL to discover them at",
            )
        }
        (None, None) => Keys::Fetched { uri: None, cluster: None, timeout, ttl: None },
    };
    let issuer = rule.text("issuer").filter(|own| !own.contains(['$', '{'])).unwrap_or("default");
    let name = Url::parse(issuer).map_or(issuer.to_owned(), |url| url.host);
    let sources = Source::read_all(
        rule.items("fromHeaders"),
        "prefix",
        rule.texts("fromParams"),
        rule.texts("fromCookies"),
    );
    let mut declared = Declared::new(rule, &name, keys, sources);
    declared.forwards_token = rule.is_on("forwardOriginalToken");
    declared.forward(
        rule.text("outputPayloadToHeader"),
        rule.items("outputClaimToHeaders"),
        ["header", "claim"],
    );
    Ok(declared)
}

fn clauses<'d>(policy: &Resource<'d>, context: &Context) -> Vec<(&'d Doc, Clause<'d>)> {
    let all = policy.spec.items("rules").iter();
    // A rule with nothing after its dash may reach Istio as `{}`, which matches everything.
    let of_rule = |rule: &'d Doc| match rule.is_null() {
        true => vec![Clause {
            peers: Vec::new(),
            rest: Formula::unknown(rule, "it is empty; for all requests, write {}"),
        }],
        false => rules::read(rule, context),
    };
    all.flat_map(|rule| of_rule(rule).into_iter().map(move |clause| (rule, clause))).collect()
}

fn denied(policy: &Resource<'_>, context: &Context, notes: &mut Notes) -> Formula {
    Formula::any(clauses(policy, context).into_iter().map(|(rule, clause)| match clause.whole() {
        whole if whole.can_stay() => {
            notes.leave(STAYING, &rule.place);
            false.into()
        }
        whole => Operator::Rule(rule.origin()).of([whole]),
    }))
}

fn allowed(policies: &[&Resource<'_>], context: &Context, notes: &mut Notes) -> Formula {
    let clauses: Vec<_> = policies.iter().flat_map(|policy| clauses(policy, context)).collect();
    let whole = Formula::any(
        clauses.iter().map(|(rule, own)| Operator::Rule(rule.origin()).of([own.whole()])),
    );
    if whole.can_stay() {
        policies.iter().for_each(|policy| notes.leave(STAYING, &policy.doc.place));
        return Operator::Stays.of([whole]);
    }
    Formula::any(clauses.into_iter().map(|(rule, Clause { peers, rest })| {
        let asks_for_token = rest.looks_at_token();
        let rest = Operator::Rule(rule.origin()).of([rest]);
        let Some(first) = peers.first() else { return rest };
        let name = |own: &&Doc| format!("{}={}", own.name, own.fingerprint());
        let name = asks_for_token.then(|| peers.iter().map(name).collect::<String>().into());
        if asks_for_token {
            notes.leave(
                "peer identity, in a rule that must be kept without its tests of the token,",
                &first.place,
            );
        }
        let loss = first.remark(
            "is not carried over: no route can let certain peers in on other terms than the rest",
        );
        Operator::Peers(name, Rc::new(loss)).of([rest])
    }))
}
