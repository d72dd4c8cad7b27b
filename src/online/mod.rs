//! Asking a provider about a token: introspection (RFC 7662) and userinfo.

mod answer;
mod call;
mod queue;

pub use answer::{Answer, read_answer};
pub use call::{endpoint, question};
pub use queue::{Queue, Turn};

use crate::config::{Lookup, Provider};

/// A SHA-256 digest of a token, which stands for it wherever it is remembered.
pub type TokenDigest = [u8; 32];

/// A kind of question. Each has limits of its own, so that a flood of made-up opaque tokens
/// cannot crowd out verified JWTs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Lane {
    /// Is this verified JWT still active?
    Liveness,
    /// What is this opaque token?
    Introspection,
    /// Whose is this opaque token?
    Userinfo,
}

impl Lane {
    /// The provider's settings for it.
    pub fn settings(self, provider: &Provider) -> Option<&Lookup> {
        match self {
            Lane::Userinfo => provider.userinfo.as_ref(),
            _ => provider.introspection.as_ref().map(|settings| &settings.lookup),
        }
    }
}
