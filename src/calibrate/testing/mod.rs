//! Telemetry of simulated servers whose truth is known, for tests and benchmarks.
//!
//! ```text
//! let heavy = Traffic::new("heavy", 2.0, 0.16).rate(|time| 2.0 + time / 600.0);
//! let samples = Scenario::new([Traffic::new("light", 18.0, 0.01), heavy]).seed(3).samples(480);
//! ```

mod server;
pub mod study;

use std::rc::Rc;
use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::window::{Name, Sample};

/// The Unix time at which every scenario starts. Its functions take the seconds since then.
pub const START: f64 = 1_790_000_000.0;
/// The default buckets of the Prometheus clients.
pub const BUCKETS: [f64; 11] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];

type OverTime = Rc<dyn Fn(f64) -> f64>;

/// One class: Poisson arrivals, exponential service and no delay, unless set otherwise.
#[derive(Clone)]
pub struct Traffic {
    name: Name,
    rate: OverTime,
    demand: OverTime,
    delay: OverTime,
    scv: f64,
    jitter: f64,
    held: f64,
}

impl Traffic {
    pub fn new(name: &str, rate: f64, demand: f64) -> Self {
        Self {
            name: name.into(),
            rate: Rc::new(move |_| rate),
            demand: Rc::new(move |_| demand),
            delay: Rc::new(|_| 0.0),
            scv: 1.0,
            jitter: 0.0,
            held: 0.0,
        }
    }

    pub fn rate(self, rate: impl Fn(f64) -> f64 + 'static) -> Self {
        Self { rate: Rc::new(rate), ..self }
    }

    /// Multiplies the rate by a level between 0.4 and 1.6 that is drawn anew every `seconds`.
    pub fn varying(self, seconds: f64, seed: u64) -> Self {
        let rate = self.rate.clone();
        self.rate(move |time| rate(time) * (0.4 + 1.2 * draw(seed, (time / seconds) as u64)))
    }

    /// Multiplies the demand by `factor` from `time` on.
    pub fn deploy(self, time: f64, factor: f64) -> Self {
        let demand = self.demand.clone();
        Self { demand: Rc::new(move |now| demand(now) * if now < time { 1.0 } else { factor }), ..self }
    }

    /// A wait outside the server, after the service.
    pub fn delay(self, delay: impl Fn(f64) -> f64 + 'static) -> Self {
        Self { delay: Rc::new(delay), ..self }
    }

    /// The squared coefficient of variation of the delay.
    pub fn jitter(self, jitter: f64) -> Self {
        Self { jitter, ..self }
    }

    /// The mean time for which it holds one of the scenario's [slots](Scenario::slots), between the service and the delay.
    pub fn holds(self, held: f64) -> Self {
        Self { held, ..self }
    }

    pub fn scv(self, scv: f64) -> Self {
        Self { scv, ..self }
    }
}

/// A number between 0 and 1 that depends only on its arguments.
pub fn draw(seed: u64, index: u64) -> f64 {
    Xoshiro256PlusPlus::seed_from_u64(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ index).random()
}

/// What a scenario reports of response times.
#[derive(Debug, Clone, PartialEq)]
pub enum Timer {
    None,
    Mean,
    Histogram(Arc<[f64]>),
}

/// What a scenario reports of its slots, as the resource `pool`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum SlotMetric {
    None,
    Counter,
    Gauge,
}

/// A resource named `cpu` and its traffic. By default: one shared core with 2% of background, sampled
/// every 15 s, with mean response times.
#[derive(Clone)]
pub struct Scenario {
    classes: Vec<Traffic>,
    interval: f64,
    servers: u32,
    first_come: bool,
    background: OverTime,
    background_yields: bool,
    drift: f64,
    ceiling: f64,
    timer: Timer,
    counts_arrivals: bool,
    slots: (u32, SlotMetric),
    cost_slope: f64,
    seed: u64,
}

impl Scenario {
    pub fn new(classes: impl IntoIterator<Item = Traffic>) -> Self {
        Self {
            classes: classes.into_iter().collect(),
            interval: 15.0,
            servers: 1,
            first_come: false,
            background: Rc::new(|_| 0.02),
            background_yields: false,
            drift: 0.0,
            ceiling: 1.0,
            timer: Timer::Mean,
            counts_arrivals: false,
            slots: (1, SlotMetric::None),
            cost_slope: 0.0,
            seed: 1,
        }
    }

    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    pub fn interval(self, interval: f64) -> Self {
        Self { interval, ..self }
    }

    pub fn servers(self, servers: u32) -> Self {
        Self { servers, ..self }
    }

    pub fn first_come(self) -> Self {
        Self { first_come: true, ..self }
    }

    /// The share of the capacity that other work takes.
    pub fn background(self, share: impl Fn(f64) -> f64 + 'static) -> Self {
        Self { background: Rc::new(share), ..self }
    }

    /// The background runs only in idle time, and so slows no request.
    pub fn background_yields(self) -> Self {
        Self { background_yields: true, ..self }
    }

    /// All demands drift by this relative standard deviation, from minute to minute.
    pub fn drift(self, drift: f64) -> Self {
        Self { drift, ..self }
    }

    /// The highest utilization that the process can reach.
    pub fn ceiling(self, ceiling: f64) -> Self {
        Self { ceiling, ..self }
    }

    /// Slots that requests wait for in line: a lock or a pool.
    pub fn slots(self, slots: u32, metric: SlotMetric) -> Self {
        Self { slots: (slots, metric), ..self }
    }

    /// All demands are multiplied by `1 + slope × load`.
    pub fn cost_slope(self, cost_slope: f64) -> Self {
        Self { cost_slope, ..self }
    }

    pub fn timer(self, timer: Timer) -> Self {
        Self { timer, ..self }
    }

    pub fn histograms(self) -> Self {
        self.timer(Timer::Histogram(BUCKETS.into()))
    }

    /// Samples carry the rate of arrivals as well as that of completions.
    pub fn counts_arrivals(self) -> Self {
        Self { counts_arrivals: true, ..self }
    }

    pub fn samples(&self, count: usize) -> Vec<Sample> {
        let mut server = server::Server::new(self);
        (0..count).map(|_| server.next_sample()).collect()
    }
}
