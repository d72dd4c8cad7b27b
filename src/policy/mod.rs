//! From a request to its route, tenant and token, and what the route demands of that token.

pub mod credential;
mod path;
pub mod requirements;
mod router;
mod table;

pub use router::{Router, Selection, named_tenant};
