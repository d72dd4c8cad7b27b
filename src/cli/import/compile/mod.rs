//! Turns a formula into routes that allow no request which it could refuse.
//!
//! It splits the requests by port, then host, path and method. What is left of the formula then
//! asks only about the token, and becomes a route's demands.

mod alternatives;
mod narrow;
mod path_index;
mod paths;
mod regions;
mod route;
mod tokens;
mod verdict;
mod work;

use std::collections::{BTreeMap, BTreeSet};

pub use alternatives::{Alternative, Demand};
pub use route::Route;
pub use verdict::Auth;
pub use work::Work;

use self::narrow::Narrower;
use super::model::{Dimension, Formula, Host, Import, Pattern, Request};
use super::notes::{Place, Remark, some_of};
use crate::collections::Map;

pub struct Compiled {
    /// The last matches everything.
    pub routes: Vec<Route>,
    pub allows_preflight: bool,
    pub ignores_case: bool,
}

struct Compiler<'a, 'i> {
    import: &'a mut Import<'i>,
    work: &'a Work,
    /// The paths that the original treats otherwise with a final slash, and where it says so.
    slashes: BTreeMap<Pattern, Place>,
    /// Whether some paths are matched in any letter case, and whether some are not.
    ignores_case: bool,
    minds_case: bool,
    /// Whether the original refuses a preflight that `allow_cors_preflight` would let through, and
    /// whether it lets one through that would be refused without.
    refuses_a_preflight: bool,
    lets_a_preflight_by: bool,
}

pub fn compile(
    formula: &Formula,
    import: &mut Import<'_>,
    work: &Work,
) -> Result<Compiled, String> {
    let mut compiler = Compiler {
        import,
        work,
        slashes: BTreeMap::new(),
        ignores_case: false,
        minds_case: false,
        refuses_a_preflight: false,
        lets_a_preflight_by: false,
    };
    let routes = compiler.by_port(formula)?;
    let notes = &mut compiler.import.notes;
    if let Some(place) = compiler.slashes.values().min().cloned() {
        let paths = some_of(compiler.slashes.keys());
        let text =
            format!("a route cannot tell /a from /a/, so these demand what both did: {paths}");
        notes.lose_little(Remark { place, text });
    }
    if let Some(place) =
        routes.iter().flat_map(|route| &route.origins).map(|origin| &origin.place).min()
    {
        let mut lose =
            |text: &str| notes.lose(&Remark { place: place.clone(), text: text.to_owned() });
        if compiler.lets_a_preflight_by && compiler.refuses_a_preflight {
            lose(
                "bypass_cors_preflight is not carried over: other rules refuse some preflights, and allow_cors_preflight would pass them all",
            );
        }
        if compiler.ignores_case && compiler.minds_case {
            lose(
                "only some rules take any letter case; another is now ambiguous_path, unless you set case_insensitive_paths",
            );
        }
    }
    Ok(Compiled {
        routes,
        allows_preflight: compiler.lets_a_preflight_by && !compiler.refuses_a_preflight,
        ignores_case: compiler.ignores_case && !compiler.minds_case,
    })
}

impl Compiler<'_, '_> {
    fn by_port(&mut self, formula: &Formula) -> Result<Vec<Route>, String> {
        let narrower = Narrower::new(formula, Dimension::Port, self.work)?;
        let otherwise = self.by_host(&narrower.narrow(&[], self.work)?)?;
        let mut blocks = Vec::new();
        for (position, question) in narrower.questions.iter().enumerate() {
            if let Request::Port(port) = **question {
                let routes = self.by_host(&narrower.narrow(&[position], self.work)?)?;
                blocks.push((port, ahead_of(&routes, &otherwise)));
            }
        }
        let named = joined(&blocks).flat_map(|(ports, routes)| {
            routes.into_iter().map(move |route| Route { ports: ports.clone(), ..route })
        });
        Ok(named.chain(otherwise).collect())
    }

    fn by_host(&mut self, formula: &Formula) -> Result<Vec<Route>, String> {
        let narrower = Narrower::new(formula, Dimension::Host, self.work)?;
        let mut asked: BTreeMap<&Host, Vec<(usize, Option<u16>)>> = BTreeMap::new();
        for (position, question) in narrower.questions.iter().enumerate() {
            if let Request::Host(host, port) = &**question {
                asked.entry(host).or_default().push((position, *port));
            }
        }
        let otherwise = self.by_path(&narrower.narrow(&[], self.work)?)?;
        let mut by_host: BTreeMap<&Host, Vec<Route>> = BTreeMap::new();
        for &host in asked.keys() {
            let around = host.above().chain([host.clone()]).filter_map(|own| asked.get(&own));
            let questions: Vec<(usize, Option<u16>)> = around.flatten().copied().collect();
            // A route cannot see the port in `host`, so it must do for each one that is named.
            let mut ports: BTreeSet<Option<u16>> =
                questions.iter().filter_map(|(_, port)| port.map(Some)).collect();
            ports.extend(ports.is_empty().then_some(None));
            let cases = ports.into_iter().map(|port| {
                let holding = questions.iter().filter(|(_, own)| own.is_none() || *own == port);
                narrower
                    .narrow(&holding.map(|(position, _)| *position).collect::<Vec<_>>(), self.work)
            });
            by_host
                .insert(host, self.by_path(&Formula::all(cases.collect::<Result<Vec<_>, _>>()?))?);
        }
        let block = |(&host, routes): (&&Host, &Vec<Route>)| {
            let wider = host.above().find_map(|own| by_host.get(&own));
            (host.clone(), ahead_of(routes, wider.unwrap_or(&otherwise)))
        };
        let mut blocks: Vec<(Host, Vec<Route>)> = by_host.iter().map(block).collect();
        blocks.sort_by_key(|(host, _)| host.breadth());
        // Hosts of one breadth share no request, so their order is free.
        let named =
            blocks.chunk_by(|(own, _), (next, _)| own.breadth() == next.breadth()).flat_map(joined);
        let named = named.flat_map(|(hosts, routes)| {
            routes.into_iter().map(move |route| Route { hosts: hosts.clone(), ..route })
        });
        Ok(named.chain(otherwise).collect())
    }
}

/// Those of the routes that are needed if the `later` ones follow.
fn ahead_of(routes: &[Route], later: &[Route]) -> Vec<Route> {
    let meanings: Vec<_> = routes.iter().map(Route::meaning).collect();
    let later: Vec<_> = later.iter().map(Route::meaning).collect();
    let count = meanings.strip_suffix(later.as_slice()).map_or(routes.len(), <[_]>::len);
    routes.iter().take(count).cloned().collect()
}

/// Gives the ports or hosts whose routes are the same one list of routes.
fn joined<K: Clone>(blocks: &[(K, Vec<Route>)]) -> std::vec::IntoIter<(Vec<K>, Vec<Route>)> {
    let mut all: Vec<(Vec<K>, Vec<Route>)> = Vec::new();
    let mut positions = Map::default();
    for (key, routes) in blocks {
        let meaning: Vec<_> = routes.iter().map(Route::meaning).collect();
        let position = *positions.entry(meaning).or_insert(all.len());
        let Some((keys, same)) = all.get_mut(position) else {
            all.push((vec![key.clone()], routes.clone()));
            continue;
        };
        keys.push(key.clone());
        same.iter_mut()
            .zip(routes)
            .for_each(|(own, other)| own.origins.extend(other.origins.iter().cloned()));
    }
    all.into_iter()
}
