//! Runs the fetches of keys and discovery documents, and wakes the requests that wait for them.

use std::time::Duration;

use super::admit::Hearing;
use super::waiting::{Cause, Stop};
use super::worker::{Purpose, Worker};
use crate::config::{Config, Provider};
use crate::host::{Call, CallOutcome, Metric, ProviderMetric};
use crate::keys::{Attempt, LEASE_MARGIN, Remedy, Resource, Scene};
use crate::time::Time;

/// The gauges count whole seconds.
const GAUGE_INTERVAL: Duration = Duration::from_secs(1);

impl Hearing<'_, '_> {
    /// Acts on a remedy. `Ok`: look again.
    pub fn follow(&mut self, provider: &Provider, remedy: Remedy) -> Result<(), Stop> {
        let (attempt, call) = match remedy {
            Remedy::LookAgain => return Ok(()),
            Remedy::Refuse(code) => return Err(code.into()),
            Remedy::Await(attempt, call) => (attempt, call),
        };
        let now = self.case.now;
        self.progress.note_fetch(attempt.resource, call.is_some());
        self.worker.fetch(provider, call.map(|call| (attempt, call)), now);
        // Time for a lost worker's lease to run out, and for another worker's fetch after it.
        let patience = (provider.timeout + LEASE_MARGIN) * 2;
        self.worker.awaited_fetches.entry((provider.index, attempt)).or_insert(now + patience);
        Err(Stop::Wait(Cause::Fetch(provider.index, attempt)))
    }
}

impl Worker {
    /// Starts what is due, sees what other workers have finished, and sets the gauges.
    pub fn maintain_keys(&mut self, config: &Config, now: Time) {
        let sets_gauges = now.distance(self.gauged_at) >= GAUGE_INTERVAL;
        if sets_gauges {
            self.gauged_at = now;
        }
        for provider in &config.providers {
            self.advance(provider, now);
            if sets_gauges {
                self.set_gauges(provider, now);
            }
        }
    }

    pub fn finish_fetch(
        &mut self,
        provider: &Provider,
        attempt: Attempt,
        outcome: &CallOutcome,
        now: Time,
    ) {
        let Some(published) = self.published.get_mut(provider.index) else { return };
        let scene = Scene { provider, store: self.store.as_ref(), now };
        let count = |metric| self.metrics.count(Metric::Provider(provider.index, metric));
        match (published.finish(scene, attempt, outcome), attempt.resource) {
            (Ok(()), Resource::Keys) => count(ProviderMetric::JwksFetchOk),
            (Ok(()), Resource::Discovery) => {}
            (Err(reason), resource) => {
                log::warn!("provider {}: {reason}", provider.id);
                count(ProviderMetric::JwksFetchFailed);
                let rediscovery =
                    (resource == Resource::Keys).then(|| published.rediscover(scene)).flatten();
                self.fetch(provider, rediscovery, now);
            }
        }
        self.advance(provider, now);
        self.set_gauges(provider, now);
    }

    fn advance(&mut self, provider: &Provider, now: Time) {
        let Some(published) = self.published.get_mut(provider.index) else { return };
        let scene = Scene { provider, store: self.store.as_ref(), now };
        if self.awaited_fetches.keys().any(|(index, _)| *index == provider.index) {
            published.sync(scene);
        }
        self.awaited_fetches.retain(|&(index, attempt), gives_up_at| {
            if index != provider.index {
                return true;
            }
            let given_up = (now >= *gives_up_at).then_some(Err(attempt.resource.unavailable()));
            let Some(outcome) = published.outcome(attempt).or(given_up) else { return true };
            self.room
                .release(Cause::Fetch(index, attempt), |progress| progress.failure = outcome.err());
            false
        });
        let due = published.start_due(scene);
        self.fetch(provider, due, now);
    }

    fn fetch(
        &mut self,
        provider: &Provider,
        started: impl IntoIterator<Item = (Attempt, Call)>,
        now: Time,
    ) {
        for (attempt, call) in started {
            let id = self.new_call_id();
            self.send(id, provider.index, Purpose::Fetch(attempt), call, now);
        }
    }

    fn set_gauges(&mut self, provider: &Provider, now: Time) {
        let Some(published) = self.published.get_mut(provider.index) else { return };
        // All workers write the same gauges, so none may write from an old view.
        published.glance(Scene { provider, store: self.store.as_ref(), now });
        let (keys, age) = published.gauges(provider, now);
        self.metrics.set(Metric::Provider(provider.index, ProviderMetric::Keys), keys as u64);
        self.metrics
            .set(Metric::Provider(provider.index, ProviderMetric::KeysAgeSeconds), age.as_secs());
    }
}
