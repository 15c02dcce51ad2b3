//! The expensive part of a calibration: everything that is fitted to the whole window.

use super::arrivals::{self, ArrivalFit, Count, Trend};
use super::demand::{self, Demands, Track};
use super::folding::Folding;
use super::frame::Frame;
use super::latency::{self, Shape};
use super::period::Period;
use crate::window::Window;

/// Changes of rate slower than this many intervals are left to the forecast.
const TREND_INTERVALS: f64 = 60.0;
/// The latest rows that bursts, and the variability of response times, are learned from.
const BURST_ROWS: usize = 4000;
const SHAPE_ROWS: usize = 1000;

#[derive(Debug, Clone)]
pub struct Fit {
    pub folding: Folding,
    pub demands: Vec<Demands>,
    /// By class.
    pub shapes: Vec<Shape>,
}

impl Fit {
    /// Also returns the periods over which latency was judged. `None` if no resource could be fitted.
    pub fn new(
        window: &Window,
        frame: &Frame,
        folding: Folding,
        tracks: &mut Vec<Track>,
        shapes: &[Shape],
        bursty: bool,
    ) -> Option<(Self, Vec<Period>)> {
        let demands = demand::fit(window, frame, &folding.names, tracks);
        let block_rows = demands.iter().map(|fit| fit.block_rows).max()?;
        let rows = frame.rows.len();
        let first = demands.iter().map(|fit| fit.first_row).max()?;
        let size = (4 * block_rows).min((rows - first) / 8).max(1);
        let periods = Period::split(window, frame, &demands, first..rows, size);
        let short_size = block_rows.div_ceil((rows - first).div_ceil(SHAPE_ROWS).max(1));
        let short_periods = Period::split(
            window,
            frame,
            &demands,
            first.max(rows.saturating_sub(SHAPE_ROWS))..rows,
            short_size,
        );
        let histograms = folding.histograms(window, |history| history.calm_histogram().cloned());
        let evidence = latency::Evidence {
            fits: &demands,
            periods: &periods,
            short_periods: &short_periods,
            histograms: &histograms,
            bursty,
        };
        let shapes = evidence.shapes(&folding.names, shapes);
        Some((Self { folding, demands, shapes }, periods))
    }
}

/// The bursts in the arrivals of the open classes.
pub fn bursts(
    window: &Window,
    frame: &Frame,
    folding: &Folding,
    previous: Option<&ArrivalFit>,
) -> Option<ArrivalFit> {
    let is_closed = |name: &str| {
        window.class(name).is_some_and(|class| {
            frame.rows.iter().rev().take(16).any(|row| class.population(row.number).is_some())
        })
    };
    let open: Vec<f64> = folding.names.iter().map(|name| f64::from(!is_closed(name))).collect();
    let rows =
        (frame.rows.len().saturating_sub(BURST_ROWS)..frame.rows.len()).filter(|&row| frame.complete[row]);
    let count = |row: usize| {
        let duration = frame.rows[row].duration;
        Count {
            end: frame.rows[row].time,
            duration,
            requests: super::stats::dot(frame.offered(row), &open) * duration,
        }
    };
    let counts: Vec<Count> = rows.map(count).collect();
    let interval = super::stats::median(counts.iter().map(|count| count.duration))?;
    arrivals::fit(&counts, previous, Trend::Remove { time_scale: TREND_INTERVALS * interval }).ok()
}
