//! Envoy Gateway: `SecurityPolicy`, and the listeners and routes that it targets.

mod attachment;
mod policy;
mod routes;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use self::attachment::{Key, Listener, Site, key};
use self::routes::Precedence;
use super::compile::Work;
use super::files::{Doc, Files, Resource, settle_namespaces, without_repeats};
use super::model::{Choice, Formula, Import, Match, Operator, Origin, Text};
use super::notes::Notes;
use crate::collections::Map;

const ENVOY_GATEWAY: &str = "gateway.envoyproxy.io";
const GATEWAY_API: &str = "gateway.networking.k8s.io";
/// In a pod, Envoy listens this far above a port that would need privileges.
const PORT_SHIFT: u16 = 10_000;
const FIRST_FREE_PORT: u16 = 1024;

/// One choice for each Gateway on which a policy checks tokens.
pub fn choices<'d>(
    files: &'d Files,
    notes: &mut Notes,
    work: &Work,
) -> Result<Vec<Choice<'d>>, String> {
    let resources = files.resources();
    let is_policy = |own: &Resource<'_>| own.is(ENVOY_GATEWAY, "SecurityPolicy");
    if !resources.iter().any(|own| is_policy(own) && own.spec.get("jwt").is_some()) {
        return Ok(Vec::new());
    }
    let is_related = |own: &Resource<'_>| {
        is_policy(own)
            || ["Gateway", "HTTPRoute", "GRPCRoute"].iter().any(|kind| own.is(GATEWAY_API, kind))
    };
    let (mut related, others): (Vec<_>, Vec<_>) = resources.into_iter().partition(is_related);
    settle_namespaces(&mut related);
    let mut related = without_repeats(related, notes)?;
    related.sort_by_key(|own| (created(own), own.namespace, own.name));
    let of_kind = |all: &[Resource<'d>], end| {
        all.iter().filter(|own| own.kind.ends_with(end)).copied().collect()
    };
    let mut site = Site {
        policies: of_kind(&related, "SecurityPolicy"),
        routes: of_kind(&related, "Route"),
        gateways: of_kind(&related, "Gateway"),
        namespaces: of_kind(&others, "Namespace"),
        targeting: Map::default(),
        strays: BTreeSet::new(),
    };
    work.spend(
        site.policies
            .iter()
            .map(|own| own.spec.items("targetSelectors").len() * related.len())
            .sum(),
    )?;
    site.attach_policies();
    let site = Rc::new(site);
    let mut gateways = site.gateway_keys();
    gateways.extend(gateways.is_empty().then_some(("Gateway", "", "")));
    work.spend(gateways.len() * related.len())?;
    let choice = |gateway @ (_, namespace, name): Key<'d>| {
        let (site, names) =
            (Rc::clone(&site), vec![name.to_owned(), format!("{namespace}/{name}")]);
        let read = move |import: &mut Import<'_>| {
            Reader { site: &site, gateway, read: Map::default(), import }.gateway()
        };
        Choice { names, ..Choice::new(format!("the Gateway {namespace}/{name}"), read) }
    };
    Ok(gateways.into_iter().filter(|&gateway| checks_tokens(&site, gateway)).map(choice).collect())
}

fn created<'d>(resource: &Resource<'d>) -> Option<&'d str> {
    resource.doc.at(&["metadata", "creationTimestamp"])?.scalar()
}

fn checks_tokens<'d>(site: &Site<'d>, gateway: Key<'d>) -> bool {
    let listeners = site.listeners(gateway);
    let served = site
        .routes
        .iter()
        .filter(|route| listeners.iter().any(|own| site.serves(gateway, own, route)));
    let targets: BTreeSet<Key<'_>> = served.map(key).chain([gateway]).collect();
    let attached = site
        .targeting
        .iter()
        .filter(|((target, _), _)| targets.contains(target))
        .flat_map(|(_, own)| own);
    attached
        .chain(&site.strays)
        .filter_map(|&own| site.policies.get(own))
        .any(|own| own.spec.get("jwt").is_some())
}

struct Reader<'a, 'd, 'i> {
    site: &'a Site<'d>,
    gateway: Key<'d>,
    /// What policies demand, by the positions of a policy and of the one that it is merged into.
    read: Map<Vec<usize>, Formula>,
    import: &'a mut Import<'i>,
}

/// A host's matches, each with what it demands.
type Arms = Vec<(Precedence, Formula, Formula, Origin)>;

