//! The list of revocations, as a gateway reads it: page by page, and then by long polls.
//!
//! The hub's log grows at its end and is trimmed at its front. A cursor names one record of it by
//! its position and by a random tag that was stored with it. If the store holds no such record
//! (it has expired, or the store was emptied, restored or failed over), the hub answers from the
//! start of the log, without waiting. A gateway only ever adds what it reads to what it holds.

use std::time::Duration;

use super::Digest;

const MAGIC: [u8; 4] = *b"TGR1";
const CURSOR_BYTES: usize = 96;

/// Entries in a page: 840 KB, under the limit on a response.
pub const PAGE_ENTRIES: usize = 40_000;
/// The most that `wait_ms` counts for: less than the idle time-outs of load balancers.
pub const LONGEST_WAIT: Duration = Duration::from_secs(25);
/// Bounds a gateway's calls to about three a second, and leaves most of a second for delivery.
pub const USUAL_PAUSE: Duration = Duration::from_millis(300);

/// A place in the hub's log, which only the hub can read. The empty one is the start.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Cursor(String);

impl Cursor {
    /// Takes up to 96 letters, digits, `-`, `_` and `.`, so that it needs no escaping in a URL.
    pub fn new(text: &str) -> Option<Cursor> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        (text.len() <= CURSOR_BYTES && text.bytes().all(is_plain)).then(|| Cursor(text.to_owned()))
    }

    /// As it stands in `after`.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// How a revocation reached the hub.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// A way that a later version added.
    Other = 0,
    /// `tokengate revoke`.
    Command = 1,
    /// A back-channel logout.
    Logout = 2,
    /// A security event.
    Event = 3,
}

/// One revocation. A digest may come again: the later of each time counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    /// What is revoked.
    pub digest: Digest,
    /// The second of the revocation, or of the event that caused it.
    pub at: u32,
    /// The last second in which it must be known.
    pub kept_until: u32,
    /// How it came.
    pub source: Source,
}

impl Entry {
    /// The digest, `at`, `kept_until` and the source's number.
    pub const BYTES: usize = 21;

    /// As it stands in a page.
    pub fn encode(&self) -> [u8; Entry::BYTES] {
        let [a, b, c, d, e, f, g, h, i, j, k, l] = self.digest.0;
        let ([m, n, o, p], [q, r, s, t]) = (self.at.to_le_bytes(), self.kept_until.to_le_bytes());
        [a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p, q, r, s, t, self.source as u8]
    }

    /// Any bytes are an entry.
    pub fn decode(bytes: &[u8; Entry::BYTES]) -> Entry {
        let [digest @ .., a, b, c, d, e, f, g, h, source] = *bytes;
        Entry {
            digest: Digest(digest),
            at: u32::from_le_bytes([a, b, c, d]),
            kept_until: u32::from_le_bytes([e, f, g, h]),
            source: match source {
                1 => Source::Command,
                2 => Source::Logout,
                3 => Source::Event,
                _ => Source::Other,
            },
        }
    }
}

/// The entries after a cursor. With none, the hub first waits up to `wait_ms` for one.
///
/// Its bytes: `TGR1`; `is_last` (1); `pause` in milliseconds (2); `retention_seconds` (4); the
/// number of entries (4); the cursor's length (1); the cursor; the entries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Page {
    /// Where the next call goes on.
    pub next: Cursor,
    /// The store, which answered just now, has nothing after `next`.
    pub is_last: bool,
    /// After a last page: the least time from the start of this call to the start of the next.
    pub pause: Duration,
    /// The hub's own setting. A gateway refuses older tokens, even if its own allows them.
    pub retention_seconds: u32,
    /// At most [`PAGE_ENTRIES`].
    pub entries: Vec<Entry>,
}

impl Page {
    /// The body of the answer.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(16 + CURSOR_BYTES + self.entries.len() * Entry::BYTES);
        bytes.extend(MAGIC);
        bytes.push(u8::from(self.is_last));
        bytes.extend(u16::try_from(self.pause.as_millis()).unwrap_or(u16::MAX).to_le_bytes());
        bytes.extend(self.retention_seconds.to_le_bytes());
        bytes.extend((self.entries.len() as u32).to_le_bytes());
        bytes.push(self.next.0.len() as u8);
        bytes.extend(self.next.0.bytes());
        for entry in &self.entries {
            bytes.extend_from_slice(&entry.encode());
        }
        bytes
    }

    /// `None` for anything but a whole page.
    pub fn decode(bytes: &[u8]) -> Option<Page> {
        let (&[is_last @ (0 | 1), a, b], rest) = bytes.strip_prefix(&MAGIC)?.split_first_chunk()?
        else {
            return None;
        };
        let (retention, rest) = rest.split_first_chunk()?;
        let (count, rest) = rest.split_first_chunk()?;
        let (cursor_length, rest) = rest.split_first()?;
        let (cursor, rest) = rest.split_at_checked(usize::from(*cursor_length))?;
        let (entries, []) = rest.as_chunks() else { return None };
        if entries.len() > PAGE_ENTRIES || entries.len() as u32 != u32::from_le_bytes(*count) {
            return None;
        }
        Some(Page {
            next: Cursor::new(str::from_utf8(cursor).ok()?)?,
            is_last: is_last == 1,
            pause: Duration::from_millis(u16::from_le_bytes([a, b]).into()),
            retention_seconds: u32::from_le_bytes(*retention),
            entries: entries.iter().map(Entry::decode).collect(),
        })
    }
}
