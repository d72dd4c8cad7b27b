//! The core as this project's drivers, tests and fuzz targets see it, the same in every build. It is
//! no promise to anyone else.

pub use crate::binding::{Proof, ReplayRecord};
pub use crate::config::Config;
#[cfg(feature = "internals")]
pub use crate::config::Text;
pub use crate::engine::{Action, Engine, RequestId, Verdict, WATCH_INTERVAL, Watch};
pub use crate::fleet::protocol;
pub use crate::host::*;
pub use crate::jose::{Algorithm, Jwk, Jws, KeySet, Verifier};
pub use crate::json::{Document, Problem};
pub use crate::keys::log_skipped_keys;
#[cfg(feature = "library")]
pub use crate::memory_store::MemoryStore;
pub use crate::metrics::{HubMetric, MetricIds, MetricKind};
pub use crate::reply::{Reply, forged_trailers};
pub use crate::request::Request;
pub use crate::time::Time;
pub use crate::trace::{Detail, Trace};
pub use crate::url::Url;

pub mod limits {
    pub use crate::limits::*;
}
