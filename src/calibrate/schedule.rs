//! When to fit again: once a sixteenth of the rows is new, and sooner when the latest samples contradict the fit. All of
//! this is counted in samples, never by a clock.

use super::data::Frame;
use super::demand::{BUSY, Demands};
use super::fit::Fit;
use super::latency::Period;
use super::recent::LATEST_ROWS;
use super::trust::{self, TrustState};
use crate::window::{ClassHistory, Window};

/// A routine fit is due once one in this many of the rows since the last change is new, and bursts once one in the second.
const ROUTINE: u64 = 16;
const ROUTINE_OF_BURSTS: u64 = 6;
/// Rows between two fits: at least, and at most while the model is untrusted.
const LEAST_GAP: u64 = 4;
const MOST_GAP_UNTRUSTED: u64 = 32;
/// Each early fit makes the next wait longer by one part in this many.
const BACKOFF: u64 = 4;
/// The work must be off by at least two times this share before it contradicts the fit.
const LEAST_DRIFT: f64 = 0.02;

/// In row numbers.
#[derive(Debug, Clone, Copy, Default)]
pub struct Schedule {
    pub fitted: u64,
    pub due: u64,
    /// Rows that an early fit must wait after the last one.
    pub patience: u64,
    /// Whether the next fit is an early one, for a contradiction or a suspected change.
    pub hurried: bool,
    pub bursts_due: u64,
}

impl Schedule {
    pub fn after_bursts(&mut self, row: u64, rows: usize) {
        self.bursts_due = row + rows as u64 / ROUTINE_OF_BURSTS;
    }

    pub fn after_fit(&mut self, row: u64, rows: usize, fit: &Fit, trust: &TrustState) {
        let since_change = rows - fit.demands.iter().map(|fit| fit.first_row).max().unwrap_or(0);
        let routine = (since_change as u64 / ROUTINE).max(LEAST_GAP);
        let suspected = fit.demands.iter().any(|fit| fit.suspected);
        let was_hurried = std::mem::replace(&mut self.hurried, suspected);
        self.patience = if was_hurried {
            (self.patience + self.patience / BACKOFF).clamp(LEAST_GAP, routine)
        } else {
            LEAST_GAP
        };
        let gap = match () {
            () if trust.is_wavering() => LEAST_GAP,
            () if suspected => self.patience,
            () if !trust.is_trusted() => routine.min(MOST_GAP_UNTRUSTED),
            () => routine,
        };
        (self.fitted, self.due) = (row, row + gap);
    }
}

/// Whether the latest rows hold a new class, or work or latency that the fit does not account for.
pub fn contradicts(window: &Window, frame: &Frame, fit: &Fit) -> bool {
    let is_new = |class: &ClassHistory| {
        let is_active =
            || frame.rows.iter().rev().take(LATEST_ROWS).any(|row| class.offered(row.number) > Some(0.0));
        fit.folding.place_of(class.name()).is_none() && is_active()
    };
    if window.classes().iter().any(is_new) {
        return true;
    }
    let rows = frame.rows.len();
    let halves =
        Period::split(window, frame, &fit.demands, rows.saturating_sub(LATEST_ROWS)..rows, LATEST_ROWS / 2);
    // Both halves must be off, which a short spike cannot bring about.
    let in_both = |is_off: &dyn Fn(&Period) -> bool| halves.len() == 2 && halves.iter().all(is_off);
    let work_is_off = |(place, fit): (usize, &Demands)| {
        in_both(&|period| {
            let state = period.usage[place];
            let chance = (fit.scatter / period.duration).sqrt() / (state.servers * state.replicas);
            let allowed = 2.0 * chance.hypot(fit.drift.max(LEAST_DRIFT) * state.predicted);
            state.utilization().min(state.predicted) < BUSY
                && (state.utilization() - state.predicted).abs() > allowed
        })
    };
    let delays: Vec<f64> = fit.shapes.iter().map(|shape| shape.delay).collect();
    fit.demands.iter().enumerate().any(work_is_off)
        || in_both(&|period| {
            period.busiest() < BUSY && trust::slowness(period, &fit.demands, &delays) > Some(trust::SLOW)
        })
}
