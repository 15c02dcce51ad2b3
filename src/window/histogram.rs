//! Response times counted in buckets.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// How many requests took how long. Classic and native histograms both come to this form.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Histogram {
    /// Finite upper bounds of the buckets in seconds, ascending.
    pub bounds: Arc<[f64]>,
    /// Requests in each bucket, not cumulative. One longer than `bounds`: the last bucket has no upper bound.
    pub counts: Vec<f64>,
}
