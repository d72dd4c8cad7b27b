//! One worker's view of a provider's keys and endpoints, and the rules for when they are fetched.

use std::sync::Arc;
use std::time::Duration;

use super::discovery::Endpoints;
use super::document::{Fetched, SharedDocument};
use super::fetch::{Fetch, FetchContext, Refetch, Resource};
use super::record::FailureKind;
use super::reload::{self, Format1, KeyHistory};
use super::response::{self, CallFailure};
use crate::config::{Config, Provider};
use crate::host::{Call, CallOutcome, SharedStore};
use crate::jose::{Algorithm, KeySet};
use crate::rejection::Code;
use crate::shared_rows::fingerprint;
use crate::time::Time;
use crate::url::Url;

/// How old a worker's view may be for a request. Under load, most then skip the shared lock.
const VIEW_AGE_FOR_REQUESTS: Duration = Duration::from_millis(2);
/// How old it may be otherwise.
const VIEW_AGE_WHEN_IDLE: Duration = Duration::from_secs(1);
/// How often to look at what other configurations have fetched. Once would not do: Envoy takes a
/// draining configuration back into service when it is loaded again.
const RECONCILE_INTERVAL: Duration = Duration::from_millis(100);
/// A set can hold a thousand unusable keys.
const SKIPPED_KEYS_LOGGED: usize = 10;
const RESOURCES: [Resource; 2] = [Resource::Discovery, Resource::Keys];

pub struct KeyCache {
    discovery: SharedDocument,
    endpoints: Option<Endpoints>,
    keys: SharedDocument,
    key_set: Option<KeySet>,
    key_digest: u64,
    history: KeyHistory,
    /// For discovery and for keys.
    format_1: [Format1; 2],
    reconciled_at: Option<Time>,
    synced_at: Option<Time>,
}

impl KeyCache {
    /// One for each provider.
    pub fn for_providers(config: &Config) -> Vec<KeyCache> {
        let key_sources: Arc<[u64]> = config.providers.iter().map(reload::key_source).collect();
        let new = |provider: &Provider| {
            let document = |source: u64, resource: Resource, max_stale| {
                let name = reload::record_name(source, resource.name());
                SharedDocument::new(&name, provider.keys.ttl, max_stale)
            };
            KeyCache {
                // An old URL grants nothing: what it serves is checked each time.
                discovery: document(
                    reload::discovery_source(provider),
                    Resource::Discovery,
                    Duration::MAX,
                ),
                keys: document(
                    reload::key_source(provider),
                    Resource::Keys,
                    provider.keys.max_stale,
                ),
                endpoints: None,
                key_set: None,
                key_digest: 0,
                history: KeyHistory::new(provider, Arc::clone(&key_sources)),
                format_1: RESOURCES.map(|resource| Format1::new(provider, resource.name())),
                reconciled_at: None,
                synced_at: None,
            }
        };
        config.providers.iter().map(new).collect()
    }

