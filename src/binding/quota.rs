//! The last quarter of the replay record is a reserve, of which each key and each subject gets a
//! small share. So no client can fill the record for the others.

use std::time::Duration;

use crate::host::SharedStore;
use crate::shared_rows;
use crate::time::Time;

/// It takes this many holders to use the reserve up.
const SHARES: usize = 32;
/// A client can choose ids that all fall into one bucket, and must not fill that either.
const SHARE_WHEN_CROWDED: u64 = 8;

pub struct Quota {
    name: String,
    buckets: u64,
    share: u64,
    /// The longest that a proof stays in the record.
    period: Duration,
}

impl Quota {
    pub fn new(capacity: usize, buckets: u64, period: Duration) -> Quota {
        let (name, share) =
            (format!("tokengate/2/replay/{capacity}/holders"), capacity / 4 / SHARES);
        Quota { name, buckets, share: share.max(1) as u64, period }
    }

    /// Counts a proof against its holder, unless that has had its share.
    pub fn take(&self, holder: &str, is_crowded: bool, store: &dyn SharedStore, now: Time) -> bool {
        let share = if is_crowded { self.share.min(SHARE_WHEN_CROWDED) } else { self.share };
        let id = shared_rows::fingerprint(holder);
        let key = format!("{}/{}", self.name, (id >> 1) % self.buckets);
        shared_rows::update(store, &key, |rows| {
            rows.retain(|&[_, until, _]| now.0 < until && Time(until) <= now + self.period * 2);
            match rows.iter_mut().find(|[known, ..]| *known == id) {
                Some([_, _, taken]) if *taken >= share => return None,
                Some([_, _, taken]) => *taken += 1,
                None => rows.push([id, (now + self.period).0, 1]),
            }
            Some(())
        })
    }
}
