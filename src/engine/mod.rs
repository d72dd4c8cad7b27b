//! The only way into the core. An [`Engine`] is one worker: it does no I/O and reads no clock.
//!
//! A driver gives it requests ([`Engine::decide`]) and the time ([`Engine::tick`]), makes the calls
//! that it asks for ([`Engine::take_calls`], [`Engine::finish_call`]), and presents each request
//! that had to wait again once [`Engine::next_ready`] names it.

mod admit;
mod decide;
mod fetches;
mod jwt;
mod lookups;
mod waiting;
mod worker;

use std::sync::Arc;
use std::time::Duration;

pub use admit::{Admission, Case};
pub use lookups::OPAQUE_TOKEN;
pub use waiting::RequestId;

use crate::config::Config;
use crate::host::{Call, CallError, CallId, CallOutcome, Host};
use crate::policy::Router;
use crate::rejection::Code;
use crate::reply::{Edits, Principal, Reply, Resources};
use crate::time::Time;
use crate::trace::Trace;
use worker::{Purpose, Worker};

/// How often to tick while requests wait, since another worker's fetch ends without a signal.
const BUSY_TICK: Duration = Duration::from_millis(10);
/// How often to tick otherwise: often enough for the shortest back-off.
const IDLE_TICK: Duration = Duration::from_millis(100);

/// What to do with a request.
pub enum Action {
    /// Send it on, with these changes.
    Forward(Edits),
    /// Answer it.
    Reply(Reply),
}

/// The end of a request's check.
pub struct Verdict {
    /// What the driver must do.
    pub action: Action,
    /// Why it is refused, or would be in shadow mode.
    pub code: Option<Code>,
    /// Whose token it brought, if a provider vouched for one. It may still be refused.
    pub principal: Option<Arc<Principal>>,
}

/// One worker's checks, caches and waiting requests.
pub struct Engine {
    config: Arc<Config>,
    router: Router,
    resources: Resources,
    worker: Worker,
}

impl Engine {
    /// Touches nothing shared, so it is safe in a VM that is only a trial.
    pub fn new(config: Arc<Config>, host: Host) -> Engine {
        Engine {
            router: Router::new(&config),
            resources: Resources::new(&config),
            worker: Worker::new(&config, host),
            config,
        }
    }

    /// The configuration that it enforces.
    #[cfg_attr(not(target_arch = "wasm32"), allow(dead_code, reason = "only the filter uses it"))]
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Checks a token for a route that the caller supplies. `None`: wait, as for [`Engine::decide`].
    #[cfg(feature = "library")]
    pub fn admit<'c>(
        &'c mut self,
        id: RequestId,
        case: &Case<'c, '_>,
        trace: &mut Trace,
    ) -> Option<Admission<'c>> {
        self.worker.admit(&self.config, id, case, trace)
    }

    /// What each provider has published, as this worker sees it.
    #[cfg(feature = "cli")]
    pub fn published(&self) -> &[crate::keys::Published] {
        &self.worker.published
    }

    /// Does what is due.
    pub fn tick(&mut self, now: Time) {
        for id in self.worker.overdue_calls(now) {
            self.finish_call(id, &Err(CallError::Broken("the call never ended".to_owned())), now);
        }
        self.worker.maintain_keys(&self.config, now);
    }

    /// The time between ticks that is wanted now.
    pub fn tick_period(&self) -> Duration {
        if self.worker.awaited_fetches.is_empty() { IDLE_TICK } else { BUSY_TICK }
    }

    /// The calls to make now. Report each to [`Engine::finish_call`].
    pub fn take_calls(&mut self, now: Time) -> Vec<(CallId, Call)> {
        self.worker.send_questions(now);
        std::mem::take(&mut self.worker.outbox)
    }

    /// Takes in how a call ended. That may make requests ready, and further calls due.
    pub fn finish_call(&mut self, id: CallId, outcome: &CallOutcome, now: Time) {
        let Some(call) = self.worker.open_calls.remove(&id) else { return };
        let Some(provider) = self.config.providers.get(call.provider) else { return };
        match call.purpose {
            Purpose::Fetch(attempt) => self.worker.finish_fetch(provider, attempt, outcome, now),
            Purpose::Question(lane, token) => {
                self.worker.finish_question(&self.config, provider, (id, lane, token), outcome, now)
            }
        }
    }

    /// A waiting request to present again, under the same id.
    pub fn next_ready(&mut self) -> Option<RequestId> {
        self.worker.room.next_ready()
    }

    /// Forgets a waiting request whose client has gone.
    #[cfg_attr(not(target_arch = "wasm32"), allow(dead_code, reason = "only the filter uses it"))]
    pub fn forget(&mut self, id: RequestId) {
        self.worker.room.leave(id);
    }
}
