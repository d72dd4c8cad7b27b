//! Version 1 of what a gateway and the hub say to each other. Both use this code, and a change to
//! any byte of it needs new paths. Numbers are little-endian; times are seconds since the epoch.
//!
//! | call | answer, with status 200 |
//! |---|---|
//! | `GET /v1/revocations?after=CURSOR&wait_ms=N` | a [`Page`] |
//! | `POST /v1/proofs` with [`Spend`]s | one [`Spent`] for each |
//!
//! Both carry [`authorization`]. Any other status is a failure, and its body is not read.

mod identity;
mod page;
mod proofs;

use sha2::{Digest as _, Sha256};

pub use identity::{Digest, Kind, issuers_to_revoke, token_id};
pub use page::{Cursor, Entry, LONGEST_WAIT, PAGE_ENTRIES, Page, Source, USUAL_PAUSE};
pub use proofs::{SPENDS_PER_CALL, Spend, Spent};

use crate::jose::base64;

/// Below the hub's URL.
pub const REVOCATIONS_PATH: &str = "/v1/revocations";
/// Below the hub's URL.
pub const PROOFS_PATH: &str = "/v1/proofs";
/// Of every body.
pub const MEDIA_TYPE: &str = "application/octet-stream";

/// The `authorization` header for a secret. As a digest, any secret fits a header, and all have one
/// length for a comparison in constant time.
pub fn authorization(secret: &[u8]) -> String {
    format!("Bearer {}", base64::encode(&Sha256::digest(secret)))
}

#[cfg(test)]
mod tests;
