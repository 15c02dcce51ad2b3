//! The time of a request at a processor-sharing station.
//!
//! One request is followed through the station's [`Chain`], which moves on as it is served: a short request keeps
//! the slowdown that it finds, and a long one averages over many. First-passage equations give three moments of its
//! time from each queue length and arrival state that it may find.

use super::backlog::{Backlog, Chain};
use super::mixture::{Mixture, Part};
use crate::queueing::matrix::{dot, occupancy};
use crate::queueing::mmpp::MOST_STATES;
use crate::queueing::service::Branch;

/// A service time is followed as at most this many exponential stages.
const MOST_STAGES: f64 = 8.0;

/// The squared coefficient of variation below which a service time counts as constant.
const NEARLY_CONSTANT: f64 = 0.1;

/// The chain on the middles of the bands, while one request stays.
#[derive(Debug, Clone)]
pub struct Sharing {
    /// By band.
    slowdown: Vec<f64>,
    /// By band, then by state: the rates of moving to the next band and to the one before.
    up: Vec<f64>,
    down: Vec<f64>,
}

impl Sharing {
    pub fn new(chain: &Chain, backlog: &Backlog) -> Self {
        let cells = backlog.bands.len() * chain.states();
        let mut sharing =
            Self { slowdown: Vec::new(), up: Vec::with_capacity(cells), down: Vec::with_capacity(cells) };
        for (index, band) in backlog.bands.iter().enumerate() {
            let length = band.middle();
            let slowdown = ((length + 1.0) / chain.servers).max(1.0);
            let gap = |other: usize| backlog.bands.get(other).map(|other| (other.middle() - length).abs());
            let (above, below) = (gap(index + 1), gap(index.wrapping_sub(1)));
            sharing.slowdown.push(slowdown);
            for state in 0..chain.states() {
                // The moves keep the queue's drift, and its spread where no rate has to be negative for that.
                let (arrivals, departures) = (chain.load(state, length), length / slowdown);
                let (drift, spread) = (arrivals - departures, arrivals + departures);
                let (up, down) = match (above, below) {
                    (Some(above), Some(below)) => {
                        let spread = spread.max(drift * above).max(-drift * below);
                        (
                            (spread + drift * below) / (above * (above + below)),
                            (spread - drift * above) / (below * (above + below)),
                        )
                    }
                    (Some(above), None) => (drift.max(0.0) / above, 0.0),
                    (None, Some(below)) => (0.0, (-drift).max(0.0) / below),
                    (None, None) => (0.0, 0.0),
                };
                sharing.up.push(up / chain.service);
                sharing.down.push(down / chain.service);
            }
        }
        sharing
    }

    /// Adds to each state's mixture the time of a request with this service time.
    pub fn add_times(&self, chain: &Chain, backlog: &Backlog, service: Branch, times: &mut [Mixture]) {
        let stages = (1.0 / service.scv).round().clamp(1.0, MOST_STAGES);
        // Where the stages do not have the service time's own variance, they only tell its slowdown. A moment
        // is dominated by longer services the more they vary, so the stages' mean makes up for that.
        let staged_mean = service.mean * (1.0 + 4.0 * service.scv) / (1.0 + 4.0 / stages);
        let rate = stages / staged_mean;
        // With a size that it knows, the compiler unrolls the loops over states. Spare states are never entered.
        let solve = match chain.states() {
            1 => Self::moments::<1>,
            2 => Self::moments::<2>,
            3 | 4 => Self::moments::<4>,
            5..=8 => Self::moments::<8>,
            _ => Self::moments::<MOST_STATES>,
        };
        let moments = solve(self, chain, rate, stages as usize);
        let (own, staged) = (
            Part::gamma(service.mean, service.scv).moments(),
            Part::gamma(staged_mean, 1.0 / stages).moments(),
        );
        let scales = [0, 1, 2].map(|order| own[order] / staged[order]);
        let (states, last) = (chain.states(), backlog.bands.len() - 1);
        for (state, times) in times.iter_mut().enumerate() {
            let at =
                |band: usize| [0, 1, 2].map(|order| moments[band * states + state][order] * scales[order]);
            for (index, (band, cell)) in
                backlog.in_state(state).enumerate().filter(|(_, (_, cell))| cell.probability > 1e-9)
            {
                let mut time = Part::from_moments(at(index));
                if band.width > 1.0 {
                    let (before, after) = (index.saturating_sub(1), (index + 1).min(last));
                    let slope = (at(after)[0] - at(before)[0])
                        / (backlog.bands[after].middle() - backlog.bands[before].middle());
                    time = time.scaled(1.0 + (slope * (cell.length - band.middle()) / time.mean).max(-0.5));
                    time = time.blurred(band.variance(cell) * (slope / time.mean).powi(2));
                }
                let weight = service.weight * cell.probability;
                if service.scv < NEARLY_CONSTANT && self.slowdown[index] == 1.0 {
                    // Many such requests are never slowed, and that step shows in the percentiles.
                    let alone = Part::gamma(service.mean, service.scv);
                    let (delay, variance) =
                        ((time.mean - alone.mean).max(0.0), (time.variance - alone.variance).max(1e-300));
                    let spared =
                        (1.0 - 2.0 * delay * delay / (delay * delay + variance)).clamp(0.0, 1.0 - 1e-6);
                    times.push(alone.weighted(weight * spared));
                    time = time.without(alone.weighted(spared));
                }
                times.push_skewed(time.weighted(weight));
            }
        }
    }

