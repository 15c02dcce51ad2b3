//! The exact MMPP/M/1 queue, by the matrix-geometric method.
//!
//! It needs only the mean arrival rate to be below the service rate: a burst state may exceed it.

use std::sync::OnceLock;

use super::Mmpp;
use super::matrix::{Matrix, dot};
use super::search::quantile_of;

/// The matrix R with which the probabilities of successive queue lengths fall, once all servers are busy.
///
/// Latouche and Ramaswami's logarithmic reduction: each round doubles the lengths that it accounts for.
pub(super) fn rate_matrix(rates: &[f64], switching: &Matrix, service_rate: f64) -> Matrix {
    let size = rates.len();
    if let [rate] = rates {
        return Matrix::from_fn(1, |_, _| rate / service_rate);
    }
    let events: Vec<f64> = rates.iter().map(|rate| rate + service_rate).collect();
    let stay = switching.clone().occupancy(&events);
    let mut up = Matrix::from_fn(size, |i, j| stay[(i, j)] * rates[j]);
    let mut down = Matrix::from_fn(size, |i, j| stay[(i, j)] * service_rate);
    let (mut first_passage, mut climb) = (down.clone(), up.clone());
    for _ in 0..128 {
        let mut back = &up * &down;
        back.add(1.0, &(&down * &up));
        let (twice_up, twice_down) = (&up * &up, &down * &down);
        let moves = twice_up.rows().zip(twice_down.rows()).map(|(up, down)| up.iter().chain(down).sum());
        let returns = back.occupancy(&moves.collect::<Vec<f64>>());
        (up, down) = (&returns * &twice_up, &returns * &twice_down);
        first_passage.add(1.0, &(&climb * &down));
        climb = &climb * &up;
        if climb.rows().flatten().all(|&unaccounted| unaccounted < 1e-17) {
            break;
        }
    }
    Matrix::from_fn(size, |i, j| rates[i] * first_passage[(i, j)] / service_rate)
}

/// One exponential server under bursty arrivals, first come first served, solved exactly.
///
/// ```
/// use loadline::queueing::{Mmpp, MmppQueue};
///
/// let bursts = Mmpp::new(vec![22.1, 7.1], vec![vec![-0.17, 0.17], vec![0.08, -0.08]])?;
/// let queue = MmppQueue::new(&bursts, 25.0).ok_or("unstable")?;
/// assert!((queue.queue_length() - 2.159845).abs() < 1e-6);
/// assert!((queue.percentile(0.95) - 0.655388).abs() < 1e-6);
/// // Points for a plot of the response time's distribution function, and of the queue's length.
/// let cdf: Vec<f64> = (0..100).map(|step| 1.0 - queue.exceeds(0.01 * f64::from(step))).collect();
/// let lengths: Vec<f64> = queue.length_probabilities().take(30).collect();
/// assert!((lengths[0] - (1.0 - 11.9 / 25.0)).abs() < 1e-12 && cdf[99] > 0.98);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct MmppQueue {
    stationary: Vec<f64>,
    /// Each state's arrival rate over the mean rate.
    relative_rates: Vec<f64>,
    service_rate: f64,
    rate_matrix: Matrix,
    queue_length: f64,
    response_time: f64,
    /// The exponentials of `R − I` over 1, 2, 4, … mean service times, until nothing is left of the tail.
    decay: OnceLock<Vec<Matrix>>,
}

impl MmppQueue {
    /// Solves the queue. `None` unless the mean arrival rate is below the service rate.
    pub fn new(arrivals: &Mmpp, service_rate: f64) -> Option<Self> {
        let mean_rate = arrivals.mean_rate();
        if !(service_rate.is_finite() && (0.0..service_rate).contains(&mean_rate)) {
            return None;
        }
        let relative = |rate: &f64| if mean_rate > 0.0 { rate / mean_rate } else { 1.0 };
        let relative_rates: Vec<f64> = arrivals.rates().iter().map(relative).collect();
        let rate_matrix = rate_matrix(arrivals.rates(), &arrivals.switching(), service_rate);
        let services = rate_matrix.power_sum().row_times(arrivals.stationary());
        let response_time = dot(&services, &relative_rates) / service_rate;
        (response_time > 0.0 && response_time.is_finite()).then(|| Self {
            stationary: arrivals.stationary().to_vec(),
            relative_rates,
            service_rate,
            rate_matrix,
            queue_length: mean_rate * response_time,
            response_time,
            decay: OnceLock::new(),
        })
    }

    /// The mean number of requests, with the one in service.
    pub fn queue_length(&self) -> f64 {
        self.queue_length
    }

    /// The mean response time.
    pub fn mean(&self) -> f64 {
        self.response_time
    }

    /// The response time that the share `quantile` of requests stay within.
    pub fn percentile(&self, quantile: f64) -> f64 {
        quantile_of(quantile, -self.response_time * (-quantile).ln_1p(), 1e-11, |time| self.exceeds(time))
    }

    /// The probability that a response takes longer than `time`.
    pub fn exceeds(&self, time: f64) -> f64 {
        let services = (time * self.service_rate).max(0.0);
        if let [_] = self.stationary[..] {
            return (-time.max(0.0) / self.response_time).exp();
        }
        let decay = self.decay.get_or_init(|| self.decay_table());
        if services >= 2f64.powi(decay.len() as i32) {
            return 0.0;
        }
        let mut tail = self.decayed(self.stationary.clone(), services.fract());
        for (bit, factor) in decay.iter().enumerate() {
            if (services as u128 >> bit) & 1 == 1 {
                tail = factor.row_times(&tail);
            }
        }
        dot(&tail, &self.relative_rates).min(1.0)
    }

    /// The probabilities of 0, 1, 2, … requests at the server, without end.
    pub fn length_probabilities(&self) -> impl Iterator<Item = f64> + '_ {
        let mut at_least = self.stationary.clone();
        std::iter::repeat_with(move || {
            let more = self.rate_matrix.row_times(&at_least);
            let exactly = at_least.iter().zip(&more).map(|(at_least, more)| at_least - more).sum::<f64>();
            at_least = more;
            exactly.max(0.0)
        })
    }

    /// A row vector times the exponential of `R − I` over at most one mean service time.
    fn decayed(&self, mut term: Vec<f64>, services: f64) -> Vec<f64> {
        let mut sum = term.clone();
        for order in (1..200).map(f64::from) {
            term = self.rate_matrix.row_times(&term);
            term.iter_mut().for_each(|cell| *cell *= services / order);
            sum.iter_mut().zip(&term).for_each(|(sum, cell)| *sum += cell);
            if term.iter().all(|&cell| cell < 1e-18) {
                break;
            }
        }
        let scale = (-services).exp();
        sum.into_iter().map(|cell| cell * scale).collect()
    }

    fn decay_table(&self) -> Vec<Matrix> {
        let size = self.stationary.len();
        let rows: Vec<_> =
            Matrix::identity(size).rows().map(|unit| self.decayed(unit.to_vec(), 1.0)).collect();
        let first = Matrix::from_fn(size, |i, j| rows[i][j]);
        let square = |last: &Matrix| last.rows().flatten().any(|&cell| cell > 1e-30).then(|| last * last);
        std::iter::successors(Some(first), square).take(100).collect()
    }
}
