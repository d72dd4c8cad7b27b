//! Finds routes that earlier ones leave no request for.

use crate::config::{HostPattern, PathPattern, Route, Segment};
use crate::policy::split_verb;

/// Comparing every pair is quadratic; past this many routes only the first ones count as hiding.
const EARLIER_ROUTES_COMPARED: usize = 2000;

/// An earlier route that hides route `index`, if together they hide all of it.
pub fn hidden_by(routes: &[Route], index: usize, any_case: bool) -> Option<usize> {
    let route = routes.get(index)?;
    let earlier = routes.iter().enumerate().take(index.min(EARLIER_ROUTES_COMPARED));
    let mut hiding = None;
    for path in &route.paths {
        let with_path: Vec<(usize, &Route)> = earlier
            .clone()
            .filter(|(_, other)| other.paths.iter().any(|wide| covers_path(wide, path, any_case)))
            .collect();
        for method in each_or_any(&route.methods) {
            for (host, port) in each_or_any(&route.hosts)
                .flat_map(|host| each_or_any(&route.ports).map(move |port| (host, port)))
            {
                let covers = |(_, other): &&(usize, &Route)| {
                    covers(&other.methods, method, PartialEq::eq)
                        && covers(&other.hosts, host, covers_host)
                        && covers(&other.ports, port, PartialEq::eq)
                };
                hiding = Some(with_path.iter().find(covers)?.0);
            }
        }
    }
    hiding
}

/// Each item; for an empty list, which matches anything, `None`.
fn each_or_any<T>(items: &[T]) -> impl Iterator<Item = Option<&T>> {
    items.iter().map(Some).chain(items.is_empty().then_some(None))
}

/// Whether a route's list matches whatever `narrow` does.
fn covers<T>(list: &[T], narrow: Option<&T>, includes: fn(&T, &T) -> bool) -> bool {
    list.is_empty() || narrow.is_some_and(|narrow| list.iter().any(|wide| includes(wide, narrow)))
}

fn covers_path(wide: &PathPattern, narrow: &PathPattern, any_case: bool) -> bool {
    let is_long_enough = match wide.covers_below {
        true => wide.segments.len() <= narrow.segments.len(),
        false => wide.segments.len() == narrow.segments.len() && !narrow.covers_below,
    };
    let mut pairs = wide.segments.iter().zip(&narrow.segments);
    is_long_enough && pairs.all(|(wide, narrow)| covers_segment(wide, narrow, any_case))
}

fn covers_segment(wide: &Segment, narrow: &Segment, any_case: bool) -> bool {
    let same = |wide: &[u8], narrow: &[u8]| {
        wide == narrow || (any_case && wide.eq_ignore_ascii_case(narrow))
    };
    match (wide, narrow) {
        (Segment::Parameter(_), _) => true,
        (Segment::Literal(wide), Segment::Literal(narrow))
        | (Segment::Verb { verb: wide, .. }, Segment::Verb { verb: narrow, .. }) => {
            same(wide, narrow)
        }
        (Segment::Prefix(wide), Segment::Literal(narrow) | Segment::Prefix(narrow)) => {
            narrow.get(..wide.len()).is_some_and(|start| same(wide, start))
        }
        (Segment::Verb { verb, .. }, Segment::Literal(narrow)) => {
            split_verb(narrow).is_some_and(|(_, own)| same(verb, own))
        }
        _ => false,
    }
}

fn covers_host(wide: &HostPattern, narrow: &HostPattern) -> bool {
    match (wide, narrow) {
        (HostPattern::Suffix(suffix), HostPattern::Exact(name) | HostPattern::Suffix(name)) => {
            name.ends_with(suffix)
        }
        (HostPattern::Exact(_), _) => wide == narrow,
    }
}
