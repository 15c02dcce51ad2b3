//! The fitted constants of the corrections for stations in series (`latency/tandem.rs`).
//!
//! They were fitted to about 670 simulated open models of two and three stations, at loads of 30 to 85%, to bring each
//! class's mean and percentiles close to the simulator's. `cargo bench --features internals --bench accuracy -- refit`
//! fits them again from these values: it simulates random models of those kinds, and runs a compass search on the mean
//! squared log-ratio of the figures. It prints the error on models that the search did not see, before and after.

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Tuning {
    /// How fast time spent between two stations weakens their link, for each service time of the second.
    pub scattering: f64,
    /// The weight of the evening-out by a FCFS station, and its exponent on the ratio of the two utilizations.
    pub evening: f64,
    pub evening_exponent: f64,
    /// The ratio of the two idle shares at which that effect is halved, and how sharply it falls there.
    pub reach: f64,
    pub reach_exponent: f64,
    /// The exponent on the share of the delay that is not due to bursts.
    pub burst_exponent: f64,
    /// A convoy's size in services: for each unit of covariance, of a class's shortness, and of their product.
    pub convoy: [f64; 3],
    /// The share of the requests that waited at the first station which meet a convoy at the second.
    pub convoyed_share: f64,
    /// The correlation of two delays: for each unit of correlation of the services, and of their regularity.
    pub correlation_after_fcfs: [f64; 2],
    /// The same after a shared station: in any case, and for each unit of regularity.
    pub correlation_after_sharing: [f64; 2],
}

impl Tuning {
    pub const FITTED: Self = Self {
        scattering: 1.3,
        evening: 1.4,
        evening_exponent: 1.5,
        reach: 1.8,
        reach_exponent: 2.5,
        burst_exponent: 0.1,
        convoy: [2.2, 0.65, 1.25],
        convoyed_share: 0.8,
        correlation_after_fcfs: [1.6, 0.9],
        correlation_after_sharing: [0.13, 3.0],
    };
}