impl<'d> Reader<'_, 'd, '_> {
    fn gateway(&mut self) -> Result<Formula, String> {
        let listeners = self.site.listeners(self.gateway);
        let mut by_port: BTreeMap<Option<u16>, Vec<&Listener<'d>>> = BTreeMap::new();
        for listener in &listeners {
            let port = listener.doc.and_then(|own| own.text("port")?.parse().ok());
            by_port.entry(port).or_default().push(listener);
        }
        let mut strays = Vec::new();
        for (&position, policy) in
            self.site.strays.iter().filter_map(|own| Some((own, self.site.policies.get(*own)?)))
        {
            if policy.spec.get("jwt").or(policy.spec.get("authorization")).is_some() {
                self.import.notes.lose(&policy.remark("targets something that is not in the files, so it now applies to every request; give its HTTPRoute too"));
                strays.push(self.policy(vec![position])?);
            }
        }
        let mut ports = Vec::new();
        for (port, group) in &by_port {
            // Listeners that are only named may be on any ports, so none hides another's routes.
            let tables: Vec<&[&Listener<'d>]> =
                if port.is_some() { vec![group] } else { group.chunks(1).collect() };
            let tables =
                tables.into_iter().map(|own| self.table(own)).collect::<Result<Vec<_>, _>>()?;
            let (demands, routed): (Vec<_>, Vec<_>) = tables.into_iter().unzip();
            let unrouted = self.unrouted(group, !strays.is_empty())?;
            let arms = [
                (Operator::Stays.of([Formula::any(routed)]), true.into(), None),
                (true.into(), unrouted, None),
            ];
            let formula = Formula::all(
                demands.into_iter().chain([Formula::first(arms)]).chain(strays.clone()),
            );
            let shifted = port.filter(|&port| port < FIRST_FREE_PORT).map(|port| port + PORT_SHIFT);
            ports.push((port.iter().copied().chain(shifted).collect::<Vec<_>>(), formula));
        }
        if by_port.contains_key(&None) {
            return Ok(Formula::all(ports.into_iter().map(|(_, formula)| formula)));
        }
        ports.sort_by_key(|(ports, formula)| (!formula.looks_at_token(), !ports.contains(&443)));
        Ok(Formula::by_port(ports))
    }

    /// For requests that no route in the files takes: what a route with no policy would get.
    fn unrouted(
        &mut self,
        listeners: &[&Listener<'d>],
        has_strays: bool,
    ) -> Result<Formula, String> {
        let mut arms = Vec::new();
        let mut by_hostname: BTreeMap<Option<&str>, Vec<Formula>> = BTreeMap::new();
        for listener in listeners {
            let policies = self.around(listener);
            let demand = match policies.is_empty() && !has_strays {
                true => {
                    self.import.notes.warn("requests that no route in the files takes are now refused; give all the routes of the Gateway");
                    false.into()
                }
                false => self.demand(&[], &policies)?,
            };
            by_hostname
                .entry(listener.doc.and_then(|own| own.text("hostname")))
                .or_default()
                .push(demand);
        }
        for (hostname, demands) in by_hostname {
            let at = listeners
                .iter()
                .filter_map(|own| own.doc)
                .find(|own| own.text("hostname") == hostname);
            arms.push((
                breadth(hostname),
                (host_test(hostname.zip(at)), Formula::all(demands), None),
            ));
        }
        arms.sort_by_key(|(breadth, _)| *breadth);
        Ok(Formula::first(arms.into_iter().map(|(_, arm)| arm)))
    }

    /// What the listeners' routes demand, and which requests they take.
    fn table(&mut self, listeners: &[&Listener<'d>]) -> Result<(Formula, Formula), String> {
        let site = self.site;
        let hostname = |listener: &Listener<'d>| listener.doc.and_then(|own| own.text("hostname"));
        let mut hosts: BTreeMap<Option<&str>, (&Doc, Arms)> = BTreeMap::new();
        for listener in listeners {
            let (around, gateway) = (self.around(listener), self.gateway);
            for route in site.routes.iter().filter(|route| site.serves(gateway, listener, route)) {
                let mut names = routes::hostnames(route, hostname(listener));
                // A name that another listener has is that listener's.
                names.retain(|name| {
                    name.is_none()
                        || *name == hostname(listener)
                        || listeners.iter().all(|own| hostname(own) != *name)
                });
                let rules = Some(route.spec.items("rules")).filter(|rules| !rules.is_empty());
                for rule in rules.unwrap_or(std::slice::from_ref(route.spec)) {
                    let own = self.targeting(key(route), rule.text("name"));
                    let demand = self.demand(&own, &around)?;
                    let matches = routes::matches(route, rule);
                    for name in &names {
                        let (_, arms) = hosts.entry(*name).or_insert((
                            route.spec.get("hostnames").unwrap_or(route.spec),
                            Vec::new(),
                        ));
                        arms.extend(matches.iter().map(|(rank, test)| {
                            (*rank, test.clone(), demand.clone(), rule.origin())
                        }));
                    }
                }
            }
        }
        let mut hosts: Vec<_> = hosts.into_iter().collect();
        hosts.sort_by_key(|(name, _)| breadth(*name));
        let (mut demands, mut routed) = (Vec::new(), Vec::new());
        // Only the narrowest host's routes are tried.
        for (name, (at, mut arms)) in hosts {
            arms.sort_by_key(|(rank, ..)| *rank);
            let is_host = host_test(name.map(|name| (name, at)));
            routed.push((
                is_host.clone(),
                Formula::any(arms.iter().map(|(_, test, ..)| test.clone())),
                None,
            ));
            let arms =
                arms.into_iter().map(|(_, test, demand, origin)| (test, demand, Some(origin)));
            demands.push((
                is_host,
                Formula::first(arms.chain([(true.into(), true.into(), None)])),
                None,
            ));
        }
        demands.push((true.into(), true.into(), None));
        Ok((Formula::first(demands), Formula::first(routed)))
    }

    /// The policies of a section, else of the whole resource. The oldest wins; where their ages
    /// are not known, any may.
    fn targeting(&self, target: Key<'d>, section: Option<&'d str>) -> Vec<usize> {
        let found = |section| self.site.targeting.get(&(target, section));
        let mut all = found(section).or(found(None)).cloned().unwrap_or_default();
        if all.iter().all(|&own| self.site.policies.get(own).and_then(created).is_some()) {
            all.truncate(1);
        }
        all
    }

    fn around(&self, listener: &Listener<'d>) -> Vec<usize> {
        self.targeting(self.gateway, listener.name)
    }

    /// A route's own policy replaces those around it, unless it asks to be merged into them.
    fn demand(&mut self, own: &[usize], around: &[usize]) -> Result<Formula, String> {
        let mut layers: Vec<Vec<usize>> = Vec::new();
        for &position in own {
            let is_merged = self
                .site
                .policies
                .get(position)
                .is_some_and(|own| own.spec.get("mergeType").is_some());
            match is_merged && !around.is_empty() {
                true => layers.extend(around.iter().map(|&outer| vec![position, outer])),
                false => layers.push(vec![position]),
            }
        }
        layers.extend(around.iter().filter(|_| own.is_empty()).map(|&outer| vec![outer]));
        for policy in layers.iter().skip(1).filter_map(|own| self.site.policies.get(*own.first()?))
        {
            self.import
                .notes
                .lose(&policy.remark(
                    "shares a target with another, and only the older counts; now both do",
                ));
        }
        Ok(Formula::all(
            layers.into_iter().map(|own| self.policy(own)).collect::<Result<Vec<_>, _>>()?,
        ))
    }

    fn policy(&mut self, positions: Vec<usize>) -> Result<Formula, String> {
        if let Some(known) = self.read.get(&positions) {
            return Ok(known.clone());
        }
        let layers: Vec<_> =
            positions.iter().filter_map(|&own| self.site.policies.get(own)).copied().collect();
        let formula = policy::read(&layers, self.read.len(), self.import)?;
        self.read.insert(positions, formula.clone());
        Ok(formula)
    }
}

/// Sorts narrower hostnames first.
fn breadth(hostname: Option<&str>) -> (bool, Reverse<usize>) {
    (hostname.is_none_or(|name| name.starts_with('*')), Reverse(hostname.map_or(0, str::len)))
}

fn host_test(hostname: Option<(&str, &Doc)>) -> Formula {
    hostname.map_or(true.into(), |(name, at)| match name.strip_prefix('*') {
        Some(end) => Text::new(Match::Suffix, end, at).host(),
        None => Text::new(Match::Exact, name, at).host(),
    })
}
