//! How long a new replica works harder than it will later.
//!
//! The log of its work over the expected work is fitted as `level + a · exp(−age / τ)`, with a level for each replica,
//! by least squares over a grid of τ. A warm-up much slower than [`super::log::Log::warm_up_scale`] passes for a cost.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::sides::Row;

/// The grid of τ, in units of the scale.
const TIME_CONSTANTS: [f64; 9] = [0.03, 0.06, 0.1, 0.17, 0.25, 0.37, 0.55, 0.8, 1.2];
/// Rows up to this age are fitted, in units of the scale.
const OLDEST: f64 = 6.0;
/// A replica is warm once its excess is below this.
const WARM: f64 = 0.05;
/// A smaller excess at the start is drift, and so is one within this many standard errors of none.
const LEAST_EXCESS: f64 = 0.1;
const STANDARD_ERRORS: f64 = 4.0;

/// What starting costs one replica.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct WarmUp {
    /// Seconds of traffic until it is warm.
    pub seconds: f64,
    /// The work that it does beyond a warm replica's, in seconds of one server.
    pub extra_work: f64,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Decay {
    pub cost: WarmUp,
    /// a and τ.
    excess: f64,
    time_constant: f64,
}

impl Decay {
    /// A replica's work at this age over a warm one's.
    pub fn factor(&self, age: f64) -> f64 {
        if self.excess > 0.0 { (self.excess * (-age / self.time_constant).exp()).exp() } else { 1.0 }
    }
}

/// Of rows with their expected work. `None` if no replica was seen to start.
pub fn fit<'a>(rows: impl Iterator<Item = (&'a Row<'a>, f64)>, scale: f64) -> Option<Decay> {
    let mut lives = BTreeMap::<(u64, u64), Vec<(f64, f64)>>::new();
    let (mut first_age, mut work, mut count) = (f64::INFINITY, 0.0, 0.0);
    for (row, expected) in rows.filter(|(row, _)| row.age < OLDEST * scale && row.work > 0.0) {
        lives.entry(row.life).or_default().push((row.age, (row.work / expected).ln()));
        (first_age, work, count) = (first_age.min(row.age), work + row.work, count + 1.0);
    }
    let freedom = count - lives.len() as f64 - 2.0;
    if freedom < 1.0 || first_age > scale {
        return None;
    }
    let fits = TIME_CONSTANTS.map(|share| {
        let (mut xx, mut xy, mut yy) = (0.0, 0.0, 0.0);
        for life in lives.values() {
            let points = || life.iter().map(|&(age, excess)| ((-age / (share * scale)).exp(), excess));
            let (x, y) = points().fold((0.0, 0.0), |sum, point| (sum.0 + point.0, sum.1 + point.1));
            let (x, y) = (x / life.len() as f64, y / life.len() as f64);
            for (dx, dy) in points().map(|point| (point.0 - x, point.1 - y)) {
                (xx, xy, yy) = (xx + dx * dx, xy + dx * dy, yy + dy * dy);
            }
        }
        let explained = if xy > 0.0 { xy * xy / xx } else { 0.0 };
        (share * scale, xy / xx, explained, (yy - explained) / freedom)
    });
    let (time_constant, excess, explained, noise) = fits.into_iter().max_by(|a, b| a.2.total_cmp(&b.2))?;
    let at_first = excess * (-first_age / time_constant).exp();
    if !(explained > STANDARD_ERRORS.powi(2) * noise && at_first > LEAST_EXCESS) {
        return Some(Decay::default());
    }
    // Before the first reading the curve is not known, and is taken to be level.
    let seconds = (time_constant * (excess / WARM).ln()).min(OLDEST * scale);
    let extra_work = work / count * at_first * (first_age + time_constant);
    Some(Decay { cost: WarmUp { seconds, extra_work }, excess, time_constant })
}
