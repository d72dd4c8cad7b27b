//! What comes of a decision: a reply of the filter's own, or edits to the request.

mod edits;
mod identity;
mod metadata;
mod refusal;

pub use edits::{Edits, forged_headers};
pub use identity::{Principal, header_text};
pub use metadata::Resources;
pub use refusal::Refusal;

/// A response that the filter sends itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    /// The HTTP status.
    pub status: u16,
    /// For `%RESPONSE_CODE_DETAILS%`.
    pub details: &'static str,
    /// Names in lower case, with their values.
    pub headers: Vec<(&'static str, String)>,
    /// The body.
    pub body: String,
}
