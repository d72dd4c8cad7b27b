//! Checks OAuth 2.0 access tokens: as an Envoy filter, on the command line, and as this library.
//! All three run one engine on one configuration format.
//!
//! ```
//! use tokengate::{Code, Options, Validator};
//!
//! let validator = Validator::new(include_str!("../examples/sample/tokengate.yaml"))?;
//!
//! let token = include_str!("../examples/sample/access-token.txt");
//! let valid = validator.validate_access_token(token, &Options::new().scope("read:orders"))?;
//! assert_eq!(valid.subject(), Some("user-1"));
//! assert!(valid.has_any_scope(["write:orders", "admin"]));
//!
//! let elsewhere = Options::new().audience("https://billing.example.com");
//! let error = validator.validate_access_token(token, &elsewhere).unwrap_err();
//! assert_eq!((error.code(), error.claim()), (Code::InvalidAudience, Some("aud")));
//!
//! let token = include_str!("../examples/sample/id-token.txt");
//! let user = validator.validate_id_token(token, "web", &Options::new().nonce("n-1"))?;
//! assert_eq!(user.email(), Some("user@example.com"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Most of what `internals` reaches is documented by its name. The library must say more.
#![allow(missing_docs)]

// Each group imports only from those above it.

// The vocabulary.
mod cache;
mod collections;
mod host;
mod json;
mod limits;
#[cfg(any(feature = "library", feature = "dynamic-module"))]
mod memory_store;
mod metrics;
#[cfg(any(all(feature = "filter", target_arch = "wasm32"), feature = "dynamic-module"))]
mod protobuf;
mod rejection;
mod request;
mod shared_rows;
mod time;
mod trace;
mod url;

// Signatures and keys.
mod jose;

// Settings.
mod config;

// Claims, and what a provider publishes.
mod keys;
mod token;

// What else is asked about a token.
mod binding;
mod fleet;
mod online;

// Routes.
mod policy;

// Replies and forwarded headers.
mod reply;

// The only way into all of the above.
mod engine;

// The drivers.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "dynamic-module")]
mod dynamic_module;
#[doc(hidden)]
pub mod internals;
#[cfg(feature = "library")]
#[warn(missing_docs)]
mod library;
#[cfg(all(feature = "filter", target_arch = "wasm32"))]
mod proxy;

pub use config::ConfigError;
#[cfg(feature = "library")]
pub use library::{
    Access, AccessToken, Error, Id, IdToken, Options, TokenType, Unverified, Validated, Validator,
    read_unverified,
};
pub use rejection::Code;

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct ManualExamples;
