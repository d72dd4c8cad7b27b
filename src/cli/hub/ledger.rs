//! The store as the routes see it: two threads block on it, so that they never do.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::Scope;
use std::time::{Duration, Instant};

use tokio::sync::{oneshot, watch};
use tokio::time::timeout;

use super::keeper::{self, Append, Keeper};
use super::metrics::Metrics;
use super::mirror::{Excerpt, Mirror};
use super::record::{Listing, Record};
use super::store::{Position, Store, StoreError};
use crate::fleet::protocol::{Cursor, SPENDS_PER_CALL, Spend, Spent};

/// A list that the store has not confirmed for this long is not called whole: it would break the
/// promise of a second.
const FRESH: Duration = Duration::from_millis(500);
/// How long a request waits for the store.
const PATIENCE: Duration = Duration::from_secs(10);
/// Calls that wait for each thread: one from each of 10,000 gateways, and room to spare.
const QUEUED_CALLS: usize = 16_384;
/// Records in a [`Listing`], and their bytes. A client reads at most 1 MiB.
const LISTED: (usize, usize) = (4096, 768 << 10);

struct Spending {
    spends: Vec<Spend>,
    done: oneshot::Sender<Result<Vec<Spent>, StoreError>>,
}

pub struct Ledger {
    store: Arc<dyn Store>,
    mirror: watch::Receiver<Mirror>,
    reads: watch::Receiver<()>,
    appends: SyncSender<Append>,
    spendings: SyncSender<Spending>,
}

impl Ledger {
    /// Reads the whole list first. The threads end when it is dropped.
    pub fn open<'scope>(
        threads: &'scope Scope<'scope, '_>,
        store: Arc<dyn Store>,
        metrics: Arc<Metrics>,
        limit: u64,
        retention_seconds: u32,
    ) -> Result<Ledger, StoreError> {
        let keeper = Keeper::new(store.clone(), metrics, limit, retention_seconds)?;
        let (mirror, reads) = keeper.subscribe();
        let (appends, to_append) = sync_channel(QUEUED_CALLS);
        let (spendings, to_spend) = sync_channel(QUEUED_CALLS);
        let proofs = store.clone();
        threads.spawn(move || keeper.run(&to_append));
        threads.spawn(move || spend_all(&*proofs, &to_spend));
        Ok(Ledger { store, mirror, reads, appends, spendings })
    }

    /// How many revocations there are.
    pub fn count(&self) -> usize {
        self.mirror.borrow().len()
    }

    /// Succeeds if the store has just answered.
    pub async fn check(&self) -> Result<(), StoreError> {
        let now = Instant::now();
        self.confirmed_since(now.checked_sub(FRESH).unwrap_or(now)).await
    }

    /// Whether it has, without waiting.
    pub fn is_up(&self) -> bool {
        self.mirror.borrow().confirmed.as_ref().is_ok_and(|began| began.elapsed() < PATIENCE)
    }

    async fn confirmed_since(&self, time: Instant) -> Result<(), StoreError> {
        let verdict = || match &self.mirror.borrow().confirmed {
            Ok(began) => (*began >= time).then_some(Ok(())),
            Err(error) => Some(Err(error.clone())),
        };
        if let Some(verdict) = verdict() {
            return verdict;
        }
        let mut reads = self.reads.clone();
        let next_verdict = async {
            loop {
                reads.changed().await.ok()?;
                if let Some(verdict) = verdict() {
                    return Some(verdict);
                }
            }
        };
        timeout(PATIENCE, next_verdict).await.ok().flatten().unwrap_or_else(|| Err(silence()))
    }

    /// The entries after a cursor. With none, it first waits for one, or for `enough`.
    pub async fn after(
        &self,
        cursor: &Cursor,
        enough: impl Future<Output = ()>,
    ) -> Result<Excerpt, StoreError> {
        let (is_known, mut is_at_end) = {
            let mirror = self.mirror.borrow();
            (mirror.knows(cursor), mirror.ends_at(cursor))
        };
        // The cursor may come from a hub that is ahead, and a new gateway needs all there is.
        if !is_known {
            self.confirmed_since(Instant::now()).await?;
            is_at_end = true;
        }
        if is_at_end {
            let mut mirror = self.mirror.clone();
            tokio::select! {
                _ = mirror.wait_for(|mirror| !mirror.ends_at(cursor)) => {}
                () = enough => {}
            }
        }
        self.check().await?;
        Ok(self.mirror.borrow().after(cursor))
    }

    /// Succeeds once all are durable.
    pub async fn append(&self, records: Vec<Record>) -> Result<(), StoreError> {
        let (done, outcome) = oneshot::channel();
        self.appends.try_send(Append { records, done }).map_err(|_| silence())?;
        patiently(outcome).await
    }

    /// While the store is known to fail this fails at once, since clients wait behind it.
    pub async fn spend(&self, spends: Vec<Spend>) -> Result<Vec<Spent>, StoreError> {
        self.mirror.borrow().confirmed.clone()?;
        let (done, outcome) = oneshot::channel();
        self.spendings.try_send(Spending { spends, done }).map_err(|_| silence())?;
        patiently(outcome).await
    }

    /// The records that have not expired, from the store itself: the mirror has no ids.
    pub async fn list(&self, from: Position) -> Result<Listing, StoreError> {
        let store = self.store.clone();
        let stored = patiently(tokio::task::spawn_blocking(move || store.read(from, LISTED.0 + 1)));
        let (mut revocations, mut bytes, now) = (Vec::new(), 0, keeper::now());
        for (index, (position, stored)) in stored.await?.into_iter().enumerate() {
            if index == LISTED.0 || bytes > LISTED.1 {
                return Ok(Listing { revocations, next: Some(position.to_string()) });
            }
            bytes += stored.len();
            let record = keeper::parse(position, &stored)?;
            revocations.extend((record.kept_until >= now).then_some(record));
        }
        Ok(Listing { revocations, next: None })
    }
}

/// Spends the proofs of all who wait in one write.
fn spend_all(store: &dyn Store, spendings: &Receiver<Spending>) {
    while let Ok(first) = spendings.recv() {
        let (mut spends, mut batch) = (first.spends.clone(), vec![first]);
        while spends.len() < SPENDS_PER_CALL
            && let Ok(next) = spendings.try_recv()
        {
            spends.extend(&next.spends);
            batch.push(next);
        }
        let mut outcomes = store.spend(&spends).map(Vec::into_iter);
        for Spending { spends, done } in batch {
            let own = outcomes.as_mut().map(|all| all.take(spends.len()).collect());
            // Its sender may have stopped waiting.
            let _ = done.send(own.map_err(|error| error.clone()));
        }
    }
}

async fn patiently<T, Gone>(
    outcome: impl Future<Output = Result<Result<T, StoreError>, Gone>>,
) -> Result<T, StoreError> {
    timeout(PATIENCE, outcome).await.ok().and_then(Result::ok).unwrap_or_else(|| Err(silence()))
}

fn silence() -> StoreError {
    StoreError::Failed("the store does not keep up".to_owned())
}
