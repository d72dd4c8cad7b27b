//! Which routes a Gateway's listeners serve, and which policies target them.

use std::collections::BTreeSet;

use crate::cli::import::files::{Doc, Labels, Resource, labels};
use crate::collections::Map;

/// A resource's kind, namespace and name.
pub type Key<'d> = (&'d str, &'d str, &'d str);

pub fn key<'d>(resource: &Resource<'d>) -> Key<'d> {
    (resource.kind, resource.namespace, resource.name)
}

/// A listener; of a Gateway that is not in the files, one that routes or policies name.
pub struct Listener<'d> {
    pub name: Option<&'d str>,
    pub doc: Option<&'d Doc>,
}

pub struct Site<'d> {
    pub policies: Vec<Resource<'d>>,
    /// Oldest first, then by name, which settles ties between their matches.
    pub routes: Vec<Resource<'d>>,
    pub gateways: Vec<Resource<'d>>,
    pub namespaces: Vec<Resource<'d>>,
    /// For a resource or one of its sections, the positions of the policies that target it.
    pub targeting: Map<(Key<'d>, Option<&'d str>), Vec<usize>>,
    /// Policies whose routes are not in the files.
    pub strays: BTreeSet<usize>,
}

impl<'d> Site<'d> {
    pub fn attach_policies(&mut self) {
        let known: BTreeSet<Key<'_>> = self.routes.iter().map(key).collect();
        for (position, policy) in self.policies.iter().enumerate() {
            let mut add = |target, section| {
                self.targeting.entry((target, section)).or_default().push(position)
            };
            for target in
                policy.spec.items("targetRefs").iter().chain(policy.spec.items("targetRef"))
            {
                let kind = target.text("kind").unwrap_or_default();
                let own = (
                    kind,
                    target.text("namespace").unwrap_or(policy.namespace),
                    target.text("name").unwrap_or_default(),
                );
                add(own, target.text("sectionName"));
                if !["Gateway", "TCPRoute"].contains(&kind) && !known.contains(&own) {
                    self.strays.insert(position);
                }
            }
            for selector in policy.spec.items("targetSelectors") {
                let is_selected = |own: &&Resource<'_>| {
                    let is_near =
                        self.admits(selector.get("namespaces"), policy.namespace, own.namespace);
                    selector.text("kind") == Some(own.kind)
                        && is_near
                        && selects(selector, &own.labels())
                };
                let selected: Vec<Key<'_>> =
                    self.routes.iter().chain(&self.gateways).filter(is_selected).map(key).collect();
                self.strays.extend(selected.is_empty().then_some(position));
                for target in selected {
                    self.targeting.entry((target, None)).or_default().push(position);
                }
            }
            if ["targetRef", "targetRefs", "targetSelectors"]
                .iter()
                .all(|name| policy.spec.items(name).is_empty())
            {
                self.strays.insert(position);
            }
        }
    }

    /// Whether `{from, selector}`, written in one namespace, takes another.
    fn admits(&self, rule: Option<&Doc>, own: &str, other: &str) -> bool {
        match rule.and_then(|rule| rule.text("from")) {
            Some("All") => true,
            // Where the namespace's labels are not at hand, it is taken to be as its author meant.
            Some("Selector") => {
                let found = self.namespaces.iter().find(|namespace| namespace.name == other);
                found.zip(rule.and_then(|rule| rule.get("selector"))).is_none_or(
                    |(namespace, selector)| {
                        let mut labels = namespace.labels();
                        labels.insert("kubernetes.io/metadata.name", namespace.name);
                        selects(selector, &labels)
                    },
                )
            }
            _ => own == other,
        }
    }

    /// The Gateways that the files have or name.
    pub fn gateway_keys(&self) -> BTreeSet<Key<'d>> {
        let parents = self.routes.iter().flat_map(parents).map(|(key, _)| key);
        let targets =
            self.targeting.keys().map(|(key, _)| *key).filter(|(kind, ..)| *kind == "Gateway");
        self.gateways.iter().map(key).chain(parents).chain(targets).collect()
    }

    pub fn listeners(&self, gateway: Key<'d>) -> Vec<Listener<'d>> {
        let docs = self
            .gateways
            .iter()
            .filter(|own| key(own) == gateway)
            .flat_map(|own| own.spec.items("listeners"));
        let serves_http = |own: &&Doc| !matches!(own.text("protocol"), Some("TCP" | "UDP" | "TLS"));
        let known: Vec<_> = docs
            .filter(serves_http)
            .map(|own| Listener { name: own.text("name"), doc: Some(own) })
            .collect();
        if !known.is_empty() {
            return known;
        }
        let by_routes = self
            .routes
            .iter()
            .flat_map(parents)
            .map(|(key, parent)| (key, parent.and_then(|own| own.text("sectionName"))));
        let named =
            by_routes.chain(self.targeting.keys().copied()).filter(|(key, _)| *key == gateway);
        let mut names: BTreeSet<Option<&str>> = named.map(|(_, name)| name).collect();
        names.extend(names.is_empty().then_some(None));
        names.into_iter().map(|name| Listener { name, doc: None }).collect()
    }

    pub fn serves(&self, gateway: Key<'_>, listener: &Listener<'_>, route: &Resource<'_>) -> bool {
        let fits = |parent: &Doc| {
            let port = listener.doc.and_then(|own| own.text("port"));
            parent.text("sectionName").is_none_or(|name| Some(name) == listener.name)
                && parent.text("port").zip(port).is_none_or(|(own, listeners)| own == listeners)
        };
        let is_admitted = |own: &Doc| {
            self.admits(own.at(&["allowedRoutes", "namespaces"]), gateway.1, route.namespace)
        };
        parents(route).into_iter().any(|(key, parent)| key == gateway && parent.is_none_or(fits))
            && listener.doc.is_none_or(is_admitted)
    }
}

/// A route's Gateways, each with the reference to it. One that names none has a nameless one.
fn parents<'d>(route: &Resource<'d>) -> Vec<(Key<'d>, Option<&'d Doc>)> {
    let parent = |own: &'d Doc| {
        let key = (
            "Gateway",
            own.text("namespace").unwrap_or(route.namespace),
            own.text("name").unwrap_or_default(),
        );
        own.text("kind").is_none_or(|kind| kind != "Service").then_some((key, Some(own)))
    };
    match route.spec.items("parentRefs") {
        [] => vec![(("Gateway", route.namespace, ""), None)],
        all => all.iter().filter_map(parent).collect(),
    }
}

/// Kubernetes' label selector.
fn selects(selector: &Doc, own: &Labels<'_>) -> bool {
    let holds = |expression: &Doc| {
        let value = own.get(expression.text("key").unwrap_or_default());
        let is_listed = value.is_some_and(|value| expression.texts("values").contains(value));
        match expression.text("operator") {
            Some("In") => is_listed,
            Some("NotIn") => !is_listed,
            Some("DoesNotExist") => value.is_none(),
            _ => value.is_some(),
        }
    };
    labels(selector.get("matchLabels")).iter().all(|(key, value)| own.get(key) == Some(value))
        && selector.items("matchExpressions").iter().all(holds)
}
