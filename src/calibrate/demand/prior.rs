//! Weakly informative priors on the demands and the background: scale mixtures of half-normal distributions.
//!
//! The scales come from the observed work and rates (empirical Bayes), so none needs a setting. The priors decide only
//! where the data cannot: under a load that never varies, they alone say that most of the work is the requests'. There
//! they are wrong for a server whose background is large, and the interval reaches only part of the way to it.

use crate::calibrate::data::Block;
use crate::stats::{Positive, dot};

/// Roughly the seconds of work that a server does for a request before and after its handler's timer.
pub const OUTSIDE_THE_TIMER: f64 = 1e-4;
/// Weights and scales of a demand, in mean demands: most classes are ordinary, many are costly, and some take any share.
const DEMAND: [(f64, f64); 3] = [(0.45, 2.0), (0.35, 15.0), (0.2, f64::INFINITY)];
/// No scale exceeds this many times the demand that would explain all the work.
const WIDEST: f64 = 1.5;
/// The most that a class with no requests yet is taken to cost, in mean demands.
const UNSEEN_CLASS: f64 = 3.0;
/// Weights and scales of the background, as shares of the work. Real servers at a third of their limit show 2 to 20%.
const BACKGROUND: [(f64, f64); 3] = [(0.4, 0.025), (0.45, 0.1), (0.15, 0.6)];
/// The same where the regression cannot be believed about it. The utilization law then charges the requests with nearly
/// all the work, which errs on the safe side.
const SMALL_BACKGROUND: [(f64, f64); 3] = [(0.8, 0.015), (0.17, 0.07), (0.03, 0.4)];
/// Weights and scales of a demand, as shares of the response time: mostly waiting, or mostly working.
const WITHIN_RESPONSE: [(f64, f64); 2] = [(0.25, 0.2), (0.72, 1.0)];
/// The chance that a response time says nothing, as when work goes on after the response.
const UNRELATED: f64 = 0.03;
/// Floors on the utilization and the rate, which keep the scales of an idle server positive.
const LEAST_UTILIZATION: f64 = 1e-6;
const LEAST_RATE: f64 = 1e-3;

/// Priors of each class's demand and, last, of the background.
#[derive(Debug, Clone)]
pub struct Priors {
    pub each: Vec<Positive>,
    /// The size at which each unknown would explain all the work.
    pub ceilings: Vec<f64>,
}

impl Priors {
    /// `known` are earlier demands, zero where there is none. In overload they show work that is offered and never done.
    pub fn new(blocks: &[Block], known: &[f64]) -> Self {
        let offered = |block: &Block| {
            block.work().max(dot(&block.rates, known)).max(LEAST_UTILIZATION * block.capacity())
        };
        let work = Block::mean(blocks, offered).max(f64::EPSILON);
        let rates = Block::mean_rates(blocks, known.len());
        let average = work / rates.iter().sum::<f64>().max(LEAST_RATE);
        let ceiling =
            |&rate: &f64| if rate > LEAST_RATE.powi(3) { work / rate } else { UNSEEN_CLASS * average };
        let mut ceilings: Vec<f64> = rates.iter().map(ceiling).collect();
        let demand = |&ceiling: &f64| {
            let scale = |times: f64| {
                if times.is_finite() { (times * average).min(WIDEST * ceiling) } else { ceiling }
            };
            Positive(DEMAND.map(|(weight, times)| (weight, scale(times))).into())
        };
        let mut each: Vec<Positive> = ceilings.iter().map(demand).collect();

        let per_replica = work / Block::mean(blocks, |block| block.usage.replicas).max(1.0);
        each.push(Positive(BACKGROUND.map(|(weight, share)| (weight, share * per_replica)).into()));
        ceilings.push(per_replica);
        Self { each, ceilings }
    }

    pub fn with_small_background(&self) -> Self {
        let mut priors = self.clone();
        if let Some((prior, work)) = priors.each.last_mut().zip(self.ceilings.last()) {
            *prior = Positive(SMALL_BACKGROUND.map(|(weight, share)| (weight, share * work)).into());
        }
        priors
    }

    /// The prior of a class whose mean response time at this resource is `response`.
    pub fn within(&self, class: usize, response: f64) -> Positive {
        let room = (response + 2.0 * OUTSIDE_THE_TIMER).min(WIDEST * self.ceilings[class]);
        let unrelated = self.each[class].0.iter().map(|&(weight, scale)| (UNRELATED * weight, scale));
        Positive(
            WITHIN_RESPONSE
                .map(|(weight, share)| (weight, share * room))
                .into_iter()
                .chain(unrelated)
                .collect(),
        )
    }

    /// Whether a demand could be a class's at all.
    pub fn allows(&self, class: usize, demand: f64) -> bool {
        demand < WIDEST * self.ceilings[class]
    }

    pub fn all(&self) -> Vec<&Positive> {
        self.each.iter().collect()
    }
}
