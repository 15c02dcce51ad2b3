//! The expensive part of a calibration: everything that is fitted to the whole window.

use super::demand::Demands;
use super::folding::Folding;
use super::frame::Frame;
use super::latency::{self, Shape};
use super::period::Period;
use crate::window::Window;

/// The latest rows that the variability of response times is learned from.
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
        demands: Vec<Demands>,
        shapes: &[Shape],
        bursty: bool,
    ) -> Option<(Self, Vec<Period>)> {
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
