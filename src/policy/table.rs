//! Finds the first route that matches, in a time that does not grow with the number of routes.

use std::borrow::Cow;

use super::path::fold_case;
use crate::collections::Map;
use crate::config::{HostPattern, Route, Segment};

/// A route, and which of its paths matched. Smaller comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hit {
    pub route: usize,
    pub path: usize,
}

/// The first hit when letter case counts, and when it does not.
#[derive(Default)]
pub struct Hits {
    pub exact: Option<Hit>,
    pub any_case: Option<Hit>,
}

/// The paths that end at one node, ascending.
#[derive(Default)]
struct Leaf {
    for_any_host: Vec<Hit>,
    for_named_hosts: Vec<Hit>,
}

/// A node of a tree of case-folded segments.
#[derive(Default)]
struct Node {
    literals: Map<Vec<u8>, Node>,
    parameter: Option<Box<Node>>,
    here: Leaf,
    here_and_below: Leaf,
}

/// The routes, indexed by path and by host.
#[derive(Default)]
pub struct Table {
    root: Node,
    /// For an exact host or a `.suffix`, its routes, ascending.
    by_host: Map<Vec<u8>, Vec<usize>>,
    longest_host: usize,
    /// The segments in the longest path.
    pub depth: usize,
}

impl Table {
    pub fn new(routes: &[Route]) -> Table {
        let mut table = Table::default();
        for (route_index, route) in routes.iter().enumerate() {
            for HostPattern::Exact(host) | HostPattern::Suffix(host) in &route.hosts {
                table.by_host.entry(host.clone()).or_default().push(route_index);
                table.longest_host = table.longest_host.max(host.len());
            }
            for (path_index, path) in route.paths.iter().enumerate() {
                table.depth = table.depth.max(path.segments.len());
                let node =
                    path.segments.iter().fold(&mut table.root, |node, segment| match segment {
                        Segment::Literal(text) => {
                            node.literals.entry(fold_case(text).into_owned()).or_default()
                        }
                        Segment::Parameter(_) => node.parameter.get_or_insert_default(),
                    });
                let leaf =
                    if path.covers_below { &mut node.here_and_below } else { &mut node.here };
                let hits = if route.hosts.is_empty() {
                    &mut leaf.for_any_host
                } else {
                    &mut leaf.for_named_hosts
                };
                hits.push(Hit { route: route_index, path: path_index });
            }
        }
        table
    }

    /// Whether any route names a host.
    pub fn has_hosts(&self) -> bool {
        !self.by_host.is_empty()
    }

    /// The lists of routes that name this host, or a domain above it.
    pub fn routes_naming(&self, host: &[u8]) -> Vec<&[usize]> {
        let starts = (0..host.len()).rev().take(self.longest_host);
        let names = starts.filter_map(|start| {
            host.get(start..).filter(|name| start == 0 || name.starts_with(b"."))
        });
        names.filter_map(|name| self.by_host.get(name)).map(Vec::as_slice).collect()
    }

    /// Looks a request up. `named` is what [`Table::routes_naming`] gave for its host.
    pub fn find(
        &self,
        routes: &[Route],
        segments: &[Cow<'_, [u8]>],
        method: &[u8],
        named: &[&[usize]],
    ) -> Hits {
        let mut search = Search { routes, segments, method, named, hits: Hits::default() };
        search.descend(&self.root, segments);
        search.hits
    }
}

struct Search<'a> {
    routes: &'a [Route],
    segments: &'a [Cow<'a, [u8]>],
    method: &'a [u8],
    named: &'a [&'a [usize]],
    hits: Hits,
}

impl Search<'_> {
    fn descend(&mut self, node: &Node, rest: &[Cow<'_, [u8]>]) {
        self.consider_leaf(&node.here_and_below);
        let Some((segment, rest)) = rest.split_first() else {
            return self.consider_leaf(&node.here);
        };
        if !node.literals.is_empty()
            && let Some(child) = node.literals.get(fold_case(segment).as_ref())
        {
            self.descend(child, rest);
        }
        if let Some(child) = node.parameter.as_ref().filter(|_| !segment.is_empty()) {
            self.descend(child, rest);
        }
    }

    fn consider_leaf(&mut self, leaf: &Leaf) {
        self.consider(leaf.for_any_host.iter());
        let hits = leaf.for_named_hosts.as_slice();
        // Many hosts can share a path, and many paths a host, so walk the shorter list.
        for &named in self.named {
            if hits.len() <= named.len() {
                self.consider(hits.iter().filter(|hit| named.binary_search(&hit.route).is_ok()));
            } else {
                self.consider(named.iter().flat_map(|&route| {
                    let from = hits.iter().skip(hits.partition_point(|hit| hit.route < route));
                    from.take_while(move |hit| hit.route == route)
                }));
            }
        }
    }

    /// Takes ascending hits until none can be better than what is known.
    fn consider<'h>(&mut self, hits: impl Iterator<Item = &'h Hit>) {
        for &hit in hits {
            if self.hits.exact.is_some_and(|known| known <= hit) {
                return;
            }
            let route = self.routes.get(hit.route).filter(|route| route.allows_method(self.method));
            let Some(path) = route.and_then(|route| route.paths.get(hit.path)) else { continue };
            self.hits.any_case = Some(self.hits.any_case.map_or(hit, |known| known.min(hit)));
            let is_exact =
                path.segments.iter().zip(self.segments).all(|(wanted, found)| match wanted {
                    Segment::Literal(text) => text == found.as_ref(),
                    Segment::Parameter(_) => true,
                });
            if is_exact {
                self.hits.exact = Some(hit);
            }
        }
    }
}
