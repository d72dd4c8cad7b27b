//! The engine under a virtual clock, properties of its readers, and the library built on it.
#![allow(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used,
    reason = "a panic is how a test's helper fails"
)]

mod support;

mod config_errors;
mod config_shapes;
mod config_text;
mod credentials;
mod dpop;
mod fleet_following;
mod fleet_library;
mod fleet_tokens;
mod key_outages;
mod key_refresh;
mod key_sets;
mod library;
mod library_fetching;
mod lookups;
mod paths;
mod replay_record;
mod signatures;
mod stalls;
mod times;
mod tokens;
