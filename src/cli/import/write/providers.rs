//! The providers that the routes use, and what a configuration sets once for all of them.

use std::collections::{BTreeMap, BTreeSet};

use crate::cli::generate::yaml::{Node, node};
use crate::cli::import::compile::{Alternative, Demand, Route};
use crate::cli::import::model::{Comparison, Condition, Declared, Import, Source};
use crate::cli::import::notes::Notes;
use crate::cli::import::options::Arguments;
use crate::collections::Set;

pub type Audience = BTreeSet<String>;

/// Each provider in use, with its audience. That is empty with `--no-audience`.
pub type InUse = BTreeMap<usize, Audience>;

/// The demand that a route's or a provider's `audience` can stand for.
pub fn audience_demand(alternative: &Alternative) -> Option<&Demand> {
    alternative.iter().find(|Demand { is_negated, condition }| {
        !is_negated && condition.claim.is("aud") && condition.comparison == Comparison::Equals
    })
}

pub fn in_use(routes: &[Route], import: &mut Import<'_>) -> Result<InUse, String> {
    // The audiences that routes name, and whether one names none.
    let mut named: BTreeMap<usize, (Audience, bool)> = BTreeMap::new();
    for (provider, alternatives) in routes.iter().flat_map(|route| &route.verdict.tokens) {
        let (audience, takes_any) = named.entry(*provider).or_default();
        for demand in alternatives.0.iter().map(audience_demand) {
            audience
                .extend(demand.iter().flat_map(|demand| demand.condition.values.iter().cloned()));
            *takes_any |= demand.is_none();
        }
    }
    // A configuration needs a provider, even if no route does.
    if named.is_empty() {
        named.insert(0, (Audience::new(), true));
    }
    let mut all = InUse::new();
    for (provider, (named, takes_any)) in named {
        let members = import.providers.members(provider);
        let mut audience: Audience =
            members.clone().flat_map(|own| own.audiences.iter().cloned()).collect();
        let unchecked = members.clone().find(|own| own.audiences.is_empty());
        if audience.is_empty() || takes_any {
            audience.extend(named);
        }
        match unchecked.filter(|_| takes_any || audience.is_empty()).map(|own| &own.at) {
            Some(at) if import.arguments.no_audience => {
                import
                    .notes
                    .warn(format!("{at} checked no audience; its tokens must now have none"));
                audience.clear();
            }
            Some(at) if import.arguments.audience.is_empty() => {
                return Err(Arguments::ask_for_audience(at));
            }
            Some(at) => {
                import
                    .notes
                    .warn(format!("{at} checked no audience; it now demands that of --audience"));
                audience.extend(import.arguments.audience.iter().cloned());
            }
            None => {}
        }
        all.insert(provider, audience);
    }
    Ok(all)
}

/// `providers`, `token_from`, `forward` and `responses`.
pub fn write(in_use: &InUse, import: &mut Import<'_>) -> Result<Node, String> {
    let (mut providers, mut declared) = (Vec::new(), Vec::new());
    for (&position, audience) in in_use {
        let members = import.providers.members(position);
        let found = import.providers.merged.get(position).zip(members.clone().next());
        let (provider, first) = found.ok_or("the files declare no provider of tokens")?;
        if provider.issuers.is_empty() {
            return Err(first.ask_for_issuer());
        }
        let written = node!({
            "id": (provider.id.as_str()),
            "issuer": (Node::one_or_many(provider.issuers.clone())),
            "audience": (Node::one_or_many(audience.clone())),
            "no_audience": (audience.is_empty().then_some(true)),
            "clock_skew_seconds": (first.clock_skew),
            "max_lifetime_seconds": (first.max_lifetime),
        "claims": (import.providers.shared_condition(position).map(write_subjects)),
        });
        providers.push(first.keys.write(written, &provider.id, &mut import.notes));
        declared.extend(members);
    }
    let sources = sources(&declared, &mut import.notes);
    Ok(node!({
        "providers": (Node::list(providers)),
        "token_from": (Node::list(sources.iter().map(|source| write_source(source)))),
        "forward": (forward(&declared, &sources, &mut import.notes)),
        "responses": {"invalid_audience": {"status": 403}},
    }))
}

