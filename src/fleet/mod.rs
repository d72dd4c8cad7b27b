//! Revocation and replay across many gateways.
