//! The root context: one configuration on one thread. It makes all calls, and it alone answers
//! requests that have waited.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use proxy_wasm::hostcalls;
use proxy_wasm::traits::{Context, HttpContext, RootContext};
use proxy_wasm::types::ContextType;

use super::services::{self, now};
use super::stream::{self, Status, Stream};
use super::worker::Worker;
use super::{abi, calls};
use crate::config::Config;
use crate::engine::Engine;
use crate::host::CallId;
use crate::keys::log_skipped_keys;

/// Envoy runs each resumption nested in the one before; a few hundred overflow its stack.
const RELEASES_PER_CALLBACK: usize = 16;
/// The first fetch cannot start in `on_configure`: that also runs in a trial VM, whose calls are
/// cancelled but whose leases would stay.
const FIRST_TICK: Duration = Duration::from_millis(1);

pub struct Root {
    id: u32,
    worker: Option<Rc<RefCell<Worker>>>,
    /// By Envoy's token.
    calls: BTreeMap<u32, CallId>,
    tick_period: Duration,
}

impl Root {
    pub fn new(id: u32) -> Root {
        Root { id, worker: None, calls: BTreeMap::new(), tick_period: Duration::ZERO }
    }

    /// Runs `event`, then does whatever that has made possible.
    fn handle(&mut self, event: impl FnOnce(&mut Worker)) {
        let Some(shared) = self.worker.clone() else { return };
        let Ok(mut worker) = shared.try_borrow_mut() else { return };
        event(&mut worker);
        self.make_calls(&mut worker);
        if self.release_ready(&mut worker) || self.end_streams(&mut worker) {
            worker.wake_root();
        }
        self.tick_every(worker.engine.tick_period());
    }

    fn make_calls(&mut self, worker: &mut Worker) {
        let now = now();
        for (id, call) in worker.engine.take_calls(now) {
            match calls::dispatch(&call) {
                Ok(token) => drop(self.calls.insert(token, id)),
                Err(error) => {
                    worker.engine.finish_call(id, &Err(error), now);
                    worker.wake_root();
                }
            }
        }
    }

    /// Says whether it released any, since then there may be more of them, or new calls.
    fn release_ready(&self, worker: &mut Worker) -> bool {
        let mut released = 0;
        while released < RELEASES_PER_CALLBACK
            && let Some(id) = worker.engine.next_ready()
        {
            released += 1;
            // If this fails the previous stream stays selected, and must not get this one's answer.
            if hostcalls::set_effective_context(id).is_err() {
                worker.engine.forget(id);
                continue;
            }
            match stream::present(worker, id) {
                Status::Waiting => continue,
                Status::Answered => {}
                Status::Forwarded => {
                    worker.held.remove(&id);
                    let _ = hostcalls::resume_http_request();
                }
            }
            worker.engine.forget(id);
        }
        if released > 0 {
            let _ = hostcalls::set_effective_context(self.id);
        }
        released > 0
    }

    /// Says whether it reset any, since then there may be more of them.
    fn end_streams(&self, worker: &mut Worker) -> bool {
        if worker.ending.is_empty() {
            return false;
        }
        for id in std::iter::from_fn(|| worker.ending.pop_first()).take(RELEASES_PER_CALLBACK) {
            if hostcalls::set_effective_context(id).is_ok() {
                let _ = hostcalls::reset_http_request();
            }
        }
        let _ = hostcalls::set_effective_context(self.id);
        true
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
            self.handle(|worker| worker.engine.finish_call(id, &outcome, now()));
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
        if config.forward.metadata.is_some() {
            log::error!(
                "tokengate cannot start: forward.metadata: only the native module can write dynamic metadata"
            );
            return false;
        }
        for provider in &config.providers {
            log_skipped_keys(provider, &provider.keys.skipped);
        }
        let random = || abi::random().unwrap_or_else(|| now().0);
        let engine = Engine::new(Arc::clone(&config), services::host(&config, random()));
        self.worker = Some(Rc::new(RefCell::new(Worker::new(engine))));
        self.tick_every(FIRST_TICK);
        true
    }

    fn on_tick(&mut self) {
        self.handle(|worker| worker.tick(now()));
    }

    fn on_queue_ready(&mut self, queue: u32) {
        let _ = hostcalls::dequeue_shared_queue(queue);
        self.handle(Worker::note_woken);
    }

    fn create_http_context(&self, id: u32) -> Option<Box<dyn HttpContext>> {
        Some(Box::new(Stream::new(id, self.worker.clone())))
    }

    fn get_type(&self) -> Option<ContextType> {
        Some(ContextType::HttpContext)
    }
}
