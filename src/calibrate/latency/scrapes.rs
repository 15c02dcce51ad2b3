//! The wait in front of the handlers' timers, from the durations of the service's own scrapes.
//!
//! A scrape arrives at a time that has nothing to do with the traffic, so it meets the queue as a cheap request does. Where
//! requests take turns on a core, its mean wait is
//!
//! ```text
//! wait = turn × (slowdown − 1),    turn = Σ_c (share of the work)_c × min(residual service_c, time slice)
//! ```
//!
//! which is solved for the time slice. That is a lower limit only: a page that a proxy or another thread serves misses
//! the queue. A page that takes as long to write as a turn lasts shows nothing.

use std::collections::VecDeque;

use super::shape::Shape;
use crate::calibrate::demand::Demands;
use crate::queueing::erlang::slowdown;
use crate::queueing::search::{Probe, crossing};
use crate::stats::{self, TINY, Z95};
use crate::window::{CALM, Sample, Scrape, Window};

/// The scrapes that are kept, and the fewest that give a mean wait.
const KEPT: usize = 480;
const LEAST: usize = 40;
/// This quantile of the durations is that of a scrape which did not wait. Longer ones than the second count as that long.
const UNQUEUED: f64 = 0.1;
const LONGEST: f64 = 0.98;
/// What scrapes vary by without any queue: these seconds on the network, and this share of the time to write the page.
const JITTER: (f64, f64) = (0.001, 0.5);
/// With a lower slowdown, that jitter would pass for a long turn.
const QUEUE_SHOWS: f64 = 1.25;

/// The latest scrapes: the number of each one's row, and its seconds.
#[derive(Debug, Clone, Default)]
pub struct ScrapeLog(VecDeque<(u64, f32)>);

impl ScrapeLog {
    pub fn observe(&mut self, row: u64, sample: &Sample) {
        if let Some(Scrape::Answered(seconds)) = sample.scrape.filter(|_| sample.classes.is_some())
            && seconds.is_finite()
        {
            self.0.drain(..self.0.len().saturating_sub(KEPT - 1));
            self.0.push_back((row, seconds as f32));
        }
    }

    /// Lengthens the time slice to what the scrapes show. With several resources, it is not known where they waited.
    pub fn lengthen_slice(&self, window: &Window, fits: &mut [Demands], rates: &[f64], shapes: &[Shape]) {
        let mut servers = fits.iter_mut().filter(|fit| !fit.kind.has_slots());
        let (Some(fit), None) = (servers.next(), servers.next()) else { return };
        let Some(seen) = self.turn(window, fit) else { return };
        let turn = |slice: f64| {
            let each = fit.values.iter().zip(rates).zip(shapes);
            let turns = each.map(|((demand, rate), shape)| {
                ((demand * (1.0 + shape.scv) / 2.0).min(slice), rate * demand)
            });
            stats::weighted_mean(turns).unwrap_or(0.0)
        };
        let longest = fit
            .values
            .iter()
            .zip(shapes)
            .map(|(demand, shape)| demand * (1.0 + shape.scv))
            .fold(0.0, f64::max);
        let [none, whole] = [0.0, longest].map(|at| Probe { at, value: turn(at) - seen });
        let slice =
            if whole.value > 0.0 { crossing(none, whole, 0.01, |at| turn(at) - seen) } else { f64::INFINITY };
        fit.time_slice = fit.time_slice.max(slice);
    }

    /// The least that the mean turn can be, if that is plainly longer than the scrape itself.
    fn turn(&self, window: &Window, fit: &Demands) -> Option<f64> {
        let resource = window.resource(&fit.resource)?;
        let calm = |&(row, seconds): &(u64, f32)| {
            let utilization = resource.utilization(row).filter(|&share| share < CALM)?;
            Some((f64::from(seconds), utilization, resource.servers(row)?, resource.replicas(row)?))
        };
        let scrapes: Vec<_> = self.0.iter().filter_map(calm).collect();
        let durations = || scrapes.iter().map(|scrape| scrape.0);
        let (own, longest) =
            (stats::quantile(durations(), UNQUEUED)?, stats::quantile(durations(), LONGEST)?);
        let mean = stats::mean(durations().map(|seconds| seconds.min(longest)))?;
        let variance = stats::mean(durations().map(|seconds| (seconds.min(longest) - mean).powi(2)))?;
        let least_mean = mean - Z95 * (variance / scrapes.len() as f64).sqrt();
        let wait = least_mean - own - JITTER.0 - JITTER.1 * own;
        let queue = stats::mean(scrapes.iter().map(|&(_, busy, servers, _)| slowdown(servers, busy) - 1.0))?;
        // A sample has its slowest replica's scrape. Of n waits, the longest is at most n times one, and about 1 + ln n
        // times the mean of those that are not zero.
        let slowest = stats::mean(
            scrapes
                .iter()
                .map(|&(_, busy, _, replicas)| replicas.min((1.0 + replicas.ln()) / busy.max(TINY))),
        )?;
        let turn = wait / (queue * slowest);
        (scrapes.len() >= LEAST && 1.0 + queue >= QUEUE_SHOWS && turn > own).then_some(turn)
    }
}
