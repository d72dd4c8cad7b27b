//! `HTTPRoute`s and `GRPCRoute`s: what they match, and in which order Envoy Gateway tries them.

use std::cmp::Reverse;

use super::policy::path_match;
use crate::cli::import::files::{Doc, Resource};
use crate::cli::import::model::{Context, Formula, Match, Text};

/// Smaller comes first: the kind of path, its length, and the numbers of headers and of query
/// parameters, all and exact ones.
pub type Precedence = Reverse<[usize; 6]>;

/// A rule's matches.
pub fn matches(route: &Resource<'_>, rule: &Doc) -> Vec<(Precedence, Formula)> {
    match rule.items("matches") {
        [] => vec![(Reverse([0; 6]), true.into())],
        all => all.iter().map(|own| read_match(own, route.kind == "GRPCRoute")).collect(),
    }
}

fn read_match(matcher: &Doc, is_grpc: bool) -> (Precedence, Formula) {
    let is_regex = |own: &Doc| own.text("type") == Some("RegularExpression");
    let (headers, queries) = (matcher.items("headers"), matcher.items("queryParams"));
    let method = matcher.get("method").filter(|_| !is_grpc);
    let (kind, length, path) =
        match (matcher.get("path"), matcher.get("method").filter(|_| is_grpc)) {
            (Some(path), _) => {
                let kind = if is_regex(path) {
                    1
                } else if path.text("type") == Some("Exact") {
                    2
                } else {
                    0
                };
                let length = path
                    .text("value")
                    .filter(|value| kind != 0 || *value != "/")
                    .map_or(0, str::len);
                (kind, length, path_match(path).path())
            }
            (None, Some(call)) => read_call(call, is_regex(call)),
            (None, None) => (0, 0, true.into()),
        };
    let header = |own: &Doc| {
        let text = Text::new(
            if is_regex(own) { Match::Regex } else { Match::Exact },
            own.text("value").unwrap_or_default(),
            own,
        );
        Context::default().header(own.text("name").unwrap_or_default(), Some(&text), own)
    };
    let stranger = matcher.stranger(&["path", "method", "headers", "queryParams"]);
    let tests = (headers.iter().map(header))
        .chain(
            method
                .map(|own| Text::new(Match::Exact, own.scalar().unwrap_or_default(), own).method()),
        )
        .chain(
            queries
                .iter()
                .chain(stranger)
                .map(|own| Formula::unknown(own, "no route can test the same")),
        );
    // To Envoy Gateway the method is one more header.
    let counts = |all: &[Doc], more: usize| {
        [all.len() + more, all.iter().filter(|own| !is_regex(own)).count() + more]
    };
    let ([headers, exact_headers], [queries, exact_queries]) =
        (counts(headers, method.iter().len()), counts(queries, 0));
    (
        Reverse([kind, length, headers, exact_headers, queries, exact_queries]),
        path.and(Formula::all(tests)),
    )
}

/// A gRPC service and method, as a path with its kind and length.
fn read_call(call: &Doc, is_regex: bool) -> (usize, usize, Formula) {
    let (kind, rank, path) = match (call.text("service"), call.text("method")) {
        (service, method) if is_regex => (
            Match::Regex,
            1,
            format!("/(?:{})/(?:{})", service.unwrap_or("[^/]+"), method.unwrap_or("[^/]+")),
        ),
        (Some(service), Some(method)) => (Match::Exact, 2, format!("/{service}/{method}")),
        (None, Some(method)) => {
            return (0, 0, Text::new(Match::Template, &format!("/*/{method}"), call).path());
        }
        (service, None) => (Match::Tree, 0, format!("/{}", service.unwrap_or_default())),
    };
    (rank, path.len(), Text::new(kind, &path, call).path())
}

/// The hosts that a route serves on a listener; `None` stands for all.
pub fn hostnames<'d>(route: &Resource<'d>, listener: Option<&'d str>) -> Vec<Option<&'d str>> {
    let covers = |wide: &str, name: &str| {
        wide.strip_prefix('*').is_some_and(|end| name.ends_with(end)) || wide == name
    };
    let shared = |own: &'d str| match listener {
        Some(listener) if covers(own, listener) => Some(listener),
        // A placeholder may stand for a name that fits.
        Some(listener)
            if !covers(listener, own)
                && !own.contains(['$', '{'])
                && !listener.contains(['$', '{']) =>
        {
            None
        }
        _ => Some(own),
    };
    match route.spec.texts("hostnames").as_slice() {
        [] => vec![listener],
        names => names.iter().copied().filter_map(shared).map(Some).collect(),
    }
}
