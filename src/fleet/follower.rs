//! Follows the hub: one call at a time for a whole Envoy, by whichever worker takes the lease.

use std::time::Duration;

use sha2::{Digest as _, Sha256};

use super::endpoint::{self, Endpoint};
use super::list::{BUCKETS, List, MOST_ENTRIES, Update};
use super::protocol::{Cursor, Page};
use super::record::Record;
use crate::config::Hub;
use crate::host::{Call, CallOutcome, SharedStore};
use crate::jose::base64;
use crate::time::Time;

/// Starts the names of the records. The number is their format, since modules overlap in a reload.
const RECORD_PREFIX: &str = "tokengate/fleet/1";
/// How long the hub may hold a call. A connection that dies silently is noticed after twice this.
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// On top of the wait: time for a full page on a slow network.
const TRANSFER: std::ops::RangeInclusive<Duration> = Duration::from_secs(2)..=LONGEST_WAIT;
/// Beyond a call's time-out, for its worker to report it.
const LEASE_MARGIN: Duration = Duration::from_secs(1);
/// No answer makes a gateway spin.
const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
/// Behind a load balancer the next hub is there at once.
const FIRST_RETRY: Duration = Duration::from_millis(100);
/// Revocations go unheard meanwhile, so this stays short.
const LONGEST_RETRY: Duration = Duration::from_millis(800);
/// About once a minute in an outage.
const FAILURES_PER_WARNING: u64 = 64;
/// Each bucket is swept once in 33 s.
const SWEEP_MILLISECONDS_PER_BUCKET: u64 = 8;

/// The call that this worker has open, or whose page it merges.
struct Lease {
    attempt: u64,
    started_at: Time,
    merge: Option<Merge>,
}

struct Merge {
    update: Update,
    /// Less its entries.
    page: Page,
    received_at: Time,
}

/// One worker's part in following the hub.
pub struct Follower {
    endpoint: Endpoint,
    list: List,
    record_key: String,
    wait: Duration,
    timeout: Duration,
    /// Keeps gateways from coming back to a hub in step.
    jitter: Duration,
    lease: Option<Lease>,
}

impl Follower {
    /// Touches nothing shared.
    pub fn new(hub: &Hub, seed: u64) -> Follower {
        let endpoint = Endpoint::new(hub);
        let short = |text: &str| base64::encode(Sha256::digest(text).get(..12).unwrap_or_default());
        // A new secret keeps the list, but must prove itself at the hub.
        let name = format!("{RECORD_PREFIX}/{}", short(&endpoint.address()));
        let wait = (hub.max_stale / 3).min(LONGEST_WAIT);
        Follower {
            record_key: format!("{name}/record/{}", short(endpoint.authorization())),
            list: List::new(name),
            endpoint,
            wait,
            timeout: wait + wait.clamp(*TRANSFER.start(), *TRANSFER.end()),
            jitter: Duration::from_millis(seed % 100),
            lease: None,
        }
    }

    pub(super) fn list(&self) -> &List {
        &self.list
    }

    /// An unreadable record counts as a new one, so the next call repairs it.
    pub(super) fn record(&self, store: &dyn SharedStore) -> (Record, Option<u32>) {
        let (bytes, version) = store.read(&self.record_key).unzip();
        (bytes.and_then(|bytes| Record::decode(&bytes)).unwrap_or_default(), version)
    }

    /// By this worker's own settings, so that one with a short `max_stale` takes over from one with
    /// a long one in time.
    pub(super) fn lease_length(&self) -> Duration {
        self.timeout + LEASE_MARGIN
    }

    /// Whether a page is being merged, which [`Follower::merge`] should go on with at once.
    pub fn is_merging(&self) -> bool {
        self.lease.as_ref().is_some_and(|lease| lease.merge.is_some())
    }

    /// Takes the lease if a call is due. Its outcome goes to [`Follower::finish`].
    pub fn start_due(&mut self, store: &dyn SharedStore, now: Time) -> Option<Call> {
        if self.lease.is_some() {
            return None;
        }
        let (mut record, version) = self.record(store);
        if !record.is_due(self.lease_length(), now) {
            return None;
        }
        // While the clock was ahead, entries may have seemed to be expired.
        if record.is_from_the_future(now) {
            (record.cursor, record.next_at) = (Cursor::default(), now);
        }
        if record.began_at == Time(0) {
            (record.began_at, record.swept_at) = (now, now);
        }
        let is_current = record.contact_at.is_some_and(|at| now.distance(at) < self.timeout / 2);
        let wait = if is_current && record.failures == 0 { self.wait } else { Duration::ZERO };
        (record.attempt, record.is_leased, record.leased_at) = (record.attempt + 1, true, now);
        store.swap(&self.record_key, version, &record.encode()).then(|| {
            self.lease = Some(Lease { attempt: record.attempt, started_at: now, merge: None });
            self.endpoint.poll(&record.cursor, wait, self.timeout - self.wait + wait)
        })
    }

