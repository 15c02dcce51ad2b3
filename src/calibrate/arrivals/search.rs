//! Chooses the number of states by the Bayesian information criterion (Schwarz, 1978).
//!
//! `score = log L − ½ × parameters × ln n`. A state is split, the chain is fitted again, and the result is kept if its
//! score is higher. The search is greedy and each fit is a local maximum, so a rare state can be missed.

use super::chain::{Chain, MOST_STATES, half_deviance};
use super::series::{Observations, STEPS};

/// Cycles of three rounds: to compare first guesses, to follow a previous fit, and to settle a new one.
const GLANCE: usize = 2;
const FOLLOW: usize = 3;
const SETTLE: usize = 40;
/// A cycle that gains less log-likelihood than this is the last.
const SETTLED: f64 = 0.02;
/// Two rates and two switches.
const PARAMETERS_OF_TWO_STATES: usize = 4;
/// `ln n` is at least this, since the criterion is too lenient on under 55 counts.
const LEAST_LOG_SIZE: f64 = 4.0;
/// A round costs the cube of the states, so a fit with more than this gets one cycle, and settles over several refits.
const FEW_STATES: usize = 4;
/// The longest extrapolation at first, in steps, and the factor by which success and failure move it.
const FIRST_LEAP: f64 = 4.0;
const LEAP_FACTOR: f64 = 3.0;

// The rest only shape the guesses that fits start from. They need to be near a maximum, not right.
/// The least share of the counts' variance that is put down to the states, and the lowest rate over the mean.
const LEAST_VARIANCE: f64 = 0.05;
const LOWEST_RATE: f64 = 0.02;
const SKEWS: (f64, f64) = (-5.0, 100.0);
/// Stays in a state, in intervals: shorter than one, a few, and many.
const STAYS: [f64; 3] = [0.7, 5.0, 50.0];
/// Switches in an interval that count as slow and as fast.
const SLOW: f64 = 0.1;
const FAST: f64 = 0.5;
/// A ladder's ends lie this many rungs inside the lowest and the highest rate seen.
const MARGINS: (f64, f64) = (0.7, 0.9);
/// A split moves each half by the first share of the gap to a neighbour, at least by the second share of the counts'
/// noise, and at most by the third share of the rate.
const APART: (f64, f64, f64) = (0.3, 0.5, 0.7);
/// A new peak has the first share of the highest rate seen, and is at least the second factor above the top state.
const PEAK: (f64, f64) = (0.9, 1.2);

#[derive(Debug, Clone)]
struct Candidate {
    chain: Chain,
    log_likelihood: f64,
    /// The log-likelihood less the Bayesian penalty for its parameters.
    score: f64,
}

/// The best chain with at least two states, if it beats Poisson arrivals.
pub fn best_chain(observations: &Observations, start: Option<Chain>) -> Option<Chain> {
    let deviance = observations.kinds.iter().map(|kind| {
        kind.members * half_deviance(kind.level, kind.exposure, 1.0, kind.level.max(1e-300).ln())
    });
    let poisson = -deviance.sum::<f64>() - penalty(observations, 1);
    let followed = start.map(|chain| follow(observations, chain)).filter(|followed| followed.score > poisson);
    followed.or_else(|| grow(observations, poisson)).map(|best| best.chain)
}

fn penalty(observations: &Observations, parameters: usize) -> f64 {
    let beyond_two_states = parameters.saturating_sub(PARAMETERS_OF_TWO_STATES) as f64;
    0.5 * (parameters as f64 + (observations.caution - 1.0) * beyond_two_states)
        * (observations.sequence.len() as f64).ln().max(LEAST_LOG_SIZE)
}

fn best(candidates: impl IntoIterator<Item = Candidate>) -> Option<Candidate> {
    candidates
        .into_iter()
        .filter(|candidate| candidate.score.is_finite())
        .max_by(|a, b| a.score.total_cmp(&b.score))
}

