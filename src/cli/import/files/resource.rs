//! Kubernetes resources.

use std::collections::BTreeMap;

use super::doc::{Content, Doc};
use crate::cli::import::notes::{Notes, Remark};
use crate::collections::Map;

pub type Labels<'a> = BTreeMap<&'a str, &'a str>;

#[derive(Clone, Copy)]
pub struct Resource<'a> {
    pub doc: &'a Doc,
    pub kind: &'a str,
    pub name: &'a str,
    /// As written. See [`settle_namespaces`].
    pub namespace: &'a str,
    /// An empty value if there is none.
    pub spec: &'a Doc,
}

impl<'a> Resource<'a> {
    pub fn of(doc: &'a Doc) -> Option<Resource<'a>> {
        let kind = doc.text("kind")?;
        let metadata = doc.get("metadata");
        let spec = doc.members().iter().find(|member| member.name == "spec");
        metadata.or(spec)?;
        let named = |field| metadata.and_then(|own| own.text(field)).unwrap_or_default();
        let spec = spec.or(doc.get("kind"))?;
        Some(Resource { doc, kind, name: named("name"), namespace: named("namespace"), spec })
    }

    /// Other projects use the same kinds' names.
    pub fn is(&self, group: &str, kind: &str) -> bool {
        let is_of_group = |version: &str| version.split('/').next() == Some(group);
        self.kind == kind && self.doc.text("apiVersion").is_none_or(is_of_group)
    }

    pub fn labels(&self) -> Labels<'a> {
        labels(self.doc.at(&["metadata", "labels"]))
    }

    pub fn remark(&self, predicate: &str) -> Remark {
        let words = [self.kind, self.name, predicate].into_iter().filter(|word| !word.is_empty());
        Remark { place: self.doc.place.clone(), text: words.collect::<Vec<_>>().join(" ") }
    }

    /// Refuses a spec with a field that is not `known`: its author meant something by it.
    pub fn expect_only(&self, known: &[&str]) -> Result<(), String> {
        let is_absent = self.spec.name != "spec" || matches!(self.spec.content, Content::Null);
        match self.spec.stranger(known).filter(|_| !is_absent) {
            Some(field) => Err(field.error(format!("is not a field of {}", self.kind))),
            None => Ok(()),
        }
    }
}

pub fn labels(map: Option<&Doc>) -> Labels<'_> {
    let members = map.into_iter().flat_map(Doc::members);
    members.map(|label| (label.name.as_str(), label.scalar().unwrap_or_default())).collect()
}

/// Gives a namespace to resources that leave it to `kubectl -n` or Kustomize: that of all the
/// others if they agree, else `default`.
pub fn settle_namespaces<'a>(resources: &mut [Resource<'a>]) -> &'a str {
    let mut named: Vec<&str> = resources.iter().map(|resource| resource.namespace).collect();
    named.retain(|namespace| !namespace.is_empty());
    named.dedup();
    let usual = if let [only] = named.as_slice() { only } else { "default" };
    for resource in resources.iter_mut().filter(|resource| resource.namespace.is_empty()) {
        resource.namespace = usual;
    }
    usual
}

/// One of each resource. Within a file the last counts, as it does for `kubectl apply`.
pub fn without_repeats<'a>(
    resources: Vec<Resource<'a>>,
    notes: &mut Notes,
) -> Result<Vec<Resource<'a>>, String> {
    let mut kept: Vec<Resource<'a>> = Vec::new();
    let mut positions = Map::default();
    for resource in resources {
        let key = (resource.kind, resource.namespace, resource.name);
        let position = *positions.entry(key).or_insert(kept.len());
        // A name that a template fills in tells nothing.
        let is_named = !resource.name.is_empty() && !super::is_placeholder(resource.name);
        let Some(earlier) = kept.get_mut(position).filter(|_| is_named) else {
            kept.push(resource);
            continue;
        };
        if earlier.spec.fingerprint() == resource.spec.fingerprint() {
            continue;
        }
        let other = &earlier.doc.place;
        if other.file != resource.doc.place.file {
            let reason = format!("differs from the one at {other}; give only the one in use");
            return Err(resource.remark(&reason).to_string());
        }
        notes.warn(resource.remark(&format!("replaces the one at {other}")));
        *earlier = resource;
    }
    Ok(kept)
}
