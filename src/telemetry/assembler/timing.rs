//! Spans of time, a series' recent behaviour, and how long to wait for it.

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
        (3.5 * cadence.period().unwrap_or(self.first_period).max(self.interval)).max(2.0)
    }
}

/// The usual time between a series' readings.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cadence {
    /// The last few gaps, newest first. Zero where there has been none.
    gaps: [f32; 5],
}

impl Cadence {
    pub fn observe(&mut self, gap: f64) {
        self.gaps.rotate_right(1);
        self.gaps[0] = gap as f32;
    }

    /// The second shortest recent gap, which neither failed scrapes nor one early scrape can move.
    pub fn period(self) -> Option<f64> {
        let mut gaps = self.gaps;
        gaps.sort_unstable_by(f32::total_cmp);
        let seen = &gaps[gaps.partition_point(|&gap| gap <= 0.0)..];
        seen.get(usize::from(seen.len() > 2)).map(|&gap| f64::from(gap))
    }

    /// This cadence if it is known, or else another's.
    pub fn or(self, other: Self) -> Self {
        if self.gaps[0] > 0.0 { self } else { other }
    }
}

/// At which of its last eight readings a counter fell.
#[derive(Debug, Clone, Copy, Default)]
pub struct Falls(u8);

impl Falls {
    pub fn observe(&mut self, fell: bool) {
        self.0 = self.0 << 1 | u8::from(fell);
    }

    /// Whether restarts cannot explain them.
    pub fn are_frequent(self) -> bool {
        self.0.count_ones() >= 3
    }
}
