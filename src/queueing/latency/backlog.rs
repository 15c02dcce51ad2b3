//! How many requests a newcomer finds at a station, in each state of the arrivals.
//!
//! The station is replaced by one with exponential service that has the same load, and whose work drifts and
//! spreads at the same pace: its mean service time is the real station's mean residual. That queue is solved
//! exactly. Under Poisson arrivals its lengths are also exact for processor sharing and, as the terms of
//! Pollaczek and Khinchine's sum, for one FCFS server.

use crate::queueing::matrix::{Matrix, occupancy};
use crate::queueing::mmpp_queue::rate_matrix;

/// Lengths are followed until they are this unlikely in every state.
const UNLIKELY: f64 = 1e-6;

/// The exponential stand-in for one replica of a station.
#[derive(Debug, Clone)]
pub struct Chain {
    pub servers: f64,
    /// The mean service time.
    pub service: f64,
    /// By state, the servers that open classes would keep busy.
    pub loads: Vec<f64>,
    pub switching: Matrix,
    /// Closed classes add `pull` to the load for each of `users` that is not at the station.
    pub users: f64,
    pub pull: f64,
}

/// A range of queue lengths. Ranges widen away from the number of servers.
#[derive(Debug, Clone, Copy, Default)]
pub struct Band {
    pub first: f64,
    pub width: f64,
}

/// A band in one state of the arrivals.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cell {
    /// The probability of the band, given the state.
    pub probability: f64,
    /// The mean length within it.
    pub length: f64,
}

#[derive(Debug, Clone)]
pub struct Backlog {
    pub bands: Vec<Band>,
    /// By band, then by state.
    cells: Vec<Cell>,
    states: usize,
}

impl Band {
    pub fn middle(&self) -> f64 {
        self.first + 0.5 * (self.width - 1.0)
    }

    /// The variance of the length within the band, taking its probabilities to fall or rise steadily.
    pub fn variance(&self, cell: &Cell) -> f64 {
        let lean = 2.0 * (cell.length - self.middle()) / self.width;
        (self.width * self.width - 1.0) / 12.0 * (1.0 - 1.6 * lean * lean).max(0.05)
    }
}

impl Chain {
    pub fn states(&self) -> usize {
        self.loads.len()
    }

    /// The load offered in a state while the queue has this length.
    #[inline]
    pub fn load(&self, state: usize, length: f64) -> f64 {
        self.loads[state] + self.pull * (self.users - length).max(0.0)
    }

    /// The probabilities of the lengths `first..=last`, by state and up to a factor, given the rate matrix beyond.
    #[inline(always)]
    fn short_queues(&self, states: usize, first: usize, last: usize, beyond: &Matrix) -> Vec<f64> {
        let area = states * states;
        let switching: Vec<f64> = self.switching.rows().flatten().map(|rate| rate * self.service).collect();
        // The time spent at each length until the queue is shorter, and the rates of coming back from above.
        let mut stays = vec![0.0; (last - first) * area];
        let mut returns: Vec<f64> = beyond.rows().flatten().map(|ratio| ratio * self.servers).collect();
        let mut exits = vec![0.0; states];
        for (length, stay) in (first + 1..last + 1).zip(stays.chunks_exact_mut(area)).rev() {
            let served = (length as f64).min(self.servers);
            (0..area).for_each(|cell| stay[cell] = switching[cell] + returns[cell]);
            exits.fill(served);
            occupancy(stay, &mut exits[..states]);
            for from in 0..states {
                let load = self.load(from, (length - 1) as f64);
                for cell in from * states..(from + 1) * states {
                    stay[cell] *= load;
                    returns[cell] = stay[cell] * served;
                }
            }
        }
        let mut weights =
            Matrix::from_fn(states, |i, j| switching[i * states + j] + returns[i * states + j]).stationary();
        weights.resize((last - first + 1) * states, 0.0);
        for (step, ratios) in stays.chunks_exact(area).enumerate() {
            let (shorter, longer) = weights.split_at_mut((step + 1) * states);
            for (weight, ratios) in shorter[step * states..].iter().zip(ratios.chunks_exact(states)) {
                longer.iter_mut().zip(ratios).for_each(|(sum, ratio)| *sum += weight * ratio);
            }
            if longer[..states].iter().any(|&weight| weight > 1e150) {
                weights[..(step + 2) * states].iter_mut().for_each(|weight| *weight *= 1e-150);
            }
        }
        weights
    }
}