    /// The keys for an algorithm, with a number that changes whenever they do.
    pub fn key_set<'a>(
        &'a self,
        provider: &'a Provider,
        algorithm: Algorithm,
        now: Time,
    ) -> Option<(&'a KeySet, u64)> {
        let inline = &provider.keys.inline;
        match self.keys.record().revision {
            _ if algorithm.is_symmetric() => Some((inline, 0)),
            0 if !self.keys.is_outdated() => {
                inline.keys().iter().any(|key| !key.is_secret()).then_some((inline, 0))
            }
            _ => self.key_set.as_ref().zip(self.keys.revision(now)),
        }
    }

    /// The last fetched keys, unless they are too stale.
    pub fn fetched_keys(&self, now: Time) -> Option<&KeySet> {
        self.keys.revision(now).and(self.key_set.as_ref())
    }

    /// The discovered URLs.
    pub fn endpoints(&self, now: Time) -> Option<&Endpoints> {
        self.discovery.revision(now).and(self.endpoints.as_ref())
    }

    /// How many keys serve now, and how long ago they were fetched.
    pub fn gauges(&self, provider: &Provider, now: Time) -> (usize, Duration) {
        let (record, fetched) = (self.keys.record(), self.fetched_keys(now));
        match record.revision {
            0 => (provider.keys.inline.keys().len(), Duration::ZERO),
            _ => (fetched.map_or(0, |set| set.keys().len()), now.since(record.fetched_at)),
        }
    }

    /// Brings the view up to date for a request.
    pub fn sync_if_old(&mut self, context: FetchContext<'_>) {
        if self.is_older_than(VIEW_AGE_FOR_REQUESTS, context.now) {
            self.sync(context);
        }
    }

    /// Catches up with the other workers.
    pub fn sync(&mut self, context: FetchContext<'_>) {
        let FetchContext { provider, store, now } = context;
        self.synced_at = Some(now);
        if provider.discovery_uri.is_some()
            && let Some(body) = self.discovery.sync(store)
        {
            self.endpoints = Endpoints::parse(&body, provider).ok();
        }
        if provider.keys.are_fetched
            && let Some(body) = self.keys.sync(store)
        {
            self.key_set = KeySet::parse(&body).ok().map(|(set, _)| set);
            self.key_digest = reload::digest(&body);
        }
        let is_due = self.reconciled_at.is_none_or(|at| now.distance(at) >= RECONCILE_INTERVAL);
        if is_due && (provider.discovery_uri.is_some() || provider.keys.are_fetched) {
            self.reconciled_at = Some(now);
            self.reconcile(context);
        }
    }

    /// Starts the background fetches whose time has come.
    pub fn start_due(&mut self, context: FetchContext<'_>) -> Vec<(Fetch, Call)> {
        let is_due = |cache: &KeyCache, resource| {
            cache.document(resource).is_due(context.now) && cache.url(context, resource).is_some()
        };
        if !self.is_older_than(VIEW_AGE_WHEN_IDLE, context.now)
            && !RESOURCES.iter().any(|&each| is_due(self, each))
        {
            return Vec::new();
        }
        self.sync(context);
        let start =
            |resource| is_due(self, resource).then(|| self.start(context, resource, false))?;
        RESOURCES.into_iter().filter_map(start).collect()
    }

    /// What to fetch for newer keys: the keys, or first the document that says where they are.
    pub fn resource_for_keys(&self, context: FetchContext<'_>) -> Resource {
        self.url(context, Resource::Keys).map_or(Resource::Discovery, |_| Resource::Keys)
    }

    /// Joins or starts a fetch for a request, as of the last sync. `has_older`: the request found a
    /// document, though not what it needs in it.
    pub fn refetch(
        &mut self,
        context: FetchContext<'_>,
        resource: Resource,
        has_older: bool,
        may_start: bool,
    ) -> Refetch {
        let (document, now) = (self.document(resource), context.now);
        let record = document.record();
        if record.is_in_flight(now) {
            return Refetch::Pending(Fetch { resource, number: record.started }, None);
        }
        let is_demand =
            has_older && now.distance(record.demanded_at) >= context.provider.keys.cooldown;
        let costs_nothing = !has_older && record.failure == Some(FailureKind::NotSent);
        if !may_start
            || record.is_put_off(now)
            || !(is_demand || costs_nothing || document.is_due(now))
        {
            return Refetch::NotNow;
        }
        let started = self.start(context, resource, is_demand);
        started.map_or(Refetch::Raced, |(fetch, call)| Refetch::Pending(fetch, Some(call)))
    }

    /// The refusal for a request that needs a resource which cannot be fetched.
    pub fn refusal(&self, resource: Resource) -> Code {
        let failure = self.document(resource).record().failure;
        failure.unwrap_or(FailureKind::Provider).code(resource.unavailable())
    }

    /// How a fetch ended, as of the last sync; `None` while it has not.
    pub fn outcome(&self, Fetch { resource, number }: Fetch) -> Option<Result<(), Code>> {
        let record = self.document(resource).record();
        (record.finished >= number)
            .then(|| record.failure.map_or(Ok(()), |_| Err(self.refusal(resource))))
    }

    /// Shares the outcome of this worker's fetch, and says why it failed if it did.
    pub fn finish(
        &mut self,
        context: FetchContext<'_>,
        fetch: Fetch,
        outcome: &CallOutcome,
    ) -> Result<(), String> {
        let (FetchContext { provider, store, now }, Fetch { resource, number }) = (context, fetch);
        let fetched = self.examine(context, resource, outcome).map_err(|failure| {
            let url = self.url(context, resource).map(Url::to_string).unwrap_or_default();
            self.document(resource).fail(store, now, number, &failure);
            format!("cannot use {url}: {}", failure.reason)
        });
        let published =
            fetched.as_ref().ok().filter(|it| self.document(resource).succeed(store, number, it));
        self.sync(context);
        if let Some(Fetched { body, .. }) = published {
            self.format_1(resource).refresh(store, self.document(resource), body);
            if resource == Resource::Keys {
                let location = reload::location(provider, self.url(context, resource));
                self.history.note_fetch(store, location, reload::digest(body), now);
            }
        }
        fetched.map(drop)
    }

    /// After the keys could not be fetched: they may have moved, so discovery is asked again.
    pub fn rediscover(&mut self, context: FetchContext<'_>) -> Option<(Fetch, Call)> {
        let (record, keys, now) = (self.discovery.record(), &context.provider.keys, context.now);
        let may_ask = !record.is_in_flight(now)
            && !record.is_put_off(now)
            && now.distance(record.started_at) >= keys.cooldown;
        (keys.uri.is_none() && may_ask).then(|| self.start(context, Resource::Discovery, false))?
    }

    /// Gives up a fetch that this worker will not finish.
    pub fn abandon(&self, store: &dyn SharedStore, fetch: Fetch) {
        self.document(fetch.resource).abandon(store, fetch.number);
    }

    /// Takes in what other configurations and releases have fetched from the same place, and sets
    /// aside keys that are known to be outdated.
    fn reconcile(&mut self, context: FetchContext<'_>) {
        let FetchContext { provider, store, now } = context;
        for (resource, max_stale) in
            RESOURCES.into_iter().zip([Duration::ZERO, provider.keys.max_stale])
        {
            let since = self.document(resource).record().fetched_at;
            if let Some(newer) = self.format_1(resource).fetched_after(store, since, max_stale) {
                self.adopt(context, resource, &newer);
                // Format 1 may hold keys that another of its configurations saw withdrawn.
                self.document_mut(resource).make_due(store, now);
            }
        }
        let others = self.history.of_others(store);
        if others.is_empty() {
            return;
        }
        let location = reload::location(provider, self.url(context, Resource::Keys));
        if let Some(newer) = others.fetched_after(store, location, self.keys.record().fetched_at) {
            self.adopt(context, Resource::Keys, &newer);
        }
        if !self.keys.is_outdated()
            && others.supersede(self.key_digest, self.keys.record().fetched_at)
        {
            self.keys.invalidate();
            self.discovery.invalidate();
        }
    }

    fn adopt(&mut self, context: FetchContext<'_>, resource: Resource, fetched: &Fetched) {
        let FetchContext { provider, store, now } = context;
        if let Some(number) = self.document_mut(resource).start(store, now, provider.timeout, false)
        {
            self.document(resource).succeed(store, number, fetched);
        }
        self.sync(context);
    }

    fn format_1(&self, resource: Resource) -> &Format1 {
        let [discovery, keys] = &self.format_1;
        if resource == Resource::Keys { keys } else { discovery }
    }

    fn examine(
        &self,
        context: FetchContext<'_>,
        resource: Resource,
        outcome: &CallOutcome,
    ) -> Result<Fetched, CallFailure> {
        let FetchContext { provider, now, .. } = context;
        let response = response::successful(outcome, now)?;
        if resource == Resource::Discovery {
            let endpoints = Endpoints::parse(&response.body, provider)?;
            if let Some(loss) =
                self.endpoints(now).and_then(|known| endpoints.loss_since(known, provider))
            {
                return Err(loss.clone().into());
            }
        } else if self.keys.record().revision != fingerprint(&response.body) {
            let (set, skipped) = KeySet::parse(&response.body)?;
            log::info!("provider {}: fetched {} usable keys", provider.id, set.keys().len());
            log_skipped_keys(provider, &skipped);
        }
        Ok(Fetched { body: response.body.clone(), at: now, max_age: response::max_age(response) })
    }

    fn start(
        &mut self,
        context: FetchContext<'_>,
        resource: Resource,
        is_demand: bool,
    ) -> Option<(Fetch, Call)> {
        let FetchContext { provider, store, now } = context;
        let url = self.url(context, resource)?.clone();
        let number = self.document_mut(resource).start(store, now, provider.timeout, is_demand)?;
        let cluster = provider.clusters.for_url(&url);
        Some((Fetch { resource, number }, Call::get(url, cluster, provider.timeout)))
    }

    fn is_older_than(&self, age: Duration, now: Time) -> bool {
        self.synced_at.is_none_or(|synced_at| now.distance(synced_at) >= age)
    }

    fn document(&self, resource: Resource) -> &SharedDocument {
        if resource == Resource::Keys { &self.keys } else { &self.discovery }
    }

    fn document_mut(&mut self, resource: Resource) -> &mut SharedDocument {
        if resource == Resource::Keys { &mut self.keys } else { &mut self.discovery }
    }

    fn url<'a>(&'a self, context: FetchContext<'a>, resource: Resource) -> Option<&'a Url> {
        let keys = &context.provider.keys;
        match resource {
            Resource::Discovery => context.provider.discovery_uri.as_ref(),
            Resource::Keys if !keys.are_fetched => None,
            Resource::Keys => {
                keys.uri.as_ref().or_else(|| self.endpoints(context.now)?.jwks.as_ref().ok())
            }
        }
    }
}

/// Logs why keys were left out of a set.
pub fn log_skipped_keys(provider: &Provider, skipped: &[String]) {
    for reason in skipped.iter().take(SKIPPED_KEYS_LOGGED) {
        log::warn!("provider {}: skipped {reason}", provider.id);
    }
    if skipped.len() > SKIPPED_KEYS_LOGGED {
        log::warn!("provider {}: skipped {} keys in all", provider.id, skipped.len());
    }
}
