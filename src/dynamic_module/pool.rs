//! An estimate of Envoy's idle connections. All workers' calls share the main thread's pools, so a
//! firewall drops several at once, and the engine's one retry would only meet the next dead one.

use std::collections::BTreeMap;

/// Envoy closes connections unseen, so the estimate can be too high. This bounds the extra calls.
const MOST_COUNTED: usize = 16;

/// By cluster.
#[derive(Default)]
pub struct IdleConnections(BTreeMap<String, usize>);

impl IdleConnections {
    /// A call takes one, if there is one.
    pub fn take(&mut self, cluster: &str) {
        if let Some(idle) = self.0.get_mut(cluster) {
            *idle = idle.saturating_sub(1);
        }
    }

    /// A response leaves one.
    pub fn put(&mut self, cluster: String) {
        let idle = self.0.entry(cluster).or_default();
        *idle = MOST_COUNTED.min(*idle + 1);
    }

    pub fn any(&self, cluster: &str) -> bool {
        self.0.get(cluster).is_some_and(|&idle| idle > 0)
    }
}
