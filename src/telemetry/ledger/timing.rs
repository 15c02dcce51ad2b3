//! Stretches of time, and how long to wait for a series.

/// From one reading to a later one, in seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Span {
    pub start: f64,
    pub end: f64,
}

impl Span {
    pub fn length(self) -> f64 {
        self.end - self.start
    }
}

/// A moment at which a sample may end.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cut {
    /// Readings up to this time belong to the sample.
    pub at: f64,
    /// The sample's `time`.
    pub stamp: f64,
}

/// What to expect of a source's readings.
#[derive(Debug, Clone, Copy)]
pub struct Timing {
    /// The least time between samples.
    pub interval: f64,
    /// The time between readings that is assumed until it has been seen.
    pub first_period: f64,
    /// How long after the others one target's readings may arrive.
    pub lateness: f64,
}

impl Timing {
    /// Pages, which are read once an interval but may carry older timestamps.
    pub fn of_pages(interval: f64) -> Self {
        Self { interval, first_period: 10.0, lateness: 0.0 }
    }

    /// A Prometheus, which scrapes at a pace of its own.
    pub fn of_server(interval: f64) -> Self {
        Self { interval, first_period: 90.0, lateness: (4.0 * interval).clamp(10.0, 60.0) }
    }

    /// The longest silence after which a series is still taken to be there: two missed readings, and some jitter.
    pub fn patience(&self, cadence: Cadence) -> f64 {
        (3.5 * cadence.0.unwrap_or(self.first_period).max(self.interval)).max(2.0)
    }
}

/// The usual time between a series' readings.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cadence(Option<f64>);

impl Cadence {
    /// Learns from one gap. An outage moves the estimate little, and a lasting change soon.
    pub fn observe(&mut self, gap: f64) {
        self.0 = Some(self.0.map_or(gap, |period| {
            let weight = if gap < period / 2.0 { 0.75 } else { 0.2 };
            period + weight * (gap.min(3.0 * period) - period)
        }));
    }

    pub fn period(self) -> Option<f64> {
        self.0
    }

    /// This cadence if it is known, or else another's.
    pub fn or(self, other: Self) -> Self {
        Self(self.0.or(other.0))
    }
}
