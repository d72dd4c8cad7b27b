//! What the workers of an Envoy tell each other about a lookup: that it is under way, and how it
//! ended. Shared memory has no delete, so the entries go into a fixed set of small buckets.

use sha2::{Digest, Sha256};

use crate::host::{Call, Response, SharedStore};
use crate::time::Time;

/// With [`BUCKET_BYTES`], 16 MiB in all: some 25,000 ordinary answers.
const BUCKETS: u16 = 512;
/// A larger answer is not shared.
const BUCKET_BYTES: usize = 32 * 1024;
/// Entries without claims are counted apart, so that a flood of made-up tokens evicts no answer.
const BARE_ENTRIES: usize = 16;
/// Losing only costs a second call to the provider.
const SWAP_TRIES: usize = 8;
/// The id, then four little-endian 64-bit numbers: since, until, state, and the body's length.
const HEAD_BYTES: usize = 64;

/// How a lookup stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SharedState {
    Pending = 1,
    /// The body has the token's claims.
    Active = 2,
    Inactive = 3,
    /// Only for those who waited: a failure is never cached.
    Failed = 4,
    /// The provider said when to come back.
    RetryAfter = 5,
}

/// One lookup, named after all that its call says: the endpoint, the credentials and the token.
#[derive(Clone, Copy)]
pub struct SharedLookup([u8; 32]);

pub struct Entry<Body> {
    id: [u8; 32],
    pub state: SharedState,
    pub since: Time,
    pub until: Time,
    pub body: Body,
}

impl Entry<Vec<u8>> {
    /// The response that an active token's entry was made from.
    pub fn into_response(self) -> Response {
        Response { status: 200, body: self.body, ..Response::default() }
    }
}

impl SharedLookup {
    pub fn of(Call { url, cluster, headers, body, .. }: &Call) -> SharedLookup {
        let head = Sha256::new().chain_update(format!("{url:?} {cluster:?} {headers:?}"));
        SharedLookup(head.chain_update(body.as_deref().unwrap_or_default()).finalize().into())
    }

    /// The entry if it is live, and the version to claim the lookup with.
    pub fn read(
        &self,
        store: &dyn SharedStore,
        now: Time,
    ) -> (Option<Entry<Vec<u8>>>, Option<u32>) {
        let (bucket, version) = store.read(&self.key()).unzip();
        let own = live_entries(bucket.as_deref().unwrap_or_default(), now)
            .find(|entry| entry.id == self.0);
        let owned = |Entry { id, state, since, until, body }: Entry<&[u8]>| Entry {
            id,
            state,
            since,
            until,
            body: body.to_vec(),
        };
        (own.map(owned), version)
    }

    /// Marks the lookup as pending, unless the bucket has changed since it had this version.
    pub fn claim(
        &self,
        store: &dyn SharedStore,
        version: Option<u32>,
        now: Time,
        until: Time,
    ) -> bool {
        let bucket = store.read(&self.key()).map(|(bucket, _)| bucket).unwrap_or_default();
        let entry =
            Entry { id: self.0, state: SharedState::Pending, since: now, until, body: &[][..] };
        store.swap(&self.key(), version, &with_entry(&bucket, entry))
    }

    /// Replaces the entry. One that is too large only takes the old one out.
    pub fn publish(
        &self,
        store: &dyn SharedStore,
        state: SharedState,
        body: &[u8],
        now: Time,
        until: Time,
    ) {
        let fits = body.len() + HEAD_BYTES * (BARE_ENTRIES + 1) <= BUCKET_BYTES;
        let (body, until) = if fits { (body, until) } else { (&[][..], now) };
        for _ in 0..SWAP_TRIES {
            let (bucket, version) = store.read(&self.key()).unzip();
            let entry = Entry { id: self.0, state, since: now, until, body };
            if store.swap(&self.key(), version, &with_entry(&bucket.unwrap_or_default(), entry)) {
                return;
            }
        }
    }

    /// Takes a pending entry out, so that no worker waits for it.
    pub fn abandon(&self, store: &dyn SharedStore) {
        let (Some(bucket), version) = store.read(&self.key()).unzip() else { return };
        let is_own =
            |entry: &Entry<&[u8]>| entry.id == self.0 && entry.state == SharedState::Pending;
        if let Some(entry) = entries(&bucket).find(is_own) {
            store.swap(
                &self.key(),
                version,
                &with_entry(&bucket, Entry { until: entry.since, ..entry }),
            );
        }
    }

    fn key(&self) -> String {
        let [first, second, ..] = self.0;
        format!("tokengate/2/lookups/{}", u16::from_le_bytes([first, second]) % BUCKETS)
    }
}

/// The bucket with this entry first, and as many of the other live ones as fit, the newest first.
fn with_entry(bucket: &[u8], new: Entry<&[u8]>) -> Vec<u8> {
    let (id, now) = (new.id, new.since);
    let (mut bytes, mut bare, mut answer_bytes) =
        (Vec::with_capacity(bucket.len() + HEAD_BYTES), 0, 0);
    for entry in std::iter::once(new).chain(live_entries(bucket, now).filter(|old| old.id != id)) {
        let fits = if entry.body.is_empty() {
            bare += 1;
            bare <= BARE_ENTRIES
        } else {
            answer_bytes += HEAD_BYTES + entry.body.len();
            answer_bytes <= BUCKET_BYTES - HEAD_BYTES * BARE_ENTRIES
        };
        if fits {
            let numbers =
                [entry.since.0, entry.until.0, entry.state as u64, entry.body.len() as u64];
            bytes
                .extend(entry.id.into_iter().chain(numbers.into_iter().flat_map(u64::to_le_bytes)));
            bytes.extend_from_slice(entry.body);
        }
    }
    bytes
}

/// Workers read the clock at different moments; an entry from much further ahead means that it was set.
fn live_entries(bucket: &[u8], now: Time) -> impl Iterator<Item = Entry<&[u8]>> {
    entries(bucket).filter(move |entry| now < entry.until && entry.since.since(now).as_secs() < 10)
}

fn entries(mut bucket: &[u8]) -> impl Iterator<Item = Entry<&[u8]>> {
    use SharedState::{Active, Failed, Inactive, Pending, RetryAfter};
    std::iter::from_fn(move || {
        let (id, rest) = bucket.split_first_chunk()?;
        let (numbers, rest) = rest.split_first_chunk::<32>()?;
        let numbers: [[u8; 8]; 4] = numbers.as_chunks().0.try_into().ok()?;
        let [since, until, state, length] = numbers.map(u64::from_le_bytes);
        let (body, rest) = rest.split_at_checked(usize::try_from(length).ok()?)?;
        bucket = rest;
        let state = [Pending, Active, Inactive, Failed, RetryAfter]
            .into_iter()
            .find(|&it| it as u64 == state)?;
        Some(Entry { id: *id, state, since: Time(since), until: Time(until), body })
    })
}
