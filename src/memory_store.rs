//! Shared data for drivers whose workers are threads of one process.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::host::{Host, Metric, Metrics, SharedStore};

type Records = HashMap<String, (Vec<u8>, u32)>;

/// Shared data for the engines of one process. Clones see the same records.
#[derive(Clone, Default)]
pub struct MemoryStore(Arc<Mutex<Records>>);

impl MemoryStore {
    /// The services for one more engine on this store. It counts nothing and verifies in Rust.
    pub fn host(&self) -> Host {
        let seed = RandomState::new().hash_one(0);
        Host { store: Box::new(self.clone()), signatures: None, metrics: Box::new(Uncounted), seed }
    }

    fn records(&self) -> MutexGuard<'_, Records> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl SharedStore for MemoryStore {
    fn read(&self, key: &str) -> Option<(Vec<u8>, u32)> {
        self.records().get(key).cloned()
    }

    fn swap(&self, key: &str, version: Option<u32>, value: &[u8]) -> bool {
        let mut records = self.records();
        let is_unchanged = records.get(key).map(|(_, version)| *version) == version;
        if is_unchanged {
            records.insert(key.to_owned(), (value.to_vec(), version.unwrap_or(0).wrapping_add(1)));
        }
        is_unchanged
    }
}

struct Uncounted;

impl Metrics for Uncounted {
    fn count(&self, _: Metric) {}

    fn set(&self, _: Metric, _: u64) {}
}
