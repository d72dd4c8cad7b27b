//! What this project's tests and fuzz targets drive. It is no promise to anyone else.

pub use crate::binding::{Proof, ReplayRecord};
pub use crate::config::{Config, Text};
pub use crate::engine::{Action, Engine, RequestId, Verdict, WATCH_INTERVAL, Watch};
pub use crate::fleet::protocol;
pub use crate::host::*;
pub use crate::jose::{Algorithm, Jwk, Jws, KeySet, Verifier};
pub use crate::json::{Document, Problem};
pub use crate::memory_store::MemoryStore;
pub use crate::metrics::{HubMetric, MetricIds, MetricKind};
pub use crate::request::Request;
pub use crate::time::Time;
pub use crate::trace::{Detail, Trace};
pub use crate::url::Url;

pub mod limits {
    pub use crate::limits::*;
}
