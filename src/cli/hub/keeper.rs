//! The thread that writes revocations to the store, and keeps the mirror level with it.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::{oneshot, watch};

use super::metrics::Metrics;
use super::mirror::{Mark, Mirror, Row};
use super::record::Record;
use super::store::{Position, Store, StoreError};
use crate::time::Time;

/// How often the store is asked for what other hubs have added. It adds to every delivery.
const READ_INTERVAL: Duration = Duration::from_millis(50);
/// The same while it fails.
const RETRY_INTERVAL: Duration = Duration::from_millis(250);
/// Records in one read, write or trim, which holds up the store for some tens of milliseconds.
pub const RECORDS_PER_CALL: usize = 10_000;

/// Records to store, all or none.
pub struct Append {
    pub records: Vec<Record>,
    pub done: oneshot::Sender<Result<(), StoreError>>,
}

pub struct Keeper {
    store: Arc<dyn Store>,
    metrics: Arc<Metrics>,
    /// Its receivers are woken only when it gains or loses rows.
    mirror: watch::Sender<Mirror>,
    /// Its receivers are woken after every read.
    reads: watch::Sender<()>,
    /// The last row that was read, even if it has expired.
    last: Option<Row>,
    /// What has left the mirror, but not yet the store.
    untrimmed: Option<Position>,
    limit: u64,
    retention_seconds: u32,
}

impl Keeper {
    /// Reads the whole list.
    pub fn new(
        store: Arc<dyn Store>,
        metrics: Arc<Metrics>,
        limit: u64,
        retention_seconds: u32,
    ) -> Result<Keeper, StoreError> {
        let (mirror, reads) = (watch::Sender::new(Mirror::new()), watch::Sender::new(()));
        let (last, untrimmed) = (None, None);
        let mut keeper =
            Keeper { store, metrics, mirror, reads, last, untrimmed, limit, retention_seconds };
        keeper.read_to_end()?;
        Ok(keeper)
    }

    pub fn subscribe(&self) -> (watch::Receiver<Mirror>, watch::Receiver<()>) {
        (self.mirror.subscribe(), self.reads.subscribe())
    }

    /// Returns once nothing can be sent to it.
    pub fn run(mut self, appends: &Receiver<Append>) {
        let (mut interval, mut expired_at) = (Duration::ZERO, 0);
        loop {
            let batch = match appends.recv_timeout(interval) {
                Ok(first) => gather(first, appends),
                Err(RecvTimeoutError::Timeout) => Vec::new(),
                Err(RecvTimeoutError::Disconnected) => return,
            };
            let read = self.catch_up();
            interval = if read.is_ok() { READ_INTERVAL } else { RETRY_INTERVAL };
            if read.is_ok() && std::mem::replace(&mut expired_at, now()) != now() {
                self.expire();
            }
            match read {
                Ok(()) if batch.is_empty() => {}
                Ok(()) => self.store_all(batch),
                Err(error) => answer(batch, &Err(error)),
            }
        }
    }

    /// One write serves all who wait.
    fn store_all(&mut self, batch: Vec<Append>) {
        let records = self.news_in(&batch);
        let encoded = records.iter().map(serde_json::to_vec).collect::<Result<Vec<_>, _>>();
        let encoded = encoded.map_err(|error| StoreError::Failed(error.to_string()));
        let outcome = encoded.and_then(|encoded| self.store.append(&encoded, self.limit));
        match outcome {
            Err(StoreError::Full(_)) if batch.len() > 1 => {
                return batch.into_iter().for_each(|append| self.store_all(vec![append]));
            }
            Ok(()) => {
                records.iter().for_each(|record| self.metrics.count_stored(record.source));
                // They are stored, whether or not they can be read back just now.
                let _ = self.catch_up();
            }
            Err(_) => {}
        }
        answer(batch, &outcome);
    }

