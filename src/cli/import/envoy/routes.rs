//! The settings that Envoy's routes give a filter.

use std::collections::BTreeMap;

use super::filter::{Filter, unwrapped};
use super::matchers;
use crate::cli::import::files::Doc;
use crate::cli::import::model::{Formula, Host, Match, Origin, Request, Text};

/// What a route says to a filter.
pub enum Setting<'d> {
    Off,
    /// A message for the filter.
    Own(&'d Doc),
}

/// Translates a setting.
pub type Reader<'r> = dyn FnMut(Setting<'_>) -> Result<Formula, String> + 'r;

/// For some requests: what the routes' settings demand, and whether the filter's own apply instead.
#[derive(Clone)]
struct Outcome {
    demand: Formula,
    is_left_to_filter: Formula,
}

struct Routes<'r, 'd> {
    filter: &'r Filter<'d>,
    read: &'r mut Reader<'r>,
}

/// What a filter demands behind a route table. `usual` is what it does by its own settings.
pub fn apply<'r>(
    table: &Doc,
    filter: &'r Filter<'_>,
    usual: Formula,
    read: &'r mut Reader<'r>,
) -> Result<Formula, String> {
    let mut routes = Routes { filter, read };
    let mut is_mentioned = false;
    table.walk(&mut |doc| {
        is_mentioned |= routes.setting(doc).is_some();
        !is_mentioned
    });
    let unset = match filter.entry.is_on("disabled") {
        true => Outcome::of((routes.read)(Setting::Off)?),
        false => Outcome::left_to_filter(),
    };
    let outcome = if is_mentioned { routes.table(table, &unset)? } else { unset };
    Ok(outcome.demand.and(outcome.is_left_to_filter.negated().or(usual)))
}

/// The settings that some route gives a filter, where it is not known which route.
pub fn settings_in<'d>(doc: &'d Doc, filter: &Filter<'_>) -> Vec<&'d Doc> {
    let mut found = Vec::new();
    doc.walk(&mut |doc| {
        found.extend(
            entries(doc)
                .filter(|own| own.name == filter.name || own.name == filter.kind.usual_name()),
        );
        true
    });
    found
}

fn entries(level: &Doc) -> impl Iterator<Item = &Doc> {
    level.entries("typed_per_filter_config").iter().chain(level.entries("per_filter_config"))
}

/// `None` where it only turns the filter on.
pub fn read_setting(entry: &Doc) -> Option<Setting<'_>> {
    match unwrapped(entry) {
        (url, wrapper) if url.ends_with(".FilterConfig") && wrapper.is_on("disabled") => {
            Some(Setting::Off)
        }
        (url, wrapper) if url.ends_with(".FilterConfig") => wrapper
            .get("config")
            .filter(|own| !own.members().is_empty())
            .map(|own| Setting::Own(unwrapped(own).1)),
        (_, own) => Some(Setting::Own(own)),
    }
}

impl Outcome {
    fn of(demand: Formula) -> Outcome {
        Outcome { demand, is_left_to_filter: false.into() }
    }

    fn left_to_filter() -> Outcome {
        Outcome { demand: true.into(), is_left_to_filter: true.into() }
    }

    /// Where any of these may be the one.
    fn strictest(all: Vec<Outcome>) -> Outcome {
        let (demands, left): (Vec<_>, Vec<_>) =
            all.into_iter().map(|own| (own.demand, own.is_left_to_filter)).unzip();
        Outcome { demand: Formula::all(demands), is_left_to_filter: Formula::any(left) }
    }

    fn first(arms: Vec<(Formula, Outcome, Option<Origin>)>) -> Outcome {
        let left =
            arms.iter().map(|(test, own, _)| (test.clone(), own.is_left_to_filter.clone(), None));
        let is_left_to_filter = Formula::first(left);
        Outcome {
            demand: Formula::first(
                arms.into_iter().map(|(test, own, origin)| (test, own.demand, origin)),
            ),
            is_left_to_filter,
        }
    }
}

