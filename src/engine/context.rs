//! What the parts of the engine share: a worker's services, and the state of the request in hand.

use std::sync::Arc;

use super::calls::Calls;
use super::waiting::{Cause, Progress, RequestId, WaitingRequests};
use crate::config::{Config, Provider};
use crate::host::{Metric, Metrics, SharedStore};
use crate::keys::FetchContext;
use crate::rejection::{Code, Rejection};
use crate::reply::Principal;
use crate::time::Time;
use crate::trace::{Check, Trace};

const WAITING: Check = Check::new("waiting", Code::Overloaded);

/// One worker's ways to the outside.
pub struct Io {
    pub store: Box<dyn SharedStore>,
    pub metrics: Box<dyn Metrics>,
    pub calls: Calls,
    pub waiting: WaitingRequests,
}

impl Io {
    pub fn fetch_context<'a>(&'a self, provider: &'a Provider, now: Time) -> FetchContext<'a> {
        FetchContext { provider, store: self.store.as_ref(), now }
    }
}

/// Why the checks go no further.
pub enum Stop {
    Reject(Rejection),
    Wait(Cause),
}

impl From<Rejection> for Stop {
    fn from(rejection: Rejection) -> Stop {
        Stop::Reject(rejection)
    }
}

/// One run of the checks on a request. A request that waits gets another from the start.
pub struct Context<'a, 'c> {
    pub config: &'c Config,
    pub io: &'a mut Io,
    pub trace: &'a mut Trace,
    pub now: Time,
    pub progress: Progress,
    /// Set once a provider has vouched for the token, which may still be refused.
    pub principal: Option<Arc<Principal>>,
    id: RequestId,
}

impl<'a, 'c> Context<'a, 'c> {
    pub fn resume(
        id: RequestId,
        config: &'c Config,
        io: &'a mut Io,
        trace: &'a mut Trace,
        now: Time,
    ) -> Self {
        Context { progress: io.waiting.remove(id), config, io, trace, now, principal: None, id }
    }

    /// Ends the run. `None`: the request now waits.
    pub fn conclude<T>(&mut self, outcome: Result<T, Stop>) -> Option<Result<T, Rejection>> {
        let rejection = match outcome {
            Ok(passed) => return Some(Ok(passed)),
            Err(Stop::Reject(rejection)) => rejection,
            Err(Stop::Wait(cause)) => {
                if self.io.waiting.insert(self.id, cause, std::mem::take(&mut self.progress)) {
                    return None;
                }
                self.trace.reject(WAITING, "too many waiting requests", "a place for one more")
            }
        };
        self.trace.record(&rejection);
        Some(Err(rejection))
    }

    /// Counts on a request's first run only.
    pub fn count_once(&self, metric: Metric) {
        if !self.progress.has_waited {
            self.io.metrics.count(metric);
        }
    }
}
