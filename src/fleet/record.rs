//! The record through which workers agree on who follows the hub, and how far they have come.

use std::time::Duration;

use super::protocol::Cursor;
use crate::time::Time;

/// Workers read the clock at different moments; only a larger step back means that it was set.
const CLOCK_TOLERANCE: Duration = Duration::from_secs(5);

/// Stored as nine little-endian 64-bit numbers, and the cursor.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Record {
    /// The number of the latest call to start.
    pub attempt: u64,
    /// Whether that call is open, or its page is being merged.
    pub is_leased: bool,
    /// When its worker last gave a sign of life.
    pub leased_at: Time,
    /// When to make the next call.
    pub next_at: Time,
    /// When the first call started.
    pub began_at: Time,
    /// When the list was last known to be whole.
    pub contact_at: Option<Time>,
    /// Since the last page.
    pub failures: u64,
    /// The hub's own setting.
    pub retention_seconds: u64,
    /// Buckets have been swept for all time up to here.
    pub swept_at: Time,
    /// Everything up to here is in the list.
    pub cursor: Cursor,
}

impl Record {
    /// Whether a worker is at it, given how long one may stay silent.
    pub fn is_in_flight(&self, lease: Duration, now: Time) -> bool {
        self.is_leased && now < self.leased_at + lease && !self.is_from_the_future(now)
    }

    /// Whether it is time for a call.
    pub fn is_due(&self, lease: Duration, now: Time) -> bool {
        !self.is_in_flight(lease, now) && (now >= self.next_at || self.is_from_the_future(now))
    }

    /// Whether the clock was set back.
    pub fn is_from_the_future(&self, now: Time) -> bool {
        now + CLOCK_TOLERANCE < self.leased_at
    }

    pub fn encode(&self) -> Vec<u8> {
        let numbers = [
            self.attempt,
            self.is_leased.into(),
            self.leased_at.0,
            self.next_at.0,
            self.began_at.0,
            self.contact_at.map_or(0, |time| time.0),
            self.failures,
            self.retention_seconds,
            self.swept_at.0,
        ];
        numbers.into_iter().flat_map(u64::to_le_bytes).chain(self.cursor.as_str().bytes()).collect()
    }

    pub fn decode(bytes: &[u8]) -> Option<Record> {
        let (numbers, cursor) = bytes.split_first_chunk::<72>()?;
        let numbers: [[u8; 8]; 9] = numbers.as_chunks().0.try_into().ok()?;
        let [attempt, leased, leased_at, next_at, began_at, contact_at, failures, retention, swept] =
            numbers.map(u64::from_le_bytes);
        Some(Record {
            attempt,
            is_leased: leased != 0,
            leased_at: Time(leased_at),
            next_at: Time(next_at),
            began_at: Time(began_at),
            contact_at: (contact_at != 0).then_some(Time(contact_at)),
            failures,
            retention_seconds: retention,
            swept_at: Time(swept),
            cursor: Cursor::new(str::from_utf8(cursor).ok()?)?,
        })
    }
}
