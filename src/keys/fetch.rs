//! The terms in which fetches are asked for and awaited.

use crate::config::Provider;
use crate::host::{Call, SharedStore};
use crate::rejection::Code;
use crate::time::Time;

/// What is fetched.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resource {
    Discovery,
    Keys,
}

impl Resource {
    /// The refusal when it cannot be had.
    pub fn unavailable(self) -> Code {
        match self {
            Resource::Discovery => Code::DiscoveryFailed,
            Resource::Keys => Code::JwksUnavailable,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Resource::Discovery => "discovery",
            Resource::Keys => "keys",
        }
    }
}

/// One fetch, known to all workers by its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fetch {
    pub resource: Resource,
    pub number: u64,
}

/// What came of a request's wish for a newer document.
pub enum Refetch {
    /// Another worker was faster; look again.
    Raced,
    /// Wait for this fetch. With a call, it is this worker's to make.
    Pending(Fetch, Option<Call>),
    /// The cooldown, the back-off or the provider's `Retry-After` rules one out.
    NotNow,
}

/// The provider and the moment that an operation is for.
#[derive(Clone, Copy)]
pub struct FetchContext<'a> {
    pub provider: &'a Provider,
    pub store: &'a dyn SharedStore,
    pub now: Time,
}
