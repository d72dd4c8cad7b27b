//! A least-recently-used cache, bounded in entries and in bytes.

use std::hash::Hash;

use foldhash::fast::FixedState;
use lru::LruCache;

/// What the table, the list and the allocator add to each entry, on the generous side.
const ENTRY_OVERHEAD_BYTES: usize = 192;

pub struct Cache<K, V> {
    entries: LruCache<K, (V, usize), FixedState>,
    bytes: usize,
    max_entries: usize,
    max_bytes: usize,
}

impl<K: Hash + Eq, V> Cache<K, V> {
    pub fn new(max_entries: usize, max_bytes: usize, seed: u64) -> Self {
        let entries = LruCache::unbounded_with_hasher(FixedState::with_seed(seed));
        Cache { entries, bytes: 0, max_entries, max_bytes }
    }

    pub fn get(&mut self, key: &K) -> Option<&V> {
        self.entries.get(key).map(|(value, _)| value)
    }

    pub fn remove(&mut self, key: &K) {
        self.bytes -= self.entries.pop(key).map_or(0, |(_, bytes)| bytes);
    }

    /// Adds a value that holds `heap_bytes`, and evicts the oldest until the bounds hold.
    pub fn insert(&mut self, key: K, value: V, heap_bytes: usize) {
        let bytes = heap_bytes + size_of::<(K, V)>() + ENTRY_OVERHEAD_BYTES;
        self.bytes += bytes;
        self.bytes -= self.entries.put(key, (value, bytes)).map_or(0, |(_, replaced)| replaced);
        while self.entries.len() > self.max_entries || self.bytes > self.max_bytes {
            let Some((_, (_, evicted))) = self.entries.pop_lru() else { break };
            self.bytes -= evicted;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Cache;

    fn kept(cache: &mut Cache<u8, ()>) -> Vec<u8> {
        (0..10).filter(|key| cache.get(key).is_some()).collect()
    }

    #[test]
    fn evicts_the_least_recently_used_past_its_entries() {
        let mut cache = Cache::new(2, usize::MAX, 1);
        cache.insert(1, (), 0);
        cache.insert(2, (), 0);
        cache.get(&1);
        cache.insert(3, (), 0);
        assert_eq!(kept(&mut cache), [1, 3]);
    }

    #[test]
    fn evicts_past_its_bytes_and_counts_a_replaced_entry_once() {
        let mut cache = Cache::new(100, 25_000, 1);
        for key in [1, 2, 2, 2] {
            cache.insert(key, (), 10_000);
        }
        assert_eq!(kept(&mut cache), [1, 2]);
        cache.insert(3, (), 10_000);
        assert_eq!(kept(&mut cache), [2, 3]);
    }
}
