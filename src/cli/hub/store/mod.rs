//! Where the hub keeps what matters.

mod file;
mod interface;
mod redis;

use std::path::Path;
use std::sync::Arc;

pub use interface::{Position, Store, StoreError};

/// Takes a path or a Redis URL, and does not touch either yet. No error repeats the text, which
/// may hold a password.
pub fn open(place: &str, replicas: u16) -> Result<Arc<dyn Store>, String> {
    let place = place.trim();
    if place.contains("://") {
        return Ok(Arc::new(redis::RedisStore::new(place, replicas)?));
    }
    if place.is_empty() || is_mistyped_url(place) {
        return Err("the store must be a path, or a URL such as redis://HOST:PORT".to_owned());
    }
    if replicas > 0 {
        return Err("--replicas needs a Redis store".to_owned());
    }
    Ok(Arc::new(file::FileStore::new(Path::new(place))))
}

/// As a file's name it would give each hub a list of its own, without a word.
fn is_mistyped_url(place: &str) -> bool {
    let has_scheme = place.split_once(':').is_some_and(|(scheme, _)| {
        ["redis", "rediss", "valkey", "valkeys"].contains(&scheme.to_ascii_lowercase().as_str())
    });
    has_scheme || place.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok())
}
