//! Spends one worker's DPoP proofs at the hub. Under load, many share a call.

use std::collections::{BTreeMap, VecDeque};
use std::hash::BuildHasher;
use std::time::Duration;

use foldhash::quality::FixedState;

use super::endpoint::{self, Endpoint};
use super::protocol::{SPENDS_PER_CALL, Spend, Spent};
use crate::config::Hub;
use crate::host::{Call, CallOutcome};
use crate::time::Time;

/// From a proof's arrival to the hub's answer. A hub that works needs a millisecond.
const PATIENCE: Duration = Duration::from_secs(2);
/// With less than this left, a call would only use the proof up.
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(100);
/// Enough that one slow call holds up no other, and few enough that a hub's connections stay few.
const CALLS_IN_FLIGHT: usize = 4;
/// A gateway whose clock is this far behind accepts a proof for so much longer.
const GRACE_SECONDS: f64 = 15.0;
/// So that an outage does not fill the log.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// Names the proofs that share a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BatchId(u64);

/// A proof's call, and its place in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket {
    /// The call.
    pub batch: BatchId,
    /// The place in its outcomes.
    pub place: usize,
}

struct Batch {
    id: BatchId,
    spends: Vec<Spend>,
    deadline: Time,
    is_repeated: bool,
}

/// The proofs that wait for a call, and those that wait for its answer.
pub struct Spender {
    endpoint: Endpoint,
    /// Gives each spend a name that no other worker's has.
    hasher: FixedState,
    spends: u64,
    queued: VecDeque<Batch>,
    sent: BTreeMap<BatchId, Batch>,
    warned_at: Time,
}

impl Spender {
    /// `seed` must be random.
    pub fn new(hub: &Hub, seed: u64) -> Spender {
        Spender {
            endpoint: Endpoint::new(hub),
            hasher: FixedState::with_seed(seed),
            spends: 0,
            queued: VecDeque::new(),
            sent: BTreeMap::new(),
            warned_at: Time(0),
        }
    }

    /// Queues a proof that is good until `expires_at`, in seconds.
    pub fn spend(&mut self, proof: &[u8; 32], expires_at: f64, now: Time) -> Ticket {
        self.spends += 1;
        let spend = Spend {
            proof: proof.first_chunk().copied().unwrap_or_default(),
            spender: self.hasher.hash_one(self.spends).to_le_bytes(),
            keep_seconds: ((expires_at - now.seconds()).max(0.0) + GRACE_SECONDS).ceil() as u32,
        };
        let has_room = |batch: &&mut Batch| {
            !batch.is_repeated
                && batch.spends.len() < SPENDS_PER_CALL
                && now + PATIENCE / 2 < batch.deadline
        };
        if let Some(batch) = self.queued.back_mut().filter(has_room) {
            batch.spends.push(spend);
            return Ticket { batch: batch.id, place: batch.spends.len() - 1 };
        }
        let (id, deadline) = (BatchId(self.spends), now + PATIENCE);
        self.queued.push_back(Batch { id, spends: vec![spend], deadline, is_repeated: false });
        Ticket { batch: id, place: 0 }
    }

    /// A call to make now. Its outcome goes to [`Spender::finish`].
    pub fn next_call(&mut self, now: Time) -> Option<(BatchId, Call)> {
        let batch = self.queued.pop_front_if(|_| self.sent.len() < CALLS_IN_FLIGHT)?;
        let timeout = batch.deadline.since(now).clamp(SHORTEST_TIMEOUT, PATIENCE);
        let call = (batch.id, self.endpoint.spend(&batch.spends, timeout));
        self.sent.insert(batch.id, batch);
        Some(call)
    }

    /// What became of each proof, with `None` where the hub did not say. No list if the call is
    /// made once more, which may reach another hub.
    pub fn finish(
        &mut self,
        id: BatchId,
        outcome: &CallOutcome,
        now: Time,
    ) -> Option<Vec<Option<Spent>>> {
        let batch = self.sent.remove(&id)?;
        let count = batch.spends.len();
        match endpoint::read(outcome, |body| Spent::decode_all(body, count)) {
            Ok(outcomes) => Some(outcomes.into_iter().map(Some).collect()),
            Err(_) if !batch.is_repeated && now + SHORTEST_TIMEOUT < batch.deadline => {
                self.queued.push_front(Batch { is_repeated: true, ..batch });
                None
            }
            Err(reason) => {
                if now.distance(self.warned_at) >= WARNING_INTERVAL {
                    self.warned_at = now;
                    log::warn!("hub: cannot spend proofs: {reason}");
                }
                Some(vec![None; count])
            }
        }
    }
}
