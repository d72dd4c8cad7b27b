//! A gateway's side of the hub: revocation and replay across many gateways.
//!
//! One worker at a time follows the hub and merges what it reads into a list in
//! shared memory. Each worker looks a token up there once, and again only when a part of the list
//! that bears on that token has changed ([`Lookup`]).

mod endpoint;
mod follower;
mod list;
mod lookup;
pub mod protocol;
mod record;
mod revocations;
mod spender;

pub use lookup::{Lookup, Revocable, Revoked};
pub use revocations::{Contact, Revocations};
pub use spender::{BatchId, Spender};
