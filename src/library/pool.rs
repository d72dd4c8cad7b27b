//! Engines for the threads of a process, as Envoy has one for each worker. Calls, the refresh of
//! keys and following the hub run on threads of their own.

use std::collections::HashSet;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::SystemTime;

use super::http::Client;
use crate::config::Config;
use crate::engine::{Engine, RequestId};
use crate::host::{CallError, Host};
use crate::memory_store::MemoryStore;
use crate::time::Time;

/// Each engine has its own token cache, and only contention ever fills the later ones.
const MOST_ENGINES: usize = 8;

struct State {
    engine: Engine,
    ready: HashSet<RequestId>,
    last_request: RequestId,
}

struct Slot {
    state: Mutex<State>,
    has_news: Condvar,
    client: Arc<Client>,
}

pub struct Pool {
    first: Arc<Slot>,
    others: Vec<Arc<Slot>>,
}

impl Pool {
    /// Starts fetching keys and revocations at once, and keeps them fresh until the pool is dropped.
    pub fn new(config: &Arc<Config>, new_engine: fn(Arc<Config>, Host) -> Engine) -> Pool {
        let (store, client) = (MemoryStore::default(), Arc::new(Client::default()));
        let new_slot = || {
            let state = State {
                engine: new_engine(Arc::clone(config), store.host()),
                ready: HashSet::new(),
                last_request: 0,
            };
            Arc::new(Slot {
                state: Mutex::new(state),
                has_news: Condvar::new(),
                client: Arc::clone(&client),
            })
        };
        let engines = thread::available_parallelism().map_or(1, usize::from).min(MOST_ENGINES);
        let pool = Pool { first: new_slot(), others: (1..engines).map(|_| new_slot()).collect() };
        if config.hub.is_some()
            || config
                .providers
                .iter()
                .any(|provider| provider.keys.are_fetched || provider.discovery_uri.is_some())
        {
            pool.refresh_in_background();
        }
        pool
    }

    /// Repeats `attempt` until it no longer has to wait.
    pub fn run<T>(&self, mut attempt: impl FnMut(&mut Engine, RequestId, Time) -> Option<T>) -> T {
        let mut slots = std::iter::once(&self.first).chain(&self.others);
        let free = slots.find_map(|slot| Some((slot, slot.state.try_lock().ok()?)));
        let (slot, mut state) = free.unwrap_or_else(|| (&self.first, self.first.lock()));
        state.last_request = state.last_request.wrapping_add(1);
        let id = state.last_request;
        loop {
            if let Some(result) = attempt(&mut state.engine, id, now()) {
                return result;
            }
            slot.advance(&mut state);
            while !state.ready.remove(&id) {
                let period = state.engine.tick_period();
                state = slot
                    .has_news
                    .wait_timeout(state, period)
                    .unwrap_or_else(PoisonError::into_inner)
                    .0;
                state.engine.tick(now());
                slot.advance(&mut state);
            }
        }
    }

    fn refresh_in_background(&self) {
        // Every engine, since one that took the hub's lease for a request may keep it.
        let slots: Vec<_> = self.others.iter().chain([&self.first]).map(Arc::downgrade).collect();
        let tick_one = |slot: Arc<Slot>| {
            let mut state = slot.lock();
            state.engine.tick(now());
            slot.advance(&mut state);
            state.engine.tick_period()
        };
        let tick = move || slots.iter().filter_map(Weak::upgrade).map(tick_one).min();
        let ticker = thread::Builder::new().name("tokengate-keys".to_owned());
        if let Err(error) = ticker.spawn(move || std::iter::from_fn(tick).for_each(thread::sleep)) {
            log::warn!("keys and revocations will be fetched on demand only: {error}");
        }
    }
}

impl Slot {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Starts the calls that are due, and wakes the requests that are ready.
    fn advance(self: &Arc<Slot>, state: &mut State) {
        for (id, call) in state.engine.take_calls(now()) {
            // One call to the hub leads to the next, so a call must not keep its engine alive.
            let (slot, client) = (Arc::downgrade(self), Arc::clone(&self.client));
            let caller =
                thread::Builder::new().name("tokengate-call".to_owned()).spawn(move || {
                    let outcome = client.perform(&call);
                    let Some(slot) = slot.upgrade() else { return };
                    let mut state = slot.lock();
                    state.engine.finish_call(id, &outcome, now());
                    slot.advance(&mut state);
                });
            if let Err(error) = caller {
                state.engine.finish_call(id, &Err(CallError::Broken(error.to_string())), now());
            }
        }
        let known = state.ready.len();
        state.ready.extend(std::iter::from_fn(|| state.engine.next_ready()));
        if state.ready.len() > known {
            self.has_news.notify_all();
        }
    }
}

fn now() -> Time {
    SystemTime::now().into()
}
