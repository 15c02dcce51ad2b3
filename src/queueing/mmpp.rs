//! The Markov-modulated Poisson process: Poisson arrivals whose rate follows a hidden Markov chain.

use serde::{Deserialize, Serialize};

use super::error::Flaw;
use super::matrix::{Matrix, dot};
use super::validate::{LARGEST, amount};
use super::{Error, Place};

pub(super) const MOST_STATES: usize = 32;
/// How far a row of the generator may be from 0, relative to its diagonal: rounding to three digits passes.
const ROUNDING: f64 = 5e-3;

/// Bursty arrivals: each state has its own Poisson rate, and the states follow a Markov chain.
///
/// ```
/// use loadline::queueing::Mmpp;
///
/// let mmpp = Mmpp::new(vec![22.1, 7.1], vec![vec![-0.17, 0.17], vec![0.08, -0.08]])?;
/// assert!((mmpp.stationary()[0] - 0.32).abs() < 1e-12);
/// assert!((mmpp.mean_rate() - 11.9).abs() < 1e-12);
/// assert_eq!(mmpp.mean_stay(1), 12.5);
/// # Ok::<(), loadline::queueing::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Parameters")]
pub struct Mmpp {
    rates: Vec<f64>,
    generator: Vec<Vec<f64>>,
    #[serde(skip_serializing)]
    stationary: Vec<f64>,
}

#[derive(Deserialize)]
struct Parameters {
    rates: Vec<f64>,
    generator: Vec<Vec<f64>>,
}

impl TryFrom<Parameters> for Mmpp {
    type Error = Error;

    fn try_from(parameters: Parameters) -> Result<Self, Error> {
        Self::new(parameters.rates, parameters.generator)
    }
}

impl Mmpp {
    /// A process with an arrival rate for each state. `generator[i][j]` is the rate of switching from `i` to `j`.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] when a figure is negative or not finite, the generator is not square, a row does not
    /// sum to 0, some state cannot be reached from another, or there are more than 32 states.
    pub fn new(rates: Vec<f64>, mut generator: Vec<Vec<f64>>) -> Result<Self, Error> {
        let invalid = |field, reason| Place::Mmpp.invalid(Flaw::of(field, reason));
        check_rates(&rates).map_err(|reason| invalid("rates", reason))?;
        check_generator(rates.len(), &mut generator).map_err(|reason| invalid("generator", reason))?;
        let stationary = Matrix::from_fn(rates.len(), |from, to| generator[from][to]).stationary();
        Ok(Self { rates, generator, stationary })
    }

    /// Plain Poisson arrivals: one state. A negative or non-finite rate makes a model that holds it invalid.
    pub fn poisson(rate: f64) -> Self {
        Self { rates: vec![rate], generator: vec![vec![0.0]], stationary: vec![1.0] }
    }

    /// The arrival rate in each state.
    pub fn rates(&self) -> &[f64] {
        &self.rates
    }

    /// The rates of switching, by row from and by column to. Each row sums to 0.
    pub fn generator(&self) -> &[Vec<f64>] {
        &self.generator
    }

    /// The share of time spent in each state.
    pub fn stationary(&self) -> &[f64] {
        &self.stationary
    }

    /// The long-run arrival rate.
    pub fn mean_rate(&self) -> f64 {
        dot(&self.rates, &self.stationary)
    }

    /// The same bursts, with every rate scaled to give this mean.
    #[must_use]
    pub fn with_mean_rate(&self, rate: f64) -> Self {
        let mean = self.mean_rate();
        let rates = self.rates.iter().map(|old| if mean > 0.0 { old / mean * rate } else { rate });
        self.with_rates(rates.collect())
    }

    /// The mean length of a stay in a state: infinite when it is the only one, and NaN when there is no such state.
    pub fn mean_stay(&self, state: usize) -> f64 {
        self.generator.get(state).map_or(f64::NAN, |row| 1.0 / row[state].abs())
    }

    /// The variance of the number of arrivals in a span of time, over its mean. It is 1 for Poisson arrivals.
    pub fn dispersion(&self, span: f64) -> f64 {
        let mean = self.mean_rate();
        if self.rates.len() == 1 || !(mean > 0.0 && span > 0.0 && span.is_finite()) {
            return 1.0;
        }
        // The count's excess variance is twice the double integral of the rate's autocovariance. Both integrals
        // are taken over a short step by their series, then doubled up to the span.
        let size = self.rates.len();
        let fastest = (0..size).map(|state| 1.0 / self.mean_stay(state)).fold(0.0, f64::max);
        let doublings = (fastest * span * 4.0).log2().ceil().clamp(0.0, 200.0) as i32;
        let mut step = span / 2f64.powi(doublings);
        let scaled = Matrix::from_fn(size, |from, to| self.generator[from][to] * step);
        let deviation: Vec<f64> = self.rates.iter().map(|rate| rate - mean).collect();
        let (mut power, mut transition) = (Matrix::identity(size), Matrix::zeros(size));
        let (mut once, mut twice, mut factorial) = (vec![0.0; size], vec![0.0; size], 1.0);
        for order in (1..14).map(f64::from) {
            transition.add(1.0 / factorial, &power);
            factorial *= order;
            for (state, term) in power.times_column(&deviation).into_iter().enumerate() {
                once[state] += term * step / factorial;
                twice[state] += term * step * step / (factorial * (order + 1.0));
            }
            power = &power * &scaled;
        }
        for _ in 0..doublings {
            let (later_once, later_twice) = (transition.times_column(&once), transition.times_column(&twice));
            for state in 0..size {
                twice[state] += step * once[state] + later_twice[state];
                once[state] += later_once[state];
            }
            transition = &transition * &transition;
            step *= 2.0;
        }
        let weighted: Vec<f64> = deviation.iter().zip(&self.stationary).map(|(d, p)| d * p).collect();
        1.0 + 2.0 * dot(&weighted, &twice).max(0.0) / (mean * span)
    }

