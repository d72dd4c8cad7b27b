//! The calls that a worker has asked its driver to make, until their outcomes are reported.

use std::collections::BTreeMap;

use crate::fleet::BatchId;
use crate::host::{Call, CallError, CallId, CallOutcome};
use crate::keys::{Fetch, LEASE_MARGIN};
use crate::online::{LookupKind, SharedLookup, TokenDigest};
use crate::time::Time;

/// What a call is for.
#[derive(Clone, Copy)]
pub enum Purpose {
    /// Of the provider with this index.
    Fetch(usize, Fetch),
    Lookup(Lookup),
    /// The hub's next page.
    Revocations,
    /// Of proofs, at the hub.
    Spending(BatchId),
}

/// A call about a token.
#[derive(Clone, Copy)]
pub struct Lookup {
    pub id: CallId,
    pub provider: usize,
    pub kind: LookupKind,
    pub token: TokenDigest,
    pub shared: SharedLookup,
}

struct OpenCall {
    purpose: Purpose,
    deadline: Time,
    /// A copy, until the one retry is used.
    retry: Option<Call>,
}

#[derive(Default)]
pub struct Calls {
    open: BTreeMap<CallId, OpenCall>,
    outbox: Vec<(CallId, Call)>,
    last_id: u64,
}

impl Calls {
    pub fn new_id(&mut self) -> CallId {
        self.last_id += 1;
        CallId(self.last_id)
    }

    pub fn send(&mut self, id: CallId, purpose: Purpose, call: Call, now: Time) {
        let open = OpenCall { purpose, deadline: now + call.timeout, retry: Some(call.clone()) };
        self.open.insert(id, open);
        self.outbox.push((id, call));
    }

    /// For the driver to make.
    pub fn take(&mut self) -> Vec<(CallId, Call)> {
        std::mem::take(&mut self.outbox)
    }

    /// Ends a call and says what it was for, unless it is made once more: a pooled connection that
    /// a firewall has dropped says nothing about the provider.
    pub fn finish(&mut self, id: CallId, outcome: &CallOutcome, now: Time) -> Option<Purpose> {
        let open = self.open.get_mut(&id)?;
        if matches!(outcome, Err(CallError::Reset(_)))
            && now < open.deadline
            && let Some(call) = open.retry.take()
        {
            let timeout = open.deadline.since(now).min(call.timeout);
            self.outbox.push((id, Call { timeout, ..call }));
            return None;
        }
        self.open.remove(&id).map(|open| open.purpose)
    }

    /// Those whose time-out the driver should have reported by now.
    pub fn overdue(&self, now: Time) -> Vec<CallId> {
        let overdue = self.open.iter().filter(|(_, open)| now > open.deadline + LEASE_MARGIN);
        overdue.map(|(id, _)| *id).collect()
    }

    pub fn purposes(&self) -> impl Iterator<Item = Purpose> {
        self.open.values().map(|open| open.purpose)
    }
}