fn write_subjects(condition: &Condition) -> Node {
    let values = Node::one_or_many(condition.values.clone());
    match condition.comparison {
        Comparison::Prefix => node!({"sub": {"prefix": values}}),
        Comparison::Suffix => node!({"sub": {"suffix": values}}),
        _ => node!({"sub": values}),
    }
}

fn sources<'d>(declared: &[&'d Declared], notes: &mut Notes) -> Vec<&'d Source> {
    let mut seen = Set::default();
    let mut all: Vec<&Source> =
        declared.iter().flat_map(|own| &own.sources).filter(|own| seen.insert(*own)).collect();
    if let Some(narrower) = declared.iter().find(|own| own.sources.len() < all.len()) {
        notes.warn(format!(
            "{} looks for tokens in fewer places than other providers; now each looks in all, so its valid token also passes in their places",
            narrower.at
        ));
    }
    let bare = Source::Header { name: "authorization".to_owned(), prefix: String::new() };
    if all.contains(&&bare) {
        notes.warn("authorization took a bare token; it now also takes one after Bearer");
        all.retain(|source| **source != Source::Bearer);
    }
    if all.len() > 1 {
        notes.differ("of several tokens in a request, the first is checked and the rest removed");
    }
    all
}

fn write_source(source: &Source) -> Node {
    match source {
        Source::Bearer => node!({"header": "authorization"}),
        Source::Header { name, prefix } => {
            let prefix = (!prefix.is_empty() || name == "authorization").then_some(prefix.as_str());
            node!({"header": (name.as_str()), "prefix": prefix})
        }
        Source::Query(name) => node!({"query": (name.as_str())}),
        Source::Cookie(name) => node!({"cookie": (name.as_str())}),
    }
}

fn forward(declared: &[&Declared], sources: &[&Source], notes: &mut Notes) -> Node {
    let is_kept = declared.iter().all(|own| own.forwards_token);
    if !is_kept {
        notes.differ("forward.token: false removes every token, also where none is checked");
    }
    let mut claims: BTreeMap<&str, &str> = BTreeMap::new();
    let mut payload = None;
    for provider in declared {
        for (name, claim) in &provider.headers {
            let is_source = |source: &&Source| matches!(source, Source::Header { name: own, .. } if own == name);
            let is_reserved = RESERVED_HEADERS.contains(&name.replace(['_', '.'], "-").as_str());
            let fault = match claim {
                _ if is_reserved || sources.iter().any(is_source) => {
                    "tokengate has another use for it"
                }
                Some(claim)
                    if payload != Some(name) && claims.entry(name).or_insert(claim) == claim =>
                {
                    continue;
                }
                None if !claims.contains_key(name.as_str())
                    && *payload.get_or_insert(name) == name =>
                {
                    continue;
                }
                _ => {
                    "it conflicts with an earlier one, and a client's copy of it may now reach the backend"
                }
            };
            notes.warn(format!("{}: the header {name} is not carried over: {fault}", provider.at));
        }
    }
    if declared.array_windows().any(|[own, next]| own.headers != next.headers) {
        notes.warn("the providers set different headers; now each sets them all");
    }
    if !claims.is_empty() {
        notes.differ("in a claim's header, an array is now joined with commas, an object is JSON, and what is not ASCII is percent-encoded");
    }
    node!({"token": is_kept, "claims": (Node::map(claims)), "payload_header": (payload.cloned())})
}

/// Those that `forward` may not name, and that people do name.
const RESERVED_HEADERS: [&str; 11] = [
    "authorization",
    "cookie",
    "host",
    "x-auth-client-id",
    "x-auth-expires-at",
    "x-auth-issuer",
    "x-auth-provider",
    "x-auth-scopes",
    "x-auth-subject",
    "x-auth-tenant",
    "x-auth-token-type",
];
