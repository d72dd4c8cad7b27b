//! From a request to its route, tenant and token, and what the route demands of that token.

mod authority;
pub mod credential;
mod path;
pub mod requirements;
mod router;
mod table;

#[cfg(feature = "cli")]
pub use path::split_verb;
pub use router::{Router, Selection, named_tenant};
