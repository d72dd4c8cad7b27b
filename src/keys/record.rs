//! The record through which workers agree on who fetches a document, and when. It holds facts and
//! no setting, so configurations with different timings can share it.

use std::time::Duration;

use crate::host::SharedStore;
use crate::rejection::Code;
use crate::shared_rows;
use crate::time::Time;

/// Workers read the clock at different moments; only a larger step back means that it was set.
const CLOCK_TOLERANCE: Duration = Duration::from_secs(5);

/// How a call failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureKind {
    /// The provider gave no usable response.
    Provider = 1,
    /// Envoy has no such cluster.
    UnknownCluster = 2,
    /// The call never left Envoy, so trying again at once costs the provider nothing.
    NotSent = 3,
    /// The provider said when to come back.
    RetryAfter = 4,
}

impl FailureKind {
    /// The refusal, given the one for an unreachable provider.
    pub fn code(self, unavailable: Code) -> Code {
        if self == FailureKind::UnknownCluster { Code::IdpConfigurationError } else { unavailable }
    }
}

/// The state of one document's fetches. Stored as one row of numbers in this order; a change to
/// that needs a new format number in its name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Record {
    /// The number of the latest fetch to start.
    pub started: u64,
    /// The number of the latest fetch to end.
    pub finished: u64,
    pub started_at: Time,
    /// When the others stop waiting for the worker that fetches.
    pub lease_until: Time,
    /// When a request last caused a fetch.
    pub demanded_at: Time,
    /// When to try again after a failure.
    pub retry_at: Time,
    /// A hash of the last good body; 0 before there is one.
    pub revision: u64,
    pub fetched_at: Time,
    /// How long that body is fresh by its own word.
    pub max_age: Duration,
    /// Since the last success.
    pub failures: u64,
    /// Of the latest fetch to end.
    pub failure: Option<FailureKind>,
}

impl Record {
    pub fn is_in_flight(&self, now: Time) -> bool {
        self.started > self.finished && now < self.lease_until && !self.is_from_the_future(now)
    }

    /// Whether the provider has asked not to be called yet.
    pub fn is_put_off(&self, now: Time) -> bool {
        self.failure == Some(FailureKind::RetryAfter)
            && now < self.retry_at
            && !self.is_from_the_future(now)
    }

    pub fn is_from_the_future(&self, now: Time) -> bool {
        now + CLOCK_TOLERANCE < self.started_at
    }

    pub fn encode(&self) -> Vec<u8> {
        shared_rows::encode(&[[
            self.started,
            self.finished,
            self.started_at.0,
            self.lease_until.0,
            self.demanded_at.0,
            self.retry_at.0,
            self.revision,
            self.fetched_at.0,
            self.max_age.as_secs(),
            self.failures,
            self.failure.map_or(0, |failure| failure as u64),
        ]])
    }

    /// With its version. An unreadable record counts as a new one, so the next fetch repairs it.
    pub fn read(store: &dyn SharedStore, key: &str) -> (Record, Option<u32>) {
        use FailureKind::{NotSent, Provider, RetryAfter, UnknownCluster};
        let (rows, version) = shared_rows::read::<11>(store, key);
        let row = rows.first().copied().unwrap_or_default();
        let kinds = [Provider, UnknownCluster, NotSent, RetryAfter];
        let record = Record {
            started: row[0],
            finished: row[1],
            started_at: Time(row[2]),
            lease_until: Time(row[3]),
            demanded_at: Time(row[4]),
            retry_at: Time(row[5]),
            revision: row[6],
            fetched_at: Time(row[7]),
            max_age: Duration::from_secs(row[8]),
            failures: row[9],
            failure: kinds.into_iter().find(|&kind| kind as u64 == row[10]),
        };
        (record, version)
    }
}
