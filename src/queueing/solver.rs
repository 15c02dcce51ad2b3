//! Choosing a method, and saying what it can and cannot do for a model.

use super::capacity::check_slos;
use super::network::Network;
use super::tabulate::{Measures, Provenance, tabulate};
use super::{Error, Latencies, Method, Model, Options, Solution, simulation};

/// Solves a model for every index.
pub fn solve(model: &Model, options: &Options) -> Result<Solution, Error> {
    let latencies = Latencies::of(model)?;
    check_slos(model, &options.slos)?;
    let provenance =
        Provenance { method: "Bard–Schweitzer".into(), exact: false, percentiles_exact: false, notes: Vec::new() };
    if options.method == Method::Simulation {
        let network = Network::new(model);
        return Ok(tabulate(model, &network, options, &simulation::run(&network, options)?, provenance));
    }
    Ok(tabulate(model, &latencies.network, options, &latencies, provenance))
}

impl Measures for Latencies {
    fn throughput(&self, class: usize) -> f64 {
        self.throughput(class).unwrap_or(0.0)
    }

    fn residence(&self, class: usize, station: usize) -> Option<f64> {
        self.residence(class, station)
    }

    fn percentile(&self, class: Option<usize>, quantile: f64) -> Option<f64> {
        class.map_or_else(|| self.overall_percentile(quantile), |class| self.percentile(class, quantile))
    }

    fn exceeds(&self, class: Option<usize>, time: f64) -> Option<f64> {
        class.map_or_else(|| self.overall_exceeds(time), |class| self.exceeds(class, time))
    }
}
