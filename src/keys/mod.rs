//! A provider's discovery document and key set: fetched by one worker, seen by all, refreshed in
//! the background, and fetched again when a request needs a key that they lack.

mod cache;
mod discovery;
mod document;
mod fetch;
mod record;
mod reload;
mod response;

pub use cache::{KeyCache, log_skipped_keys};
pub use discovery::Endpoints;
pub use document::LEASE_MARGIN;
pub use fetch::{Fetch, FetchContext, Refetch, Resource};
pub use response::{CallFailure, successful};
