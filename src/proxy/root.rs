//! The root context: one configuration on one thread. It makes all calls, and it alone answers
//! requests that have waited.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use proxy_wasm::hostcalls;
use proxy_wasm::traits::{Context, HttpContext, RootContext};
use proxy_wasm::types::ContextType;

use super::services::{self, now};
use super::stream::{self, Fate, Stream};
use super::{abi, calls};
use crate::config::Config;
use crate::engine::{Engine, RequestId};
use crate::host::CallId;
use crate::keys::log_skipped_keys;

/// Envoy runs each resumption nested in the one before; a few hundred overflow its stack.
const RELEASES_PER_CALLBACK: usize = 16;
/// The first fetch cannot start in `on_configure`: that also runs in a trial VM, whose calls are
/// cancelled but whose leases would stay.
const FIRST_TICK: Duration = Duration::from_millis(1);

/// What a root shares with its streams.
pub struct Gate {
    pub engine: Engine,
    /// Requests that waited and have not been forwarded. Their bodies must stay paused too.
    pub held: BTreeSet<RequestId>,
    /// A queue that only this root reads, so that writing to it wakes the root at once.
    doorbell: Option<u32>,
    has_rung: bool,
}

impl Gate {
    /// Has the root run soon. If the queue fails, the next tick does the same work.
    pub fn wake_root(&mut self) {
        if !self.has_rung {
            self.has_rung = self
                .doorbell
                .is_some_and(|queue| hostcalls::enqueue_shared_queue(queue, Some(&[0])).is_ok());
        }
    }
}

pub struct Root {
    id: u32,
    gate: Option<Rc<RefCell<Gate>>>,
    /// By Envoy's token.
    calls: BTreeMap<u32, CallId>,
    tick_period: Duration,
}

impl Root {
    pub fn new(id: u32) -> Root {
        Root { id, gate: None, calls: BTreeMap::new(), tick_period: Duration::ZERO }
    }

    /// Runs `event`, then does whatever that has made possible.
    fn handle(&mut self, event: impl FnOnce(&mut Gate)) {
        let Some(shared) = self.gate.clone() else { return };
        let Ok(mut gate) = shared.try_borrow_mut() else { return };
        event(&mut gate);
        self.make_calls(&mut gate);
        if self.release_ready(&mut gate) {
            gate.wake_root();
        }
        self.tick_every(gate.engine.tick_period());
    }

    fn make_calls(&mut self, gate: &mut Gate) {
        let now = now();
        for (id, call) in gate.engine.take_calls(now) {
            match calls::dispatch(&call) {
                Ok(token) => drop(self.calls.insert(token, id)),
                Err(error) => {
                    gate.engine.finish_call(id, &Err(error), now);
                    gate.wake_root();
                }
            }
        }
    }

    /// Says whether it released any, since then there may be more of them, or new calls.
    fn release_ready(&self, gate: &mut Gate) -> bool {
        let mut released = 0;
        while released < RELEASES_PER_CALLBACK
            && let Some(id) = gate.engine.next_ready()
        {
            released += 1;
            // If this fails the previous stream stays selected, and must not get this one's answer.
            if hostcalls::set_effective_context(id).is_err() {
                gate.engine.forget(id);
                continue;
            }
            match stream::present(gate, id) {
                Fate::Waits => continue,
                Fate::Answered => {}
                Fate::Forwarded => {
                    gate.held.remove(&id);
                    let _ = hostcalls::resume_http_request();
                }
            }
            gate.engine.forget(id);
        }
        if released > 0 {
            let _ = hostcalls::set_effective_context(self.id);
        }
        released > 0
    }

    /// Setting the period restarts the timer, so do it only when it changes.
    fn tick_every(&mut self, period: Duration) {
        if period != self.tick_period && hostcalls::set_tick_period(period).is_ok() {
            self.tick_period = period;
        }
    }
}

impl Context for Root {
    fn on_http_call_response(
        &mut self,
        token: u32,
        header_count: usize,
        body_size: usize,
        _: usize,
    ) {
        if let Some(id) = self.calls.remove(&token) {
            let outcome = calls::read_response(header_count, body_size);
            self.handle(|gate| gate.engine.finish_call(id, &outcome, now()));
        }
    }
}

impl RootContext for Root {
    fn on_configure(&mut self, _: usize) -> bool {
        // One byte past the limit is enough to refuse it.
        let kind = proxy_wasm::types::BufferType::PluginConfiguration;
        let text = hostcalls::get_buffer(kind, 0, crate::limits::CONFIG_BYTES + 1)
            .ok()
            .flatten()
            .unwrap_or_default();
        let config = match Config::load(&text, &abi::environment_variable) {
            Ok(config) => Arc::new(config),
            Err(error) => {
                log::error!("tokengate cannot start: {error}");
                return false;
            }
        };
        for provider in &config.providers {
            log_skipped_keys(provider, &provider.keys.skipped);
        }
        let random = || abi::random().unwrap_or_else(|| now().0);
        let doorbell = abi::random()
            .and_then(|name| hostcalls::register_shared_queue(&format!("tokengate/{name:x}")).ok());
        let engine = Engine::new(Arc::clone(&config), services::host(&config, random()));
        self.gate = Some(Rc::new(RefCell::new(Gate {
            engine,
            held: BTreeSet::new(),
            doorbell,
            has_rung: false,
        })));
        self.tick_every(FIRST_TICK);
        true
    }

    fn on_tick(&mut self) {
        self.handle(|gate| gate.engine.tick(now()));
    }

    fn on_queue_ready(&mut self, queue: u32) {
        let _ = hostcalls::dequeue_shared_queue(queue);
        self.handle(|gate| gate.has_rung = false);
    }

    fn create_http_context(&self, id: u32) -> Option<Box<dyn HttpContext>> {
        Some(Box::new(Stream::new(id, self.gate.clone())))
    }

    fn get_type(&self) -> Option<ContextType> {
        Some(ContextType::HttpContext)
    }
}
