//! Wakes a configuration on the main thread: at once, or by a thread that stands in for the timer
//! that Envoy does not give.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, Thread};
use std::time::Duration;

use super::abi::Scheduler;

const WAKE: u64 = 0;
const TICK: u64 = 1;

struct Shared {
    scheduler: Scheduler,
    period_microseconds: AtomicU64,
    /// At most one event of each kind waits, however long the main thread is busy.
    wake_is_posted: AtomicBool,
    tick_is_posted: AtomicBool,
    is_stopped: AtomicBool,
}

impl Shared {
    fn is_posted(&self, event: u64) -> &AtomicBool {
        if event == TICK { &self.tick_is_posted } else { &self.wake_is_posted }
    }

    fn post(&self, event: u64) {
        if !self.is_posted(event).swap(true, SeqCst) {
            self.scheduler.post(event);
        }
    }
}

pub struct Timer {
    shared: Arc<Shared>,
    thread: Thread,
}

impl Timer {
    /// The first tick comes at once.
    pub fn start(scheduler: Scheduler, period: Duration) -> std::io::Result<Timer> {
        let shared = Arc::new(Shared {
            scheduler,
            period_microseconds: AtomicU64::new(period.as_micros() as u64),
            wake_is_posted: AtomicBool::new(false),
            tick_is_posted: AtomicBool::new(false),
            is_stopped: AtomicBool::new(false),
        });
        shared.post(TICK);
        let timer = Arc::clone(&shared);
        let handle = thread::Builder::new().name("tokengate".to_owned()).spawn(move || {
            loop {
                thread::park_timeout(Duration::from_micros(
                    timer.period_microseconds.load(Relaxed),
                ));
                if timer.is_stopped.load(SeqCst) {
                    break;
                }
                timer.post(TICK);
            }
        })?;
        Ok(Timer { shared, thread: handle.thread().clone() })
    }

    pub fn wake(&self) {
        self.shared.post(WAKE);
    }

    /// Notes that an event has arrived, and says whether it is a tick.
    pub fn receive(&self, event: u64) -> bool {
        self.shared.is_posted(event).store(false, SeqCst);
        event == TICK
    }

    pub fn set_period(&self, period: Duration) {
        let period = period.as_micros() as u64;
        if period < self.shared.period_microseconds.swap(period, Relaxed) {
            self.thread.unpark();
        }
    }
}

/// The thread is not joined: posting holds Envoy's configuration for a moment, so this may be
/// running on that very thread. Its code stays, since the library is never unloaded.
impl Drop for Timer {
    fn drop(&mut self) {
        self.shared.is_stopped.store(true, SeqCst);
        self.thread.unpark();
    }
}
