//! The expensive part of a calibration: everything that is fitted to the whole window.

use super::data::{Folding, Frame};
use super::demand::Demands;
use super::latency::{Observed, Period, Shape};
use super::limits::Proof;
use crate::window::Window;

/// The latest rows that the variability of response times is learned from.
const SHAPE_ROWS: usize = 1000;
/// A period is this many of the regression's blocks, so that its utilization is steady, unless that leaves too few.
const PERIOD_BLOCKS: usize = 4;
const LEAST_PERIODS: usize = 8;

#[derive(Debug, Clone)]
pub struct Fit {
    pub folding: Folding,
    pub demands: Vec<Demands>,
    /// By class.
    pub shapes: Vec<Shape>,
    pub proof: Proof,
}

impl Fit {
    /// Also returns the periods over which latency was judged. `None` if no resource could be fitted.
    pub fn new(
        window: &Window,
        frame: &Frame,
        folding: Folding,
        demands: Vec<Demands>,
        shapes: &[Shape],
        bursty: bool,
        (fewest_slots, replicas): (f64, f64),
    ) -> Option<(Self, Vec<Period>)> {
        let block_rows = demands.iter().map(|fit| fit.block_rows).max()?;
        let rows = frame.rows.len();
        let first = demands.iter().map(|fit| fit.first_row).max()?;
        let size = (PERIOD_BLOCKS * block_rows).min((rows - first) / LEAST_PERIODS).max(1);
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
        let observed = Observed {
            fits: &demands,
            periods: &periods,
            short_periods: &short_periods,
            histograms: &histograms,
            bursty,
        };
        let shapes = observed.shapes(&folding.names, shapes);
        let proof = Proof::of(frame, &demands, &shapes, fewest_slots, replicas);
        Some((Self { folding, demands, shapes, proof }, periods))
    }
}
