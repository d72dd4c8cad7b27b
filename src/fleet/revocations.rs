//! What one worker knows of the list, and how far it can be trusted.

use std::time::Duration;

use super::follower::Follower;
use super::list::Index;
use super::lookup::{Revocable, Revoked};
use super::record::Record;
use crate::config::{Hub, WhenStale};
use crate::host::SharedStore;
use crate::time::Time;

/// How old a worker's copy of the index may be. Reading it takes some microseconds.
const REFRESH_MILLISECONDS: u64 = 50;

/// How a gateway stands with the hub.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contact {
    /// It had the whole list within `max_stale_seconds`.
    Fresh,
    /// It has not, but is about to: requests wait.
    Pending,
    /// It has not: `when_stale` decides.
    Stale,
}

/// One worker's copy of the follower's record and of the list's index.
pub struct Revocations {
    /// Keeps the list up to date, when it is this worker's turn.
    pub follower: Follower,
    max_stale_milliseconds: u64,
    when_stale: WhenStale,
    retention_seconds: u64,
    record: Record,
    index: Index,
    read_at: Time,
}

impl Revocations {
    /// Touches nothing shared.
    pub fn new(hub: &Hub, seed: u64) -> Revocations {
        Revocations {
            follower: Follower::new(hub, seed),
            max_stale_milliseconds: (Time(0) + hub.max_stale).0,
            when_stale: hub.when_stale,
            retention_seconds: hub.retention.as_secs(),
            record: Record::default(),
            index: Index::default(),
            read_at: Time(0),
        }
    }

    /// Catches up with the other workers, unless it has just done so and the list is fresh.
    #[inline]
    pub fn refresh(&mut self, store: &dyn SharedStore, now: Time) -> Contact {
        let is_recent = now.0.abs_diff(self.read_at.0) < REFRESH_MILLISECONDS;
        if is_recent && self.is_fresh(now) {
            return Contact::Fresh;
        }
        // The record comes first, so that the index has all that the record vouches for.
        let (record, _) = self.follower.record(store);
        if !is_recent || record != self.record {
            (self.index, self.read_at) = (self.follower.list().index(store), now);
        }
        self.record = record;
        self.contact(now)
    }

    /// What refuses a token, as of the last [`Revocations::refresh`].
    #[inline]
    pub fn find(&self, store: &dyn SharedStore, token: &Revocable, now: Time) -> Option<Revoked> {
        token.search(self.follower.list(), &self.index, store, now)
    }

    /// How old a JWT may be: a hub that keeps its records for less time has forgotten older ones.
    pub fn retention_seconds(&self) -> u64 {
        match self.record.contact_at {
            Some(_) => self.retention_seconds.min(self.record.retention_seconds),
            None => self.retention_seconds,
        }
    }

    /// Since the list was last whole, or since the first call if it never was.
    pub fn contact_age(&self, now: Time) -> Duration {
        let began = Some(self.record.began_at).filter(|&time| time != Time(0));
        now.since(self.record.contact_at.or(began).unwrap_or(now))
    }

    /// The entries in the list.
    pub fn count(&self) -> u64 {
        self.index.entries()
    }

    fn contact(&self, now: Time) -> Contact {
        if self.is_fresh(now) {
            return Contact::Fresh;
        }
        let (record, has_failed) = (&self.record, self.record.failures > 0);
        let is_pending = match (self.when_stale, record.contact_at) {
            (WhenStale::Deny, None) => {
                !has_failed || record.is_in_flight(self.follower.lease_length(), now)
            }
            (WhenStale::Deny, Some(_)) | (WhenStale::Allow, None) => !has_failed,
            (WhenStale::Allow, Some(_)) => false,
        };
        if is_pending { Contact::Pending } else { Contact::Stale }
    }

    fn is_fresh(&self, now: Time) -> bool {
        self.record.contact_at.is_some_and(|at| now.0.abs_diff(at.0) <= self.max_stale_milliseconds)
    }
}
