//! Asking a provider about a token: introspection (RFC 7662) and userinfo.

mod answer;
mod call;
mod queue;
mod shared;

pub use answer::{Answer, read_answer};
pub use call::{LookupKind, lookup_call};
pub use queue::{Queue, QueuedCall, TokenDigest};
pub use shared::{SharedLookup, SharedState};
