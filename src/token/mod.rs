//! A token's claims, and the checks that its provider demands of them.

mod checks;
mod claims;
mod kind;
mod scopes;

pub use checks::{Inspection, relative};
pub use claims::{Claims, HeaderType, Origin, Token};
pub use scopes::Scopes;

use constant_time_eq::constant_time_eq;

use crate::json::Value;

/// Compares in constant time.
pub fn same_text(first: &str, second: &str) -> bool {
    constant_time_eq(first.as_bytes(), second.as_bytes())
}

/// A claim as a trace shows it.
pub fn shown(claim: Option<Value<'_>>) -> String {
    claim.map_or_else(|| "none".to_owned(), |value| value.to_string())
}
