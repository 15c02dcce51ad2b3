//! How to solve a model.

use std::fmt;

use super::Slo;

/// A way to solve a model.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Method {
    /// Exact while that applies and is cheap, and otherwise the best approximation that is.
    #[default]
    Auto,
    /// Exact means, or a refusal.
    Exact,
    /// The Bard–Schweitzer approximation for closed classes: the fastest.
    Schweitzer,
    /// Chandy and Neuse's Linearizer for closed classes: slower than Bard–Schweitzer, and much closer.
    Linearizer,
    /// A seeded discrete-event simulation, with confidence intervals.
    Simulation,
}

impl fmt::Display for Method {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Auto => "auto",
            Self::Exact => "exact",
            Self::Schweitzer => "schweitzer",
            Self::Linearizer => "linearizer",
            Self::Simulation => "simulation",
        })
    }
}

/// What [`solve`](super::solve) does, beyond the model.
///
/// ```
/// use loadline::queueing::{Method, Options, Slo};
///
/// let mut options = Options::new(Method::Linearizer);
/// options.capacities = true;
/// options.slos.push(Slo::overall(0.95, 0.5));
/// ```
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The method.
    pub method: Method,
    /// Whether to search for the knee and the usable rate of each open class and of the whole mix. Off by default.
    pub capacities: bool,
    /// Objectives to judge, and that the usable rates must meet. None by default.
    pub slos: Vec<Slo>,
    /// The seed of a simulation.
    pub seed: u64,
    /// How many requests a simulation measures.
    pub requests: u64,
}

impl Options {
    /// The default options, with this method.
    pub fn new(method: Method) -> Self {
        Self { method, capacities: false, slos: Vec::new(), seed: 1, requests: 1_000_000 }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new(Method::Auto)
    }
}
