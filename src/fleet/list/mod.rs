//! The revocations that an Envoy holds, once for all of its workers.
//!
//! Shared memory has no delete, and a read copies the whole value. So the entries lie in a fixed
//! set of small buckets, and an [`Index`] says when each bucket last gained one. Writers only add
//! entries and drop expired ones, so any number of them may overlap.

use super::protocol::{Digest, Entry};
use crate::host::SharedStore;
use crate::time::Time;

/// With a million revocations, a bucket is 5 KB. The index is 32 KB.
pub const BUCKETS: usize = 4096;
/// A bucket grows by this much at a time. Envoy's allocator keeps spare blocks of every size that
/// it has seen, which doubles the memory of buckets that pass through all sizes.
const BUCKET_GRAIN_BYTES: usize = 1024;
/// What the host may add to a value, such as a string's final zero.
const HOST_BYTES: usize = 16;
/// 420 MB: ten times what a hub holds by default.
pub const MOST_ENTRIES: u64 = 20_000_000;
/// What one step may read: a few milliseconds, after which the worker serves requests again.
const STEP_BYTES: usize = 2 << 20;
/// The calls to the host for one bucket, as the bytes that take as long.
const BUCKET_OVERHEAD_BYTES: usize = 1024;
/// Each lost swap is another writer's success, and there is seldom a second one.
const SWAP_TRIES: usize = 16;

type Encoded = [u8; Entry::BYTES];

/// Other writers kept getting in between.
#[derive(Debug)]
pub struct Contended;

/// Little-endian 64-bit numbers: the generation, which counts the changes; the number of entries;
/// and for each bucket the generation in which it last gained one.
#[derive(Default)]
pub struct Index(Vec<u8>);

impl Index {
    const HEAD: usize = 2;

    pub fn generation(&self) -> u64 {
        self.get(0)
    }

    pub fn entries(&self) -> u64 {
        self.get(1)
    }

    /// The generation in which this digest may last have been added. 0: never.
    pub fn changed_in(&self, digest: Digest) -> u64 {
        self.get(Index::HEAD + bucket_of(digest))
    }

    fn get(&self, place: usize) -> u64 {
        self.0.as_chunks().0.get(place).map_or(0, |number| u64::from_le_bytes(*number))
    }

    fn set(&mut self, place: usize, value: u64) {
        self.0.resize((Index::HEAD + BUCKETS) * size_of::<u64>(), 0);
        if let Some(number) = self.0.as_chunks_mut().0.get_mut(place) {
            *number = value.to_le_bytes();
        }
    }
}

/// Work on the list, done in steps.
pub struct Update {
    /// By bucket, taken from the end.
    additions: Vec<Entry>,
    /// Buckets to rid of their expired entries.
    sweep: Vec<usize>,
}

impl Update {
    pub fn new(mut additions: Vec<Entry>, sweep: Vec<usize>) -> Update {
        additions.sort_unstable_by_key(|entry| bucket_of(entry.digest));
        Update { additions, sweep }
    }

    pub fn is_done(&self) -> bool {
        self.additions.is_empty() && self.sweep.is_empty()
    }

    fn next_bucket(&mut self) -> Option<(usize, Vec<Entry>)> {
        let Some(last) = self.additions.last() else {
            return Some((self.sweep.pop()?, Vec::new()));
        };
        let bucket = bucket_of(last.digest);
        let start = self.additions.partition_point(|entry| bucket_of(entry.digest) < bucket);
        Some((bucket, self.additions.split_off(start)))
    }
}

/// Where the list is.
pub struct List {
    name: String,
    index_key: String,
}

impl List {
    pub fn new(name: String) -> List {
        List { index_key: format!("{name}/index"), name }
    }

    pub fn index(&self, store: &dyn SharedStore) -> Index {
        Index(store.read(&self.index_key).map(|(bytes, _)| bytes).unwrap_or_default())
    }

    /// The entry with this digest, unless it has expired.
    pub fn find(&self, store: &dyn SharedStore, digest: Digest, now: Time) -> Option<Entry> {
        let (bytes, _) = store.read(&self.key(bucket_of(digest)))?;
        let entries = unpacked(&bytes);
        let place =
            entries.binary_search_by_key(&digest, |each| Entry::decode(each).digest).ok()?;
        entries.get(place).map(Entry::decode).filter(|entry| is_live(entry, now))
    }

