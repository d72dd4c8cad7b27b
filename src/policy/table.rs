//! Finds the first route that matches, in a time that does not grow with the number of routes.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::path::{fold_case, split_verb};
use crate::collections::Map;
use crate::config::{HostPattern, Route, Segment};
use crate::request::Request;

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
    for_any_host_and_port: Vec<Hit>,
    for_named_hosts: Vec<Hit>,
    for_named_ports: Vec<Hit>,
}

/// A node of a tree of case-folded segments.
#[derive(Default)]
struct Node {
    literals: Map<Vec<u8>, Node>,
    parameter: Option<Box<Node>>,
    prefixes: Map<Vec<u8>, Node>,
    prefix_lengths: BTreeSet<usize>,
    verbs: Map<Vec<u8>, Node>,
    here: Leaf,
    here_and_below: Leaf,
}

impl Node {
    fn child(&mut self, segment: &Segment) -> &mut Node {
        let (children, text) = match segment {
            Segment::Parameter(_) => return self.parameter.get_or_insert_default(),
            Segment::Literal(text) => (&mut self.literals, text),
            Segment::Verb { verb, .. } => (&mut self.verbs, verb),
            Segment::Prefix(text) => {
                self.prefix_lengths.insert(fold_case(text).len());
                (&mut self.prefixes, text)
            }
        };
        children.entry(fold_case(text).into_owned()).or_default()
    }
}

/// The routes, indexed by path, host and port.
#[derive(Default)]
pub struct Table {
    root: Node,
    /// For an exact host or a `.suffix`, its routes, ascending.
    by_host: Map<Vec<u8>, Vec<usize>>,
    by_port: Map<u16, Vec<usize>>,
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
            for &port in &route.ports {
                table.by_port.entry(port).or_default().push(route_index);
            }
            for (path_index, path) in route.paths.iter().enumerate() {
                table.depth = table.depth.max(path.segments.len());
                let node = path.segments.iter().fold(&mut table.root, Node::child);
                let leaf =
                    if path.covers_below { &mut node.here_and_below } else { &mut node.here };
                let hits = match (route.hosts.is_empty(), route.ports.is_empty()) {
                    (true, true) => &mut leaf.for_any_host_and_port,
                    (true, false) => &mut leaf.for_named_ports,
                    (false, _) => &mut leaf.for_named_hosts,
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
    fn routes_naming(&self, host: &[u8]) -> Vec<&[usize]> {
        let starts = (0..host.len()).rev().take(self.longest_host);
        let names = starts.filter_map(|start| {
            host.get(start..).filter(|name| start == 0 || name.starts_with(b"."))
        });
        names.filter_map(|name| self.by_host.get(name)).map(Vec::as_slice).collect()
    }
}

/// What stays the same for all readings of a request's path.
pub struct Query<'a> {
    table: &'a Table,
    routes: &'a [Route],
    method: &'a [u8],
    naming_host: Vec<&'a [usize]>,
    /// Where it is unknown, every route's `ports` match, so that none is skipped unnoticed.
    pub port: Option<u16>,
}

impl<'a> Query<'a> {
    pub fn new(table: &'a Table, routes: &'a [Route], request: &Request<'a>) -> Query<'a> {
        let naming_host =
            if table.has_hosts() { table.routes_naming(&request.host()) } else { Vec::new() };
        let port = if table.by_port.is_empty() { None } else { (request.port)() };
        Query { table, routes, method: request.method, naming_host, port }
    }

    pub fn find(&self, segments: &[Cow<'_, [u8]>]) -> Hits {
        let mut search = Search { query: self, segments, hits: Hits::default() };
        search.descend(&self.table.root, segments);
        search.hits
    }

    fn fits(&self, route: &Route) -> bool {
        route.allows_method(self.method)
            && (route.ports.is_empty() || self.port.is_none_or(|port| route.ports.contains(&port)))
    }
}

struct Search<'a> {
    query: &'a Query<'a>,
    segments: &'a [Cow<'a, [u8]>],
    hits: Hits,
}

impl Search<'_> {
    fn descend(&mut self, node: &Node, rest: &[Cow<'_, [u8]>]) {
        self.consider_leaf(&node.here_and_below);
        let Some((segment, rest)) = rest.split_first() else {
            return self.consider_leaf(&node.here);
        };
        if let Some(child) = node.parameter.as_ref().filter(|_| !segment.is_empty()) {
            self.descend(child, rest);
        }
        if node.literals.is_empty() && node.prefixes.is_empty() && node.verbs.is_empty() {
            return;
        }
        let folded = fold_case(segment);
        if let Some(child) = node.literals.get(folded.as_ref()) {
            self.descend(child, rest);
        }
        for prefix in node.prefix_lengths.iter().map_while(|&length| folded.get(..length)) {
            if let Some(child) = node.prefixes.get(prefix) {
                self.descend(child, rest);
            }
        }
        if !node.verbs.is_empty()
            && let Some(child) = split_verb(&folded).and_then(|(_, verb)| node.verbs.get(verb))
        {
            self.descend(child, rest);
        }
    }

    fn consider_leaf(&mut self, leaf: &Leaf) {
        let query = self.query;
        self.consider(leaf.for_any_host_and_port.iter());
        for named in &query.naming_host {
            self.consider_among(&leaf.for_named_hosts, named);
        }
        match query.port.map(|port| query.table.by_port.get(&port)) {
            Some(Some(named)) => self.consider_among(&leaf.for_named_ports, named),
            Some(None) => {}
            None => self.consider(leaf.for_named_ports.iter()),
        }
    }

    /// Many hosts or ports can share a path, and many paths one of those, so walk the shorter list.
    fn consider_among(&mut self, hits: &[Hit], routes: &[usize]) {
        if hits.len() <= routes.len() {
            self.consider(hits.iter().filter(|hit| routes.binary_search(&hit.route).is_ok()));
        } else {
            self.consider(routes.iter().flat_map(|&route| {
                let from = hits.iter().skip(hits.partition_point(|hit| hit.route < route));
                from.take_while(move |hit| hit.route == route)
            }));
        }
    }

    /// Takes ascending hits until none can be better than what is known.
    fn consider<'h>(&mut self, hits: impl Iterator<Item = &'h Hit>) {
        for &hit in hits {
            if self.hits.exact.is_some_and(|known| known <= hit) {
                return;
            }
            let route = self.query.routes.get(hit.route).filter(|route| self.query.fits(route));
            let Some(path) = route.and_then(|route| route.paths.get(hit.path)) else { continue };
            self.hits.any_case = Some(self.hits.any_case.map_or(hit, |known| known.min(hit)));
            let is_exact =
                path.segments.iter().zip(self.segments).all(|(wanted, found)| match wanted {
                    Segment::Literal(text) => text == found.as_ref(),
                    Segment::Parameter(_) => true,
                    Segment::Prefix(text) => found.starts_with(text),
                    Segment::Verb { verb, .. } => {
                        split_verb(found).is_some_and(|(_, own)| own == verb)
                    }
                });
            if is_exact {
                self.hits.exact = Some(hit);
            }
        }
    }
}
