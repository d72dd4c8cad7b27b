//! What providers send: logout tokens and security event tokens.

mod event;
mod logout;
mod security;
mod subject;
mod verifier;

pub use event::{Event, Refusal, Revocation};
pub use logout::read as read_logout;
pub use security::read as read_security_event;
pub use verifier::Verifier;
