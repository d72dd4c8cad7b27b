//! Rows of numbers under one key of the shared store, changed by compare-and-swap.

use sha2::{Digest, Sha256};

use crate::host::SharedStore;

/// Each lost swap is another worker's success on the same key; this many in a row is overload.
pub const SWAP_TRIES: usize = 100;

/// Little-endian, with nothing between them.
pub fn encode<const N: usize>(rows: &[[u64; N]]) -> Vec<u8> {
    rows.as_flattened().iter().flat_map(|number| number.to_le_bytes()).collect()
}

/// The whole rows, and the key's version if it was ever written.
pub fn read<const N: usize>(store: &dyn SharedStore, key: &str) -> (Vec<[u64; N]>, Option<u32>) {
    let (bytes, version) = store.read(key).unzip();
    let numbers = bytes.as_deref().unwrap_or_default().as_chunks::<8>().0;
    (numbers.as_chunks().0.iter().map(|row| row.map(u64::from_le_bytes)).collect(), version)
}

/// Writes the rows as `change` leaves them, unless it gives `None`. Says whether it wrote.
pub fn update<const N: usize>(
    store: &dyn SharedStore,
    key: &str,
    change: impl Fn(&mut Vec<[u64; N]>) -> Option<()>,
) -> bool {
    let attempts = std::iter::from_fn(|| {
        let (mut rows, version) = read(store, key);
        change(&mut rows).map(|()| store.swap(key, version, &encode(&rows)))
    });
    attempts.take(SWAP_TRIES).any(|is_written| is_written)
}

/// Eight bytes of a text's SHA-256 digest. Never 0, which stands for nothing.
pub fn fingerprint(bytes: impl AsRef<[u8]>) -> u64 {
    Sha256::digest(bytes).first_chunk().map_or(0, |start| u64::from_le_bytes(*start)) | 1
}
