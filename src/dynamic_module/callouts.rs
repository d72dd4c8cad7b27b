//! A configuration's open calls.
//!
//! Envoy destroys a configuration on whichever thread lets go of it last: the timer's while it
//! posts, or a worker's as a request ends. It then cancels the open calls on that thread, and
//! crashes, since they belong to the main one. So that thread is held until they have ended.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};
use std::time::Duration;

/// Beyond a call's time-out, for a busy main thread to report it.
const MARGIN: Duration = Duration::from_secs(5);

struct State<T> {
    /// By Envoy's id.
    open: BTreeMap<u64, T>,
    /// Calls whose responses are being handled.
    ending: usize,
    longest_timeout: Duration,
}

pub struct Callouts<T> {
    state: Mutex<State<T>>,
    ended: Condvar,
    main_thread: ThreadId,
}

/// Keeps a call counted while its response is handled.
pub struct Ending<'a, T>(&'a Callouts<T>);

impl<T> Callouts<T> {
    pub fn on_this_thread() -> Self {
        let state = State { open: BTreeMap::new(), ending: 0, longest_timeout: Duration::ZERO };
        Callouts { state: state.into(), ended: Condvar::new(), main_thread: thread::current().id() }
    }

    pub fn open(&self, id: u64, timeout: Duration, call: T) {
        let mut state = self.state();
        state.open.insert(id, call);
        state.longest_timeout = state.longest_timeout.max(timeout);
    }

    pub fn end(&self, id: u64) -> Option<(T, Ending<'_, T>)> {
        let mut state = self.state();
        let call = state.open.remove(&id)?;
        state.ending += 1;
        Some((call, Ending(self)))
    }

    /// The wait is bounded, because a main thread that is shutting down ends no call.
    pub fn wait_unless_on_main_thread(&self) {
        if thread::current().id() != self.main_thread {
            let state = self.state();
            let longest = state.longest_timeout + MARGIN;
            let is_busy = |state: &mut State<T>| !state.open.is_empty() || state.ending > 0;
            drop(self.ended.wait_timeout_while(state, longest, is_busy));
        }
    }

    fn state(&self) -> MutexGuard<'_, State<T>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Drop for Ending<'_, T> {
    fn drop(&mut self) {
        self.0.state().ending -= 1;
        self.0.ended.notify_all();
    }
}
