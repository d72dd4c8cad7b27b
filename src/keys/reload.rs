//! What carries documents from one configuration or release to the next, and keeps a return to an
//! earlier one from bringing a withdrawn key back.

use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::document::{Fetched, SharedDocument};
use crate::config::Provider;
use crate::host::SharedStore;
use crate::jose::base64;
use crate::json::Document;
use crate::shared_rows::{self, fingerprint};
use crate::time::Time;
use crate::url::Url;

/// Sources that are remembered for an issuer. It has one, and a few more after changes.
const SOURCES_OF_ISSUER: usize = 16;

/// A URL as Envoy reaches it. The cluster counts: two Kubernetes clusters can have one issuer and
/// one URL, but not the same keys.
pub fn location(provider: &Provider, url: Option<&Url>) -> u64 {
    url.map_or(0, |url| {
        fingerprint(format!("{}{} {}", url.origin(), url.target(), provider.clusters.for_url(url)))
    })
}

/// Where a provider's keys come from. No other setting is part of it, so they outlive a change to those.
pub fn key_source(provider: &Provider) -> u64 {
    location(provider, provider.keys.uri.as_ref().or(provider.discovery_uri.as_ref()))
}

/// Where a discovery document comes from, and the settings that decide whether it is good enough.
pub fn discovery_source(provider: &Provider) -> u64 {
    let location = location(provider, provider.discovery_uri.as_ref());
    fingerprint(format!(
        "{location} {} {}",
        has_lookups(provider),
        provider.issuers.patterns.join(" ")
    ))
}

pub fn record_name(source: u64, document: &str) -> String {
    format!("tokengate/2/{source:016x}/{document}")
}

/// What every configuration in this Envoy has fetched for a provider's issuers. A row holds a
/// source, the location that it led to, a digest of its keys, and when that last changed.
pub struct KeyHistory {
    /// One for each issuer.
    names: Vec<String>,
    source: u64,
    /// Of all providers of this configuration, which may share an issuer on purpose.
    own_sources: Arc<[u64]>,
}

impl KeyHistory {
    pub fn new(provider: &Provider, own_sources: Arc<[u64]>) -> KeyHistory {
        let name = |issuer| record_name(fingerprint(issuer), "sources");
        let names = provider.issuers.patterns.iter().map(name).collect();
        KeyHistory { names, source: key_source(provider), own_sources }
    }

    pub fn note_fetch(&self, store: &dyn SharedStore, location: u64, digest: u64, now: Time) {
        let row = [self.source, location, digest, now.0];
        for name in &self.names {
            shared_rows::update(store, name, |rows: &mut Vec<[u64; 4]>| {
                let is_news =
                    !rows.iter().any(|known| known.first_chunk::<3>() == row.first_chunk());
                rows.retain(|[source, ..]| *source != self.source);
                rows.insert(0, row);
                rows.truncate(SOURCES_OF_ISSUER);
                is_news.then_some(())
            });
        }
    }

    /// The rows of other configurations' sources.
    pub fn of_others(&self, store: &dyn SharedStore) -> OtherSources {
        let rows = self.names.iter().flat_map(|name| shared_rows::read(store, name).0);
        let is_other =
            |[source, ..]: &[u64; 4]| *source != self.source && !self.own_sources.contains(source);
        OtherSources(rows.filter(is_other).collect())
    }
}

pub struct OtherSources(Vec<[u64; 4]>);

impl OtherSources {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Keys that one of them has fetched from this very location since that time.
    pub fn fetched_after(
        &self,
        store: &dyn SharedStore,
        location: u64,
        time: Time,
    ) -> Option<Fetched> {
        let mut same = self.0.iter().filter(|[_, theirs, ..]| *theirs == location);
        same.find_map(|&[source, ..]| {
            let mut document =
                SharedDocument::new(&record_name(source, "keys"), Duration::ZERO, Duration::ZERO);
            let (body, record) = (document.sync(store)?, document.record());
            (record.fetched_at > time).then_some(Fetched {
                body,
                at: record.fetched_at,
                max_age: record.max_age,
            })
        })
    }

    /// Whether one of them has had other keys since those with this digest were fetched.
    pub fn supersede(&self, digest: u64, fetched_at: Time) -> bool {
        self.0
            .iter()
            .any(|&[.., theirs, changed_at]| changed_at >= fetched_at.0 && theirs != digest)
    }
}

/// The same for any order of the keys, which some providers shuffle.
pub fn digest(key_set: &[u8]) -> u64 {
    let Ok(document) = Document::parse_response(key_set) else { return 0 };
    let keys = document.root().get("keys").unwrap_or(document.root());
    keys.children().map(|key| fingerprint(key.to_string())).fold(0, u64::wrapping_add)
}

/// A document in format 1, which is named after all of a provider's fetch settings. Its record is
/// that of format 2, but for two times: when to fetch next, and until when the body serves.
pub struct Format1 {
    name: String,
}

impl Format1 {
    const NEXT_AT: usize = 5;
    const REVISION: usize = 6;
    const FETCHED_AT: usize = 7;
    const USABLE_UNTIL: usize = 8;

    pub fn new(provider: &Provider, document: &str) -> Format1 {
        let settings = format!("{}{}", provider.fetch_settings, has_lookups(provider));
        Format1 {
            name: format!("tokengate/1/{}/{document}", base64::encode(&Sha256::digest(settings))),
        }
    }

    /// What a module of that format fetched after this time.
    pub fn fetched_after(
        &self,
        store: &dyn SharedStore,
        time: Time,
        max_stale: Duration,
    ) -> Option<Fetched> {
        let row: [u64; 11] = shared_rows::read(store, &format!("{}/record", self.name)).0.pop()?;
        let at = Some(Time(row[Self::FETCHED_AT])).filter(|&at| at > time)?;
        let (body, _) = store.read(&format!("{}/body", self.name))?;
        Some(Fetched {
            body,
            at,
            max_age: Time(row[Self::USABLE_UNTIL]).since(at).saturating_sub(max_stale),
        })
    }

    /// Keeps the document current if such a module has run here, since it may come back.
    pub fn refresh(&self, store: &dyn SharedStore, document: &SharedDocument, body: &[u8]) {
        let body_key = format!("{}/body", self.name);
        if !store
            .read(&body_key)
            .is_some_and(|(_, version)| store.swap(&body_key, Some(version), body))
        {
            return;
        }
        shared_rows::update(store, &format!("{}/record", self.name), |rows| {
            let row: &mut [u64; 11] = rows.first_mut()?;
            row[Self::NEXT_AT] = document.refresh_at().0;
            row[Self::REVISION] = document.record().revision;
            row[Self::FETCHED_AT] = document.record().fetched_at.0;
            row[Self::USABLE_UNTIL] = document.usable_until().0;
            Some(())
        });
    }
}

fn has_lookups(provider: &Provider) -> u8 {
    provider.lookups().next().is_some().into()
}
