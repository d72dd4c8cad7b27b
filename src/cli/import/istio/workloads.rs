//! The workloads that Istio's policies are for, and which policies apply to each.

use std::collections::BTreeSet;

use crate::cli::import::files::{Doc, Labels, Resource, labels};

/// The two labels of Istio's own ingress gateway. Policies name either.
const INGRESS: [(&str, &str); 2] = [("istio", "ingressgateway"), ("app", "istio-ingressgateway")];
const GATEWAY_LABELS: [&str; 2] =
    ["gateway.networking.k8s.io/gateway-name", "istio.io/gateway-name"];

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Workload<'d> {
    pub namespace: &'d str,
    pub name: String,
    pub labels: Labels<'d>,
    /// Whether those are all its labels, or only the ones that a policy selects it by.
    pub is_fully_known: bool,
    /// The kind and name that `targetRefs` call it.
    pub target: Option<(&'d str, &'d str)>,
    pub is_waypoint: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Applies {
    Yes,
    No,
    Maybe,
}

pub fn selector<'d>(policy: &Resource<'d>) -> Labels<'d> {
    labels(policy.spec.at(&["selector", "matchLabels"]))
}

fn targets<'d>(policy: &Resource<'d>) -> Vec<(&'d str, &'d str)> {
    let all = policy.spec.items("targetRefs").iter().chain(policy.spec.items("targetRef"));
    all.map(|own| (own.text("kind").unwrap_or_default(), own.text("name").unwrap_or_default()))
        .collect()
}

/// The labels of a resource's pods.
fn pod_labels<'d>(resource: &Resource<'d>) -> Option<Labels<'d>> {
    let found: Option<&Doc> = match resource.kind {
        "Pod" => resource.doc.at(&["metadata", "labels"]),
        _ => resource.spec.at(&["template", "metadata", "labels"]),
    };
    found.map(|own| labels(Some(own)))
}

fn is_among(selector: &Labels<'_>, labels: &Labels<'_>) -> bool {
    selector.iter().all(|(key, value)| labels.get(key) == Some(value))
}

impl<'d> Workload<'d> {
    pub fn labelled(
        namespace: &'d str,
        mut labels: Labels<'d>,
        is_fully_known: bool,
    ) -> Workload<'d> {
        let name = match labels.values().collect::<Vec<_>>().as_slice() {
            [] => namespace.to_owned(),
            [only] => (**only).to_owned(),
            _ => labels
                .iter()
                .map(|(key, value)| format!("{key}={value}"))
                .collect::<Vec<_>>()
                .join(","),
        };
        if INGRESS.iter().any(|(key, value)| labels.get(key) == Some(value)) {
            INGRESS.into_iter().for_each(|(key, value)| _ = labels.entry(key).or_insert(value));
        }
        let target = GATEWAY_LABELS.iter().find_map(|key| Some(("Gateway", *labels.get(key)?)));
        Workload { namespace, name, labels, is_fully_known, target, is_waypoint: false }
    }

    fn targeted(
        namespace: &'d str,
        (kind, name): (&'d str, &'d str),
        others: &[Resource<'d>],
    ) -> Workload<'d> {
        let is_waypoint_class = |own: &Resource<'_>| {
            own.name == name
                && own.spec.text("gatewayClassName").is_some_and(|class| class.contains("waypoint"))
        };
        let is_waypoint =
            kind != "Gateway" || name.contains("waypoint") || others.iter().any(is_waypoint_class);
        let labels = GATEWAY_LABELS.into_iter().map(|key| (key, name)).collect();
        Workload {
            namespace,
            name: name.to_owned(),
            labels,
            is_fully_known: true,
            target: Some((kind, name)),
            is_waypoint,
        }
    }

    pub fn may_get_patch(&self, filter: &Resource<'_>, root_namespace: &str) -> bool {
        let selector = labels(filter.spec.at(&["workloadSelector", "labels"]));
        let fits =
            |(key, value)| self.labels.get(key).map_or(!self.is_fully_known, |own| own == value);
        [self.namespace, root_namespace].contains(&filter.namespace) && selector.iter().all(fits)
    }

    pub fn gets(&self, policy: &Resource<'_>, root_namespace: &str) -> Applies {
        let (targets, selector) = (targets(policy), selector(policy));
        let is_near = policy.namespace == self.namespace;
        let contradicts = |(key, value)| self.labels.get(key).is_some_and(|own| own != value);
        let is_waypoint_wide = |(kind, name): &(&str, &str)| {
            *kind == "GatewayClass" || (*kind == "Gateway" && name.contains("waypoint"))
        };
        match self.target {
            _ if !is_near && policy.namespace != root_namespace => Applies::No,
            Some(own) if is_near && targets.contains(&own) => Applies::Yes,
            // Which waypoint serves a service is not in its policies.
            Some((kind, _))
                if self.is_waypoint
                    && targets.iter().any(|own| own.0 != kind && is_waypoint_wide(own)) =>
            {
                Applies::Maybe
            }
            _ if !targets.is_empty() => Applies::No,
            // There ztunnel enforces it, and a request must get past both.
            _ if self.is_waypoint
                && selector.is_empty()
                && policy.kind == "AuthorizationPolicy" =>
            {
                Applies::Maybe
            }
            _ if is_among(&selector, &self.labels) => Applies::Yes,
            _ if self.is_fully_known
                || self.labels.is_empty()
                || !is_near
                || selector.iter().any(contradicts) =>
            {
                Applies::No
            }
            _ => Applies::Maybe,
        }
    }
}

/// Each workload that a policy names, in the order of the policies. `others` are the other resources.
pub fn named_by<'d>(
    policies: &[Resource<'d>],
    others: &[Resource<'d>],
    root_namespace: &str,
) -> Vec<Workload<'d>> {
    let pods: Vec<_> = others.iter().filter_map(|own| Some((own, pod_labels(own)?))).collect();
    let (mut all, mut selectors) = (Vec::new(), BTreeSet::new());
    for policy in policies {
        let (targets, selector) = (targets(policy), selector(policy));
        if !selectors.insert((policy.namespace, targets.clone(), selector.clone())) {
            continue;
        }
        let before = all.len();
        all.extend(
            targets.into_iter().map(|target| Workload::targeted(policy.namespace, target, others)),
        );
        let is_selected = |(pod, labels): &&(&Resource<'_>, Labels<'_>)| {
            [pod.namespace, root_namespace].contains(&policy.namespace)
                && !selector.is_empty()
                && is_among(&selector, labels)
        };
        for (pod, labels) in pods.iter().filter(is_selected) {
            all.push(Workload {
                name: pod.name.to_owned(),
                ..Workload::labelled(pod.namespace, labels.clone(), true)
            });
        }
        if all.len() == before {
            all.push(Workload::labelled(policy.namespace, selector, false));
        }
    }
    let mut seen = BTreeSet::new();
    all.retain(|workload| seen.insert(workload.clone()));
    all
}
