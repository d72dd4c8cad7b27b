//! Tokens that are bound to a DPoP key (RFC 9449) or a client certificate (RFC 8705).

mod confirmation;
mod htu;
pub mod nonce;
mod proof;
mod quota;
mod replay;

pub use confirmation::{Confirmation, Scheme};
pub use proof::{Proof, ProofCheck};
pub use replay::ReplayRecord;
