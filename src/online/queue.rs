//! One worker's calls to one endpoint: one at a time for a token, and a bounded number in all.

use std::collections::{BTreeMap, VecDeque};

use super::TokenDigest;
use crate::host::{Call, CallId};
use crate::limits;
use crate::time::Time;

struct Unsent {
    id: CallId,
    call: Call,
    /// Time spent in the queue counts against the time-out.
    deadline: Time,
    token_bytes: usize,
}

/// A call whose turn has come.
pub struct Turn {
    pub id: CallId,
    pub token: TokenDigest,
    /// Its time-out is what is left, which may be nothing.
    pub call: Call,
}

/// Calls in flight and calls to come.
#[derive(Default)]
pub struct Queue {
    in_flight: BTreeMap<TokenDigest, CallId>,
    unsent: BTreeMap<TokenDigest, Unsent>,
    unsent_bytes: usize,
    /// The unsent calls whose token has none in flight, oldest first.
    line: VecDeque<TokenDigest>,
}

impl Queue {
    /// A call whose answer will serve a request that arrives now. One that must see a revocation at
    /// once cannot use a call that has already left.
    pub fn shareable(&self, token: &TokenDigest, must_be_fresh: bool) -> Option<CallId> {
        let in_flight = self.in_flight.get(token).copied().filter(|_| !must_be_fresh);
        in_flight.or(self.unsent.get(token).map(|unsent| unsent.id))
    }

    /// Whether there is a place for another call.
    pub fn has_room(&self, token_bytes: usize) -> bool {
        self.in_flight.len() + self.unsent.len() < limits::CALLS_IN_FLIGHT + limits::CALLS_QUEUED
            && self.unsent_bytes + token_bytes <= limits::QUEUED_TOKEN_BYTES
    }

    /// Adds a call for a token that has no shareable one.
    pub fn push(&mut self, Turn { id, token, call }: Turn, token_bytes: usize, now: Time) {
        self.unsent_bytes += token_bytes;
        self.unsent.insert(token, Unsent { id, deadline: now + call.timeout, call, token_bytes });
        if !self.in_flight.contains_key(&token) {
            self.line.push_back(token);
        }
    }

    /// The next call to send. Those that `is_wanted` disowns are dropped.
    pub fn next(&mut self, now: Time, is_wanted: impl Fn(CallId) -> bool) -> Option<Turn> {
        while self.in_flight.len() < limits::CALLS_IN_FLIGHT {
            let token = self.line.pop_front()?;
            if let Some(Unsent { id, call, deadline, .. }) =
                self.take_unsent(&token).filter(|unsent| is_wanted(unsent.id))
            {
                self.in_flight.insert(token, id);
                let timeout = deadline.since(now).min(call.timeout);
                return Some(Turn { id, token, call: Call { timeout, ..call } });
            }
        }
        None
    }

    /// Ends a token's call. If it failed, so does the call behind it, whose id is returned: its
    /// requests would otherwise wait out a second time-out.
    pub fn finish(&mut self, token: &TokenDigest, has_failed: bool) -> Option<CallId> {
        self.in_flight.remove(token);
        if has_failed {
            return self.take_unsent(token).map(|unsent| unsent.id);
        }
        if self.unsent.contains_key(token) {
            self.line.push_front(*token);
        }
        None
    }

    fn take_unsent(&mut self, token: &TokenDigest) -> Option<Unsent> {
        self.unsent.remove(token).inspect(|unsent| self.unsent_bytes -= unsent.token_bytes)
    }
}
