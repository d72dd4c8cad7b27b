//! Turns `jwt_authn`'s rules into routes that let no more through.
//!
//! Where a route matches less than its rule, the rest of the rule's requests fall to later routes.
//! Each of those then demands what the rule did as well.

use super::Import;
use super::demand::Demand;
use super::matcher::{Matcher, Paths, Requests};
use super::providers::id;
use crate::cli::generate::yaml::{Node, node};

pub struct Rule<'a> {
    /// For warnings.
    pub place: String,
    pub matcher: Matcher<'a>,
    pub demand: Demand<'a>,
}

/// Requests that an earlier rule may have matched, and that no route has taken for it.
struct Leftover<'a> {
    place: String,
    requests: Requests<'a>,
    demand: Demand<'a>,
}

/// The routes; the last matches everything. `providers` is how many the filter has.
pub fn convert(mut rules: Vec<Rule<'_>>, providers: usize, import: &mut Import<'_>) -> Node {
    let matcher = Matcher { surely: Some(Requests::ALL), possibly: None };
    rules.push(Rule { place: String::new(), matcher, demand: Demand::Nothing });
    let (mut routes, mut leftovers) = (Vec::new(), Vec::new());
    for Rule { place, matcher, demand } in rules {
        if let Some(requests) = matcher.surely {
            let is_last = requests.paths == Requests::ALL.paths
                && requests.method.or(requests.host).is_none();
            for (requests, demand) in tighten(requests, &demand, &leftovers, import) {
                routes.push(write(&requests, &demand, providers));
            }
            if is_last {
                break;
            }
        }
        leftovers.extend(matcher.possibly.map(|requests| Leftover { place, requests, demand }));
    }
    Node::list(routes)
}

/// One route for the requests, after one for each smaller tree in them that needs more.
fn tighten<'a>(
    requests: Requests<'a>,
    demand: &Demand<'a>,
    leftovers: &[Leftover<'a>],
    import: &mut Import<'_>,
) -> Vec<(Requests<'a>, Demand<'a>)> {
    let mut open: Vec<&Leftover<'a>> = leftovers.iter().collect();
    open.retain(|leftover| leftover.requests.may_overlap(&requests));
    open.retain(|leftover| demand.clone().and(&leftover.demand) != *demand);
    let mut parts: Vec<Requests<'a>> = Vec::new();
    if let Paths::Tree(own) = &requests.paths {
        let mut trees: Vec<&str> =
            open.iter().map(|leftover| leftover.requests.paths.enclosing_tree()).collect();
        trees.retain(|tree| tree.starts_with(&format!("{own}/")));
        // Descending, a tree comes before those that hold it.
        trees.sort_unstable_by(|first, second| second.cmp(first));
        trees.dedup();
        let part =
            |tree: &str| Requests { paths: Paths::Tree(tree.to_owned()), ..requests.clone() };
        parts.extend(trees.into_iter().map(part));
    }
    parts.push(requests);
    let mut routes = Vec::new();
    for part in parts {
        let mut both = demand.clone();
        for leftover in open.iter().filter(|leftover| leftover.requests.may_overlap(&part)) {
            both = both.and(&leftover.demand);
            let (path, place) = (pattern(&part.paths), &leftover.place);
            import.warn(format!("{path} also demands what {place} did, so that nothing is opened"));
        }
        if let Paths::Tree(tree) = &part.paths {
            open.retain(|leftover| leftover.requests.paths.enclosing_tree() != tree);
        }
        routes.push((part, both));
    }
    routes
}

fn pattern(paths: &Paths) -> String {
    match paths {
        Paths::Exact(path) if path.is_empty() => "/".to_owned(),
        Paths::Exact(path) => path.clone(),
        other => format!("{}/*", other.enclosing_tree()),
    }
}

fn write(requests: &Requests<'_>, demand: &Demand<'_>, providers: usize) -> Node {
    let route = node!({
        "path": (pattern(&requests.paths)),
        "methods": (requests.method),
        "hosts": (requests.host),
    });
    match demand {
        Demand::Nothing => route.with("auth", "none"),
        Demand::Token(token) if token.providers.is_empty() => route.with("auth", "deny"),
        Demand::Token(token) => {
            let ids = token.providers.iter().map(|name| id(name));
            route
                .with("auth", if token.may_be_missing { "optional" } else { "required" })
                .with("providers", (providers > 1).then(|| Node::one_or_many(ids)))
                .with("audience", Node::one_or_many(token.audience.clone()))
        }
    }
}