    /// Does one step of an update.
    pub fn advance(
        &self,
        store: &dyn SharedStore,
        update: &mut Update,
        now: Time,
    ) -> Result<(), Contended> {
        let (mut bytes_read, mut growth, mut changed) = (0, 0, Vec::new());
        let mut outcome = Ok(());
        while bytes_read < STEP_BYTES
            && let Some((bucket, additions)) = update.next_bucket()
        {
            let Ok((before, after)) = self.rewrite(store, bucket, &additions, now) else {
                outcome = Err(Contended);
                break;
            };
            bytes_read += before * Entry::BYTES + BUCKET_OVERHEAD_BYTES;
            growth += after as i64 - before as i64;
            // Even if all were there: whoever put them there may not have got as far as the index.
            if !additions.is_empty() {
                changed.push(bucket);
            }
        }
        if growth != 0 || !changed.is_empty() {
            self.announce(store, &changed, growth)?;
        }
        outcome
    }

    /// Gives the number of entries before and after.
    fn rewrite(
        &self,
        store: &dyn SharedStore,
        bucket: usize,
        additions: &[Entry],
        now: Time,
    ) -> Result<(usize, usize), Contended> {
        let key = self.key(bucket);
        for _ in 0..SWAP_TRIES {
            let (stored, version) = store.read(&key).unzip();
            let before = unpacked(stored.as_deref().unwrap_or_default());
            let after = merged(before, additions, now);
            if after == before || store.swap(&key, version, &packed(&after)) {
                return Ok((before.len(), after.len()));
            }
        }
        Err(Contended)
    }

    /// Follows the buckets' writes, so that a reader of the new generation finds their entries.
    fn announce(
        &self,
        store: &dyn SharedStore,
        changed: &[usize],
        growth: i64,
    ) -> Result<(), Contended> {
        for _ in 0..SWAP_TRIES {
            let (stored, version) = store.read(&self.index_key).unzip();
            let mut index = Index(stored.unwrap_or_default());
            let generation = index.generation() + 1;
            index.set(0, generation);
            index.set(1, index.entries().saturating_add_signed(growth));
            for bucket in changed {
                index.set(Index::HEAD + bucket, generation);
            }
            if store.swap(&self.index_key, version, &index.0) {
                return Ok(());
            }
        }
        Err(Contended)
    }

    fn key(&self, bucket: usize) -> String {
        format!("{}/{bucket}", self.name)
    }
}

fn bucket_of(Digest([.., low, high]): Digest) -> usize {
    usize::from(u16::from_le_bytes([low, high])) % BUCKETS
}

/// A bucket: the number of its entries in four bytes, the entries, and padding. Nothing if empty.
fn packed(entries: &[Encoded]) -> Vec<u8> {
    if entries.is_empty() {
        return Vec::new();
    }
    let (count, entries) = ((entries.len() as u32).to_le_bytes(), entries.as_flattened());
    let size = (count.len() + entries.len() + HOST_BYTES).next_multiple_of(BUCKET_GRAIN_BYTES);
    let mut bytes = Vec::with_capacity(size);
    bytes.extend(count);
    bytes.extend_from_slice(entries);
    bytes.resize(size - HOST_BYTES, 0);
    bytes
}

fn unpacked(bytes: &[u8]) -> &[Encoded] {
    let Some((count, entries)) = bytes.split_first_chunk() else { return &[] };
    entries.as_chunks().0.get(..u32::from_le_bytes(*count) as usize).unwrap_or_default()
}

fn is_live(entry: &Entry, now: Time) -> bool {
    u64::from(entry.kept_until) >= now.whole_seconds()
}

/// The live entries of both, in the order of their digests, with one for each digest.
fn merged(stored: &[Encoded], additions: &[Entry], now: Time) -> Vec<Encoded> {
    let mut additions: Vec<Entry> = additions.iter().copied().filter(|e| is_live(e, now)).collect();
    additions.sort_unstable_by_key(|entry| entry.digest);
    let mut all = Vec::with_capacity(stored.len() + additions.len());
    let keep = |all: &mut Vec<Encoded>, run: &[Encoded]| {
        all.extend(run.iter().filter(|each| is_live(&Entry::decode(each), now)));
    };
    let mut rest = stored;
    for entry in additions {
        let end = rest.partition_point(|each| Entry::decode(each).digest <= entry.digest);
        let (run, later) = rest.split_at_checked(end).unwrap_or((rest, &[]));
        keep(&mut all, run);
        rest = later;
        let known = all.pop_if(|last| Entry::decode(last).digest == entry.digest);
        all.push(known.map_or(entry, |known| widest(Entry::decode(&known), entry)).encode());
    }
    keep(&mut all, rest);
    all
}

/// Refuses all that either does, for as long as either does.
fn widest(known: Entry, new: Entry) -> Entry {
    let later = if new.at > known.at { new } else { known };
    Entry { kept_until: known.kept_until.max(new.kept_until), ..later }
}

#[cfg(all(test, feature = "library"))]
mod tests;
