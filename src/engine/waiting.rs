//! Requests that wait for a call. The engine keeps no part of them: the driver presents each again.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use crate::binding::Proof;
use crate::fleet::BatchId;
use crate::fleet::protocol::Spent;
use crate::host::CallId;
use crate::keys::{Fetch, Resource};
use crate::limits;
use crate::online::{Answer, LookupKind};
use crate::rejection::Code;
use crate::reply::Principal;
use crate::time::Time;

/// Names a request among those of its worker.
pub type RequestId = u32;

/// What a request waits for: from the provider with this index, or from the hub.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    Fetch(usize, Fetch),
    Lookup(usize, LookupKind, CallId),
    Revocations,
    Spending(BatchId),
}

/// Requests that count against one limit, so that one provider's trouble fills only its own.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Group {
    Provider(usize, Option<LookupKind>),
    Hub,
}

impl Cause {
    fn group(self) -> Group {
        match self {
            Cause::Fetch(provider, _) => Group::Provider(provider, None),
            Cause::Lookup(provider, kind, _) => Group::Provider(provider, Some(kind)),
            Cause::Revocations | Cause::Spending(_) => Group::Hub,
        }
    }

    /// The refusal for a request that can wait no longer.
    fn unavailable(self) -> Code {
        match self {
            Cause::Fetch(_, fetch) => fetch.resource.unavailable(),
            Cause::Lookup(..) => Code::IntrospectionUnavailable,
            Cause::Revocations | Cause::Spending(_) => Code::HubUnavailable,
        }
    }
}

/// A proof that has passed every local check, and has been sent to the hub.
pub struct Spending {
    pub proof: Proof,
    /// Among the proofs of its call.
    pub place: usize,
    /// `None` while the hub has not said.
    pub outcome: Option<Spent>,
}

/// What a request has been through, and what came of it.
#[derive(Default)]
pub struct Progress {
    pub has_waited: bool,
    /// When it stops waiting, if that is before its calls time out.
    pub deadline: Option<Time>,
    /// Of the call that it waited for.
    pub failure: Option<Code>,
    pub answer: Option<Answer<Arc<Principal>>>,
    /// The revision of a key set that did not verify its token.
    pub failed_revision: Option<u64>,
    pub spending: Option<Box<Spending>>,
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
pub struct WaitingRequests {
    /// The cause is gone once the request is ready.
    requests: BTreeMap<RequestId, (Progress, Option<Cause>)>,
    by_cause: BTreeSet<(Cause, RequestId)>,
    group_sizes: BTreeMap<Group, usize>,
    ready: VecDeque<RequestId>,
}

impl WaitingRequests {
    /// False: too many wait already.
    pub fn insert(&mut self, id: RequestId, cause: Cause, progress: Progress) -> bool {
        let size = self.group_sizes.entry(cause.group()).or_default();
        if *size >= limits::WAITING_REQUESTS {
            return false;
        }
        *size += 1;
        self.by_cause.insert((cause, id));
        self.requests.insert(id, (Progress { has_waited: true, ..progress }, Some(cause)));
        true
    }

    /// Takes a request out. One that was never here has made no progress.
    pub fn remove(&mut self, id: RequestId) -> Progress {
        let (progress, cause) = self.requests.remove(&id).unwrap_or_default();
        if let Some(cause) = cause {
            self.detach(cause, id);
        }
        progress
    }

    pub fn is_awaited(&self, cause: Cause) -> bool {
        self.waiting_for(cause).next().is_some()
    }

    /// Makes all that wait for `cause` ready, and lets `tell` note the outcome in each.
    pub fn release(&mut self, cause: Cause, tell: impl Fn(&mut Progress)) {
        for id in self.waiting_for(cause).collect::<Vec<_>>() {
            self.wake(cause, id, &tell);
        }
    }

    /// Makes those ready whose deadline has come.
    pub fn expire(&mut self, now: Time) {
        let is_late =
            |progress: &Progress| progress.deadline.is_some_and(|deadline| now >= deadline);
        let late = self.requests.iter().filter(|(_, (progress, _))| is_late(progress));
        for (cause, id) in
            late.filter_map(|(id, (_, cause))| Some(((*cause)?, *id))).collect::<Vec<_>>()
        {
            self.wake(cause, id, |progress| progress.failure = Some(cause.unavailable()));
        }
    }

    pub fn next_ready(&mut self) -> Option<RequestId> {
        std::iter::from_fn(|| self.ready.pop_front())
            .find(|id| matches!(self.requests.get(id), Some((_, None))))
    }

    fn wake(&mut self, cause: Cause, id: RequestId, tell: impl Fn(&mut Progress)) {
        self.detach(cause, id);
        if let Some((progress, awaited)) = self.requests.get_mut(&id) {
            *awaited = None;
            tell(progress);
            self.ready.push_back(id);
        }
    }

    fn waiting_for(&self, cause: Cause) -> impl Iterator<Item = RequestId> {
        self.by_cause.range((cause, RequestId::MIN)..=(cause, RequestId::MAX)).map(|(_, id)| *id)
    }

    fn detach(&mut self, cause: Cause, id: RequestId) {
        self.by_cause.remove(&(cause, id));
        self.group_sizes.entry(cause.group()).and_modify(|size| *size = size.saturating_sub(1));
    }
}
