//! All that one worker remembers between requests.

use std::collections::BTreeMap;

use super::jwt::VerifiedTokens;
use super::lookups::Lookups;
use super::waiting::WaitingRoom;
use crate::binding::ReplayRecord;
use crate::config::Config;
use crate::host::{Call, CallId, Host, Metrics, SharedStore};
use crate::jose::Verifier;
use crate::keys::{Attempt, LEASE_MARGIN, Published};
use crate::online::{Lane, TokenDigest};
use crate::time::Time;

/// What a call is for.
#[derive(Clone, Copy)]
pub enum Purpose {
    Fetch(Attempt),
    Question(Lane, TokenDigest),
}

/// A call whose outcome has not been reported.
pub struct OpenCall {
    pub provider: usize,
    pub purpose: Purpose,
    /// When to stop relying on the driver's time-out.
    overdue_at: Time,
}

pub struct Worker {
    pub store: Box<dyn SharedStore>,
    pub metrics: Box<dyn Metrics>,
    pub verifier: Verifier,
    /// One for each provider.
    pub published: Vec<Published>,
    pub tokens: VerifiedTokens,
    pub lookups: Lookups,
    pub replay: ReplayRecord,
    pub room: WaitingRoom,
    /// By provider, the fetches that requests here wait for, and when they give up.
    pub awaited_fetches: BTreeMap<(usize, Attempt), Time>,
    pub open_calls: BTreeMap<CallId, OpenCall>,
    pub outbox: Vec<(CallId, Call)>,
    pub gauged_at: Time,
    last_call: u64,
}

impl Worker {
    pub fn new(config: &Config, Host { store, signatures, metrics, seed }: Host) -> Worker {
        Worker {
            store,
            metrics,
            verifier: Verifier::new(signatures.filter(|_| config.uses_host_crypto)),
            published: config.providers.iter().map(Published::new).collect(),
            tokens: VerifiedTokens::new(config.token_cache_size, seed),
            lookups: Lookups::new(seed),
            replay: ReplayRecord::new(config.dpop.replay_capacity),
            room: WaitingRoom::default(),
            awaited_fetches: BTreeMap::new(),
            open_calls: BTreeMap::new(),
            outbox: Vec::new(),
            gauged_at: Time(0),
            last_call: 0,
        }
    }

    pub fn new_call_id(&mut self) -> CallId {
        self.last_call += 1;
        CallId(self.last_call)
    }

    /// Hands a call to the driver.
    pub fn send(&mut self, id: CallId, provider: usize, purpose: Purpose, call: Call, now: Time) {
        let overdue_at = now + call.timeout + LEASE_MARGIN;
        self.open_calls.insert(id, OpenCall { provider, purpose, overdue_at });
        self.outbox.push((id, call));
    }

    pub fn overdue_calls(&self, now: Time) -> Vec<CallId> {
        self.open_calls
            .iter()
            .filter(|(_, call)| now > call.overdue_at)
            .map(|(id, _)| *id)
            .collect()
    }
}

/// In a reload the old configuration goes while its calls are open, and the new one may be waiting
/// for those very fetches.
impl Drop for Worker {
    fn drop(&mut self) {
        for call in self.open_calls.values() {
            if let (Purpose::Fetch(attempt), Some(published)) =
                (call.purpose, self.published.get(call.provider))
            {
                published.abandon(self.store.as_ref(), attempt);
            }
        }
    }
}
