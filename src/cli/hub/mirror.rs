//! A copy of the store's log in the form that gateways read, so that they cost the store nothing.

use std::collections::{HashMap, VecDeque};
use std::time::Instant;

use super::store::{Position, StoreError};
use crate::fleet::protocol::{Cursor, Digest, Entry, PAGE_ENTRIES};

/// Names one record, and with it all those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mark {
    pub position: Position,
    pub tag: u64,
}

impl Mark {
    fn from_cursor(cursor: &Cursor) -> Option<Mark> {
        let (position, tag) = cursor.as_str().split_once('.')?;
        Some(Mark { position: position.parse().ok()?, tag: tag.parse().ok()? })
    }

    fn to_cursor(self) -> Cursor {
        Cursor::new(&format!("{}.{}", self.position, self.tag)).unwrap_or_default()
    }
}

#[derive(Clone, Copy)]
pub struct Row {
    pub mark: Mark,
    pub entry: Entry,
}

/// The entries after a cursor.
pub struct Excerpt {
    pub entries: Vec<Entry>,
    pub next: Cursor,
    pub is_last: bool,
}

pub struct Mirror {
    rows: VecDeque<Row>,
    /// The `at` and `kept_until` of each digest's latest revocation.
    latest: HashMap<Digest, (u32, u32)>,
    /// When the last read to the end of the store began, or why the last attempt failed.
    pub confirmed: Result<Instant, StoreError>,
}

impl Mirror {
    pub fn new() -> Mirror {
        let confirmed = Err(StoreError::Failed("the store has not been read yet".to_owned()));
        Mirror { rows: VecDeque::new(), latest: HashMap::new(), confirmed }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether the cursor names a record that is here.
    pub fn knows(&self, cursor: &Cursor) -> bool {
        self.index_after(cursor).is_some()
    }

    /// Whether a gateway at this cursor has nothing to learn.
    pub fn ends_at(&self, cursor: &Cursor) -> bool {
        match self.rows.back() {
            Some(last) => Mark::from_cursor(cursor) == Some(last.mark),
            None => cursor.as_str().is_empty(),
        }
    }

    /// After a cursor that it does not know comes everything.
    pub fn after(&self, cursor: &Cursor) -> Excerpt {
        let start = self.index_after(cursor).unwrap_or(0);
        let end = self.rows.len().min(start + PAGE_ENTRIES);
        let last = end.checked_sub(1).and_then(|index| self.rows.get(index));
        Excerpt {
            entries: self.rows.range(start..end).map(|row| row.entry).collect(),
            next: last.map(|row| row.mark.to_cursor()).unwrap_or_default(),
            is_last: end == self.rows.len(),
        }
    }

    fn index_after(&self, cursor: &Cursor) -> Option<usize> {
        let mark = Mark::from_cursor(cursor)?;
        let index = self.rows.binary_search_by_key(&mark.position, |row| row.mark.position).ok()?;
        (self.rows.get(index)?.mark == mark).then_some(index + 1)
    }

    /// Whether the digest is revoked as of `at` or later, and stays so until `until`.
    pub fn covers(&self, digest: &Digest, at: u32, until: u32) -> bool {
        self.latest.get(digest).is_some_and(|held| held.0 >= at && held.1 >= until)
    }

    pub fn extend(&mut self, rows: Vec<Row>) {
        for Row { entry, .. } in &rows {
            let latest = self.latest.entry(entry.digest).or_default();
            *latest = (entry.at, entry.kept_until).max(*latest);
        }
        self.rows.extend(rows);
    }

    pub fn clear(&mut self) {
        (self.rows, self.latest) = Default::default();
    }

    /// Drops up to `most` expired rows from the front, and gives the position of the last.
    pub fn expire(&mut self, now: u32, most: usize) -> Option<Position> {
        let count =
            self.rows.iter().take(most).take_while(|row| row.entry.kept_until < now).count();
        let mut last = None;
        for Row { mark, entry } in self.rows.drain(..count) {
            if self.latest.get(&entry.digest) == Some(&(entry.at, entry.kept_until)) {
                self.latest.remove(&entry.digest);
            }
            last = Some(mark.position);
        }
        last
    }
}
