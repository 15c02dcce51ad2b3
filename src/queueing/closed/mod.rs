//! Mean values of closed and mixed networks, with open classes taken as Poisson streams.

mod approximate;
mod convolution;
mod lattice;
mod mva;
mod wide;

use super::network::Network;
use super::{Error, Method};
use lattice::Lattice;

/// The most steps of a method that was asked for by name: about ten seconds.
const MOST_STEPS: f64 = 1e10;
/// The most memory that an exact method may keep.
const MOST_BYTES: f64 = 1e9;

/// The means that a method found.
#[derive(Debug, Clone)]
pub struct Means {
    /// The method that found them; never `Auto`.
    pub method: Method,
    /// By class; 0 for an open one.
    pub throughput: Vec<f64>,
    /// By class and station: the mean time of a visit beyond its service time. Meaningless where saturated.
    pub delay: Vec<Vec<f64>>,
}

/// What an exact method costs. A step is about a nanosecond.
#[derive(Debug, Clone, Copy)]
struct Cost {
    steps: f64,
    bytes: f64,
}

/// Solves a network that has closed classes. `Auto` takes the best method that needs at most `budget` steps.
pub fn solve(network: &Network, method: Method, budget: f64) -> Result<Means, Error> {
    let linearizer_steps = approximate::linearizer_steps(network);
    let approximation =
        |budget| if linearizer_steps <= budget { Method::Linearizer } else { Method::Schweitzer };
    match method {
        Method::Schweitzer => Ok(approximate::schweitzer(network)),
        Method::Linearizer if linearizer_steps <= MOST_STEPS => Ok(approximate::linearizer(network)),
        Method::Linearizer => Err(Error::Refused {
            reason: format!("Linearizer would take too long on {} classes", network.streams.len()),
            instead: Method::Schweitzer,
        }),
        Method::Exact => exact(network, MOST_STEPS)
            .map_err(|reason| Error::Refused { reason, instead: approximation(MOST_STEPS) }),
        _ => exact(network, budget).or_else(|_| solve(network, approximation(budget), budget)),
    }
}

/// The exact means, or why not.
fn exact(network: &Network, budget: f64) -> Result<Means, String> {
    let lattice = Lattice::new(network)?;
    if lattice.stations.iter().any(|&station| !network.in_product_form(station)) {
        return Err(
            "closed classes visit a FCFS station whose service times differ or are not exponential, \
                    so there is no exact solution"
                .into(),
        );
    }
    let several_servers = lattice.stations.iter().any(|&station| lattice.shares_servers(network, station));
    let cost = if several_servers { convolution::cost(network, &lattice)? } else { mva::cost(&lattice) };
    if cost.steps > budget || cost.bytes > MOST_BYTES {
        return Err(format!(
            "an exact solution has to visit {:.1e} populations, which is too many",
            lattice.points()
        ));
    }
    let found =
        if several_servers { convolution::solve(network, &lattice) } else { mva::solve(network, &lattice) };
    Ok(lattice.into_means(network, &found))
}
