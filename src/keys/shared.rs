//! A document that one worker fetches for all: a small [`Record`] that is read often, and a body
//! that is read when the record says that it changed.

use std::time::Duration;

use sha2::{Digest, Sha256};

use super::record::{Failure, Record};
use crate::host::SharedStore;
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
pub struct Fetched<'a> {
    pub body: &'a [u8],
    pub ttl: Duration,
    pub max_stale: Duration,
}

/// One worker's view of the document, read as a `T`.
pub struct Shared<T> {
    record_key: String,
    body_key: String,
    pub record: Record,
    version: Option<u32>,
    content: Option<T>,
    /// The revision of the body that the content was made from.
    last_read: u64,
}

impl<T> Shared<T> {
    pub fn new(name: &str) -> Self {
        Shared {
            record_key: format!("{name}/record"),
            body_key: format!("{name}/body"),
            record: Record::default(),
            version: None,
            content: None,
            last_read: 0,
        }
    }

    /// The last good content and its revision, unless it is too stale.
    pub fn content(&self, now: Time) -> Option<(&T, u64)> {
        (now < self.record.usable_until).then_some((self.content.as_ref()?, self.last_read))
    }

    /// Catches up with the other workers.
    pub fn sync(&mut self, store: &dyn SharedStore, parse: impl FnOnce(&[u8]) -> Option<T>) {
        (self.record, self.version) = self.read_record(store);
        if self.record.revision == self.last_read {
            return;
        }
        // The body can be newer than the record. Then this runs again until the two agree.
        let body = store.read(&self.body_key).map(|(body, _)| body).unwrap_or_default();
        let found = revision(&body);
        if std::mem::replace(&mut self.last_read, found) != found {
            self.content = parse(&body);
        }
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

    /// Publishes how fetch `attempt` ended, unless another worker has taken over since.
    pub fn finish(
        &self,
        store: &dyn SharedStore,
        now: Time,
        attempt: u64,
        outcome: Result<Fetched<'_>, Failure>,
    ) {
        // The body goes first, so that no record names one that is not there yet.
        if outcome.as_ref().is_ok_and(|fetched| !self.write_body(store, attempt, fetched.body)) {
            return;
        }
        self.update(store, attempt, |record| {
            record.finished = attempt;
            record.failure = outcome.as_ref().err().copied();
            match outcome {
                Ok(Fetched { body, ttl, max_stale }) => {
                    record.revision = revision(body);
                    record.fetched_at = now;
                    record.usable_until = now + ttl + max_stale;
                    record.next_at = now + ttl * 3 / 4;
                    record.failures = 0;
                }
                Err(_) => {
                    let will_last = record.usable_until > now + LONGEST_RETRY_WITH;
                    let longest =
                        if will_last { LONGEST_RETRY_WITH } else { LONGEST_RETRY_WITHOUT };
                    record.next_at =
                        now + (FIRST_RETRY * (1 << record.failures.min(8))).min(longest);
                    record.failures += 1;
                }
            }
        });
    }

    /// Gives the lease up, so that another worker need not wait for it to run out.
    pub fn abandon(&self, store: &dyn SharedStore, attempt: u64) {
        self.update(store, attempt, |record| record.lease_until = Time(0));
    }

    /// Whether the body is the one that is already shared.
    pub fn has_body(&self, body: &[u8]) -> bool {
        self.record.revision == revision(body)
    }

    /// Takes the body's version before it checks the lease, so that a worker which stalls in between
    /// cannot put its old body over its successor's. The successor may lose once, and tries again.
    fn write_body(&self, store: &dyn SharedStore, attempt: u64, body: &[u8]) -> bool {
        (0..2).any(|_| {
            let version = store.read(&self.body_key).map(|(_, version)| version);
            self.read_record(store).0.started == attempt
                && store.swap(&self.body_key, version, body)
        })
    }

    /// Only the lease's holder writes, so a lost swap means that the lease was lost.
    fn update(&self, store: &dyn SharedStore, attempt: u64, change: impl FnOnce(&mut Record)) {
        let (mut record, version) = self.read_record(store);
        if record.started == attempt {
            change(&mut record);
            store.swap(&self.record_key, version, &record.encode());
        }
    }

    fn read_record(&self, store: &dyn SharedStore) -> (Record, Option<u32>) {
        let stored = store.read(&self.record_key);
        stored.map(|(bytes, version)| (Record::decode(&bytes), Some(version))).unwrap_or_default()
    }
}

/// Never 0, which stands for no body.
fn revision(body: &[u8]) -> u64 {
    Sha256::digest(body).first_chunk().map_or(0, |start| u64::from_le_bytes(*start)) | 1
}
