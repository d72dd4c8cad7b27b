//! Runs the fetches of keys and discovery documents, and wakes the requests that wait for them.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::time::Duration;

use super::calls::Purpose;
use super::context::{Context, Io, Stop};
use super::waiting::Cause;
use crate::config::{Config, Provider};
use crate::host::{Call, CallOutcome, Metric, ProviderMetric};
use crate::jose::Algorithm;
use crate::keys::{Fetch, KeyCache, LEASE_MARGIN, Refetch, Resource};
use crate::online::LookupKind;
use crate::rejection::{Code, Rejection};
use crate::time::Time;
use crate::trace::Check;
use crate::url::Url;

/// A lost race for a lease means that another worker holds it, so one more look settles it.
pub const LEASE_RACES: usize = 4;
/// The gauges count whole seconds.
const GAUGE_INTERVAL: Duration = Duration::from_secs(1);

const KEYS: Check = Check::new("key", Code::JwksUnavailable);
const ENDPOINT: Check = Check::new("endpoint", Code::IntrospectionUnavailable);

/// One provider's keys on one worker.
pub struct KeyFetcher {
    cache: KeyCache,
    /// The fetches that requests here wait for, and when they give up.
    awaited: BTreeMap<Fetch, Time>,
    gauged_at: Time,
}

/// What it holds as of its last sync.
impl Deref for KeyFetcher {
    type Target = KeyCache;

    fn deref(&self) -> &KeyCache {
        &self.cache
    }
}

impl KeyFetcher {
    pub fn for_providers(config: &Config) -> Vec<KeyFetcher> {
        let new = |cache| KeyFetcher { cache, awaited: BTreeMap::new(), gauged_at: Time(0) };
        KeyCache::for_providers(config).into_iter().map(new).collect()
    }

    /// Recent enough for a request.
    pub fn current(&mut self, provider: &Provider, io: &Io, now: Time) -> &KeyCache {
        self.cache.sync_if_old(io.fetch_context(provider, now));
        &self.cache
    }

    pub fn is_awaited(&self) -> bool {
        !self.awaited.is_empty()
    }

    /// For a token that the keys of revision `seen` do not verify. Says whether to look again.
    pub fn seek_keys(
        &mut self,
        context: &mut Context<'_, '_>,
        provider: &Provider,
        algorithm: Algorithm,
        seen: Option<u64>,
        is_worth_a_fetch: impl Fn() -> bool,
    ) -> Result<bool, Stop> {
        if algorithm.is_symmetric() || !provider.keys.are_fetched {
            return Ok(false);
        }
        let now = context.now;
        self.cache.sync(context.io.fetch_context(provider, now));
        if self.cache.key_set(provider, algorithm, now).map(|(_, revision)| revision) != seen {
            return Ok(true);
        }
        let resource = self.cache.resource_for_keys(context.io.fetch_context(provider, now));
        let names_no_keys = resource == Resource::Discovery && self.cache.endpoints(now).is_some();
        let has_older = seen.is_some() || names_no_keys;
        let may_start = !has_older || is_worth_a_fetch();
        match self.refetch(context, KEYS, provider, resource, has_older, may_start)? {
            false if names_no_keys => Err(unavailable(context, KEYS, Code::DiscoveryFailed).into()),
            has_raced => Ok(has_raced),
        }
    }

    /// Where to look a token up, or why there is no such place. A discovery document that lacks
    /// the endpoint is fetched again, as keys are that lack a `kid`.
    pub fn endpoint(
        &mut self,
        context: &mut Context<'_, '_>,
        provider: &Provider,
        kind: LookupKind,
    ) -> Result<Result<Url, String>, Stop> {
        let now = context.now;
        for _ in 0..LEASE_RACES {
            let cache = self.current(provider, context.io, now);
            if let Some(Ok(url)) = kind.endpoint(provider, cache.endpoints(now)) {
                return Ok(Ok(url.clone()));
            }
            self.cache.sync(context.io.fetch_context(provider, now));
            let lack = match kind.endpoint(provider, self.cache.endpoints(now)) {
                Some(Ok(url)) => return Ok(Ok(url.clone())),
                Some(Err(reason)) => Some(reason.clone()),
                None => None,
            };
            if !self.refetch(
                context,
                ENDPOINT,
                provider,
                Resource::Discovery,
                lack.is_some(),
                true,
            )? {
                return Ok(Err(lack.unwrap_or_default()));
            }
        }
        Err(unavailable(context, ENDPOINT, Code::Overloaded).into())
    }