    /// Takes in how the call ended, and says whether that was with a page.
    pub fn finish(&mut self, store: &dyn SharedStore, outcome: &CallOutcome, now: Time) -> bool {
        let has_room = |page: &Page| {
            page.entries.is_empty() || self.list.index(store).entries() < MOST_ENTRIES
        };
        let mut page = match endpoint::read(outcome, Page::decode) {
            Ok(page) if has_room(&page) => page,
            other => {
                let full = || format!("this gateway holds {MOST_ENTRIES} revocations already");
                self.fail(store, &other.err().unwrap_or_else(full), now);
                return false;
            }
        };
        let (record, _) = self.record(store);
        if page.is_last || page.next == record.cursor {
            page.pause = page.pause.min(self.wait).max(SHORTEST_PAUSE);
        } else {
            page.pause = Duration::ZERO;
        }
        let sweep = buckets_to_sweep(record.swept_at, now);
        let update = Update::new(std::mem::take(&mut page.entries), sweep);
        if let Some(lease) = &mut self.lease {
            lease.merge = Some(Merge { update, page, received_at: now });
        }
        self.merge(store, now);
        true
    }

    /// Merges a part of the page. After the last part the cursor moves, and the lease ends.
    pub fn merge(&mut self, store: &dyn SharedStore, now: Time) {
        let Some(Lease { merge: Some(merge), .. }) = &mut self.lease else { return };
        if self.list.advance(store, &mut merge.update, now).is_err() {
            return self.fail(store, "other workers kept writing to the list", now);
        }
        if !merge.update.is_done() {
            return self.update(store, |record| record.leased_at = now);
        }
        if let Some(Lease { merge: Some(Merge { page, received_at, .. }), started_at, .. }) =
            &self.lease
        {
            self.update(store, |record| {
                if record.failures > 0 {
                    log::info!("hub: it answers again");
                }
                record.cursor = page.next.clone();
                record.contact_at = page.is_last.then_some(*received_at).or(record.contact_at);
                record.retention_seconds = page.retention_seconds.into();
                record.next_at = *started_at + page.pause;
                (record.is_leased, record.failures, record.swept_at) = (false, 0, *received_at);
            });
        }
        self.lease = None;
    }

    /// Gives the lease up, so that after a reload no worker need wait for it to run out.
    pub fn abandon(&mut self, store: &dyn SharedStore) {
        self.update(store, |record| record.is_leased = false);
        self.lease = None;
    }

    fn fail(&mut self, store: &dyn SharedStore, reason: &str, now: Time) {
        self.update(store, |record| {
            if record.failures % FAILURES_PER_WARNING == 0 {
                log::warn!("hub: cannot read the revocations: {reason}");
            }
            let back_off = (FIRST_RETRY * (1 << record.failures.min(8))).min(LONGEST_RETRY);
            (record.is_leased, record.next_at) = (false, now + back_off + self.jitter);
            record.failures += 1;
        });
        self.lease = None;
    }

    /// Only the lease's holder writes, so a lost swap means that the lease was lost.
    fn update(&self, store: &dyn SharedStore, change: impl FnOnce(&mut Record)) {
        let Some(lease) = &self.lease else { return };
        let (mut record, version) = self.record(store);
        if record.attempt == lease.attempt {
            change(&mut record);
            store.swap(&self.record_key, version, &record.encode());
        }
    }
}

/// Each bucket has its turn by the clock, so the memory of expired entries comes free even if
/// nothing is added.
fn buckets_to_sweep(swept_at: Time, now: Time) -> Vec<usize> {
    let turn = |time: Time| time.0 / SWEEP_MILLISECONDS_PER_BUCKET;
    (turn(swept_at)..turn(now)).take(BUCKETS).map(|turn| (turn % BUCKETS as u64) as usize).collect()
}
