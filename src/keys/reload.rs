//! What carries documents from one configuration or release to the next, and keeps a return to an
//! earlier one from bringing a withdrawn key back.

use std::time::Duration;

use sha2::{Digest, Sha256};

use super::document::{Fetched, SharedDocument};
use super::record::Record;
use crate::config::Provider;
use crate::host::SharedStore;
use crate::jose::base64;
use crate::shared_rows::{self, fingerprint};
use crate::time::Time;

/// Where a provider's keys come from. No timing or other setting is part of it, so the keys outlive
/// a change to those. The cluster is: two Kubernetes clusters can have one issuer and one URL.
pub fn key_source(provider: &Provider) -> String {
    let url = provider.keys.uri.as_ref().or(provider.discovery_uri.as_ref());
    url.map(|url| format!("{url} {}", provider.clusters.for_url(url))).unwrap_or_default()
}

/// Where a discovery document comes from, and the settings that decide whether it is good enough.
pub fn discovery_source(provider: &Provider) -> String {
    let url = provider
        .discovery_uri
        .as_ref()
        .map(|url| (url.to_string(), provider.clusters.for_url(url)));
    format!("{url:?} {:?} {}", provider.issuers.patterns, has_lookups(provider))
}

/// The name of shared records, in a format.
pub fn record_name(format: u8, source: &str, document: &str) -> String {
    format!("tokengate/{format}/{}/{document}", base64::encode(&Sha256::digest(source)))
}

/// Notes, for each of the provider's issuers, that these are its newest keys.
pub fn note_newest_keys(store: &dyn SharedStore, provider: &Provider, record: &Record) {
    let newest = [fingerprint(key_source(provider)), record.revision, record.fetched_at.0];
    for issuer in &provider.issuers.patterns {
        shared_rows::update(store, &record_name(2, issuer, "newest"), |rows| {
            *rows = vec![newest];
            Some(())
        });
    }
}

/// Whether another configuration has since fetched other keys for the issuer from elsewhere.
/// `own_sources` are this configuration's, whose providers may share an issuer on purpose.
pub fn are_keys_outdated(
    store: &dyn SharedStore,
    provider: &Provider,
    record: &Record,
    own_sources: &[u64],
) -> bool {
    let newest = |issuer: &String| shared_rows::read(store, &record_name(2, issuer, "newest")).0;
    provider.issuers.patterns.iter().flat_map(newest).any(|[source, revision, at]| {
        !own_sources.contains(&source) && revision != record.revision && at >= record.fetched_at.0
    })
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
        Format1 { name: record_name(1, &settings, document) }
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