    /// The same chain of states with other arrival rates.
    pub(crate) fn with_rates(&self, rates: Vec<f64>) -> Self {
        Self { rates, generator: self.generator.clone(), stationary: self.stationary.clone() }
    }

    /// The rates of switching, with zeros on the diagonal.
    pub(super) fn switching(&self) -> Matrix {
        Matrix::from_fn(self.rates.len(), |from, to| self.generator[from][to].max(0.0))
    }
}

fn check_rates(rates: &[f64]) -> Result<(), String> {
    let size = rates.len();
    if !(1..=MOST_STATES).contains(&size) {
        return Err(format!("there are {size} rates, but there must be 1 to {MOST_STATES}"));
    }
    for (state, &rate) in rates.iter().enumerate().filter(|(_, rate)| !(0.0..=LARGEST).contains(*rate)) {
        amount(&format!("rate {}", state + 1), rate)?;
    }
    Ok(())
}

/// Checks the parameters, and makes each row of the generator sum to exactly 0.
fn check_generator(size: usize, generator: &mut [Vec<f64>]) -> Result<(), String> {
    if generator.len() != size {
        return Err(format!("the generator has {} rows, but there are {size} rates", generator.len()));
    }
    for (from, row) in generator.iter_mut().enumerate() {
        if row.len() != size {
            return Err(format!("generator row {} has {} entries, but needs {size}", from + 1, row.len()));
        }
        let mut leaving = 0.0;
        for (to, &rate) in row.iter().enumerate().filter(|&(to, _)| to != from) {
            if !(0.0..=LARGEST).contains(&rate) {
                amount(&format!("generator row {}, column {}", from + 1, to + 1), rate)?;
            }
            leaving += rate;
        }
        let sum = row[from] + leaving;
        if sum.is_nan() || sum.abs() > ROUNDING * leaving {
            let [sum, diagonal] = [sum, 0.0 - leaving].map(|value| value as f32);
            return Err(format!(
                "generator row {} sums to {sum}, not 0; its diagonal should be {diagonal}",
                from + 1
            ));
        }
        row[from] = 0.0 - leaving;
    }
    let unreached = |linked: &dyn Fn(usize, usize) -> bool| {
        let (mut seen, mut pending) = (vec![false; size], vec![0]);
        while let Some(state) = pending.pop() {
            if !std::mem::replace(&mut seen[state], true) {
                pending.extend((0..size).filter(|&next| linked(state, next)));
            }
        }
        seen.iter().position(|seen| !seen)
    };
    let forward = unreached(&|from, to| generator[from][to] > 0.0).map(|state| (0, state));
    match forward.or_else(|| unreached(&|to, from| generator[from][to] > 0.0).map(|state| (state, 0))) {
        Some((from, to)) => Err(format!(
            "the generator is reducible: state {} is never reached from state {}",
            to + 1,
            from + 1
        )),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dispersion_matches_the_closed_form_for_two_states() {
        let mmpp = Mmpp::new(vec![22.1, 7.1], vec![vec![-0.17, 0.17], vec![0.08, -0.08]]).unwrap();
        for span in [0.01, 1.0, 15.0, 3600.0] {
            let (variance, decay) = (0.32 * 0.68 * 225.0, 0.25_f64);
            let expected =
                1.0 + 2.0 * variance / (11.9 * decay) * (1.0 + (-decay * span).exp_m1() / (decay * span));
            assert!((mmpp.dispersion(span) / expected - 1.0).abs() < 1e-9, "{span}");
        }
    }

    #[test]
    fn a_bad_generator_is_refused_with_its_row() {
        let reason = |generator| Mmpp::new(vec![1.0, 2.0], generator).unwrap_err().to_string();
        assert!(reason(vec![vec![-1.0, 1.0], vec![2.0, -1.0]]).contains("row 2 sums to 1"));
        assert!(reason(vec![vec![1.0, -1.0], vec![1.0, -1.0]]).contains("row 1, column 2 is -1"));
        assert!(
            reason(vec![vec![-1.0, 1.0], vec![0.0, 0.0]]).contains("state 1 is never reached from state 2")
        );
        assert!(reason(vec![vec![f64::NAN, 1.0], vec![1.0, -1.0]]).contains("row 1"));
    }

    #[test]
    fn a_stored_process_comes_back_the_same() {
        let mmpp = Mmpp::new(vec![1.0, 9.0], vec![vec![-0.1, 0.1], vec![0.3, -0.3]]).unwrap();
        assert_eq!(serde_json::from_str::<Mmpp>(&serde_json::to_string(&mmpp).unwrap()).unwrap(), mmpp);
    }
}