    /// Leaves out what is known, or anyone who saw one event could fill the store with it.
    fn news_in<'a>(&self, batch: &'a [Append]) -> Vec<&'a Record> {
        let (mirror, mut seen, now) = (self.mirror.borrow(), HashSet::new(), now());
        let is_news = |record: &&Record| {
            let digest = record.entry().digest;
            let needed_until = record.at.saturating_add(self.retention_seconds).max(now + 1);
            !mirror.covers(&digest, record.at, needed_until) && seen.insert((digest, record.at))
        };
        batch.iter().flat_map(|append| &append.records).filter(is_news).collect()
    }

    fn catch_up(&mut self) -> Result<(), StoreError> {
        let before = self.mirror.borrow().confirmed.clone().err();
        let outcome = self.read_to_end();
        match &outcome {
            Ok(()) if before.is_some() => log::info!("the store answers again"),
            Ok(()) => {}
            Err(error) => {
                if before.as_ref() != Some(error) {
                    log::error!("{}: {error}", self.store.name());
                }
                self.mirror.send_if_modified(|mirror| {
                    mirror.confirmed = Err(error.clone());
                    false
                });
            }
        }
        self.reads.send_replace(());
        outcome
    }

    /// Each read starts at the last known row. If that is gone, the store is not the one that was
    /// read so far, and the mirror is replaced. No gateway ever sees half of a replacement.
    fn read_to_end(&mut self) -> Result<(), StoreError> {
        let (mut fresh, mut last, mut is_replaced) = (Vec::new(), self.last, false);
        let began = loop {
            let began = Instant::now();
            let from = last.map(|row| row.mark.position).unwrap_or_default();
            let stored = self.store.read(from, RECORDS_PER_CALL)?;
            let mut rows = stored.iter().map(|(position, record)| decode(*position, record));
            if let Some(known) = last
                && rows.next().transpose()?.map(|row| row.mark) != Some(known.mark)
            {
                (fresh, last, is_replaced) = (Vec::new(), None, true);
                continue;
            }
            fresh.extend(rows.collect::<Result<Vec<_>, _>>()?);
            last = fresh.last().copied().or(last);
            if stored.len() < RECORDS_PER_CALL {
                break began;
            }
        };
        if is_replaced && self.last.is_some_and(|lost| lost.entry.kept_until > now()) {
            self.metrics.store_resets.inc();
            log::error!(
                "the store has lost revocations: it was emptied, restored or failed over, and has {}; \
                 running gateways keep theirs, but new ones learn only these",
                fresh.len()
            );
        }
        self.last = last;
        self.mirror.send_if_modified(|mirror| {
            let is_changed = is_replaced || !fresh.is_empty();
            if is_replaced {
                mirror.clear();
            }
            mirror.extend(fresh);
            mirror.confirmed = Ok(began);
            is_changed
        });
        Ok(())
    }

    fn expire(&mut self) {
        self.mirror.send_if_modified(|mirror| {
            self.untrimmed = mirror.expire(now(), RECORDS_PER_CALL).or(self.untrimmed);
            false
        });
        // A trim that fails forgets nothing, and is tried again.
        self.untrimmed = self.untrimmed.filter(|last| self.store.trim(*last).is_err());
    }
}

fn gather(first: Append, appends: &Receiver<Append>) -> Vec<Append> {
    let (mut records, mut batch) = (first.records.len(), vec![first]);
    while records < RECORDS_PER_CALL
        && let Ok(next) = appends.try_recv()
    {
        records += next.records.len();
        batch.push(next);
    }
    batch
}

fn answer(batch: Vec<Append>, outcome: &Result<(), StoreError>) {
    for append in batch {
        // Its sender may have stopped waiting.
        let _ = append.done.send(outcome.clone());
    }
}

fn decode(position: Position, stored: &[u8]) -> Result<Row, StoreError> {
    let record = parse(position, stored)?;
    Ok(Row { mark: Mark { position, tag: record.tag }, entry: record.entry() })
}

pub fn parse(position: Position, stored: &[u8]) -> Result<Record, StoreError> {
    serde_json::from_slice(stored)
        .map_err(|_| StoreError::damaged(format!("the record at {position} cannot be read")))
}

/// Seconds since the epoch.
pub fn now() -> u32 {
    u32::try_from(Time::from(SystemTime::now()).whole_seconds()).unwrap_or(u32::MAX - 1)
}
