//! A token's claims, and the checks that its provider demands of them.

mod checks;
mod claims;
mod kind;
mod scopes;
mod signs;
mod tenant;

pub use checks::ClaimChecks;
pub use claims::{Claims, Origin, Token};
#[cfg(feature = "cli")]
pub use kind::UNNAMED_KIND;
pub use scopes::Scopes;

use constant_time_eq::constant_time_eq;

/// Compares in constant time.
pub fn same_text(first: &str, second: &str) -> bool {
    constant_time_eq(first.as_bytes(), second.as_bytes())
}
