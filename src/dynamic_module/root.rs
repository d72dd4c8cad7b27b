//! One configuration. On the main thread it ticks the workers' engines and makes their calls.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use super::abi::{self, Bytes, FilterConfig, Pair};
use super::callouts::Callouts;
use super::metadata;
use super::pool::IdleConnections;
use super::services::{self, EnvoyLog, Statistics, now};
use super::timer::Timer;
use super::worker::Worker;
use crate::config::Config;
use crate::engine::Engine;
use crate::host::{Call, CallError, CallId, CallOutcome, envoy_outcome};
use crate::keys::log_skipped_keys;
use crate::limits;
use crate::time::Time;

/// Until an engine has said what it wants.
const FIRST_PERIOD: Duration = Duration::from_millis(100);

/// Whose call it is.
#[derive(Clone, Copy)]
struct Caller {
    worker: usize,
    generation: u64,
    id: CallId,
}

struct OpenCall {
    caller: Caller,
    call: Call,
    deadline: Time,
}

pub struct Root {
    pub config: Arc<Config>,
    envoy: FilterConfig,
    statistics: Statistics,
    /// Each is made for its worker's first request. Only the main thread contends for it.
    workers: Vec<OnceLock<Box<Mutex<Worker>>>>,
    callouts: Callouts<OpenCall>,
    idle: Mutex<IdleConnections>,
    timer: Timer,
}

impl Root {
    pub fn set_up_process() {
        // Envoy's own level does the filtering.
        if log::set_logger(&EnvoyLog).is_ok() {
            log::set_max_level(log::LevelFilter::Debug);
        }
        // A panic's message may quote a token.
        std::panic::set_hook(Box::new(|panic| match panic.location() {
            Some(place) => log::error!("panicked at {place}"),
            None => log::error!("panicked"),
        }));
    }

    pub fn load(envoy: FilterConfig, text: &[u8]) -> Option<Root> {
        Root::new(envoy, text).inspect_err(|error| log::error!("cannot start: {error}")).ok()
    }

    fn new(envoy: FilterConfig, text: &[u8]) -> Result<Root, String> {
        let config = Config::load(text, &|name| std::env::var(name).ok());
        let config = Arc::new(config.map_err(|error| error.to_string())?);
        config.forward.metadata.as_ref().map(metadata::check_support).transpose()?;
        for provider in &config.providers {
            log_skipped_keys(provider, &provider.keys.skipped);
        }
        let timer = Timer::start(envoy.scheduler(), FIRST_PERIOD);
        let root = Root {
            envoy,
            statistics: Statistics::define(envoy, &config),
            workers: (0..abi::worker_count().max(1)).map(|_| OnceLock::new()).collect(),
            callouts: Callouts::on_this_thread(),
            idle: Mutex::default(),
            timer: timer.map_err(|error| format!("no thread for its timer: {error}"))?,
            config,
        };
        // One engine fetches the keys before any request comes.
        drop(root.worker(0));
        Ok(root)
    }

    /// Never hold it across anything that can run a hook.
    pub fn worker(&self, index: usize) -> Option<MutexGuard<'_, Worker>> {
        let engine = || Engine::new(Arc::clone(&self.config), services::host(&self.statistics));
        let place = self.workers.get(index).or(self.workers.first())?;
        let worker = place.get_or_init(|| Box::new(Mutex::new(Worker::new(engine()))));
        Some(worker.lock().unwrap_or_else(|poisoned| {
            let mut guard = poisoned.into_inner();
            guard.restart(engine());
            worker.clear_poison();
            guard
        }))
    }

    /// Has the main thread make the calls that the engines want.
    pub fn wake(&self) {
        self.timer.wake();
    }

    pub fn on_scheduled(&self, event: u64) {
        let is_tick = self.timer.receive(event);
        let started = self.workers.iter().enumerate().filter(|(_, place)| place.get().is_some());
        let periods = started.filter_map(|(index, _)| self.serve(index, is_tick));
        self.timer.set_period(periods.min().unwrap_or(FIRST_PERIOD));
    }

    pub fn on_destroy(&self) {
        self.callouts.wait_unless_on_main_thread();
    }

    /// Does what one engine has asked for, and gives the time between ticks that it wants.
    fn serve(&self, index: usize, is_tick: bool) -> Option<Duration> {
        let mut worker = self.worker(index)?;
        let now = now();
        if is_tick {
            worker.tick(now);
        }
        let calls = worker.engine.take_calls(now);
        worker.wake_ready();
        let (generation, period) = (worker.generation, worker.engine.tick_period());
        drop(worker);
        for (id, call) in calls {
            let caller = Caller { worker: index, generation, id };
            self.send(OpenCall { caller, deadline: now + call.timeout, call });
        }
        Some(period)
    }

    fn send(&self, open: OpenCall) {
        self.idle().take(&open.call.cluster);
        match self.dispatch(&open.call) {
            Ok(callout) => self.callouts.open(callout, open.call.timeout, open),
            Err(error) => self.finish(open.caller, &Err(error)),
        }
    }

    fn dispatch(&self, call: &Call) -> Result<u64, CallError> {
        let headers = call.envoy_headers();
        let headers = headers.iter().map(|(name, value)| (*name, value.as_str()));
        let body = call.body.as_deref().unwrap_or_default();
        // To Envoy, zero is no time-out.
        let milliseconds = (call.timeout.as_millis() as u64).max(1);
        let sent = self.envoy.call(&call.cluster, headers, body, milliseconds);
        sent.map_err(|failure| match failure {
            abi::CLUSTER_NOT_FOUND => CallError::UnknownCluster(call.cluster.clone()),
            _ => CallError::NotSent,
        })
    }

    pub fn on_response(&self, callout: u64, result: u32, headers: &[Pair<'_>], body: &[Bytes<'_>]) {
        let Some((OpenCall { caller, call, deadline }, _ending)) = self.callouts.end(callout)
        else {
            return;
        };
        let chunks: Vec<&[u8]> = body.iter().map(|chunk| chunk.get()).collect();
        let size: usize = chunks.iter().map(|chunk| chunk.len()).sum();
        if result == abi::RESPONSE_TOO_LARGE || size > limits::RESPONSE_BYTES {
            return self.finish(caller, &Err(CallError::TooLarge));
        }
        let headers: Vec<_> =
            headers.iter().map(|[name, value]| (name.get(), value.get())).collect();
        let (outcome, timeout) =
            (envoy_outcome(&headers, chunks.concat()), deadline.since(now()).min(call.timeout));
        let has_others = self.idle().any(&call.cluster);
        match outcome {
            Ok(_) => self.idle().put(call.cluster),
            // The engine's own retry is kept for a new connection.
            Err(CallError::Reset(_)) if has_others && !timeout.is_zero() => {
                return self.send(OpenCall { caller, call: Call { timeout, ..call }, deadline });
            }
            Err(_) => {}
        }
        self.finish(caller, &outcome);
    }

    /// Further calls wait for a new event, which a configuration that is being destroyed never gets.
    fn finish(&self, caller: Caller, outcome: &CallOutcome) {
        let worker = self.worker(caller.worker);
        if let Some(mut worker) = worker.filter(|worker| worker.generation == caller.generation) {
            worker.engine.finish_call(caller.id, outcome, now());
            worker.wake_ready();
        }
        self.wake();
    }

    fn idle(&self) -> MutexGuard<'_, IdleConnections> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
