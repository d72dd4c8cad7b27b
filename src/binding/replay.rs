//! The proofs that have been used, shared by all workers. Shared memory has no delete, so they go
//! into a fixed set of small buckets, each of which drops its expired entries when it is written.

use std::sync::OnceLock;
use std::time::Duration;

use super::proof::Proof;
use super::quota::Quota;
use crate::host::SharedStore;
use crate::rejection::Code;
use crate::shared_rows::{self, SWAP_TRIES};
use crate::time::Time;

/// Eight bytes of a proof's id, then its expiry in seconds, little-endian.
type Entry = [u8; 12];

/// Up to here one bucket holds everything, and the capacity is exact.
const LARGEST_SINGLE_BUCKET: usize = 1024;
/// Entries in a bucket at full capacity, on average: 3 KB to copy for a request.
const MEAN_ENTRIES: usize = 256;
/// 6.5 standard deviations more, so that no bucket is full before the record is.
const MOST_ENTRIES: usize = 360;
/// Workers read the clock at different moments, and none may forget what another still accepts.
const GRACE: Duration = Duration::from_secs(2);
/// Rows of a capacity, a proof's greatest age, and from and until when proofs were recorded with
/// those, so that a reload which changes either setting frees no proof.
const SETTINGS_IN_USE: &str = "tokengate/2/replay/settings";
/// A row is renewed for this long, so that few requests write it.
const RENEWAL: Duration = Duration::from_secs(10);

/// One configuration's view of the record. Those with the same capacity share their buckets.
pub struct ReplayRecord {
    capacity: usize,
    max_age: Duration,
    quota: Quota,
    first_used_at: OnceLock<Time>,
}

impl ReplayRecord {
    pub fn new(capacity: usize, max_age: Duration) -> ReplayRecord {
        let quota = Quota::new(capacity, bucket_count(capacity), longest_stay(max_age));
        ReplayRecord { capacity, max_age, quota, first_used_at: OnceLock::new() }
    }

    /// Records the proof, unless it is known or the record is full. Nothing is forgotten early.
    pub fn use_up(&self, proof: &Proof, store: &dyn SharedStore, now: Time) -> Result<(), Code> {
        let settings = self.announce_settings(store, now)?;
        self.insert(proof, store, now)?;
        let first_used_at = *self.first_used_at.get_or_init(|| now);
        // After the insertion, so that of two configurations that race, one sees the other's entry.
        let was_used_under = |[capacity, max_age, since, until]: [u64; 4]| {
            let good_from = proof.issued_at - max_age as f64;
            let may_be_forgotten = max_age < self.max_age.as_secs()
                && good_from <= first_used_at.seconds()
                && (Time(since).seconds()..now.seconds())
                    .contains(&(proof.issued_at + max_age as f64));
            let is_in_other_buckets = || {
                capacity != self.capacity as u64
                    && contains(
                        &live_entries(store, &bucket_key(capacity as usize, proof), now).0,
                        proof,
                    )
            };
            good_from <= Time(until).seconds() && (may_be_forgotten || is_in_other_buckets())
        };
        if settings.into_iter().any(was_used_under) { Err(Code::DpopReplay) } else { Ok(()) }
    }

    /// Gives all settings under which proofs were recorded.
    fn announce_settings(&self, store: &dyn SharedStore, now: Time) -> Result<Vec<[u64; 4]>, Code> {
        let own = [self.capacity as u64, self.max_age.as_secs()];
        let (rows, _) = shared_rows::read(store, SETTINGS_IN_USE);
        let is_announced = rows.iter().any(|row| row.starts_with(&own) && now.0 <= row[3])
            || shared_rows::update(store, SETTINGS_IN_USE, |rows| {
                let earlier = rows.extract_if(.., |row| row.starts_with(&own)).last();
                rows.push([own[0], own[1], earlier.map_or(now.0, |row| row[2]), (now + RENEWAL).0]);
                Some(())
            });
        is_announced.then_some(rows).ok_or(Code::Overloaded)
    }

    fn insert(&self, proof: &Proof, store: &dyn SharedStore, now: Time) -> Result<(), Code> {
        let key = bucket_key(self.capacity, proof);
        let (usual, most) = match self.capacity {
            ..=LARGEST_SINGLE_BUCKET => (self.capacity, self.capacity),
            _ => (MEAN_ENTRIES, MOST_ENTRIES),
        };
        let [a, b, c, d, e, f, g, h, ..] = proof.id;
        let [i, j, k, l] = ((proof.expires_at + GRACE.as_secs_f64()) as u32).to_le_bytes();
        let mut has_share = None;

        for _ in 0..SWAP_TRIES {
            let (mut live, version) = live_entries(store, &key, now);
            if contains(&live, proof) {
                return Err(Code::DpopReplay);
            }
            let take_share = || {
                proof
                    .holders
                    .iter()
                    .all(|holder| self.quota.take(holder, live.len() >= usual, store, now))
            };
            let is_reserve = live.len() >= usual - usual / 4;
            if live.len() >= most || (is_reserve && !*has_share.get_or_insert_with(take_share)) {
                break;
            }
            live.push([a, b, c, d, e, f, g, h, i, j, k, l]);
            if store.swap(&key, version, live.as_flattened()) {
                return Ok(());
            }
        }
        Err(Code::Overloaded)
    }
}

/// A proof may come from a clock that is ahead by its greatest age.
fn longest_stay(max_age: Duration) -> Duration {
    max_age * 2 + GRACE
}

fn bucket_count(capacity: usize) -> u64 {
    if capacity <= LARGEST_SINGLE_BUCKET { 1 } else { capacity.div_ceil(MEAN_ENTRIES) as u64 }
}

/// Format 1, which every release shares: a proof stays used through an upgrade and a rollback.
fn bucket_key(capacity: usize, proof: &Proof) -> String {
    let [.., w, x, y, z] = proof.id;
    let bucket = u64::from(u32::from_le_bytes([w, x, y, z])) % bucket_count(capacity);
    format!("tokengate/1/replay/{capacity}/{bucket}")
}

fn live_entries(store: &dyn SharedStore, key: &str, now: Time) -> (Vec<Entry>, Option<u32>) {
    let is_live = |&&[.., i, j, k, l]: &&Entry| {
        u64::from(u32::from_le_bytes([i, j, k, l])) >= now.whole_seconds()
    };
    let (bucket, version) = store.read(key).unzip();
    let stored = bucket.as_deref().unwrap_or_default().as_chunks().0;
    let mut live = Vec::with_capacity(stored.len() + 1);
    live.extend(stored.iter().filter(is_live));
    (live, version)
}

fn contains(entries: &[Entry], proof: &Proof) -> bool {
    entries.iter().any(|known| known.first_chunk::<8>() == proof.id.first_chunk())
}
