//! The routes for one host: as few as give each path and method its verdict.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::Compiler;
use super::narrow::Narrower;
use super::regions::{self, Region};
use super::route::Route;
use super::verdict::{self, Auth, Ruling, Verdict};
use crate::cli::import::model::{Dimension, Formula, Pattern, Request, Segment};
use crate::cli::import::notes::Remark;
use crate::collections::{Map, Set};

/// The rulings on one region's paths.
struct Table {
    by_method: BTreeMap<String, Ruling>,
    otherwise: Ruling,
}

impl Table {
    fn ruling(&self, method: Option<&str>) -> &Ruling {
        method.and_then(|method| self.by_method.get(method)).unwrap_or(&self.otherwise)
    }
}

impl Compiler<'_, '_> {
    /// The last route matches everything.
    pub(super) fn by_path(&mut self, formula: &Formula) -> Result<Vec<Route>, String> {
        let narrower = Narrower::new(formula, Dimension::Path, self.work)?;
        for question in &narrower.questions {
            if let Request::Path { ignores_case, .. } = **question {
                *if ignores_case { &mut self.ignores_case } else { &mut self.minds_case } = true;
            }
        }
        let regions = regions::divide(&narrower.questions, self.work)?;
        let mut routes: Vec<Vec<Route>> = vec![Vec::new(); regions.len()];
        // Wider regions first, since a region needs routes only where theirs would be wrong for it.
        for (number, region) in regions.iter().enumerate().rev() {
            if !region.pattern.is_writable() {
                continue;
            }
            let cases = region.answers.iter().map(|answer| narrower.narrow(answer, self.work));
            let table = self.by_method(&cases.collect::<Result<Vec<_>, _>>()?, region)?;
            let later: Vec<&Route> =
                region.containers.iter().filter_map(|&own| routes.get(own)).flatten().collect();
            let needed = needed(&region.pattern, &table, &later);
            routes.get_mut(number).into_iter().for_each(|own| own.clone_from(&needed));
        }
        let routes = merged(&regions, routes);
        self.name_case_twins(&routes);
        Ok(routes)
    }

    fn by_method(&mut self, cases: &[Formula], region: &Region) -> Result<Table, String> {
        let narrowers = cases.iter().map(|case| Narrower::new(case, Dimension::Method, self.work));
        let narrowers = narrowers.collect::<Result<Vec<_>, _>>()?;
        let name = |question: &Rc<Request>| match &**question {
            Request::Method(name) => Some(name.clone()),
            _ => None,
        };
        let names: BTreeSet<String> =
            narrowers.iter().flat_map(|own| &own.questions).filter_map(name).collect();
        let mut rule = |method: Option<&String>| {
            let cases = narrowers.iter().map(|own| {
                self.work.spend(own.questions.len())?;
                let asked =
                    own.questions.iter().position(|question| name(question).as_ref() == method);
                own.narrow(asked.as_slice(), self.work)
            });
            let ruling =
                verdict::rule(&cases.collect::<Result<Vec<_>, _>>()?, self.import, self.work)?;
            if let Some(origin) = ruling.origins.first().filter(|_| ruling.is_compromise) {
                let (pattern, place) = (&region.pattern, origin.place.clone());
                if region.has_strays {
                    let text = format!(
                        "no route can match just where this rule overlaps another in {pattern}, so all of that demands what both did"
                    );
                    self.import.notes.lose(&Remark { place, text });
                } else {
                    self.slashes.entry(pattern.clone()).or_insert(place);
                }
            }
            Ok::<_, String>(ruling)
        };
        let by_method = names.iter().map(|name| Ok((name.clone(), rule(Some(name))?)));
        let table =
            Table { by_method: by_method.collect::<Result<_, String>>()?, otherwise: rule(None)? };
        let options = table.ruling(Some("OPTIONS"));
        self.refuses_a_preflight |= !options.allows_preflight && options.verdict.auth != Auth::Deny;
        self.lets_a_preflight_by |=
            options.allows_preflight && options.verdict.auth == Auth::Required;
        Ok(table)
    }

    /// Of two routes whose paths differ only in letter case, the later one's are `ambiguous_path`.
    fn name_case_twins(&mut self, routes: &[Route]) {
        let mut spellings: Map<String, String> = Map::default();
        for route in routes {
            for path in route.paths.iter().map(Pattern::to_string) {
                let first = spellings.entry(path.to_lowercase()).or_insert(path.clone());
                if let Some(origin) = route.origins.first().filter(|_| *first != path) {
                    let text = format!(
                        "{path} is {first} in another letter case, so it is ambiguous_path"
                    );
                    self.import.notes.lose(&Remark { place: origin.place.clone(), text });
                }
            }
        }
    }
}

