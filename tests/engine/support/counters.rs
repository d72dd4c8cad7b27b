//! Metrics that a test can read.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use tokengate::internals::{Metric, Metrics};

/// Counters and gauges. Clones see the same figures.
#[derive(Clone, Default)]
pub struct Counters(Arc<Mutex<HashMap<Metric, u64>>>);

impl Counters {
    pub fn get(&self, metric: Metric) -> u64 {
        self.0.lock().unwrap().get(&metric).copied().unwrap_or(0)
    }
}

impl Metrics for Counters {
    fn count(&self, metric: Metric) {
        *self.0.lock().unwrap().entry(metric).or_default() += 1;
    }

    fn set(&self, metric: Metric, value: u64) {
        self.0.lock().unwrap().insert(metric, value);
    }
}
