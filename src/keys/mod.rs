//! A provider's discovery document and key set: fetched by one worker, seen by all, refreshed in
//! the background, and fetched again when a request names an unknown key.

mod discovery;
mod record;
mod response;
mod shared;

use std::time::Duration;

use sha2::{Digest, Sha256};

pub use discovery::Endpoints;
pub use record::Failure;
pub use response::successful;
pub use shared::LEASE_MARGIN;

use crate::config::Provider;
use crate::host::{Call, CallOutcome, RECORD_PREFIX, SharedStore};
use crate::jose::{Algorithm, KeySet, base64};
use crate::rejection::Code;
use crate::time::Time;
use crate::url::Url;
use record::Record;
use shared::{Fetched, Shared};

/// How old a worker's view may be for a request. Under load, most then skip the shared lock.
const VIEW_AGE_FOR_REQUESTS: Duration = Duration::from_millis(2);
/// How old it may be otherwise.
const VIEW_AGE_WHEN_IDLE: Duration = Duration::from_secs(1);
/// A lost race for the lease means that another worker holds it, so one more look settles it.
const LEASE_RACES: usize = 4;
/// A set can hold a thousand unusable keys.
const SKIPPED_KEYS_LOGGED: usize = 10;

/// What is fetched.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resource {
    Discovery,
    Keys,
}

impl Resource {
    /// The refusal when it cannot be had.
    pub fn unavailable(self) -> Code {
        match self {
            Resource::Discovery => Code::DiscoveryFailed,
            Resource::Keys => Code::JwksUnavailable,
        }
    }
}

/// One fetch, known to all workers by its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Attempt {
    pub resource: Resource,
    pub number: u64,
}

/// What a request that lacks something can do about it.
pub enum Remedy {
    /// Look again: another worker has brought news.
    LookAgain,
    /// Wait for this fetch. With a call, it is this worker's to make.
    Await(Attempt, Option<Call>),
    Refuse(Code),
}

/// The provider and the moment that an operation is for.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub provider: &'a Provider,
    pub store: &'a dyn SharedStore,
    pub now: Time,
}

/// One worker's view of what a provider publishes.
pub struct Published {
    discovery: Shared<Endpoints>,
    keys: Shared<KeySet>,
    synced_at: Time,
}

impl Published {
    pub fn new(provider: &Provider) -> Published {
        // Whether there are lookups decides which discovery documents are good enough.
        let settings = format!("{}{}", provider.fetch_settings, provider.lookups().count().min(1));
        let name = format!("{RECORD_PREFIX}/{}", base64::encode(&Sha256::digest(settings)));
        Published {
            discovery: Shared::new(&format!("{name}/discovery")),
            keys: Shared::new(&format!("{name}/keys")),
            synced_at: Time(0),
        }
    }