impl Backlog {
    pub fn new(chain: &Chain) -> Self {
        let states = chain.states();
        let switching = Matrix::from_fn(states, |from, to| chain.switching[(from, to)] * chain.service);
        let ratio = rate_matrix(&chain.loads, &switching, chain.servers);
        let calmest = chain.loads.iter().copied().fold(chain.servers, f64::min);
        // `free` is the longest queue in which a newcomer is not held up.
        let free = chain.servers.ceil() as usize - 1;
        let first = ((calmest - 6.0 * calmest.sqrt()).max(0.0) as usize).min(free);
        let last = free.max(chain.users.ceil() as usize);
        let weights = match states {
            1 => chain.short_queues(1, first, last, &ratio),
            _ => chain.short_queues(states, first, last, &ratio),
        };
        let mut backlog =
            Self { bands: Vec::with_capacity(32), cells: Vec::with_capacity(32 * states), states };
        let listed = |length: usize| &weights[(length - first) * states..][..states];
        let mut edges = vec![free + 1, free];
        while let Some(&edge) = edges.last().filter(|&&edge| edge > first) {
            edges.push(edge.saturating_sub(1 + (free - edge) / 2).max(first));
        }
        edges.reverse();
        while let Some(&edge) = edges.last().filter(|&&edge| edge <= last) {
            edges.push((edge + 1 + (edge - free) / 4).min(last + 1));
        }
        for pair in edges.windows(2) {
            backlog.bands.push(Band { first: pair[0] as f64, width: (pair[1] - pair[0]) as f64 });
            backlog.cells.extend((0..states).map(|state| {
                let each = (pair[0]..pair[1]).map(|length| (listed(length)[state], length as f64));
                each.fold(Cell::default(), |sum, (weight, length)| Cell {
                    probability: sum.probability + weight,
                    length: sum.length + weight * length,
                })
            }));
        }
        backlog.add_long_queues(&ratio, ratio.row_times(listed(last)), last + 1, free);
        backlog.normalize();
        backlog
    }

    /// Adds the bands from the length `first` on, whose weights are `weights` times the powers of `ratio`.
    fn add_long_queues(&mut self, ratio: &Matrix, mut weights: Vec<f64>, first: usize, free: usize) {
        let onward = ratio.power_sum();
        let mut totals = onward.row_times(&weights);
        self.cells
            .iter()
            .enumerate()
            .for_each(|(index, cell)| totals[index % self.states] += cell.probability);
        // Over a band's width: the last power of the ratio, the sum of those before, and their sum by exponent.
        let (mut power, mut sum, mut moment) =
            (ratio.clone(), Matrix::identity(self.states), Matrix::zeros(self.states));
        let mut band = Band { first: first as f64, width: 1.0 };
        let [mut rest, mut mass, mut offset] = [(); 3].map(|()| vec![0.0; self.states]);
        for _ in 0..200 {
            onward.row_times_into(&weights, &mut rest);
            if band.first > free as f64 + 2.0
                && rest.iter().zip(&totals).all(|(rest, total)| *rest <= UNLIKELY * total)
            {
                break;
            }
            while 5.0 * band.width <= band.first - free as f64 {
                let mut shifted = moment.clone();
                shifted.add(band.width, &sum);
                moment.add(1.0, &(&power * &shifted));
                sum.add(1.0, &(&power * &sum));
                power = &power * &power;
                band.width *= 2.0;
            }
            sum.row_times_into(&weights, &mut mass);
            moment.row_times_into(&weights, &mut offset);
            let cell = |(&mass, offset): (&f64, &f64)| Cell {
                probability: mass,
                length: band.first * mass + offset,
            };
            self.cells.extend(mass.iter().zip(&offset).map(cell));
            self.bands.push(band);
            power.row_times_into(&weights, &mut rest);
            std::mem::swap(&mut weights, &mut rest);
            band.first += band.width;
        }
    }

    /// Turns weights and weighted lengths into probabilities and means.
    fn normalize(&mut self) {
        for state in 0..self.states {
            let total: f64 = self.in_state(state).map(|(_, cell)| cell.probability).sum();
            for (band, cell) in self.bands.iter().zip(self.cells[state..].iter_mut().step_by(self.states)) {
                cell.length =
                    if cell.probability > 1e-290 { cell.length / cell.probability } else { band.middle() };
                cell.probability =
                    if total > 0.0 { cell.probability / total } else { 1.0 / self.bands.len() as f64 };
            }
        }
    }

    pub fn in_state(&self, state: usize) -> impl Iterator<Item = (&Band, &Cell)> {
        self.bands.iter().zip(self.cells[state..].iter().step_by(self.states))
    }

    /// In a state, the mean number of requests beyond the servers, with a newcomer counted.
    pub fn excess(&self, state: usize, servers: f64) -> f64 {
        self.in_state(state).map(|(_, cell)| cell.probability * (cell.length + 1.0 - servers).max(0.0)).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::queueing::erlang::erlang_c;

    #[test]
    fn poisson_arrivals_give_erlangs_queue() {
        for (servers, load) in [(1.0, 0.9), (2.5, 2.0), (8.0, 5.6), (500.0, 490.0)] {
            let chain = Chain {
                servers,
                service: 0.01,
                loads: vec![load],
                switching: Matrix::zeros(1),
                users: 0.0,
                pull: 0.0,
            };
            let expected = erlang_c(servers, load) * servers / (servers - load);
            assert!((Backlog::new(&chain).excess(0, servers) / expected - 1.0).abs() < 1e-4, "{servers}");
        }
    }
}
