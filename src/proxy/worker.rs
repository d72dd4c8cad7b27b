//! What a root context shares with its streams.

use std::collections::BTreeSet;

use proxy_wasm::hostcalls;

use super::abi;
use crate::engine::{Engine, RequestId};

pub struct Worker {
    pub engine: Engine,
    /// Requests that waited and have not been forwarded. Their bodies must stay paused too.
    pub held: BTreeSet<RequestId>,
    /// A queue that only this root reads, so that writing to it wakes the root at once.
    wake_queue: Option<u32>,
    is_wake_pending: bool,
}

impl Worker {
    pub fn new(engine: Engine) -> Worker {
        let register = |name| hostcalls::register_shared_queue(&format!("tokengate/{name:x}")).ok();
        let wake_queue = abi::random().and_then(register);
        Worker { engine, held: BTreeSet::new(), wake_queue, is_wake_pending: false }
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
