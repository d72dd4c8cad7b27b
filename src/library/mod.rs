//! The library: the engine driven by threads, the system's clock and an HTTP client.

mod error;
pub mod http;
mod options;
mod pool;
mod unverified;
mod validated;
mod validator;

pub use error::Error;
pub use options::Options;
pub use unverified::{Unverified, read_unverified};
pub use validated::{Access, AccessToken, Id, IdToken, TokenType, Validated};
pub use validator::Validator;