impl Routes<'_, '_> {
    fn setting<'l>(&self, level: &'l Doc) -> Option<&'l Doc> {
        let named = |name: &str| entries(level).find(|entry| entry.name == name);
        named(self.filter.name).or_else(|| named(self.filter.kind.usual_name()))
    }

    /// The outcome at one level: its own setting's, else that of the level around it.
    fn level(&mut self, level: &Doc, outer: &Outcome) -> Result<Outcome, String> {
        let Some(entry) = self.setting(level) else { return Ok(outer.clone()) };
        let own = match read_setting(entry) {
            Some(setting) => Outcome::of((self.read)(setting)?),
            None => Outcome::left_to_filter(),
        };
        let origin = Some(level.origin());
        let own = Outcome { demand: Formula::first([(true.into(), own.demand, origin)]), ..own };
        // Only older Envoys also look under the filter's usual name.
        Ok(if entry.name == self.filter.name {
            own
        } else {
            Outcome::strictest(vec![own, outer.clone()])
        })
    }

    fn table(&mut self, table: &Doc, unset: &Outcome) -> Result<Outcome, String> {
        let outer = self.level(table, unset)?;
        // A route cannot see the port in `host`, so virtual hosts that differ only in it go together.
        let mut by_host: BTreeMap<Host, Vec<Outcome>> = BTreeMap::new();
        let (mut suffixes, mut prefixes, mut otherwise) = (Vec::new(), Vec::new(), None);
        for virtual_host in table.items("virtual_hosts") {
            let outcome = self.virtual_host(virtual_host, &outer, unset)?;
            let mut hosts = Vec::new();
            for domain in virtual_host.items("domains") {
                let written = domain.scalar().unwrap_or_default();
                let partial =
                    |kind, text| (Text::new(kind, text, domain).host(), outcome.clone(), None);
                match (Host::read(written), written.strip_prefix('*'), written.strip_suffix('*')) {
                    (Some((host, _)), ..) => hosts.push(host),
                    (_, Some(""), _) => otherwise = Some(outcome.clone()),
                    (_, Some(end), _) => suffixes.push((end.len(), partial(Match::Suffix, end))),
                    (_, _, Some(start)) => {
                        prefixes.push((start.len(), partial(Match::Prefix, start)))
                    }
                    _ => suffixes.push((usize::MAX, partial(Match::Exact, written))),
                }
            }
            hosts.sort_unstable();
            hosts.dedup();
            hosts
                .into_iter()
                .for_each(|host| by_host.entry(host).or_default().push(outcome.clone()));
        }
        for (host, outcomes) in by_host {
            let length = if host.is_wildcard { host.name.len() + 1 } else { usize::MAX - 1 };
            suffixes.push((
                length,
                (Request::Host(host, None).into(), Outcome::strictest(outcomes), None),
            ));
        }
        // Envoy takes an exact name, then the longest suffix, then the longest prefix.
        suffixes.sort_by_key(|(length, _)| std::cmp::Reverse(*length));
        prefixes.sort_by_key(|(length, _)| std::cmp::Reverse(*length));
        let arms = suffixes.into_iter().chain(prefixes).map(|(_, arm)| arm);
        Ok(Outcome::first(
            arms.chain([(true.into(), otherwise.unwrap_or(unset.clone()), None)]).collect(),
        ))
    }

    fn virtual_host(
        &mut self,
        virtual_host: &Doc,
        outer: &Outcome,
        unset: &Outcome,
    ) -> Result<Outcome, String> {
        let outer = self.level(virtual_host, outer)?;
        let mut arms = Vec::new();
        for route in virtual_host.items("routes") {
            let test = route
                .get("match")
                .map_or_else(|| matchers::not_understood(route), |own| matchers::route(own, false));
            let own = self.level(route, &outer)?;
            let clusters = route
                .at(&["route", "weighted_clusters"])
                .into_iter()
                .flat_map(|own| own.items("clusters"));
            let weighted =
                clusters.map(|cluster| self.level(cluster, &own)).collect::<Result<Vec<_>, _>>()?;
            arms.push((
                test,
                if weighted.is_empty() { own } else { Outcome::strictest(weighted) },
                None,
            ));
        }
        if let Some(matcher) = virtual_host.get("matcher") {
            let mut levels = vec![matcher];
            matcher.walk(&mut |doc| {
                levels.extend(self.setting(doc).map(|_| doc));
                true
            });
            for level in levels {
                arms.push((matchers::not_understood(matcher), self.level(level, &outer)?, None));
            }
        }
        // With no route the filter goes by its own settings, and then Envoy answers 404.
        arms.push((true.into(), unset.clone(), None));
        Ok(Outcome::first(arms))
    }
}
