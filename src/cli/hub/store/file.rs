//! The store for one machine: a redb file.

use std::fs::Metadata;
use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{PoisonError, RwLock, RwLockWriteGuard};
use std::time::SystemTime;

use redb::{
    Database, Error, ReadableDatabase, ReadableTable, ReadableTableMetadata, TableDefinition,
    WriteTransaction,
};

use super::interface::{Position, Store, StoreError, VERSION};
use crate::fleet::protocol::{Spend, Spent};
use crate::time::Time;

const ABOUT: TableDefinition<&str, u64> = TableDefinition::new("tokengate");
const REVOCATIONS: TableDefinition<(u64, u64), &[u8]> = TableDefinition::new("revocations");
/// A proof's spender, and the last second in which it is kept.
const PROOFS: TableDefinition<u128, (u64, u64)> = TableDefinition::new("proofs");
const PROOFS_BY_EXPIRY: TableDefinition<(u64, u128), ()> = TableDefinition::new("proofs_by_expiry");

/// The list is read once, so only the trees' upper pages are worth keeping. redb would take 1 GiB.
const CACHE_BYTES: usize = 32 << 20;
/// Expired proofs that a write removes, beyond one for each that it adds.
const PROOFS_SWEPT: usize = 256;

pub struct FileStore {
    path: PathBuf,
    /// Closed after a failure, since redb then serves nothing until it is opened again.
    open: RwLock<Option<OpenFile>>,
}

struct OpenFile {
    database: Database,
    identity: Option<(u64, u64)>,
}

impl FileStore {
    pub fn new(path: &Path) -> FileStore {
        FileStore { path: path.to_owned(), open: RwLock::new(None) }
    }

    fn with<T>(&self, work: impl FnOnce(&Database) -> Result<T, Error>) -> Result<T, StoreError> {
        let attempt = AssertUnwindSafe(|| {
            // What is written to a file that was removed or replaced is gone at the next start.
            let is_at_path = |file: &OpenFile| file.identity == self.identity();
            let shared = self.open.read().unwrap_or_else(PoisonError::into_inner);
            if let Some(file) = shared.as_ref().filter(|file| is_at_path(file)) {
                return work(&file.database).map_err(explain);
            }
            drop(shared);
            let mut slot = self.exclusive();
            let file = slot.take().filter(is_at_path).map_or_else(|| self.open(), Ok)?;
            work(&slot.insert(file).database).map_err(explain)
        });
        // redb can panic on a file that changes under it.
        let outcome = catch_unwind(attempt);
        let outcome = outcome.unwrap_or_else(|_| Err(StoreError::damaged("it cannot be read")));
        outcome.inspect_err(|_| drop(catch_unwind(AssertUnwindSafe(|| *self.exclusive() = None))))
    }

    fn exclusive(&self) -> RwLockWriteGuard<'_, Option<OpenFile>> {
        self.open.write().unwrap_or_else(PoisonError::into_inner)
    }

    fn identity(&self) -> Option<(u64, u64)> {
        self.path.metadata().ok().as_ref().map(identity)
    }

    fn open(&self) -> Result<OpenFile, StoreError> {
        let size = match self.path.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => self.create().map(|()| None),
            other => other.map(|metadata| Some(metadata.len())).map_err(Error::Io),
        };
        if size.map_err(explain)? == Some(0) {
            let advice = "the store is an empty file: restore it, or remove it to start a new list";
            return Err(StoreError::Failed(advice.to_owned()));
        }
        let database = Database::builder()
            .set_cache_size(CACHE_BYTES)
            .set_check_integrity_on_open(true)
            .open(&self.path)
            .map_err(|error| explain(error.into()))?;
        match version_of(&database).map_err(explain)? {
            Some(VERSION) => Ok(OpenFile { database, identity: self.identity() }),
            Some(other) => Err(StoreError::of_version(other)),
            None => Err(StoreError::damaged("it has no version")),
        }
    }

    /// The list says who logged out and when, so only the file's owner may read it.
    fn create(&self) -> Result<(), Error> {
        let mut options = std::fs::File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        options.write(true).create_new(true).open(&self.path)?;
        let fill = || {
            write(&Database::create(&self.path)?, |transaction| {
                transaction.open_table(ABOUT)?.insert("version", VERSION)?;
                transaction.open_table(REVOCATIONS)?;
                Ok(())
            })?;
            // Or a power cut could take the file's name, and the list with it.
            let folder = self.path.parent().filter(|folder| !folder.as_os_str().is_empty());
            #[cfg(unix)]
            std::fs::File::open(folder.unwrap_or(Path::new(".")))?.sync_all()?;
            Ok(())
        };
        // Half a file would pass for a damaged one.
        fill().inspect_err(|_| drop(std::fs::remove_file(&self.path)))
    }
}

