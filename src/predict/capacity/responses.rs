//! Response times at an operating point, from its queueing model.

use super::operating_point::OperatingPoint;
use crate::calibrate::{Assume, Estimate};
use crate::queueing::{self, Latencies};

impl OperatingPoint {
    pub fn responses(&self, assume: Assume) -> Responses {
        Responses { latencies: Latencies::of(&self.model(assume)).ok(), rates: self.rates.clone() }
    }

    pub fn response_ranges(&self) -> ResponseRanges {
        ResponseRanges([Assume::Best, Assume::Low, Assume::High].map(|assume| self.responses(assume)))
    }
}

/// Response times of one class, or of all requests. Those of an overloaded system are infinite.
pub struct Responses {
    latencies: Option<Latencies>,
    rates: Vec<f64>,
}

impl Responses {
    pub fn mean(&self, class: Option<usize>) -> f64 {
        let Some(class) = class else {
            let busy = self.rates.iter().enumerate().filter(|&(_, &rate)| rate > 0.0);
            return busy.map(|(class, rate)| rate * self.mean(Some(class))).sum::<f64>()
                / self.rates.iter().sum::<f64>();
        };
        self.latencies.as_ref().and_then(|latencies| latencies.mean(class)).unwrap_or(f64::INFINITY)
    }

    pub fn percentile(&self, class: Option<usize>, quantile: f64) -> f64 {
        let of = |latencies: &Latencies| match class {
            Some(class) => latencies.percentile(class, quantile),
            None => latencies.overall_percentile(quantile),
        };
        self.latencies.as_ref().and_then(of).unwrap_or(f64::INFINITY)
    }

    /// The share of requests that take longer than `time`.
    pub fn late(&self, class: Option<usize>, time: f64) -> f64 {
        let of = |latencies: &Latencies| match class {
            Some(class) => latencies.exceeds(class, time),
            None => latencies.overall_exceeds(time),
        };
        self.latencies.as_ref().and_then(of).unwrap_or(1.0)
    }

    pub fn meet(&self, goal: &queueing::Slo) -> bool {
        self.late(goal.class, goal.threshold) <= 1.0 - goal.percentile
    }

    pub fn throughput(&self, class: usize) -> Option<f64> {
        self.latencies.as_ref()?.throughput(class)
    }
}

/// Response times at the best estimate of the demands, and at both ends of their range.
pub struct ResponseRanges([Responses; 3]);

impl ResponseRanges {
    pub fn best(&self) -> &Responses {
        &self.0[0]
    }

    pub fn range(&self, figure: impl Fn(&Responses) -> f64) -> Estimate {
        let [value, low, high] = self.0.each_ref().map(figure);
        Estimate { value, low: low.min(value), high: high.max(value) }
    }

    pub fn percentile(&self, class: Option<usize>, quantile: f64) -> Estimate {
        self.range(|responses| responses.percentile(class, quantile))
    }
}