    /// Starts what is due, sees what other workers have finished, and sets the gauges.
    pub fn tick(&mut self, provider: &Provider, io: &mut Io, now: Time) {
        self.advance(provider, io, now);
        if now.distance(self.gauged_at) >= GAUGE_INTERVAL {
            self.set_gauges(provider, io, now);
        }
    }

    pub fn finish(
        &mut self,
        provider: &Provider,
        io: &mut Io,
        fetch: Fetch,
        outcome: &CallOutcome,
        now: Time,
    ) {
        let count = |metric| io.metrics.count(Metric::Provider(provider.index, metric));
        let context = io.fetch_context(provider, now);
        match (self.cache.finish(context, fetch, outcome), fetch.resource) {
            (Ok(()), Resource::Keys) => count(ProviderMetric::JwksFetchOk),
            (Ok(()), Resource::Discovery) => {}
            (Err(reason), resource) => {
                log::warn!("provider {}: {reason}", provider.id);
                count(ProviderMetric::JwksFetchFailed);
                let rediscovery =
                    (resource == Resource::Keys).then(|| self.cache.rediscover(context));
                send(provider, io, rediscovery.flatten(), now);
            }
        }
        self.advance(provider, io, now);
        self.set_gauges(provider, io, now);
    }

    /// Has the request wait for a fetch if the rules allow one. If not, one that `has_older`
    /// makes do with that, unless the result is true: another worker was faster.
    fn refetch(
        &mut self,
        context: &mut Context<'_, '_>,
        check: Check,
        provider: &Provider,
        resource: Resource,
        has_older: bool,
        may_start: bool,
    ) -> Result<bool, Stop> {
        if let Some(code) = context.progress.failure {
            return Err(unavailable(context, check, code).into());
        }
        let now = context.now;
        let refetch = match context.progress.may_await(resource) {
            true => self.cache.refetch(
                context.io.fetch_context(provider, now),
                resource,
                has_older,
                may_start,
            ),
            false => Refetch::NotNow,
        };
        match refetch {
            Refetch::Raced => Ok(true),
            Refetch::NotNow if has_older => Ok(false),
            Refetch::NotNow => {
                Err(unavailable(context, check, self.cache.refusal(resource)).into())
            }
            Refetch::Pending(fetch, call) => {
                context.progress.note_fetch(resource, call.is_some());
                send(provider, context.io, call.map(|call| (fetch, call)), now);
                // Time for a lost worker's lease to run out, and for another worker's fetch after it.
                self.awaited.entry(fetch).or_insert(now + (provider.timeout + LEASE_MARGIN) * 2);
                Err(Stop::Wait(Cause::Fetch(provider.index, fetch)))
            }
        }
    }

    fn advance(&mut self, provider: &Provider, io: &mut Io, now: Time) {
        if self.is_awaited() {
            self.cache.sync(io.fetch_context(provider, now));
        }
        self.awaited.retain(|&fetch, gives_up_at| {
            let given_up = (now >= *gives_up_at).then_some(Err(fetch.resource.unavailable()));
            let Some(outcome) = self.cache.outcome(fetch).or(given_up) else { return true };
            let cause = Cause::Fetch(provider.index, fetch);
            io.waiting.release(cause, |progress| progress.failure = outcome.err());
            false
        });
        let due = self.cache.start_due(io.fetch_context(provider, now));
        send(provider, io, due, now);
    }

    fn set_gauges(&mut self, provider: &Provider, io: &Io, now: Time) {
        self.gauged_at = now;
        // All workers write the same gauges, so none may write from an old view.
        let (keys, age) = self.current(provider, io, now).gauges(provider, now);
        io.metrics.set(Metric::Provider(provider.index, ProviderMetric::Keys), keys as u64);
        io.metrics
            .set(Metric::Provider(provider.index, ProviderMetric::KeysAgeSeconds), age.as_secs());
    }
}

fn send(
    provider: &Provider,
    io: &mut Io,
    started: impl IntoIterator<Item = (Fetch, Call)>,
    now: Time,
) {
    for (fetch, call) in started {
        let id = io.calls.new_id();
        io.calls.send(id, Purpose::Fetch(provider.index, fetch), call, now);
    }
}

fn unavailable(context: &Context<'_, '_>, check: Check, code: Code) -> Rejection {
    context.trace.reject(check.refusing(code), "no usable response", "what the provider publishes")
}