    /// The keys for an algorithm, with a number that changes whenever they do.
    pub fn key_set<'a>(
        &'a self,
        provider: &'a Provider,
        algorithm: Algorithm,
        now: Time,
    ) -> Option<(&'a KeySet, u64)> {
        let inline = &provider.keys.inline;
        if algorithm.is_symmetric() {
            return Some((inline, 0));
        }
        match self.keys.record.revision {
            0 => inline.keys().iter().any(|key| !key.is_secret()).then_some((inline, 0)),
            _ => self.keys.content(now),
        }
    }

    /// The last fetched keys, unless they are too stale.
    pub fn fetched_keys(&self, now: Time) -> Option<&KeySet> {
        self.keys.content(now).map(|(set, _)| set)
    }

    /// The discovered URLs.
    pub fn endpoints(&self, now: Time) -> Option<&Endpoints> {
        self.discovery.content(now).map(|(endpoints, _)| endpoints)
    }

    /// How many keys serve now, and how long ago they were fetched.
    pub fn gauges(&self, provider: &Provider, now: Time) -> (usize, Duration) {
        match self.keys.record {
            Record { revision: 0, .. } => (provider.keys.inline.keys().len(), Duration::ZERO),
            Record { fetched_at, .. } => {
                (self.fetched_keys(now).map_or(0, |set| set.keys().len()), now.since(fetched_at))
            }
        }
    }

    /// Brings the view up to date for a request.
    pub fn glance(&mut self, scene: Scene<'_>) {
        if scene.now.distance(self.synced_at) >= VIEW_AGE_FOR_REQUESTS {
            self.sync(scene);
        }
    }

    /// Catches up with the other workers.
    pub fn sync(&mut self, Scene { provider, store, now }: Scene<'_>) {
        self.synced_at = now;
        if provider.discovery_uri.is_some() {
            self.discovery.sync(store, |body| Endpoints::parse(body, provider).ok());
        }
        if provider.keys.are_fetched {
            self.keys.sync(store, |body| KeySet::parse(body).ok().map(|(set, _)| set));
        }
    }

    /// Starts the background fetches whose time has come.
    pub fn start_due(&mut self, scene: Scene<'_>) -> Vec<(Attempt, Call)> {
        let resources = [Resource::Discovery, Resource::Keys];
        let is_due = |view: &Published, resource| {
            view.record(resource).is_due(scene.now) && view.url(scene, resource).is_some()
        };
        if scene.now.distance(self.synced_at) < VIEW_AGE_WHEN_IDLE
            && !resources.iter().any(|&resource| is_due(self, resource))
        {
            return Vec::new();
        }
        self.sync(scene);
        resources
            .into_iter()
            .filter_map(|resource| {
                is_due(self, resource).then(|| self.start(scene, resource, false))?
            })
            .collect()
    }

    /// For a request whose key is not in the set that it saw, whose revision was `seen`.
    /// `may_wait` says whether the request still has the patience for a fetch of a resource.
    pub fn seek_key(
        &mut self,
        scene: Scene<'_>,
        algorithm: Algorithm,
        seen: Option<u64>,
        may_wait: impl Fn(Resource) -> bool,
    ) -> Remedy {
        if algorithm.is_symmetric() || !scene.provider.keys.are_fetched {
            return Remedy::Refuse(Code::KeyNotFound);
        }
        self.seek(scene, |view| {
            if view.key_set(scene.provider, algorithm, scene.now).map(|(_, revision)| revision)
                != seen
            {
                return Some(Remedy::LookAgain);
            }
            let resource = match (view.url(scene, Resource::Keys), view.endpoints(scene.now)) {
                (Some(_), _) => Resource::Keys,
                (None, None) => Resource::Discovery,
                (None, Some(_)) => return Some(Remedy::Refuse(Code::DiscoveryFailed)),
            };
            view.obtain(scene, resource, seen.is_some(), may_wait(resource))
        })
    }

    /// For a request that needs an endpoint before the discovery document has come.
    pub fn seek_endpoints(&mut self, scene: Scene<'_>, may_wait: bool) -> Remedy {
        self.seek(scene, |view| match view.endpoints(scene.now) {
            Some(_) => Some(Remedy::LookAgain),
            None => view.obtain(scene, Resource::Discovery, false, may_wait),
        })
    }

    fn seek(
        &mut self,
        scene: Scene<'_>,
        remedy: impl Fn(&mut Published) -> Option<Remedy>,
    ) -> Remedy {
        let settled = (0..LEASE_RACES).find_map(|_| {
            self.sync(scene);
            remedy(self)
        });
        settled.unwrap_or(Remedy::Refuse(Code::Overloaded))
    }

    /// Joins or starts a fetch if the rules allow one. `None`: another worker was faster.
    fn obtain(
        &mut self,
        scene: Scene<'_>,
        resource: Resource,
        has_keys: bool,
        may_wait: bool,
    ) -> Option<Remedy> {
        let (record, now) = (*self.record(resource), scene.now);
        if may_wait && record.is_in_flight(now) {
            return Some(Remedy::Await(Attempt { resource, number: record.started }, None));
        }
        let is_demand =
            has_keys && now.distance(record.demanded_at) >= scene.provider.keys.cooldown;
        let costs_nothing = !has_keys && record.failure == Some(Failure::NotSent);
        if may_wait && (is_demand || costs_nothing || record.is_due(now)) {
            return self
                .start(scene, resource, is_demand)
                .map(|(attempt, call)| Remedy::Await(attempt, Some(call)));
        }
        let unavailable = record.failure.unwrap_or(Failure::Provider).code(resource.unavailable());
        Some(Remedy::Refuse(if has_keys { Code::KeyNotFound } else { unavailable }))
    }

    /// How a fetch ended, as of the last sync; `None` while it has not.
    pub fn outcome(&self, Attempt { resource, number }: Attempt) -> Option<Result<(), Code>> {
        let record = self.record(resource);
        let failure = record.failure.map(|failure| failure.code(resource.unavailable()));
        (record.finished >= number).then_some(failure.map_or(Ok(()), Err))
    }

    /// Shares the outcome of this worker's fetch, and says why it failed if it did.
    pub fn finish(
        &mut self,
        scene: Scene<'_>,
        attempt: Attempt,
        outcome: &CallOutcome,
    ) -> Result<(), String> {
        let Scene { provider, store, now } = scene;
        let checked = successful(outcome).and_then(|response| {
            let body = response.body.as_slice();
            let max_stale = self
                .examine(provider, attempt.resource, body)
                .map_err(|reason| (Failure::Provider, reason))?;
            Ok(Fetched {
                body,
                ttl: response::time_to_live(response, provider.keys.ttl),
                max_stale,
            })
        });
        let (fetched, report) = match checked {
            Ok(fetched) => (Ok(fetched), Ok(())),
            Err((failure, reason)) => {
                let url = self.url(scene, attempt.resource).map(Url::to_string).unwrap_or_default();
                (Err(failure), Err(format!("cannot use {url}: {reason}")))
            }
        };
        match attempt.resource {
            Resource::Discovery => self.discovery.finish(store, now, attempt.number, fetched),
            Resource::Keys => self.keys.finish(store, now, attempt.number, fetched),
        }
        self.sync(scene);
        report
    }

    /// After the keys could not be fetched: they may have moved, so discovery is asked again.
    pub fn rediscover(&mut self, scene: Scene<'_>) -> Option<(Attempt, Call)> {
        let (record, keys) = (&self.discovery.record, &scene.provider.keys);
        let may_ask = !record.is_in_flight(scene.now)
            && scene.now.distance(record.started_at) >= keys.cooldown;
        (keys.uri.is_none() && may_ask).then(|| self.start(scene, Resource::Discovery, false))?
    }

    /// Gives up a fetch that this worker will not finish.
    pub fn abandon(&self, store: &dyn SharedStore, attempt: Attempt) {
        match attempt.resource {
            Resource::Discovery => self.discovery.abandon(store, attempt.number),
            Resource::Keys => self.keys.abandon(store, attempt.number),
        }
    }

    /// Checks a body, and gives how long it may serve past its time to live.
    fn examine(
        &self,
        provider: &Provider,
        resource: Resource,
        body: &[u8],
    ) -> Result<Duration, String> {
        if resource == Resource::Discovery {
            // An old URL grants nothing: what it serves is checked each time.
            return Endpoints::parse(body, provider).map(|_| Duration::MAX);
        }
        if !self.keys.has_body(body) {
            let (set, skipped) = KeySet::parse(body)?;
            log::info!("provider {}: fetched {} usable keys", provider.id, set.keys().len());
            log_skipped_keys(provider, &skipped);
        }
        Ok(provider.keys.max_stale)
    }

    fn start(
        &mut self,
        scene: Scene<'_>,
        resource: Resource,
        is_demand: bool,
    ) -> Option<(Attempt, Call)> {
        let Scene { provider, store, now } = scene;
        let url = self.url(scene, resource)?.clone();
        let number = match resource {
            Resource::Discovery => self.discovery.start(store, now, provider.timeout, is_demand),
            Resource::Keys => self.keys.start(store, now, provider.timeout, is_demand),
        }?;
        let cluster = provider.clusters.for_url(&url);
        Some((Attempt { resource, number }, Call::get(url, cluster, provider.timeout)))
    }

    fn record(&self, resource: Resource) -> &Record {
        match resource {
            Resource::Discovery => &self.discovery.record,
            Resource::Keys => &self.keys.record,
        }
    }

    fn url<'a>(&'a self, scene: Scene<'a>, resource: Resource) -> Option<&'a Url> {
        let keys = &scene.provider.keys;
        match resource {
            Resource::Discovery => scene.provider.discovery_uri.as_ref(),
            Resource::Keys if !keys.are_fetched => None,
            Resource::Keys => {
                keys.uri.as_ref().or_else(|| self.endpoints(scene.now)?.jwks.as_ref().ok())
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
