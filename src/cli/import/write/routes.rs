//! A route's settings and its comment.

use std::collections::BTreeMap;

use super::conditions;
use super::inline::{self, Members, Value, members};
use super::providers::{Audience, InUse, audience_demand};
use crate::cli::import::compile::{Alternative, Auth, Route};
use crate::cli::import::model::Import;
use crate::cli::import::notes::{Notes, Remark};
use crate::collections::Map;

/// The rules that a comment names.
const ORIGINS: usize = 6;

pub fn write(route: &Route, in_use: &InUse, import: &mut Import<'_>) -> String {
    let mut all = members([
        ("path", Value::texts(&route.paths)),
        ("methods", Value::texts(&route.methods)),
        ("hosts", Value::texts(&route.hosts)),
        (
            "ports",
            Value::one_or_many(route.ports.iter().map(|port| Value::Literal(port.to_string()))),
        ),
    ]);
    let auth = match route.verdict.auth {
        Auth::None => "none",
        Auth::Try => "try",
        Auth::Optional => "optional",
        Auth::Required => "required",
        Auth::Deny => "deny",
    };
    all.extend(members([("auth", Value::text(auth))]));
    if !matches!(route.verdict.auth, Auth::None | Auth::Deny) {
        all.extend(demands(route, in_use, import));
    }
    inline::route(&comments(route), &all)
}

fn comments(route: &Route) -> Vec<String> {
    let mut lines: Vec<String> =
        route.origins.iter().take(ORIGINS).map(ToString::to_string).collect();
    let more = route.origins.len() - lines.len();
    lines.extend((more > 0).then(|| format!("and {more} more")));
    if lines.is_empty() {
        let what = if route.verdict.auth == Auth::Deny { "allows" } else { "restricts" };
        lines.push(format!("No rule of the original {what} these."));
    }
    lines
}

fn demands(route: &Route, in_use: &InUse, import: &mut Import<'_>) -> Members {
    let mut tokens = distinguishable(route, in_use, import);
    // With `try`, a token for another audience would pass as a bad one.
    let audience =
        (route.verdict.auth != Auth::Try).then(|| take_audience(&mut tokens, in_use)).flatten();
    let ids = |providers: &[usize]| {
        Value::texts(
            providers.iter().filter_map(|&own| import.providers.merged.get(own)).map(|own| &own.id),
        )
    };
    let mut providers: Vec<usize> = tokens.iter().map(|(provider, _)| *provider).collect();
    let mut takers: BTreeMap<&Alternative, Vec<usize>> = BTreeMap::new();
    for (provider, alternatives) in &tokens {
        alternatives.iter().for_each(|own| takers.entry(own).or_default().push(*provider));
    }
    let mut alternatives = Vec::new();
    for (alternative, takers) in takers {
        let Some(demands) = conditions::write(alternative) else {
            lose(route, "asks more of one claim than a route can".to_owned(), &mut import.notes);
            continue;
        };
        let named = (takers.len() < providers.len()).then(|| ("providers", ids(&takers)));
        alternatives.push([members(named), demands].concat());
    }
    // An alternative's `providers` must not be taken for the route's.
    let is_inline = |only: &Members| only.iter().all(|(key, _)| key != "providers");
    let demands = match alternatives.as_slice() {
        [] => members([(
            "claims",
            Value::Map(members([("iss", Value::text("no token passes here"))])),
        )]),
        _ if alternatives.iter().any(Vec::is_empty) => Vec::new(),
        [only] if is_inline(only) => only.clone(),
        _ => members([("any_of", Value::List(alternatives.into_iter().map(Value::Map).collect()))]),
    };
    providers.extend(in_use.keys().take(usize::from(tokens.is_empty())));
    let own = members([
        ("providers", ids(if in_use.len() > 1 { &providers } else { &[] })),
        ("audience", Value::texts(audience.unwrap_or_default())),
        ("required_claims", Value::texts(route.verdict.needs_subject.then_some("sub"))),
    ]);
    [own, demands].concat()
}

fn lose(route: &Route, predicate: String, notes: &mut Notes) {
    for origin in route.origins.iter().take(1) {
        notes.lose(&Remark {
            place: origin.place.clone(),
            text: format!("{} {predicate}", origin.text),
        });
    }
}

/// The route's providers, and what it must demand of their tokens beyond what they do themselves.
/// It chooses among them by the token's issuer, so it keeps one for each.
fn distinguishable(
    route: &Route,
    in_use: &InUse,
    import: &mut Import<'_>,
) -> Vec<(usize, Vec<Alternative>)> {
    let mut owners: Map<&str, &str> = Map::default();
    let mut kept = Vec::new();
    for (position, alternatives) in
        route.verdict.tokens.iter().filter(|(own, _)| in_use.contains_key(own))
    {
        let Some(provider) = import.providers.merged.get(*position) else { continue };
        if let Some(rival) = provider.issuers.iter().find_map(|issuer| owners.get(issuer.as_str()))
        {
            let id = &provider.id;
            lose(
                route,
                format!(
                    "no longer takes {id}, which has the issuer of {rival} but other keys or times"
                ),
                &mut import.notes,
            );
            continue;
        }
        owners
            .extend(provider.issuers.iter().map(|issuer| (issuer.as_str(), provider.id.as_str())));
        let (mut alternatives, checked) =
            (alternatives.0.clone(), import.providers.shared_condition(*position));
        for alternative in &mut alternatives {
            alternative.retain(|demand| demand.is_negated || Some(&*demand.condition) != checked);
        }
        kept.push((*position, alternatives));
    }
    kept
}

/// Takes out the demands on `aud` that an `audience` makes. Gives the route's, if it needs one.
fn take_audience(tokens: &mut [(usize, Vec<Alternative>)], in_use: &InUse) -> Option<Audience> {
    let mut wanted: Vec<(&Audience, &Audience)> = Vec::new();
    for (provider, alternatives) in &*tokens {
        let usual = in_use.get(provider)?;
        let demanded =
            alternatives.iter().map(|own| audience_demand(own).map(|own| &own.condition.values));
        wanted.extend(demanded.map(|own| (own.unwrap_or(usual), usual)));
    }
    let is_usual = wanted.iter().all(|(own, usual)| own == usual);
    let is_shared = wanted.array_windows().all(|[(own, _), (next, _)]| own == next);
    let is_covered = wanted.iter().all(|(own, usual)| own.is_subset(usual));
    let has_none = wanted.iter().any(|(own, _)| own.is_empty());
    let audience: Option<Audience> = (!is_usual && !has_none && (is_shared || !is_covered))
        .then(|| wanted.iter().flat_map(|(own, _)| own.iter().cloned()).collect());
    for (provider, alternatives) in tokens {
        let checked = audience.as_ref().or(in_use.get(provider));
        for alternative in alternatives {
            let made = audience_demand(alternative)
                .filter(|own| Some(&own.condition.values) == checked)
                .cloned();
            alternative.retain(|demand| Some(demand) != made.as_ref());
        }
    }
    audience
}
