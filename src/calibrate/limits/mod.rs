//! Limits that are not a measured resource: threads that are held for the whole request, something that no metric shows,
//! and how much the evidence proves where neither is known.

mod callee;
mod nesting;
mod proof;
mod search;
mod series;
mod station;
mod suspects;
mod threads;
mod unseen;
mod waits;

pub use nesting::nest;
pub use proof::Proof;
pub use unseen::{UNSEEN, UnseenLimit};

use super::data::Frame;
use super::demand::Demands;
use super::latency::Period;
use crate::window::{Name, ResourceKind, Window};
use waits::Waits;

/// The most periods that waits are judged over, which bounds the cost, and the fewest that they are merged down to.
const MOST_PERIODS: usize = 480;
const LEAST_PERIODS: usize = 40;
/// A period lasts this many mean response times, so that few requests straddle its ends.
const RESPONSES: f64 = 10.0;

/// Adds the pools that are held for the whole request, and any unseen limit, to the measured resources in `fits`.
/// `known` is the unseen limit that was found before, and is updated. Returns the fewest slots that one could have.
pub fn complete(
    window: &Window,
    frame: &Frame,
    classes: &[Name],
    replicas: f64,
    fits: &mut Vec<Demands>,
    known: &mut Option<UnseenLimit>,
) -> f64 {
    let rows = fits.iter().map(|fit| fit.first_row).max().unwrap_or(0)..frame.rows.len();
    let total = |table: fn(&Frame, usize) -> &[f64]| {
        rows.clone().map(|row| table(frame, row).iter().sum::<f64>()).sum::<f64>()
    };
    let interval = rows.clone().map(|row| frame.rows[row].duration).sum::<f64>() / rows.len() as f64;
    let wanted = (RESPONSES * total(Frame::present) / total(Frame::timed) / interval).round() as usize;
    let size = wanted.min(rows.len() / LEAST_PERIODS).max(rows.len().div_ceil(MOST_PERIODS));
    let periods = |fits: &[Demands]| Period::split(window, frame, fits, rows.clone(), size);

    let pools = || window.resources().iter().filter(|resource| resource.kind() == ResourceKind::RequestPool);
    let is_timed = total(Frame::timed) > 0.0 && window.resource(UNSEEN).is_none();
    let measured = if is_timed { periods(fits) } else { Vec::new() };
    let waits = Waits::of(&measured, fits);
    let now = frame.rows.last().map_or(0.0, |row| row.time);
    *known = unseen::infer(&waits, classes, replicas, now, known.take()).filter(|_| is_timed);
    fits.extend(known.as_ref().map(|limit| limit.demands(classes, &measured)));

    if pools().next().is_some() {
        let periods = periods(fits);
        let found: Vec<Demands> =
            pools().filter_map(|pool| threads::demands(pool, frame, &periods, fits)).collect();
        // A timer that starts in front of the threads shows their own queue.
        let is_a_pool = |limit: &UnseenLimit| pools().any(|pool| limit.could_be(pool, &waits, classes));
        fits.retain(|fit| fit.kind != ResourceKind::Unseen || !known.as_ref().is_some_and(is_a_pool));
        fits.extend(found);
    }
    // In the window's order, with the unseen limit last.
    fits.sort_by_key(|fit| {
        window.resources().iter().position(|resource| *resource.name() == fit.resource).unwrap_or(usize::MAX)
    });
    if fits.iter().any(|fit| fit.kind.is_pool()) { search::fewest_slots(&waits) } else { 0.0 }
}
