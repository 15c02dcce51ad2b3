//! The time of a request at a processor-sharing station.
//!
//! One request is followed through the station's [`Chain`], which moves on as it is served: a short request keeps
//! the slowdown that it finds, and a long one averages over many. First-passage equations give three moments of its
//! time from each queue length and arrival state that it may find.

use super::backlog::{Backlog, Chain};
use super::mixture::{Mixture, Part};
use crate::queueing::matrix::{dot, occupancy};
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
        let moments = match chain.states() {
            1 => self.moments(chain, 1, rate, stages as usize),
            2 => self.moments(chain, 2, rate, stages as usize),
            3 => self.moments(chain, 3, rate, stages as usize),
            states => self.moments(chain, states, rate, stages as usize),
        };
        let (own, staged) = (
            Part::gamma(service.mean, service.scv).moments(),
            Part::gamma(staged_mean, 1.0 / stages).moments(),
        );
        let (states, last) = (chain.states(), backlog.bands.len() - 1);
        for (state, times) in times.iter_mut().enumerate() {
            let at = |band: usize| {
                [0, 1, 2].map(|order| moments[order][band * states + state] * (own[order] / staged[order]))
            };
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

    /// By order, band and state: the moments of the time for `stages` that each take `1 / rate` of service.
    #[inline(always)]
    fn moments(&self, chain: &Chain, states: usize, rate: f64, stages: usize) -> [Vec<f64>; 3] {
        let (bands, area) = (self.slowdown.len(), states * states);
        let finishing: Vec<f64> = self.slowdown.iter().map(|slowdown| rate / slowdown).collect();
        // By band: the time spent in it, by state, until the stage ends or the queue falls below it.
        let mut stays = vec![0.0; (bands + 1) * area];
        let mut scratch = vec![0.0; 3 * states];
        let (mut ending, rest) = scratch.split_at_mut(states);
        let (mut ending_above, exits) = rest.split_at_mut(states);
        for band in (0..bands).rev() {
            let (stay, above) = stays[band * area..][..2 * area].split_at_mut(area);
            let down_from_above = self.down.get((band + 1) * states..).unwrap_or_default();
            for (from, switching) in chain.switching.rows().enumerate().take(states) {
                let (up, above) = (self.up[band * states + from], &above[from * states..][..states]);
                for to in 0..states {
                    stay[from * states + to] =
                        switching[to] + up * above[to] * down_from_above.get(to).unwrap_or(&0.0);
                }
                ending[from] = finishing[band] + up * dot(above, &ending_above[..states]);
                exits[from] = ending[from] + self.down[band * states + from];
            }
            occupancy(stay, &mut exits[..states]);
            std::mem::swap(&mut ending, &mut ending_above);
        }
        let mut moments = [(); 3].map(|()| vec![0.0; (bands + 1) * states]);
        let mut lower = vec![0.0; (bands + 1) * states];
        for _ in 0..stages {
            lower.fill(1.0);
            for (order, moment) in [1.0, 2.0, 3.0].into_iter().zip(&mut moments) {
                for band in (0..bands).rev() {
                    let (own, above) = moment[band * states..][..2 * states].split_at_mut(states);
                    let (lower, up) =
                        (&lower[band * states..][..states], &self.up[band * states..][..states]);
                    for state in 0..states {
                        exits[state] =
                            order * lower[state] + finishing[band] * own[state] + up[state] * above[state];
                    }
                    let stay = stays[band * area..][..area].chunks_exact(states);
                    own.iter_mut().zip(stay).for_each(|(own, stay)| *own = dot(stay, &exits[..states]));
                }
                for band in 1..bands {
                    let (below, own) = moment[(band - 1) * states..][..2 * states].split_at_mut(states);
                    (0..states)
                        .for_each(|state| exits[state] = self.down[band * states + state] * below[state]);
                    let stay = stays[band * area..][..area].chunks_exact(states);
                    own.iter_mut().zip(stay).for_each(|(own, stay)| *own += dot(stay, &exits[..states]));
                }
                lower.copy_from_slice(moment);
            }
        }
        moments
    }
}
