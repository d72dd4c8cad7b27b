//! Where a provider's keys come from. Secrets stay out of the result.

use std::path::Path;

use crate::cli::generate::yaml::{Node, node};
use crate::cli::import::files::{Doc, Files, is_placeholder};
use crate::cli::import::notes::{Notes, Remark};
use crate::cli::input;
use crate::jose::{Algorithm, Algorithms};
use crate::json::Document;
use crate::url::Url;

const PRIVATE_MEMBERS: [&str; 7] = ["d", "p", "q", "dp", "dq", "qi", "oth"];

#[derive(Clone)]
pub enum Keys {
    /// With no address, they are discovered.
    Fetched { uri: Option<String>, cluster: Option<String>, timeout: Option<u64>, ttl: Option<u64> },
    /// A key set as compact JSON.
    Inline(String),
    /// Not at hand: why, and the variable that holds them if the original names one.
    Elsewhere { reason: Remark, source: String, variable: Option<String> },
}

impl Keys {
    pub fn elsewhere(at: &Doc, source: &str, reason: &str) -> Keys {
        Keys::Elsewhere { reason: at.remark(reason), source: source.to_owned(), variable: None }
    }

    pub fn fetched(
        uri: &Doc,
        cluster: Option<&str>,
        timeout: Option<u64>,
        ttl: Option<u64>,
    ) -> Keys {
        let written = uri.scalar().unwrap_or_default().trim();
        // To Envoy the scheme is optional, since the cluster decides whether there is TLS.
        let is_bare = cluster.is_some() && !written.contains("://") && written.contains('/');
        let written = &format!("{}{written}", if is_bare { "http://" } else { "" });
        if is_placeholder(written) || Url::parse(written).is_err() {
            return Keys::elsewhere(uri, written, "is no URL that could be written as jwks_uri");
        }
        let cluster = cluster.map(str::to_owned);
        Keys::Fetched { uri: Some(written.to_owned()), cluster, timeout, ttl }
    }

    pub fn inline(at: &Doc, bytes: &[u8]) -> Keys {
        let document = Document::parse_response(bytes).ok();
        let set = document.as_ref().map(Document::root).filter(|set| set.get("keys").is_some());
        let has_placeholder = |set: &String| set.contains("${") || set.contains("\"{{");
        match set.map(|set| set.to_string()).filter(|set| !has_placeholder(set)) {
            Some(set) => Keys::Inline(set),
            None => {
                Keys::elsewhere(at, &String::from_utf8_lossy(bytes), "is not a key set in JSON")
            }
        }
    }

    /// A file of the proxy's: at that path here, beside the file that names it, or in a `ConfigMap`.
    pub fn in_file(at: &Doc, name: &str, files: &Files) -> Keys {
        let beside = Path::new(&*at.place.file).with_file_name("").join(name);
        let found =
            [Path::new(name), &beside].into_iter().find(|path| name != "-" && path.is_file());
        if let Some(bytes) = found.and_then(|path| input::read(path).ok()) {
            return Keys::inline(at, &bytes);
        }
        let maps = files.resources().into_iter().filter(|own| own.kind == "ConfigMap");
        let mut entries = maps.flat_map(|map| map.doc.entries("data"));
        let mut next =
            || entries.find(|entry| Some(entry.name.as_str()) == name.rsplit('/').next());
        match (next(), next()) {
            (Some(only), None) => Keys::inline(only, only.scalar().unwrap_or_default().as_bytes()),
            _ => Keys::elsewhere(at, name, &format!("names {name}, which is not at hand")),
        }
    }

    pub fn in_variable(at: &Doc, name: &str) -> Keys {
        let reason = at.remark("is not set here");
        std::env::var(name).map_or_else(
            |_| Keys::Elsewhere {
                reason,
                source: name.to_owned(),
                variable: Some(name.to_owned()),
            },
            |value| Keys::inline(at, value.as_bytes()),
        )
    }

    /// What two sources of the same keys share.
    pub fn identity(&self) -> &str {
        match self {
            Keys::Fetched { uri, .. } => uri.as_deref().unwrap_or_default(),
            Keys::Inline(source) | Keys::Elsewhere { source, .. } => source,
        }
    }

    /// Adds them to the provider whose id is `id`.
    pub fn write(&self, provider: Node, id: &str, notes: &mut Notes) -> Node {
        let prefix = format!("TOKENGATE_{}", id.to_ascii_uppercase().replace(['-', '.'], "_"));
        match self {
            Keys::Fetched { uri, cluster, timeout, ttl } => {
                notes.differ(Keys::STALE);
                provider
                    .with("jwks_uri", uri.clone())
                    .with("cluster", cluster.clone())
                    .with("timeout_seconds", *timeout)
                    .with("jwks_cache_ttl_seconds", *ttl)
            }
            Keys::Inline(set) => write_inline(provider, set, (id, &prefix), notes),
            Keys::Elsewhere { reason, variable, .. } => {
                let variable = variable.clone().unwrap_or_else(|| format!("{prefix}_JWKS"));
                notes.warn(format!(
                    "{reason}; put the key set into the environment variable {variable}"
                ));
                provider.with("jwks", node!({"env": variable}))
            }
        }
    }

    pub const STALE: &str =
        "while a provider is down its last keys now serve for a day; see jwks_max_stale_seconds";
}

fn write_inline(provider: Node, set: &str, (id, prefix): (&str, &str), notes: &mut Notes) -> Node {
    let document = Document::parse_response(set.as_bytes()).ok();
    let listed = document.as_ref().and_then(|own| own.root().get("keys"));
    let (mut keys, mut hmacs) = (Vec::new(), Vec::new());
    for (key, number) in listed.into_iter().flat_map(|own| own.one_or_many()).zip(1..) {
        let public = key.members().filter(|member| !PRIVATE_MEMBERS.contains(&member.name()));
        let mut written = Node::map(public.map(|member| (member.name(), member)));
        if key.get("k").is_some() {
            let variable = format!("{prefix}_KEY_{number}");
            notes.warn(format!(
                "the provider {id} has a shared secret: put the k of its key {number} into the environment variable {variable}"
            ));
            written = written.with("k", node!({"env": variable}));
            hmacs.extend(Algorithm::from_name(key.get_str("alg").unwrap_or("HS256")));
        }
        keys.push(written);
    }
    let has_public_keys = keys.len() > hmacs.len();
    let public = Algorithms::ASYMMETRIC.iter().filter(|_| has_public_keys);
    let algorithms: Algorithms = public.chain(hmacs.iter().copied()).collect();
    let names = algorithms.iter().map(Algorithm::name);
    provider
        .with("algorithms", (!hmacs.is_empty()).then(|| Node::one_or_many(names)))
        .with("jwks", node!({"keys": (Node::List(keys))}))
}
