//! A revocation as the stores keep it, and as `tokengate revoke` sends and lists it.

use std::hash::{BuildHasher, RandomState};

use serde::{Deserialize, Serialize};

use crate::fleet::protocol::{Digest, Entry, Kind, Source};

/// Takes an array of [`Order`]s with POST, and gives a [`Listing`] with GET.
pub const ADMIN_PATH: &str = "/v1/admin/revocations";
/// Holds the secret for that path.
pub const ADMIN_SECRET_VARIABLE: &str = "TOKENGATE_ADMIN_SECRET";
/// The same as for the gateways' secret.
const ADMIN_SECRET_BYTES: usize = 16;
/// An id. OpenID Connect allows a subject 255 bytes.
pub const ID_BYTES: usize = 1024;

#[derive(Serialize, Deserialize)]
#[serde(remote = "Kind", rename_all = "lowercase")]
enum KindName {
    Token,
    Jti,
    Session,
    Subject,
    Client,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Source", rename_all = "lowercase")]
enum SourceName {
    Command,
    Logout,
    Event,
    #[serde(other)]
    Other,
}

/// Its JSON is a part of store version 1.
#[derive(Clone, Serialize, Deserialize)]
pub struct Record {
    pub issuer: String,
    #[serde(with = "KindName")]
    pub kind: Kind,
    /// For a token, its digest.
    pub id: String,
    /// The second of the revocation, or of the event that caused it.
    pub at: u32,
    /// The last second in which it must be known.
    pub kept_until: u32,
    #[serde(with = "SourceName")]
    pub source: Source,
    /// Random: it tells this record from one that a restored store has at the same position.
    pub tag: u64,
}

impl Record {
    /// Of 53 bits, which every reader of JSON keeps whole.
    pub fn new_tag() -> u64 {
        RandomState::new().hash_one(0) >> 11
    }

    /// What a gateway gets.
    pub fn entry(&self) -> Entry {
        let Record { at, kept_until, source, .. } = *self;
        Entry { digest: Digest::of(&self.issuer, self.kind, &self.id), at, kept_until, source }
    }
}

/// Asks the hub to revoke something now.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Order {
    /// One of a provider's issuers, as configured.
    pub issuer: String,
    #[serde(with = "KindName")]
    pub kind: Kind,
    pub id: String,
}

/// A part of the list.
#[derive(Serialize, Deserialize)]
pub struct Listing {
    pub revocations: Vec<Record>,
    /// The `from` of the next call, unless this is the end.
    pub next: Option<String>,
}

pub fn source_name(source: Source) -> &'static str {
    match source {
        Source::Command => "command",
        Source::Logout => "logout",
        Source::Event => "event",
        Source::Other => "other",
    }
}

pub fn is_id(text: &str) -> bool {
    (1..=ID_BYTES).contains(&text.len())
}

/// The operator's secret, without the line break that a file or `echo` leaves after it.
pub fn admin_secret() -> Result<Option<String>, String> {
    let value = std::env::var_os(ADMIN_SECRET_VARIABLE).unwrap_or_default();
    match value.to_str().map(str::trim) {
        Some("") => Ok(None),
        Some(secret) if secret.len() >= ADMIN_SECRET_BYTES => Ok(Some(secret.to_owned())),
        _ => Err(format!(
            "{ADMIN_SECRET_VARIABLE} must be text of {ADMIN_SECRET_BYTES} bytes or more"
        )),
    }
}
