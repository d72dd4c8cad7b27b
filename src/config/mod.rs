//! The configuration: from its text to settings that are known to make sense together.
//!
//! A setting is one field with a doc comment. `serde` reads it, through `reader`, and `schemars`
//! writes its schema. What one value cannot show is checked afterwards, by its owner's `complete`
//! and by `consistency`. The result depends on the text and the environment alone, because Envoy
//! drops a filter that loads in one VM and not in another.

mod calls;
mod candidates;
mod claim_path;
mod condition;
mod consistency;
mod cors;
mod demands;
mod dpop;
mod error;
mod form;
mod forward;
mod hub;
mod issuer;
mod items;
mod keys;
mod load;
mod owned_headers;
mod pattern;
mod preset;
mod provider;
mod reader;
mod replies;
mod route;
#[cfg(feature = "cli")]
mod schema;
mod settings;
mod source;
mod tenants;
pub mod text;
mod written;

pub use calls::{ClientAuth, Lookup};
pub use candidates::Candidates;
#[cfg(feature = "library")]
pub use claim_path::ClaimPath;
pub use condition::Condition;
pub use cors::Cors;
pub use demands::Demands;
pub use dpop::{Dpop, NonceSettings};
pub use error::ConfigError;
#[cfg(feature = "cli")]
pub use error::Fault;
#[cfg(feature = "dynamic-module")]
pub use forward::Metadata;
pub use forward::header;
pub use hub::{Hub, WhenStale};
pub use issuer::issuer_matches;
pub use items::{items, items_at_any_depth};
#[cfg(feature = "cli")]
pub use keys::STAND_IN;
pub use owned_headers::hyphenated;
pub use pattern::{HostPattern, PathPattern, Segment};
pub use preset::Mark;
pub use provider::Provider;
pub use replies::Resource;
pub use route::{Auth, Binding, Route, TokenKind};
#[cfg(feature = "cli")]
pub use schema::schema;
pub use settings::{Config, Mode};
pub use source::Source;
pub use tenants::{TenantSource, Tenants};
#[cfg(any(feature = "cli", feature = "internals"))]
pub use text::Text;
