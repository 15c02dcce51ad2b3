//! The stretch of time that one round of queries asks for.

/// Timestamps are whole milliseconds, and multiples of a step are not exact.
pub const ROUNDING: f64 = 4e-4;
/// How far back to look for series that are not known yet.
const SEARCH_SECONDS: f64 = 150.0;
/// Samples that come later than this are not filled in. While none come, a query this long finds nothing and is cheap.
const OVERLAP_SECONDS: f64 = 3600.0;

pub struct Stretch {
    pub from: f64,
    pub to: f64,
    pub step: f64,
    /// One value a step, in place of raw samples.
    pub coarse: bool,
    /// Whether to look further back, for series that always arrive later than the others.
    pub searches: bool,
    /// No requests have been seen after this time, so samples that are late may follow from there.
    pub heard: f64,
    /// The most bytes of one answer.
    pub limit: usize,
}

impl Stretch {
    /// Where a feed's query starts, if its series are complete up to `needed`.
    pub fn start_for(&self, needed: Option<f64>) -> f64 {
        let search = self.from.min(self.heard) - SEARCH_SECONDS.min(200.0 * self.step).max(self.step);
        let start =
            needed.map_or(search, |needed| needed.min(if self.searches { search } else { self.from }));
        start.max(self.from - OVERLAP_SECONDS.min(4000.0 * self.step).max(4.0 * self.step))
    }
}

/// The first multiple of `step` at or after `time`. Samples end there, so every reader of the same data gets the same.
pub fn end_of_step(time: f64, step: f64) -> f64 {
    ((time - ROUNDING) / step).ceil() * step
}
