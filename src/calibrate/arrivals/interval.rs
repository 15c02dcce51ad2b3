//! What the hidden chain does within one interval.
//!
//! The chain takes several steps an interval. A count depends on its path only through the mean rate along it, so
//! paths are summed by that mean, on a grid of levels that holds each state's own. A pass forward gives the
//! probability of each level and last state; a pass backward, the steps that the paths behind the data took.

use super::series::Observations;

/// About how many levels lie between the states' own.
const LEVELS: f64 = 20.0;
/// Where counts are small there are fewer, down to this many, since levels closer than half a deviation look alike.
const FEWEST_LEVELS: f64 = 8.0;
/// The square root of a Poisson count has a deviation of ½.
const HALF_A_DEVIATION: f64 = 0.25;

/// By the state at some step, then by the state before the interval.
pub type Block<const M: usize> = [[f64; M]; M];

/// A mean rate that a path may have.
#[derive(Debug, Clone, Copy)]
pub struct Level {
    pub rate: f64,
    /// The variance of the square roots of the means that it stands for.
    pub spread: f64,
}

/// Where a level goes when a step is added: to `level`, or with the probability `share` to the next.
#[derive(Debug, Clone, Copy)]
struct Landing {
    level: usize,
    share: f64,
}

pub struct Paths<const M: usize> {
    pub levels: Vec<Level>,
    transitions: Block<M>,
    /// By the number of steps taken, then by level.
    forward: Vec<Block<M>>,
    landings: Vec<[Landing; M]>,
}

impl<const M: usize> Paths<M> {
    /// `rates` must rise.
    pub fn new(rates: &[f64; M], transitions: Block<M>, observations: &Observations) -> Self {
        let levels = levels(rates, observations.exposure);
        let (size, steps) =
            (levels.len(), observations.kinds.iter().map(|kind| kind.steps).max().unwrap_or(1));
        let mut forward = vec![[[0.0; M]; M]; (steps + 1) * size];
        (0..M).for_each(|state| forward[0][state][state] = 1.0);
        let mut landings = Vec::with_capacity(steps * size);
        for step in 0..steps {
            let (now, next) = forward[step * size..].split_at_mut(size);
            let mut below = [0; M];
            for (level, block) in levels.iter().zip(&*now) {
                let landing: [Landing; M] = std::array::from_fn(|to| {
                    let mean = level.rate + (rates[to] - level.rate) / (step + 1) as f64;
                    while below[to] + 2 < size && levels[below[to] + 1].rate <= mean {
                        below[to] += 1;
                    }
                    let (low, high) = (levels[below[to]].rate, levels[below[to] + 1].rate);
                    Landing {
                        level: below[to],
                        share: ((mean - low) / (high - low).max(1e-300)).clamp(0.0, 1.0),
                    }
                });
                for (to, &Landing { level, share }) in landing.iter().enumerate() {
                    let mut moved = [0.0; M];
                    (0..M).for_each(|from| add(&mut moved, transitions[from][to], &block[from]));
                    add(&mut next[level][to], 1.0 - share, &moved);
                    add(&mut next[level + 1][to], share, &moved);
                }
                landings.push(landing);
            }
        }
        Self { levels, transitions, forward, landings }
    }

    /// By level, the probabilities after this many steps.
    pub fn after(&self, steps: usize) -> &[Block<M>] {
        &self.forward[steps * self.levels.len()..][..self.levels.len()]
    }

    /// Weights to fill in for [`Self::steps_taken`], laid out by steps and level.
    pub fn blank(&self) -> Vec<Block<M>> {
        vec![[[0.0; M]; M]; self.forward.len()]
    }

    /// The steps from each state to each, summed over all paths with the weights of their ends.
    pub fn steps_taken(&self, mut weights: Vec<Block<M>>) -> Block<M> {
        let (size, mut taken) = (self.levels.len(), [[0.0; M]; M]);
        for (place, landing) in self.landings.iter().enumerate().rev() {
            let next = (place / size + 1) * size;
            let mut onward = weights[place];
            for (to, &Landing { level, share }) in landing.iter().enumerate() {
                let mut ahead = [0.0; M];
                add(&mut ahead, 1.0 - share, &weights[next + level][to]);
                add(&mut ahead, share, &weights[next + level + 1][to]);
                for from in 0..M {
                    add(&mut onward[from], self.transitions[from][to], &ahead);
                    taken[from][to] += dot(&self.forward[place][from], &ahead);
                }
            }
            weights[place] = onward;
        }
        std::array::from_fn(|from| std::array::from_fn(|to| taken[from][to] * self.transitions[from][to]))
    }
}

/// The states' rates, and between them steps that are even in the square root, as Poisson noise is.
fn levels(rates: &[f64], exposure: f64) -> Vec<Level> {
    let range = rates[rates.len() - 1].sqrt() - rates[0].sqrt();
    let spacing =
        (range / LEVELS).max((HALF_A_DEVIATION / exposure.sqrt()).min(range / FEWEST_LEVELS)).max(1e-12);
    let mut levels = vec![Level { rate: rates[0], spread: 0.0 }];
    for pair in rates.windows(2) {
        let (low, gap) = (pair[0].sqrt(), pair[1].sqrt() - pair[0].sqrt());
        let parts = (gap / spacing).round().max(2.0);
        let between = |part: usize| Level {
            rate: (low + gap * part as f64 / parts).powi(2),
            spread: (gap / parts).powi(2) / 6.0,
        };
        levels.extend((1..parts as usize).map(between));
        levels.push(Level { rate: pair[1], spread: 0.0 });
    }
    levels
}

#[inline(always)]
pub fn add<const M: usize>(sum: &mut [f64; M], factor: f64, term: &[f64; M]) {
    for index in 0..M {
        sum[index] += factor * term[index];
    }
}

#[inline(always)]
pub fn dot<const M: usize>(left: &[f64; M], right: &[f64; M]) -> f64 {
    let mut sum = 0.0;
    for index in 0..M {
        sum += left[index] * right[index];
    }
    sum
}
