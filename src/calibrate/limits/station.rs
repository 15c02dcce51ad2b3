//! The mean wait at an M/G/k station, during a period whose counts of requests are known.
//!
//! ```text
//! W = C(k, k ρ′) / (k × idle) × (1 + scv) / 2 × h,   h = Σ λ h_c² / Σ λ h_c        (Allen–Cunneen)
//! idle = ((π − 1) d + √(d² + 2π v)) / π,   d = max(1 − ρ, 0),   v = h / (k T)
//! ρ′ = ρ × exp(−(k + 1) v / 2ρ)
//! ```
//!
//! The steady-state formula has `idle = 1 − ρ` and `ρ′ = ρ`, and holds the chance of the counts already. With the counts
//! of a period of length `T` given, the work is a Brownian bridge, as in the N·D/D/1 queue (Roberts and Virtamo, 1991), and
//! the wait stays finite at full load. Its mean is a Mills ratio, for which `idle` uses Boyd's (1959) bound. `ρ′` allows
//! for a request that needs k others to wait for, out of a fixed number. Both tend to the steady state as `T` grows.
//!
//! It is rough near the limit: a fifth too high for 25 requests that fill a period, and blind to a backlog from the one before.

use std::f64::consts::PI;

use crate::queueing::erlang::erlang_c;
use crate::stats::TINY;

/// Erlang's C needs a load under 1, and is nearly 1 here.
const FULL: f64 = 0.999;

/// A station that the classes may share.
#[derive(Debug, Clone, PartialEq)]
pub struct Station {
    /// By place in [`super::waits::Waits::classes`], the share of the class's unexplained time that it spends there.
    pub shares: Vec<f64>,
    /// A factor on all the shares, for waits elsewhere before or after it.
    pub part: f64,
    pub slots: f64,
    /// Separate copies of it: 1, or the system's replicas.
    pub queues: f64,
    pub scv: f64,
}

impl Station {
    /// The mean wait in a period of `seconds`, given `Σ λ h` and `Σ λ h²` over the classes.
    pub fn wait(&self, busy: f64, squares: f64, seconds: f64) -> f64 {
        let (slots, held) = (self.slots, squares / busy.max(TINY));
        let (load, variance) = (busy / (slots * self.queues), held / (slots * seconds));
        let spare = (1.0 - load).max(0.0);
        let idle = ((PI - 1.0) * spare + (spare * spare + 2.0 * PI * variance).sqrt()) / PI;
        let others = load * (-(slots + 1.0) / 2.0 * variance / (load * self.queues).max(TINY)).exp();
        erlang_c(slots, slots * others.min(FULL)) / (slots * idle).max(TINY) * held * (1.0 + self.scv) / 2.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn station(slots: f64, scv: f64) -> Station {
        Station { shares: vec![1.0], part: 1.0, slots, queues: 1.0, scv }
    }

    #[test]
    fn a_long_period_has_the_steady_states_wait() {
        // Pollaczek–Khinchine for M/D/1, and M/M/2, whose wait is ρ² / (1 − ρ²) holding times.
        assert!((station(1.0, 0.0).wait(0.8, 0.8, 1e9) - 2.0).abs() < 1e-4);
        assert!((station(2.0, 1.0).wait(1.0, 1.0, 1e9) - 1.0 / 3.0).abs() < 1e-4);
    }

    #[test]
    fn a_short_period_has_the_wait_of_the_n_d_d_1_queue() {
        // The exact mean for N sources of period T is ½ Σ (N − 1)! / ((N − 1 − j)! Tʲ), over j from 1.
        for (sources, period) in [(5, 25.0), (10, 25.0), (20, 25.0), (25, 25.0), (90, 100.0)] {
            let terms = (1..sources).scan(1.0, |term, j| {
                *term *= f64::from(sources - j) / period;
                Some(*term)
            });
            let (exact, load) = (terms.sum::<f64>() / 2.0, f64::from(sources) / period);
            let wait = station(1.0, 0.0).wait(load, load, period);
            assert!((wait / exact - 1.0).abs() < 0.25, "{sources}: {wait} for {exact}");
        }
    }
}
