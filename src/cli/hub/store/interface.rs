//! What the hub asks of a store: a log that grows at its end and is trimmed at its front, and a
//! set of spent proofs. Every call blocks, and a write is durable when it returns.

use std::fmt;
use std::str::FromStr;

use crate::fleet::protocol::{Spend, Spent};

/// The layout of both stores. A hub refuses a store of any other.
pub const VERSION: u64 = 1;

/// A record's place in the log: the millisecond in which it was stored, and a count within that.
/// Since it follows the clock, a store that was emptied does not use an expired record's again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position(pub u64, pub u64);

impl fmt::Display for Position {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}-{}", self.0, self.1)
    }
}

impl FromStr for Position {
    type Err = ();

    fn from_str(text: &str) -> Result<Position, ()> {
        let (millisecond, count) = text.split_once('-').ok_or(())?;
        Ok(Position(millisecond.parse().map_err(drop)?, count.parse().map_err(drop)?))
    }
}

/// Why a store did not do what was asked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum StoreError {
    /// The log would grow past this many records.
    Full(u64),
    /// Anything else, in words that hold no password.
    Failed(String),
}

impl StoreError {
    pub fn damaged(what: impl fmt::Display) -> StoreError {
        StoreError::Failed(format!("the store is damaged ({what}): restore it from a backup"))
    }

    pub fn of_version(found: impl fmt::Display) -> StoreError {
        StoreError::Failed(format!(
            "the store has version {found}, and this release reads only version {VERSION}"
        ))
    }
}

impl fmt::Display for StoreError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            StoreError::Full(limit) => write!(
                formatter,
                "the store would hold more than {limit} revocations: raise --max-revocations"
            ),
            StoreError::Failed(reason) => formatter.write_str(reason),
        }
    }
}

pub trait Store: Send + Sync {
    /// What to call it in a log.
    fn name(&self) -> String;

    /// Its settings under which an acknowledged revocation can be lost.
    fn risks(&self) -> Vec<String> {
        Vec::new()
    }

    /// Up to `count` records in their order, the one at `from` included.
    fn read(&self, from: Position, count: usize) -> Result<Vec<(Position, Vec<u8>)>, StoreError>;

    /// Adds all of the records or, if the log would then hold more than `limit`, none. Those that
    /// were read before are durable too when it returns.
    fn append(&self, records: &[Vec<u8>], limit: u64) -> Result<(), StoreError>;

    /// Removes the records up to `last`, and that one.
    fn trim(&self, last: Position) -> Result<(), StoreError>;

    /// Spends proofs in their order.
    fn spend(&self, spends: &[Spend]) -> Result<Vec<Spent>, StoreError>;
}
