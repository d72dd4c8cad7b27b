//! Finds routes that earlier ones leave no request for.

use crate::config::{HostPattern, PathPattern, Route, Segment};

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
            for host in each_or_any(&route.hosts) {
                let covers = |(_, other): &&(usize, &Route)| {
                    let has_method = method.map_or(other.methods.is_empty(), |method| {
                        other.allows_method(method.as_bytes())
                    });
                    has_method
                        && (other.hosts.is_empty()
                            || host.is_some_and(|host| {
                                other.hosts.iter().any(|wide| covers_host(wide, host))
                            }))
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

fn covers_path(wide: &PathPattern, narrow: &PathPattern, any_case: bool) -> bool {
    let is_long_enough = match wide.covers_below {
        true => wide.segments.len() <= narrow.segments.len(),
        false => wide.segments.len() == narrow.segments.len() && !narrow.covers_below,
    };
    is_long_enough
        && wide.segments.iter().zip(&narrow.segments).all(|pair| match pair {
            (Segment::Parameter(_), _) => true,
            (Segment::Literal(wide), Segment::Literal(narrow)) => {
                wide == narrow || (any_case && wide.eq_ignore_ascii_case(narrow))
            }
            (Segment::Literal(_), Segment::Parameter(_)) => false,
        })
}

fn covers_host(wide: &HostPattern, narrow: &HostPattern) -> bool {
    match (wide, narrow) {
        (HostPattern::Suffix(suffix), HostPattern::Exact(name) | HostPattern::Suffix(name)) => {
            name.ends_with(suffix)
        }
        (HostPattern::Exact(_), _) => wide == narrow,
    }
}
