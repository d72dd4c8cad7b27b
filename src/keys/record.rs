//! The record through which workers agree on who fetches a document, and when.

use std::time::Duration;

use crate::rejection::Code;
use crate::time::Time;

/// Workers read the clock at different moments; only a larger step back means that it was set.
const CLOCK_TOLERANCE: Duration = Duration::from_secs(5);

/// How a fetch failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The provider gave no usable response.
    Provider = 1,
    /// Envoy has no such cluster.
    UnknownCluster = 2,
    /// The call never left Envoy, so trying again at once costs the provider nothing.
    NotSent = 3,
}

impl Failure {
    /// The refusal, given the one for an unreachable provider.
    pub fn code(self, unavailable: Code) -> Code {
        if self == Failure::UnknownCluster { Code::IdpConfigurationError } else { unavailable }
    }
}

/// The state of one document's fetches. Stored as eleven little-endian 64-bit numbers; a change to
/// that needs a new [`crate::host::RECORD_PREFIX`].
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
    /// When to refresh or retry.
    pub next_at: Time,
    /// A hash of the last good body; 0 before there is one.
    pub revision: u64,
    pub fetched_at: Time,
    /// When that body stops serving.
    pub usable_until: Time,
    /// Since the last success.
    pub failures: u64,
    /// Of the latest fetch to end.
    pub failure: Option<Failure>,
}

impl Record {
    pub fn is_in_flight(&self, now: Time) -> bool {
        self.started > self.finished && now < self.lease_until && !self.is_from_the_future(now)
    }

    /// Whether it is time for a fetch that no request asked for.
    pub fn is_due(&self, now: Time) -> bool {
        let was_dropped = self.started > self.finished;
        !self.is_in_flight(now)
            && (was_dropped || now >= self.next_at || self.is_from_the_future(now))
    }

    fn is_from_the_future(&self, now: Time) -> bool {
        now + CLOCK_TOLERANCE < self.started_at
    }

    pub fn encode(&self) -> Vec<u8> {
        let failure = self.failure.map_or(0, |failure| failure as u64);
        let numbers = [
            self.started,
            self.finished,
            self.started_at.0,
            self.lease_until.0,
            self.demanded_at.0,
            self.next_at.0,
            self.revision,
            self.fetched_at.0,
            self.usable_until.0,
            self.failures,
            failure,
        ];
        numbers.into_iter().flat_map(u64::to_le_bytes).collect()
    }

    /// An unreadable record counts as a new one, so the next fetch repairs it.
    pub fn decode(bytes: &[u8]) -> Record {
        let Ok(numbers) = <[[u8; 8]; 11]>::try_from(bytes.as_chunks().0) else {
            return Record::default();
        };
        let [
            started,
            finished,
            started_at,
            lease_until,
            demanded_at,
            next_at,
            revision,
            fetched_at,
            usable_until,
            failures,
            failure,
        ] = numbers.map(u64::from_le_bytes);
        let kinds = [Failure::Provider, Failure::UnknownCluster, Failure::NotSent];
        Record {
            started,
            finished,
            started_at: Time(started_at),
            lease_until: Time(lease_until),
            demanded_at: Time(demanded_at),
            next_at: Time(next_at),
            revision,
            fetched_at: Time(fetched_at),
            usable_until: Time(usable_until),
            failures,
            failure: kinds.into_iter().find(|&kind| kind as u64 == failure),
        }
    }
}
