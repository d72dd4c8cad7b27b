//! What comes of a decision: a reply of the filter's own, or edits to the request.

mod cors;
mod edits;
mod identity;
mod metadata;
mod refusal;
mod response;

pub use cors::allowed_origin;
pub use edits::{Edits, forged_trailers};
pub use identity::{Principal, header_text};
pub use metadata::Resources;
pub use refusal::Refusal;
pub use response::Reply;
#[cfg(feature = "dynamic-module")]
pub use response::grpc_status;
