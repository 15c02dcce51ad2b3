//! Response times of each class.

use super::closed::{self, Means};
use super::network::Network;
use super::search::quantile_of;
use super::{Error, Method, Model};

/// The response times of a model's classes. `None` means that the class is unstable or does not exist.
#[derive(Debug, Clone)]
pub struct Latencies {
    pub(super) network: Network,
    means: Means,
}

impl Latencies {
    /// Prepares a model.
    pub fn of(model: &Model) -> Result<Self, Error> {
        model.validate()?;
        let network = Network::new(model);
        Ok(Self { means: closed::solve(&network, Method::Schweitzer, 0.0)?, network })
    }

    /// A class's requests a second.
    pub fn throughput(&self, class: usize) -> Option<f64> {
        Some(self.network.streams.get(class)?.rate + self.means.throughput[class])
    }

    pub(super) fn residence(&self, class: usize, station: usize) -> Option<f64> {
        let work = self.network.streams.get(class)?.works[station];
        (!self.network.centers[station].saturated() || work.demand() == 0.0)
            .then(|| work.visits * (work.service + self.means.delay[class][station]))
    }

    /// A class's mean response time.
    pub fn mean(&self, class: usize) -> Option<f64> {
        (0..self.network.centers.len()).map(|station| self.residence(class, station)).sum()
    }

    /// A percentile of a class's response time.
    pub fn percentile(&self, class: usize, quantile: f64) -> Option<f64> {
        Some(-self.mean(class)? * (-quantile).ln_1p())
    }

    /// The probability that a class's response takes longer than `time`.
    pub fn exceeds(&self, class: usize, time: f64) -> Option<f64> {
        Some((-time / self.mean(class)?).exp())
    }

    /// A percentile over all requests.
    pub fn overall_percentile(&self, quantile: f64) -> Option<f64> {
        self.overall_exceeds(0.0)?;
        Some(quantile_of(quantile, 1.0, 1e-6, |time| self.overall_exceeds(time).unwrap_or(0.0)))
    }

    /// The probability that any request takes longer than `time`.
    pub fn overall_exceeds(&self, time: f64) -> Option<f64> {
        let classes = 0..self.network.streams.len();
        let total: f64 = classes.clone().filter_map(|class| self.throughput(class)).sum();
        let late: Option<f64> = classes.map(|c| Some(self.throughput(c)? * self.exceeds(c, time)?)).sum();
        late.filter(|_| total > 0.0).map(|late| late / total)
    }
}
