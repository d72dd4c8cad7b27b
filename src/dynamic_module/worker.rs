//! One worker's engine, and the streams that it may have to wake or end.

use std::collections::BTreeMap;

use super::abi::{Filter, Scheduler};
use crate::engine::{Engine, RequestId, WATCH_INTERVAL, Watch};
use crate::time::Time;

/// The events that a stream is sent: it is to be presented to the engine again,
pub const READY: u64 = 0;
/// to be reset,
pub const END: u64 = 1;
/// or to be answered with a 500, since the engine that it waited for is gone.
const LOST: u64 = 2;

/// A stream that waits for a verdict or, with a `watch`, lasts only as long as its token.
struct Held {
    scheduler: Scheduler,
    watch: Option<Watch>,
}

pub struct Worker {
    pub engine: Engine,
    /// Counts engines, so that a new one never gets the answer to an old one's call.
    pub generation: u64,
    last_id: RequestId,
    held: BTreeMap<RequestId, Held>,
    watched_at: Time,
}

impl Worker {
    pub fn new(engine: Engine) -> Worker {
        Worker { engine, generation: 0, last_id: 0, held: BTreeMap::new(), watched_at: Time(0) }
    }

    /// After a panic nothing that the engine remembers can be trusted.
    pub fn restart(&mut self, engine: Engine) {
        self.generation += 1;
        let waiting = self.held.values().filter(|stream| stream.watch.is_none());
        waiting.for_each(|stream| stream.scheduler.post(LOST));
        self.engine = engine;
    }

    pub fn new_id(&mut self) -> RequestId {
        loop {
            self.last_id = self.last_id.wrapping_add(1);
            if !self.held.contains_key(&self.last_id) {
                return self.last_id;
            }
        }
    }

    pub fn hold(&mut self, id: RequestId, filter: &Filter, watch: Option<Watch>) {
        self.held.insert(id, Held { scheduler: filter.scheduler(), watch });
    }

    /// Does what is due, and ends the streams that have outlived their tokens.
    pub fn tick(&mut self, now: Time) {
        self.engine.tick(now);
        if now.distance(self.watched_at) < WATCH_INTERVAL {
            return;
        }
        self.watched_at = now;
        self.held.retain(|id, Held { scheduler, watch }| {
            let code = watch.as_ref().and_then(|watch| self.engine.must_end(watch, now));
            if let Some(code) = code {
                log::debug!("request {id}: its stream ends: {code}");
                scheduler.post(END);
            }
            code.is_none()
        });
    }

    /// Each goes on in an event of its own on its worker's thread, so none nests in another.
    pub fn wake_ready(&mut self) {
        while let Some(id) = self.engine.next_ready() {
            match self.held.get(&id) {
                Some(stream) => stream.scheduler.post(READY),
                None => self.engine.forget(id),
            }
        }
    }

    pub fn forget(&mut self, id: RequestId) {
        self.held.remove(&id);
        self.engine.forget(id);
    }
}
