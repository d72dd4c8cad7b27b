//! JSON Web Signatures and Keys (RFC 7515, 7517, 7518, 7638 and 8037).

mod algorithm;
pub mod base64;
mod compact;
mod jwk;
mod key;
mod key_set;
mod rsa;
mod verifier;
mod x509;

pub use algorithm::{Algorithm, Algorithms};
pub use compact::{Jws, looks_like_jwt};
pub use jwk::{Jwk, thumbprint};

pub use key_set::KeySet;
pub use verifier::Verifier;