    /// By band and state: the moments of the time for `stages` that each take `1 / rate` of service.
    ///
    /// The equations are block tridiagonal. They are eliminated once, from the longest queue down.
    fn moments<const M: usize>(&self, chain: &Chain, rate: f64, stages: usize) -> Vec<[f64; 3]> {
        let (bands, states) = (self.slowdown.len(), chain.states());
        let padded =
            |row: &[f64]| -> [f64; M] { std::array::from_fn(|state| row.get(state).copied().unwrap_or(0.0)) };
        let mut switching = [[0.0; M]; M];
        switching.iter_mut().zip(chain.switching.rows()).for_each(|(slot, row)| *slot = padded(row));
        let mut steps: Vec<Step<M>> = Vec::with_capacity(bands);
        let (mut above, mut ending_above, mut down_from_above) = ([[0.0; M]; M], [0.0; M], [0.0; M]);
        for ((up, down), slowdown) in
            self.up.chunks_exact(states).zip(self.down.chunks_exact(states)).zip(&self.slowdown).rev()
        {
            let (up, down, finishing) = (padded(up), padded(down), rate / slowdown);
            let ending: [f64; M] =
                std::array::from_fn(|from| finishing + up[from] * dot(&above[from], &ending_above));
            let mut stay: [[f64; M]; M] = std::array::from_fn(|from| {
                std::array::from_fn(|to| {
                    switching[from][to] + up[from] * above[from][to] * down_from_above[to]
                })
            });
            occupancy(
                stay.as_flattened_mut(),
                &mut std::array::from_fn::<_, M, _>(|state| ending[state] + down[state]),
            );
            let columns = std::array::from_fn(|to| std::array::from_fn(|from| stay[from][to]));
            steps.push(Step {
                stay: columns,
                up,
                down,
                finishing,
                moments: [[1.0; M], [0.0; M], [0.0; M], [0.0; M]],
            });
            (above, ending_above, down_from_above) = (stay, ending, down);
        }
        for order in (0..stages).flat_map(|_| 1..=3) {
            let mut carried = [0.0; M];
            for step in &mut steps {
                let (lower, earlier) = (&step.moments[order - 1], &step.moments[order]);
                let source = |state: usize| {
                    order as f64 * lower[state]
                        + step.finishing * earlier[state]
                        + step.up[state] * carried[state]
                };
                carried = step.over_stay(std::array::from_fn(source));
                step.moments[order] = carried;
            }
            carried = [0.0; M];
            for step in steps.iter_mut().rev() {
                let from_below =
                    step.over_stay(std::array::from_fn(|state| step.down[state] * carried[state]));
                carried = std::array::from_fn(|state| step.moments[order][state] + from_below[state]);
                step.moments[order] = carried;
            }
        }
        let mut moments = Vec::with_capacity(bands * states);
        for step in steps.iter().rev() {
            moments.extend((0..states).map(|state| [1, 2, 3].map(|order| step.moments[order][state])));
        }
        moments
    }
}

/// One band of the equations, by state.
struct Step<const M: usize> {
    /// The time spent in the band until the stage ends or the queue falls below it: in each state, from each.
    stay: [[f64; M]; M],
    up: [f64; M],
    down: [f64; M],
    /// The rate at which a stage ends.
    finishing: f64,
    /// By order, from 0.
    moments: [[f64; M]; 4],
}

impl<const M: usize> Step<M> {
    /// What builds up over a stay in the band, at these rates by state.
    #[inline(always)]
    fn over_stay(&self, rates: [f64; M]) -> [f64; M] {
        let mut sums = [-0.0; M];
        for (times, rate) in self.stay.iter().zip(rates) {
            sums = std::array::from_fn(|from| sums[from] + times[from] * rate);
        }
        sums
    }
}
