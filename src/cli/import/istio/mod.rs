//! Istio's `RequestAuthentication` and `AuthorizationPolicy`.

mod policies;
mod rules;
mod workloads;

use std::collections::BTreeSet;
use std::rc::Rc;

use self::workloads::{Applies, Workload};
use super::compile::Work;
use super::files::{Files, Labels, Resource, settle_namespaces, without_repeats};
use super::model::{Choice, Formula, Import};
use super::notes::{Notes, some_of};
use super::options::Arguments;

const GROUP: &str = "security.istio.io";

/// One choice for each workload that has a `RequestAuthentication`.
pub fn choices<'d>(
    files: &'d Files,
    arguments: &'d Arguments,
    notes: &mut Notes,
    work: &Work,
) -> Result<Vec<Choice<'d>>, String> {
    let root = arguments.root_namespace.as_str();
    let is_policy = |own: &Resource<'_>| {
        own.is(GROUP, "RequestAuthentication") || own.is(GROUP, "AuthorizationPolicy")
    };
    let (mut policies, mut others): (Vec<_>, Vec<_>) =
        files.resources().into_iter().partition(is_policy);
    if !policies.iter().any(|own| own.kind == "RequestAuthentication") {
        return Ok(Vec::new());
    }
    let usual = settle_namespaces(&mut policies);
    others.iter_mut().filter(|own| own.namespace.is_empty()).for_each(|own| own.namespace = usual);
    let mut policies = without_repeats(policies, notes)?;
    policies.sort_by_key(|own| own.kind != "RequestAuthentication");
    work.spend(policies.len().saturating_mul(others.len()) / 16)?;
    let mut all = workloads::named_by(&policies, &others, root);
    let given = arguments.workload.as_deref().and_then(by_labels);
    if let Some((namespace, labels)) = &given {
        let namespaces: BTreeSet<&str> = policies.iter().map(|own| own.namespace).collect();
        let namespaces = namespace.map_or(namespaces, |own| [own].into());
        all = namespaces
            .into_iter()
            .map(|own| Workload::labelled(own, labels.clone(), true))
            .collect();
    }
    let mut found: Vec<(Workload<'_>, BTreeSet<usize>)> = Vec::new();
    for workload in all {
        work.spend(policies.len() + found.len())?;
        let own =
            (0..).zip(&policies).filter(|(_, policy)| workload.gets(policy, root) == Applies::Yes);
        let own: BTreeSet<usize> = own.map(|(position, _)| position).collect();
        if own
            .first()
            .and_then(|&first| policies.get(first))
            .is_some_and(|first| first.kind == "RequestAuthentication")
        {
            found.push((workload, own));
        }
    }
    let has_namespaces =
        found.array_windows().any(|[(own, _), (next, _)]| own.namespace != next.namespace);
    let (policies, others) = (Rc::new(policies), Rc::new(others));
    let choice = |(position, (workload, own)): (usize, &(Workload<'d>, BTreeSet<usize>))| {
        let full_name = format!("{}/{}", workload.namespace, workload.name);
        let mut names = vec![workload.name.clone(), full_name.clone()];
        names.extend(
            own.iter()
                .filter_map(|&own| policies.get(own))
                .filter(|own| own.kind == "RequestAuthentication")
                .map(|own| own.name.to_owned()),
        );
        names.extend(arguments.workload.clone().filter(|_| given.is_some()));
        // A namespace, say, all of whose policies a workload in it has too.
        let is_part = found.iter().enumerate().any(|(at, (_, other))| {
            own.is_subset(other) && (own.len() < other.len() || at < position)
        });
        let title = if has_namespaces { full_name } else { workload.name.clone() };
        let (workload, policies, others) =
            (workload.clone(), Rc::clone(&policies), Rc::clone(&others));
        Choice {
            names,
            is_part,
            ..Choice::new(title, move |import| read(&workload, &policies, &others, import))
        }
    };
    Ok(found.iter().enumerate().map(choice).collect())
}

/// `[NAMESPACE/]LABEL=VALUE,...`. A label's own prefix has a dot, and a namespace none.
fn by_labels(text: &str) -> Option<(Option<&str>, Labels<'_>)> {
    let split = text.split_once('/').filter(|(first, _)| !first.contains(['.', '=']));
    let labels =
        split.map_or(text, |(_, rest)| rest).split(',').map(|pair| pair.trim().split_once('='));
    Some((split.map(|(namespace, _)| namespace), labels.collect::<Option<_>>()?))
}

fn read(
    workload: &Workload<'_>,
    all: &[Resource<'_>],
    others: &[Resource<'_>],
    import: &mut Import<'_>,
) -> Result<Formula, String> {
    let root = &import.arguments.root_namespace;
    let (left_out, own): (Vec<_>, Vec<_>) = all
        .iter()
        .map(|own| (*own, workload.gets(own, root)))
        .partition(|(_, applies)| *applies == Applies::No);
    if !left_out.is_empty() {
        let places = some_of(left_out.iter().map(|(own, _)| &own.doc.place));
        let Workload { namespace, name, .. } = workload;
        import.notes.warn(format!("the result is for {namespace}/{name} alone; these policies are for other workloads: {places}"));
    }
    let mut all = vec![policies::read(&own, import)?];
    for other in others {
        let mentions = |words: &[&str]| {
            let text = other.spec.fingerprint();
            words.iter().any(|word| text.contains(word))
        };
        match other.kind {
            "PeerAuthentication" => import.notes.leave(other.kind, &other.doc.place),
            "VirtualService" | "EnvoyFilter"
                if !mentions(&["request.auth.", "jwt_authn", "istio_authn"]) => {}
            "EnvoyFilter" if mentions(&["http.rbac"]) && workload.may_get_patch(other, root) => {
                all.push(Formula::unknown(other.spec, "it adds RBAC rules on claims"));
            }
            "VirtualService" | "EnvoyFilter" => {
                import.notes.warn(other.remark(
                    "is not carried over, and may read claims that it will no longer find",
                ));
            }
            _ => {}
        }
    }
    Ok(Formula::all(all))
}
