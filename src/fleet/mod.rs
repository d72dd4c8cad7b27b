//! Revocation and replay across many gateways.

pub mod protocol;