impl Store for FileStore {
    fn name(&self) -> String {
        self.path.display().to_string()
    }

    fn read(&self, from: Position, count: usize) -> Result<Vec<(Position, Vec<u8>)>, StoreError> {
        self.with(|database| {
            let log = database.begin_read()?.open_table(REVOCATIONS)?;
            let rows = log.range((from.0, from.1)..)?.take(count);
            rows.map(|row| {
                let (position, record) = row?;
                let (millisecond, count) = position.value();
                Ok((Position(millisecond, count), record.value().to_vec()))
            })
            .collect()
        })
    }

    fn append(&self, records: &[Vec<u8>], limit: u64) -> Result<(), StoreError> {
        if records.is_empty() {
            return Ok(());
        }
        self.with(|database| {
            let held = database.begin_read()?.open_table(REVOCATIONS)?.len()?;
            if held + records.len() as u64 > limit {
                return Ok(Err(StoreError::Full(limit)));
            }
            write(database, |transaction| {
                let mut log = transaction.open_table(REVOCATIONS)?;
                let last = log.last()?.map(|(position, _)| position.value()).unwrap_or_default();
                let (millisecond, first) = (now().0, 0).max((last.0, last.1 + 1));
                for (count, record) in (first..).zip(records) {
                    log.insert((millisecond, count), record.as_slice())?;
                }
                Ok(Ok(()))
            })
        })?
    }

    fn trim(&self, last: Position) -> Result<(), StoreError> {
        self.with(|database| {
            write(database, |transaction| {
                let mut log = transaction.open_table(REVOCATIONS)?;
                Ok(log.retain_in(..=(last.0, last.1), |_, _| false)?)
            })
        })
    }

    fn spend(&self, spends: &[Spend]) -> Result<Vec<Spent>, StoreError> {
        let now = now().whole_seconds();
        self.with(|database| write(database, |transaction| spend(transaction, spends, now)))
    }
}

fn spend(transaction: &WriteTransaction, spends: &[Spend], now: u64) -> Result<Vec<Spent>, Error> {
    let mut proofs = transaction.open_table(PROOFS)?;
    let mut by_expiry = transaction.open_table(PROOFS_BY_EXPIRY)?;
    for row in by_expiry.extract_if(..(now, 0), |_, ()| true)?.take(spends.len() + PROOFS_SWEPT) {
        proofs.remove(row?.0.value().1)?;
    }
    let spend_one = |spend: &Spend| {
        let (proof, spender) =
            (u128::from_le_bytes(spend.proof), u64::from_le_bytes(spend.spender));
        let held = proofs.get(proof)?.map(|held| held.value());
        if let Some((holder, kept_until)) = held {
            if kept_until >= now {
                return Ok(if holder == spender { Spent::Now } else { Spent::Before });
            }
            by_expiry.remove((kept_until, proof))?;
        }
        let kept_until = now + u64::from(spend.keep_seconds);
        proofs.insert(proof, (spender, kept_until))?;
        by_expiry.insert((kept_until, proof), ())?;
        Ok(Spent::Now)
    };
    spends.iter().map(spend_one).collect()
}

fn write<T>(
    database: &Database,
    work: impl FnOnce(&WriteTransaction) -> Result<T, Error>,
) -> Result<T, Error> {
    let mut transaction = database.begin_write()?;
    // In one phase, redb takes damage to the last commit for a crash, and goes back to the one before.
    transaction.set_two_phase_commit(true);
    let result = work(&transaction)?;
    transaction.commit()?;
    Ok(result)
}

fn version_of(database: &Database) -> Result<Option<u64>, Error> {
    Ok(database.begin_read()?.open_table(ABOUT)?.get("version")?.map(|version| version.value()))
}

fn explain(error: Error) -> StoreError {
    match error {
        Error::DatabaseAlreadyOpen => StoreError::Failed(
            "another process has the store open: a file serves one hub, and Redis many".to_owned(),
        ),
        Error::Io(error)
            if !matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof) =>
        {
            StoreError::Failed(format!("the store's file cannot be used: {error}"))
        }
        other => StoreError::damaged(other),
    }
}

#[cfg(unix)]
fn identity(metadata: &Metadata) -> (u64, u64) {
    use std::os::unix::fs::MetadataExt;
    (metadata.dev(), metadata.ino())
}

/// Here an open file cannot be replaced.
#[cfg(not(unix))]
fn identity(_: &Metadata) -> (u64, u64) {
    (0, 0)
}

fn now() -> Time {
    SystemTime::now().into()
}
