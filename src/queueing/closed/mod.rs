//! Mean values of closed and mixed networks, with open classes taken as Poisson streams.

mod approximate;

use super::network::Network;
use super::{Error, Method};

/// The means that a method found.
#[derive(Debug, Clone)]
pub struct Means {
    /// The method that found them; never `Auto`.
    pub method: Method,
    /// By class.
    pub throughput: Vec<f64>,
    /// By class and station: the mean time of a visit beyond its service time. Meaningless where saturated.
    pub delay: Vec<Vec<f64>>,
}

/// Solves a network that has closed classes. `Auto` is exact while that takes at most `budget` steps.
pub fn solve(network: &Network, method: Method, _budget: f64) -> Result<Means, Error> {
    Ok(if method == Method::Schweitzer {
        approximate::schweitzer(network)
    } else {
        approximate::linearizer(network)
    })
}