fn grow(observations: &Observations, poisson: f64) -> Option<Candidate> {
    let glance =
        |guesses: Vec<Chain>| best(guesses.into_iter().map(|guess| settle(observations, guess, GLANCE)));
    let settled = |guesses| glance(guesses).map(|candidate| settle(observations, candidate.chain, SETTLE));
    let mut current = settled(first_guesses(observations)).filter(|first| first.score > poisson)?;
    while current.chain.rates.len() < MOST_STATES {
        let chain = &current.chain;
        let splits = (0..chain.rates.len())
            .flat_map(|state| [true, false].map(|slow| split(observations, chain, state, slow)));
        match settled(
            splits
                .chain([with_peak(observations, chain), ladder(observations, chain.rates.len() + 1)])
                .collect(),
        ) {
            Some(larger) if larger.score > current.score => current = larger,
            _ => break,
        }
    }
    Some(current)
}

/// Refines a previous fit, and tries one state more and one fewer.
fn follow(observations: &Observations, chain: Chain) -> Candidate {
    let cycles = if chain.rates.len() > FEW_STATES { 1 } else { FOLLOW };
    let current = settle(observations, chain, cycles);
    let (chain, states) = (&current.chain, current.chain.rates.len());
    // Each refit tries another way to grow, picked by the data so that it needs no memory.
    let turn = (current.log_likelihood.abs() * 1e3) as usize % (2 * states + 1);
    let larger = (states < MOST_STATES).then(|| {
        if turn == 2 * states {
            with_peak(observations, chain)
        } else {
            split(observations, chain, turn / 2, turn.is_multiple_of(2))
        }
    });
    let others = larger
        .into_iter()
        .chain((states > 2).then(|| merge(chain)))
        .map(|guess| settle(observations, guess, cycles));
    best(others).filter(|other| other.score > current.score).unwrap_or(current)
}

/// Expectation maximization, sped up by Varadhan and Roland's squared extrapolation.
fn settle(observations: &Observations, mut chain: Chain, cycles: usize) -> Candidate {
    let mut round = chain.round(observations);
    let mut longest = FIRST_LEAP;
    for _ in 0..cycles {
        let second = round.improved.round(observations);
        let (leap, length) = extrapolate([&chain, &round.improved, &second.improved], longest);
        let leap = leap.round(observations).improved;
        let landed = leap.round(observations);
        let before = round.log_likelihood;
        if landed.log_likelihood >= second.log_likelihood - SETTLED {
            (chain, round, longest) = (leap, landed, longest.max(LEAP_FACTOR * length));
        } else {
            (chain, round, longest) = (round.improved, second, (length / LEAP_FACTOR).max(1.0));
        }
        if round.log_likelihood - before < SETTLED && length <= longest {
            break;
        }
    }
    let log_likelihood = round.log_likelihood;
    Candidate { chain, log_likelihood, score: log_likelihood - penalty(observations, round.parameters) }
}

/// Goes on along three successive chains, in the logarithms of their figures. Also gives the length of the step.
fn extrapolate(chains: [&Chain; 3], longest: f64) -> (Chain, f64) {
    let (size, shares) = (chains[0].rates.len(), chains[0].stationary());
    let logs = |from: usize, to: usize| {
        chains.map(|chain| if from == to { chain.rates[from] } else { chain.transitions[(from, to)] }.ln())
    };
    let (mut moved, mut turned) = (0.0, 1e-300);
    for (from, to) in (0..size * size).map(|cell| (cell / size, cell % size)) {
        // A figure counts by how much of the data it explains.
        let weight = shares[from]
            * if from == to {
                chains[0].rates[from] / STEPS as f64
            } else {
                chains[0].transitions[(from, to)]
            };
        let [first, second, third] = logs(from, to);
        moved += weight * (second - first).powi(2);
        turned += weight * (third - 2.0 * second + first).powi(2);
    }
    let length = (moved / turned).sqrt().min(longest).max(1.0);
    let leap = |from: usize, to: usize| {
        let [first, second, third] = logs(from, to);
        let target =
            first + 2.0 * length * (second - first) + length * length * (third - 2.0 * second + first);
        target.min(third + 2.0).max(third - 2.0).exp()
    };
    (Chain::new(&(0..size).map(|state| leap(state, state)).collect::<Vec<_>>(), leap), length)
}

