//! A provider's discovery document and key set: fetched by one worker, seen by all, refreshed in
//! the background, and fetched again when a request needs a key that they lack.

mod cache;
mod discovery;
mod document;
mod record;
mod reload;
mod response;

pub use cache::{Fetch, FetchContext, KeyCache, Refetch, Resource, log_skipped_keys};
pub use discovery::Endpoints;
pub use document::LEASE_MARGIN;
pub use response::{CallFailure, successful};
