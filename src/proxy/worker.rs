//! What a root context shares with its streams.

use std::collections::{BTreeMap, BTreeSet};

use proxy_wasm::hostcalls;

use super::abi;
use crate::engine::{Engine, RequestId, WATCH_INTERVAL, Watch};
use crate::time::Time;

pub struct Worker {
    pub engine: Engine,
    /// Requests that waited and have not been forwarded. Their bodies must stay paused too.
    pub held: BTreeSet<RequestId>,
    /// Streams that last only as long as their tokens.
    pub watched: BTreeMap<RequestId, Watch>,
    /// Those that must be reset.
    pub ending: BTreeSet<RequestId>,
    watched_at: Time,
    /// A queue that only this root reads, so that writing to it wakes the root at once.
    wake_queue: Option<u32>,
    is_wake_pending: bool,
}

impl Worker {
    pub fn new(engine: Engine) -> Worker {
        let register = |name| hostcalls::register_shared_queue(&format!("tokengate/{name:x}")).ok();
        let wake_queue = abi::random().and_then(register);
        Worker {
            engine,
            held: BTreeSet::new(),
            watched: BTreeMap::new(),
            ending: BTreeSet::new(),
            watched_at: Time(0),
            wake_queue,
            is_wake_pending: false,
        }
    }

    /// Does what is due, and finds the streams that must end.
    pub fn tick(&mut self, now: Time) {
        self.engine.tick(now);
        if now.distance(self.watched_at) < WATCH_INTERVAL {
            return;
        }
        self.watched_at = now;
        self.watched.retain(|&id, watch| {
            let Some(code) = self.engine.must_end(watch, now) else { return true };
            log::debug!("request {id}: its stream ends: {code}");
            self.ending.insert(id);
            false
        });
    }

    /// Forgets a stream that is gone.
    pub fn forget(&mut self, id: RequestId) {
        self.held.remove(&id);
        self.watched.remove(&id);
        self.ending.remove(&id);
        self.engine.forget(id);
    }

    /// Has the root run soon. If the queue fails, the next tick does the same work.
    pub fn wake_root(&mut self) {
        let enqueue = |queue| hostcalls::enqueue_shared_queue(queue, Some(&[0])).is_ok();
        self.is_wake_pending = self.is_wake_pending || self.wake_queue.is_some_and(enqueue);
    }

    pub fn note_woken(&mut self) {
        self.is_wake_pending = false;
    }
}
