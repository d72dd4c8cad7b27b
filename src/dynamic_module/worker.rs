//! One worker's engine, and the streams that it may have to wake.

use std::collections::BTreeMap;

use super::abi::{Filter, Scheduler};
use crate::engine::{Engine, RequestId};

/// Has a stream presented to the engine again.
pub const READY: u64 = 0;
/// Ends a stream that the engine has lost.
pub const LOST: u64 = 1;

pub struct Worker {
    pub engine: Engine,
    /// Counts engines, so that a new one never gets the answer to an old one's call.
    pub generation: u64,
    last_id: RequestId,
    waiting: BTreeMap<RequestId, Scheduler>,
}

impl Worker {
    pub fn new(engine: Engine) -> Worker {
        Worker { engine, generation: 0, last_id: 0, waiting: BTreeMap::new() }
    }

    /// After a panic nothing that the engine remembers can be trusted.
    pub fn restart(&mut self, engine: Engine) {
        self.generation += 1;
        self.waiting.values().for_each(|stream| stream.post(LOST));
        self.engine = engine;
    }

    pub fn new_id(&mut self) -> RequestId {
        loop {
            self.last_id = self.last_id.wrapping_add(1);
            if !self.waiting.contains_key(&self.last_id) {
                return self.last_id;
            }
        }
    }

    pub fn hold(&mut self, id: RequestId, filter: &Filter) {
        self.waiting.entry(id).or_insert_with(|| filter.scheduler());
    }

    /// Each goes on in an event of its own on its worker's thread, so none nests in another.
    pub fn wake_ready(&mut self) {
        while let Some(id) = self.engine.next_ready() {
            match self.waiting.get(&id) {
                Some(stream) => stream.post(READY),
                None => self.engine.forget(id),
            }
        }
    }

    pub fn forget(&mut self, id: RequestId) {
        self.waiting.remove(&id);
        self.engine.forget(id);
    }
}
