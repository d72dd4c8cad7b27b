//! Requests that wait for a call. The engine keeps no part of them: the driver presents each again.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use crate::host::CallId;
use crate::keys::{Attempt, Resource};
use crate::limits;
use crate::online::{Answer, Lane};
use crate::rejection::Code;
use crate::reply::Principal;

/// Names a request among those of its worker.
pub type RequestId = u32;

/// What a request waits for, from the provider with this index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    Fetch(usize, Attempt),
    Question(usize, Lane, CallId),
}

/// Requests that count against one limit, so that one provider's trouble fills only its own.
type Crowd = (usize, Option<Lane>);

impl Cause {
    fn crowd(self) -> Crowd {
        match self {
            Cause::Fetch(provider, _) => (provider, None),
            Cause::Question(provider, lane, _) => (provider, Some(lane)),
        }
    }
}

/// Why a check goes no further.
pub enum Stop {
    Refuse(Code),
    Wait(Cause),
}

impl From<Code> for Stop {
    fn from(code: Code) -> Stop {
        Stop::Refuse(code)
    }
}

/// What a request has been through, and what came of it.
#[derive(Default)]
pub struct Progress {
    pub has_waited: bool,
    /// Of the call that it waited for.
    pub failure: Option<Code>,
    pub answer: Option<Answer<Arc<Principal>>>,
    /// For discovery and for keys.
    fetches_awaited: [u8; 2],
}

impl Progress {
    /// A fetch that was already under way may have missed the request's key, so one more is worth
    /// the wait. One that began after the request came has not.
    pub fn may_await(&self, resource: Resource) -> bool {
        self.fetches_awaited.get(resource as usize).is_some_and(|&count| count < 2)
    }

    pub fn note_fetch(&mut self, resource: Resource, is_own: bool) {
        if let Some(count) = self.fetches_awaited.get_mut(resource as usize) {
            *count += if is_own { 2 } else { 1 };
        }
    }
}

#[derive(Default)]
pub struct WaitingRoom {
    /// The cause is gone once the request is ready.
    requests: BTreeMap<RequestId, (Progress, Option<Cause>)>,
    by_cause: BTreeSet<(Cause, RequestId)>,
    crowds: BTreeMap<Crowd, usize>,
    ready: VecDeque<RequestId>,
}

impl WaitingRoom {
    /// Seats a request, unless too many wait already.
    pub fn enter(&mut self, id: RequestId, cause: Cause, progress: Progress) -> Result<(), Code> {
        let crowd = self.crowds.entry(cause.crowd()).or_default();
        if *crowd >= limits::WAITING_REQUESTS {
            return Err(Code::Overloaded);
        }
        *crowd += 1;
        self.by_cause.insert((cause, id));
        self.requests.insert(id, (Progress { has_waited: true, ..progress }, Some(cause)));
        Ok(())
    }

    /// Takes a request out. One that was never here has made no progress.
    pub fn leave(&mut self, id: RequestId) -> Progress {
        let (progress, cause) = self.requests.remove(&id).unwrap_or_default();
        if let Some(cause) = cause {
            self.unseat(cause, id);
        }
        progress
    }

    pub fn is_awaited(&self, cause: Cause) -> bool {
        self.waiting_for(cause).next().is_some()
    }

    /// Makes all that wait for `cause` ready, and lets `tell` note the outcome in each.
    pub fn release(&mut self, cause: Cause, tell: impl Fn(&mut Progress)) {
        for id in self.waiting_for(cause).collect::<Vec<_>>() {
            self.unseat(cause, id);
            if let Some((progress, seat)) = self.requests.get_mut(&id) {
                *seat = None;
                tell(progress);
                self.ready.push_back(id);
            }
        }
    }

    pub fn next_ready(&mut self) -> Option<RequestId> {
        std::iter::from_fn(|| self.ready.pop_front())
            .find(|id| matches!(self.requests.get(id), Some((_, None))))
    }

    fn waiting_for(&self, cause: Cause) -> impl Iterator<Item = RequestId> {
        self.by_cause.range((cause, RequestId::MIN)..=(cause, RequestId::MAX)).map(|(_, id)| *id)
    }

    fn unseat(&mut self, cause: Cause, id: RequestId) {
        self.by_cause.remove(&(cause, id));
        self.crowds.entry(cause.crowd()).and_modify(|crowd| *crowd = crowd.saturating_sub(1));
    }
}
