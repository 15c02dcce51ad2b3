//! What an arrival process is fitted to.

/// The requests that arrived in one interval. The count may be fractional.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Count {
    pub end: f64,
    pub duration: f64,
    pub requests: f64,
}

/// What to do with slow changes of the rate.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trend {
    /// Fit them as states like any other.
    Keep,
    /// Take out changes slower than `time_scale` seconds, which are forecast separately.
    Remove { time_scale: f64 },
}
