//! One worker's calls to one endpoint: one at a time for a token, and a bounded number in all.

use std::collections::{BTreeMap, VecDeque};

use crate::host::{Call, CallId};
use crate::limits;
use crate::time::Time;

/// A SHA-256 digest of a token, which stands for it wherever it is remembered.
pub type TokenDigest = [u8; 32];

/// A call that has not left.
pub struct QueuedCall {
    pub id: CallId,
    pub token: TokenDigest,
    pub token_bytes: usize,
    pub call: Call,
    /// Time spent behind other tokens' calls counts against the time-out.
    pub deadline: Time,
    /// Whether a request waits for it that can use no earlier answer.
    pub must_be_fresh: bool,
}

/// Calls in flight and calls to come.
#[derive(Default)]
pub struct Queue {
    in_flight: BTreeMap<TokenDigest, CallId>,
    unsent: BTreeMap<TokenDigest, QueuedCall>,
    unsent_bytes: usize,
    /// The unsent calls whose token has none in flight, oldest first.
    order: VecDeque<TokenDigest>,
}

impl Queue {
    /// A call whose answer will serve a request that arrives now. One that must see a revocation at
    /// once cannot use a call that has already left.
    pub fn join(&mut self, token: &TokenDigest, must_be_fresh: bool) -> Option<CallId> {
        self.in_flight.get(token).copied().filter(|_| !must_be_fresh).or_else(|| {
            let unsent = self.unsent.get_mut(token)?;
            unsent.must_be_fresh |= must_be_fresh;
            Some(unsent.id)
        })
    }

    pub fn is_full_for(&self, token_bytes: usize) -> bool {
        self.in_flight.len() + self.unsent.len() >= limits::CALLS_IN_FLIGHT + limits::CALLS_QUEUED
            || self.unsent_bytes + token_bytes > limits::QUEUED_TOKEN_BYTES
    }

    /// Adds a call for a token that has none to join.
    pub fn push(&mut self, queued: QueuedCall) {
        self.unsent_bytes += queued.token_bytes;
        if !self.in_flight.contains_key(&queued.token) {
            self.order.push_back(queued.token);
        }
        self.unsent.insert(queued.token, queued);
    }

    /// The next call to send, which is then in flight. Those that `is_wanted` disowns are dropped.
    pub fn pop(&mut self, is_wanted: impl Fn(CallId) -> bool) -> Option<QueuedCall> {
        while self.in_flight.len() < limits::CALLS_IN_FLIGHT {
            let token = self.order.pop_front()?;
            if let Some(queued) = self.take_unsent(&token).filter(|queued| is_wanted(queued.id)) {
                self.in_flight.insert(token, queued.id);
                return Some(queued);
            }
        }
        None
    }

    /// Ends a token's call. If it failed, so does the call behind it, whose id is returned: its
    /// requests would otherwise wait out a second time-out. If not, that call gets its whole time.
    pub fn finish(&mut self, token: &TokenDigest, has_failed: bool, now: Time) -> Option<CallId> {
        self.in_flight.remove(token);
        if has_failed {
            return self.take_unsent(token).map(|unsent| unsent.id);
        }
        let behind = self.unsent.get_mut(token)?;
        behind.deadline = now + behind.call.timeout;
        self.order.push_front(*token);
        None
    }

    fn take_unsent(&mut self, token: &TokenDigest) -> Option<QueuedCall> {
        self.unsent.remove(token).inspect(|unsent| self.unsent_bytes -= unsent.token_bytes)
    }
}