/// The routes that a region needs ahead of the `later` ones that contain it.
fn needed(pattern: &Pattern, table: &Table, later: &[&Route]) -> Vec<Route> {
    let route = |methods: Vec<String>, ruling: &Ruling| Route {
        ports: Vec::new(),
        hosts: Vec::new(),
        paths: vec![pattern.clone()],
        methods,
        verdict: Rc::clone(&ruling.verdict),
        origins: ruling.origins.clone(),
    };
    let inherited =
        |method| later.iter().find(|route| route.takes(method)).map(|route| &route.verdict);
    let mut named: BTreeSet<&str> = table.by_method.keys().map(String::as_str).collect();
    named.extend(later.iter().flat_map(|route| &route.methods).map(String::as_str));
    named.insert("HEAD");
    let verdict = |method| &table.ruling(Some(method)).verdict;
    let otherwise = &table.otherwise.verdict;
    let (mut wrong, mut special) = (named.clone(), named);
    wrong.retain(|&method| inherited(Some(method)) != Some(verdict(method)));
    special.retain(|&method| verdict(method) != otherwise);
    let needs_all = inherited(None) != Some(otherwise) || (special.is_empty() && !wrong.is_empty());
    let mut methods = if needs_all { special } else { wrong };
    let mut routes: Vec<Route> = Vec::new();
    // A route for GET takes HEAD too, unless an earlier one does.
    if methods.contains("GET") {
        methods.remove("HEAD");
        if verdict("HEAD") != verdict("GET") {
            routes.push(route(vec!["HEAD".to_owned()], table.ruling(Some("HEAD"))));
        }
    }
    for method in methods {
        let ruling = table.ruling(Some(method));
        match routes.iter_mut().find(|route| route.verdict == ruling.verdict) {
            Some(same) => {
                same.methods.push(method.to_owned());
                same.origins.extend(ruling.origins.iter().cloned());
            }
            None => routes.push(route(vec![method.to_owned()], ruling)),
        }
    }
    routes.extend(needs_all.then(|| route(Vec::new(), &table.otherwise)));
    routes
}

/// Gives a route's path to an earlier route that says the same, if none between them could take
/// one of its requests.
fn merged(regions: &[Region], routes: Vec<Vec<Route>>) -> Vec<Route> {
    let mut all: Vec<Route> = Vec::new();
    let mut latest: Map<(Vec<String>, Rc<Verdict>), usize> = Map::default();
    // For each region, where its routes went.
    let mut positions: Vec<Vec<usize>> = Vec::new();
    for (region, routes) in regions.iter().zip(routes) {
        let mut own = Vec::new();
        for route in routes {
            let earlier = region
                .rivals
                .iter()
                .filter_map(|&rival| positions.get(rival))
                .flatten()
                .chain(&own);
            let is_in_the_way =
                |&&at: &&usize| all.get(at).is_some_and(|other| other.shares_a_method(&route));
            let floor = earlier.filter(is_in_the_way).max().copied().unwrap_or(0);
            let key = (route.methods.clone(), Rc::clone(&route.verdict));
            let is_last = region.pattern == Pattern::EVERYTHING;
            let position = latest
                .get(&key)
                .copied()
                .filter(|&at| at >= floor && !is_last)
                .unwrap_or(all.len());
            latest.insert(key, position);
            own.push(position);
            match all.get_mut(position) {
                Some(same) => {
                    same.paths.extend(route.paths);
                    same.origins.extend(route.origins);
                }
                None => all.push(route),
            }
        }
        positions.push(own);
    }
    all.iter_mut().for_each(|route| join_trees(&mut route.paths));
    all
}

/// `/a` and `/a/{any}/*` are `/a/*`.
fn join_trees(paths: &mut Vec<Pattern>) {
    let all: Set<Pattern> = paths.iter().cloned().collect();
    let mut joined = Set::default();
    for path in paths.iter_mut().filter(|path| !path.covers_below) {
        let inside = Pattern {
            segments: [path.segments.as_slice(), &[Segment::ANY]].concat(),
            covers_below: true,
        };
        if all.contains(&inside) {
            path.covers_below = true;
            joined.insert(inside);
        }
    }
    paths.retain(|path| !joined.contains(path));
}