/// Two states that have the data's variance and skew, switching at three paces.
fn first_guesses(observations: &Observations) -> Vec<Chain> {
    let moment = |order: i32| {
        let sum: f64 =
            observations.kinds.iter().map(|kind| kind.members * (kind.level - 1.0).powi(order)).sum();
        sum / observations.sequence.len() as f64
    };
    let noise = 1.0 / observations.exposure;
    let variance = (moment(2) - noise).max(LEAST_VARIANCE * moment(2));
    let skew = ((moment(3) - noise * (3.0 * variance + noise)) / variance.powf(1.5)).clamp(SKEWS.0, SKEWS.1);
    let high = 0.5 - 0.5 * skew / (skew * skew + 4.0).sqrt();
    let odds = (high / (1.0 - high)).sqrt();
    let rates = [(1.0 - variance.sqrt() * odds).max(LOWEST_RATE), 1.0 + variance.sqrt() / odds];
    let guess = |stay: f64| {
        Chain::new(&rates, |from, _| if from == 0 { high } else { 1.0 - high } / (stay * STEPS as f64))
    };
    STAYS.map(guess).into()
}

/// States spread evenly over the rates seen, each leading slowly to its neighbours.
fn ladder(observations: &Observations, states: usize) -> Chain {
    let roots = || observations.kinds.iter().map(|kind| kind.level.sqrt());
    let (low, high) = (roots().fold(f64::INFINITY, f64::min), roots().fold(0.0, f64::max));
    let rungs = (states - 1) as f64 + MARGINS.0 + MARGINS.1;
    let rates: Vec<f64> =
        (0..states).map(|state| (low + (high - low) * (state as f64 + MARGINS.0) / rungs).powi(2)).collect();
    Chain::new(&rates, |from, to| SLOW.powi(from.abs_diff(to) as i32) / STEPS as f64)
}

/// Replaces a state by two, somewhat above and below it, that switch between them slowly or about once an interval.
fn split(observations: &Observations, chain: &Chain, state: usize, slow: bool) -> Chain {
    let (mut rates, new) = (chain.rates.clone(), chain.rates.len());
    let gap =
        |other: usize| chain.rates.get(other).map_or(f64::INFINITY, |other| (other - rates[state]).abs());
    let noise = (rates[state] / observations.exposure).sqrt();
    let apart = (APART.0 * gap(state + 1).min(gap(state.wrapping_sub(1))))
        .max(APART.1 * noise)
        .min(APART.2 * rates[state]);
    rates.push(rates[state] + apart);
    rates[state] -= apart;
    let leaving = 1.0 - chain.transitions[(state, state)];
    let between = if slow { leaving.min(SLOW / STEPS as f64) } else { FAST / STEPS as f64 };
    Chain::new(&rates, |from, to| match [from, to].map(|index| if index == new { state } else { index }) {
        [from, to] if from == to => between,
        [from, to] => chain.transitions[(from, to)] * if to == state { 0.5 } else { 1.0 },
    })
}

/// Adds a rare state at the highest rate seen.
fn with_peak(observations: &Observations, chain: &Chain) -> Chain {
    let (new, highest) =
        (chain.rates.len(), observations.kinds.iter().map(|kind| kind.level).fold(0.0, f64::max));
    let rates = [&chain.rates[..], &[(PEAK.0 * highest).max(PEAK.1 * chain.rates[new - 1])]].concat();
    Chain::new(&rates, |from, to| match (from == new, to == new) {
        (true, _) => FAST / (STEPS * new) as f64,
        (_, true) => 2.0 / (STEPS * observations.sequence.len()) as f64,
        _ => chain.transitions[(from, to)],
    })
}

/// Joins the two neighbouring states whose difference explains the least.
fn merge(chain: &Chain) -> Chain {
    let shares = chain.stationary();
    let loss = |&low: &usize| {
        (chain.rates[low + 1].sqrt() - chain.rates[low].sqrt()).powi(2)
            / (1.0 / shares[low] + 1.0 / shares[low + 1])
    };
    let low = (0..shares.len() - 1).min_by(|a, b| loss(a).total_cmp(&loss(b))).unwrap_or(0);
    let members = |state: usize| state + usize::from(state > low)..=state + usize::from(state >= low);
    let mean = |state: usize, figure: &dyn Fn(usize) -> f64| {
        members(state).map(|old| shares[old] * figure(old)).sum::<f64>()
            / members(state).map(|old| shares[old]).sum::<f64>()
    };
    let rates: Vec<f64> = (0..shares.len() - 1).map(|state| mean(state, &|old| chain.rates[old])).collect();
    Chain::new(&rates, |from, to| {
        mean(from, &|old| members(to).map(|next| chain.transitions[(old, next)]).sum())
    })
}
