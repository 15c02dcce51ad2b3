//! What is assumed of demands and background before the data speak.
//!
//! The priors are scaled by the work and the rates observed, so none needs a setting.

use super::belief::Positive;
use crate::calibrate::frame::Block;
use crate::calibrate::stats::dot;

/// Roughly the seconds of work that a server does for a request before and after its handler's timer.
pub const OUTSIDE_THE_TIMER: f64 = 1e-4;

/// Priors of each class's demand and, last, of the background.
#[derive(Debug, Clone)]
pub struct Priors {
    pub each: Vec<Positive>,
    /// A size that each unknown cannot much exceed, since it would explain more than all the work.
    pub ceilings: Vec<f64>,
}

impl Priors {
    /// `known` are earlier demands, zero where there is none. In overload they show work that is offered and never done.
    pub fn new(blocks: &[Block], known: &[f64]) -> Self {
        let classes = known.len();
        let work = Block::mean(blocks, |block| {
            block.work.max(dot(&block.rates, known)).max(1e-6 * block.capacity())
        })
        .max(1e-12);
        let rates: Vec<f64> =
            (0..classes).map(|class| Block::mean(blocks, |block| block.rates[class])).collect();
        let average = work / rates.iter().sum::<f64>().max(1e-3);
        let mut ceilings: Vec<f64> =
            rates.iter().map(|&rate| if rate > 1e-9 { work / rate } else { 3.0 * average }).collect();
        let demand = |&ceiling: &f64| {
            let parts = [(0.45, 2.0 * average), (0.35, 15.0 * average), (0.2, ceiling)];
            Positive(parts.map(|(weight, scale)| (weight, scale.min(1.5 * ceiling))).into())
        };
        let mut each: Vec<Positive> = ceilings.iter().map(demand).collect();

        // Most of a server's work is its requests. Where the load never varies, only this says so.
        let per_replica = work / Block::mean(blocks, |block| block.replicas).max(1.0);
        each.push(Positive(
            [(0.4, 0.025), (0.45, 0.1), (0.15, 0.6)]
                .map(|(weight, share)| (weight, share * per_replica))
                .into(),
        ));
        ceilings.push(per_replica);
        Self { each, ceilings }
    }

    /// The prior of a class whose response time leaves room for a demand of about `room`.
    ///
    /// The demand may still be larger: a handler's timer misses the work of the server around it, and
    /// work that goes on after the response.
    pub fn within(&self, class: usize, room: f64) -> Positive {
        let scale = (room + 2.0 * OUTSIDE_THE_TIMER).min(1.5 * self.ceilings[class]);
        let unrelated = self.each[class].0.iter().map(|&(weight, scale)| (0.03 * weight, scale));
        Positive([(0.25, 0.2 * scale), (0.72, scale)].into_iter().chain(unrelated).collect())
    }

    pub fn all(&self) -> Vec<&Positive> {
        self.each.iter().collect()
    }
}
