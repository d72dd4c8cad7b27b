//! The proofs that have been used, shared by all workers. Shared memory has no delete, so they go
//! into a fixed set of small buckets, each of which drops its expired entries when it is written.

use super::Proof;
use crate::host::{RECORD_PREFIX, SharedStore};
use crate::rejection::Code;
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
const GRACE_SECONDS: f64 = 2.0;
/// Each lost swap is another worker's success on the same bucket; this many in a row is overload.
const SWAP_TRIES: usize = 100;

/// Where the buckets are.
pub struct ReplayRecord {
    name: String,
    buckets: u64,
    entries_per_bucket: usize,
}

impl ReplayRecord {
    /// A record for `capacity` proofs. Configurations with the same capacity share one.
    pub fn new(capacity: usize) -> ReplayRecord {
        let (buckets, entries_per_bucket) = match capacity {
            ..=LARGEST_SINGLE_BUCKET => (1, capacity),
            _ => (capacity.div_ceil(MEAN_ENTRIES), MOST_ENTRIES),
        };
        ReplayRecord {
            name: format!("{RECORD_PREFIX}/replay/{capacity}"),
            buckets: buckets as u64,
            entries_per_bucket,
        }
    }

    /// Records the proof, unless it is known or there is no room. Nothing is forgotten early.
    pub fn use_up(&self, proof: &Proof, store: &dyn SharedStore, now: Time) -> Result<(), Code> {
        let [a, b, c, d, e, f, g, h, .., w, x, y, z] = proof.id;
        let key =
            format!("{}/{}", self.name, u64::from(u32::from_le_bytes([w, x, y, z])) % self.buckets);
        let [i, j, k, l] = ((proof.expires_at + GRACE_SECONDS) as u32).to_le_bytes();
        let entry: Entry = [a, b, c, d, e, f, g, h, i, j, k, l];
        let is_live = |&&[.., i, j, k, l]: &&Entry| {
            u64::from(u32::from_le_bytes([i, j, k, l])) >= now.whole_seconds()
        };

        for _ in 0..SWAP_TRIES {
            let (bucket, version) = store.read(&key).unzip();
            let stored = bucket.as_deref().unwrap_or_default().as_chunks().0;
            let mut live: Vec<Entry> = Vec::with_capacity(stored.len() + 1);
            live.extend(stored.iter().filter(is_live));
            if live.iter().any(|known| known.first_chunk::<8>() == entry.first_chunk()) {
                return Err(Code::DpopReplay);
            }
            if live.len() >= self.entries_per_bucket {
                break;
            }
            live.push(entry);
            if store.swap(&key, version, live.as_flattened()) {
                return Ok(());
            }
        }
        Err(Code::Overloaded)
    }
}
