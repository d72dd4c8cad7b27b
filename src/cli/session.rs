//! One engine at one moment, whose calls are made one after another.

use std::sync::{Arc, Mutex, PoisonError};

use crate::config::Config;
use crate::engine::Engine;

use crate::library::http::Client;
use crate::memory_store::MemoryStore;
use crate::time::Time;

/// The engine's warnings, which say why a call was of no use.
static WARNINGS: Warnings = Warnings(Mutex::new(Vec::new()));

struct Warnings(Mutex<Vec<String>>);

impl log::Log for Warnings {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.target().starts_with(env!("CARGO_CRATE_NAME"))
    }

    fn log(&self, record: &log::Record<'_>) {
        if self.enabled(record.metadata()) {
            self.0.lock().unwrap_or_else(PoisonError::into_inner).push(record.args().to_string());
        }
    }

    fn flush(&self) {}
}

pub struct Session {
    pub engine: Engine,
    pub now: Time,
    client: Client,
}

impl Session {
    pub fn new(config: Arc<Config>, now: Time) -> Session {
        if log::set_logger(&WARNINGS).is_ok() {
            log::set_max_level(log::LevelFilter::Warn);
        }
        let host = MemoryStore::default().host();

        Session { engine: Engine::new(config, host), now, client: Client::default() }
    }

    /// Makes calls until the engine wants no more, and says whether there were any. The clock
    /// stands still, so no retry ever comes due.
    pub fn make_calls(&mut self) -> bool {
        let mut has_called = false;
        loop {
            let calls = self.engine.take_calls(self.now);
            if calls.is_empty() {
                return has_called;
            }
            has_called = true;
            for (id, call) in calls {
                self.engine.finish_call(id, &self.client.perform(&call), self.now);
                self.engine.finish_merging(self.now);
            }
        }
    }

    /// What the filter would have logged.
    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut WARNINGS.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
