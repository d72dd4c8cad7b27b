//! A document that one worker fetches for all: a small [`Record`] that is read often, and a body
//! that is read when the record says that it changed.

use std::time::Duration;

use super::record::{FailureKind, Record};
use super::response::CallFailure;
use crate::host::SharedStore;
use crate::shared_rows::fingerprint;
use crate::time::Time;

/// Beyond a call's time-out, for its worker to report it.
pub const LEASE_MARGIN: Duration = Duration::from_secs(1);
/// Short, so that a provider which starts just after the gateway costs little.
const FIRST_RETRY: Duration = Duration::from_millis(500);
/// Without the document requests fail, so recovery must be noticed soon.
const LONGEST_RETRY_WITHOUT: Duration = Duration::from_secs(5);
/// With it there is no hurry, and a provider in trouble needs quiet.
const LONGEST_RETRY_WITH: Duration = Duration::from_secs(60);

/// A response that is fit to share.
pub struct Fetched {
    pub body: Vec<u8>,
    pub at: Time,
    pub max_age: Duration,
}

/// One worker's view of the document, under its own configuration's timings.
pub struct SharedDocument {
    record_key: String,
    body_key: String,
    ttl: Duration,
    max_stale: Duration,
    record: Record,
    version: Option<u32>,
    /// The revision of the body that was last read.
    last_read: u64,
    /// When a body was fetched that is known to be outdated.
    outdated: Option<Time>,
}

impl SharedDocument {
    pub fn new(name: &str, ttl: Duration, max_stale: Duration) -> SharedDocument {
        SharedDocument {
            record_key: format!("{name}/record"),
            body_key: format!("{name}/body"),
            ttl,
            max_stale,
            record: Record::default(),
            version: None,
            last_read: 0,
            outdated: None,
        }
    }

    /// As of the last sync.
    pub fn record(&self) -> &Record {
        &self.record
    }

    /// The revision of the body that was last read, unless that may no longer serve.
    pub fn revision(&self, now: Time) -> Option<u64> {
        (now < self.usable_until()).then_some(self.last_read)
    }

    pub fn refresh_at(&self) -> Time {
        self.record.fetched_at + self.ttl.min(self.record.max_age) / 4 * 3
    }

    pub fn usable_until(&self) -> Time {
        let Record { revision, fetched_at, max_age, .. } = self.record;
        match revision == 0 || self.is_outdated() {
            true => Time(0),
            false => fetched_at + self.ttl.min(max_age) + self.max_stale,
        }
    }

    /// Stops using the present body, until a fetch has confirmed or replaced it.
    pub fn invalidate(&mut self) {
        self.outdated = Some(self.record.fetched_at);
    }

    pub fn is_outdated(&self) -> bool {
        self.outdated == Some(self.record.fetched_at)
    }

    /// Whether it is time for a fetch that no request asked for.
    pub fn is_due(&self, now: Time) -> bool {
        let (record, is_usable) = (&self.record, now < self.usable_until());
        let is_time = match record.failure {
            None => !is_usable || now >= self.refresh_at(),
            Some(FailureKind::RetryAfter) => now >= record.retry_at,
            // A configuration that can still use the body may have chosen the longer pause.
            Some(_) => {
                now >= record.retry_at
                    || (!is_usable && record.retry_at > now + LONGEST_RETRY_WITHOUT * 2)
            }
        };
        let was_dropped = record.started > record.finished;
        !record.is_in_flight(now) && (is_time || was_dropped || record.is_from_the_future(now))
    }

    /// Catches up with the other workers, and gives the body if it has changed.
    pub fn sync(&mut self, store: &dyn SharedStore) -> Option<Vec<u8>> {
        (self.record, self.version) = Record::read(store, &self.record_key);
        if self.record.revision == self.last_read {
            return None;
        }
        // The body can be newer than the record. Then this runs again until the two agree.
        let body = store.read(&self.body_key).map(|(body, _)| body).unwrap_or_default();
        let found = fingerprint(&body);
        (std::mem::replace(&mut self.last_read, found) != found).then_some(body)
    }

    /// Takes the lease and gives the fetch's number, unless the record changed since the last sync.
    pub fn start(
        &mut self,
        store: &dyn SharedStore,
        now: Time,
        timeout: Duration,
        is_demand: bool,
    ) -> Option<u64> {
        let record = Record {
            started: self.record.started + 1,
            started_at: now,
            lease_until: now + timeout + LEASE_MARGIN,
            demanded_at: if is_demand { now } else { self.record.demanded_at },
            ..self.record
        };
        store.swap(&self.record_key, self.version, &record.encode()).then(|| {
            self.record = record;
            record.started
        })
    }

    /// Publishes what fetch `number` brought. False: another worker has taken over since.
    pub fn succeed(&self, store: &dyn SharedStore, number: u64, fetched: &Fetched) -> bool {
        // The body goes first, so that no record names one that is not there yet.
        self.write_body(store, number, &fetched.body)
            && self.update(store, number, |record| {
                (record.finished, record.failure, record.failures) = (number, None, 0);
                record.revision = fingerprint(&fetched.body);
                (record.fetched_at, record.max_age) = (fetched.at, fetched.max_age);
            })
    }

    /// Publishes that fetch `number` failed, and when the next is due.
    pub fn fail(&self, store: &dyn SharedStore, now: Time, number: u64, failure: &CallFailure) {
        let will_last = self.usable_until() > now + LONGEST_RETRY_WITH;
        let longest = if will_last { LONGEST_RETRY_WITH } else { LONGEST_RETRY_WITHOUT };
        self.update(store, number, |record| {
            let back_off = (FIRST_RETRY * (1 << record.failures.min(8))).min(longest);
            record.retry_at =
                failure.retry_at.map_or(now + back_off, |at| at.max(now + FIRST_RETRY));
            (record.finished, record.failure) = (number, Some(failure.kind));
            record.failures += 1;
        });
    }

    /// Has the next tick fetch, unless a fetch is under way.
    pub fn make_due(&mut self, store: &dyn SharedStore, now: Time) {
        if !self.record.is_in_flight(now)
            && let Some(number) = self.start(store, now, Duration::ZERO, false)
        {
            self.abandon(store, number);
        }
    }

    /// Gives the lease up, which makes a fetch due at once.
    pub fn abandon(&self, store: &dyn SharedStore, number: u64) {
        self.update(store, number, |record| record.lease_until = Time(0));
    }

    /// Takes the body's version before it checks the lease, so that a worker which stalls in between
    /// cannot put its old body over its successor's. The successor may lose once, and tries again.
    fn write_body(&self, store: &dyn SharedStore, number: u64, body: &[u8]) -> bool {
        (0..2).any(|_| {
            let version = store.read(&self.body_key).map(|(_, version)| version);
            Record::read(store, &self.record_key).0.started == number
                && store.swap(&self.body_key, version, body)
        })
    }

    /// Only the lease's holder writes, so a lost swap means that the lease was lost.
    fn update(
        &self,
        store: &dyn SharedStore,
        number: u64,
        change: impl FnOnce(&mut Record),
    ) -> bool {
        let (mut record, version) = Record::read(store, &self.record_key);
        let holds_lease = record.started == number;
        change(&mut record);
        holds_lease && store.swap(&self.record_key, version, &record.encode())
    }
}
