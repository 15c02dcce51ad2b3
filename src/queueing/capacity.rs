//! How far open traffic can grow: to saturation, to the knee, and within latency objectives.
//!
//! Closed classes slow down rather than saturate a station, so they bear on the last two only.

use super::layers::highest_pool_load;
use super::search::{Probe, crossing, peak};
use super::validate::{amount, quantile};
use super::{Discipline, Error, Latencies, Load, Model, Place};

/// The searches end within this share of the saturation rate.
const TOLERANCE: f64 = 1e-3;
/// The search for that rate itself ends within this share of it.
const POOL_TOLERANCE: f64 = 1e-7;

/// Which traffic grows. Bursts keep their shape and their timing as it does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Growth {
    /// The open class at this index, with the others unchanged. Rates are that class's.
    Class(usize),
    /// All open classes in proportion. Rates are their total.
    Mix,
}

/// A latency objective: a percentile of the response time must stay within a threshold.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Slo {
    /// The index of the class that it covers; `None` for all requests together.
    pub class: Option<usize>,
    /// Between 0 and 1.
    pub percentile: f64,
    /// In seconds.
    pub threshold: f64,
}

impl Slo {
    /// An objective for one class.
    pub fn class(class: usize, percentile: f64, threshold: f64) -> Self {
        Self { class: Some(class), percentile, threshold }
    }

    /// An objective for all requests together.
    pub fn overall(percentile: f64, threshold: f64) -> Self {
        Self { class: None, percentile, threshold }
    }

    /// The percentile that this objective is about. `None` when the model is unstable.
    pub fn latency(&self, latencies: &Latencies) -> Option<f64> {
        match self.class {
            Some(class) => latencies.percentile(class, self.percentile),
            None => latencies.overall_percentile(self.percentile),
        }
    }
}

pub(super) fn check_slos(model: &Model, slos: &[Slo]) -> Result<(), Error> {
    slos.iter().enumerate().try_for_each(|(index, slo)| {
        let known = slo.class.is_none_or(|class| class < model.classes.len());
        let class = if known { Ok(()) } else { Err("its class does not exist".into()) };
        let checked = class.and(quantile(slo.percentile)).and(amount("the threshold", slo.threshold));
        checked.map_err(|reason| Place::Slo(index).invalid(reason))
    })
}

impl Growth {
    /// Each class's part of the growing rate; `None` when there is nothing to grow.
    fn direction(self, model: &Model) -> Option<Vec<f64>> {
        let classes = 0..model.classes.len();
        match self {
            Self::Class(grown) => {
                model.arrival_rate(grown)?;
                Some(classes.map(|class| if class == grown { 1.0 } else { 0.0 }).collect())
            }
            Self::Mix => {
                let rates: Vec<f64> = classes.map(|class| model.arrival_rate(class).unwrap_or(0.0)).collect();
                let total: f64 = rates.iter().sum();
                (total > 0.0).then(|| rates.iter().map(|rate| rate / total).collect())
            }
        }
    }
}

impl Model {
    /// The same model with the growing traffic at this rate. With nothing to grow, it is unchanged.
    #[must_use]
    pub fn at_rate(&self, growth: Growth, rate: f64) -> Self {
        let mut model = self.clone();
        let Some(direction) = growth.direction(self) else { return model };
        let new_rate = |class: usize| match direction[class] {
            0.0 => self.arrival_rate(class).unwrap_or(0.0),
            part => part * rate,
        };
        let shares =
            self.classes.iter().enumerate().filter(|(_, class)| matches!(class.load, Load::Share { .. }));
        let stream: f64 = shares.map(|(class, _)| new_rate(class)).sum();
        model.mmpp = self
            .mmpp
            .as_ref()
            .map(|mmpp| if stream > 0.0 { mmpp.with_mean_rate(stream) } else { mmpp.clone() });
        for (index, class) in model.classes.iter_mut().enumerate() {
            match &mut class.load {
                Load::Open { rate } => *rate = new_rate(index),
                Load::Share { share } => *share = if stream > 0.0 { new_rate(index) / stream } else { 0.0 },
                Load::Closed { .. } => {}
            }
        }
        model
    }
}

/// The nominal capacity: the rate at which the growing traffic saturates a station or a pool.
///
/// It is 0 when other traffic already fills one that it needs. `None` when it needs no station that queues, or
/// when there is nothing to grow: a closed class, or a mix with no traffic.
pub fn saturation_rate(model: &Model, growth: Growth) -> Option<f64> {
    let direction = growth.direction(model)?;
    let queueing =
        model.stations.iter().enumerate().filter(|(_, station)| station.discipline != Discipline::Delay);
    let limits = queueing.filter_map(|(index, station)| {
        let (mut growing, mut fixed) = (0.0, 0.0);
        for (class, &part) in direction.iter().enumerate() {
            let demand = model.classes[class].demand(index);
            growing += part * demand;
            fixed += if part > 0.0 { 0.0 } else { model.arrival_rate(class).unwrap_or(0.0) * demand };
        }
        let capacity = station.servers * station.replicas * (1.0 - station.background);
        (growing > 0.0).then(|| (capacity - fixed).max(0.0) / growing)
    });
    let of_stations = limits.reduce(f64::min);
    if model.pools.is_empty() || model.validate().is_err() {
        return of_stations;
    }
    // No pool passes more than its slots would if nobody queued inside it.
    let of_slots = model.pools.iter().filter_map(|pool| {
        let held = |class: usize| {
            let stations = pool.stations.iter().filter(|&&station| pool.holds(class, station));
            stations.map(|&station| model.classes[class].demand(station)).sum::<f64>()
        };
        let growing: f64 = direction.iter().enumerate().map(|(class, part)| part * held(class)).sum();
        (growing > 0.0).then(|| pool.slots * pool.replicas / growing)
    });
    let Some(most) = of_slots.reduce(f64::min) else { return of_stations };
    let excess = |rate: f64| highest_pool_load(&model.at_rate(growth, rate)) - 1.0;
    let [idle, full] = [0.0, most.min(of_stations.unwrap_or(most))].map(|at| Probe { at, value: excess(at) });
    Some(match () {
        () if idle.value >= 0.0 => 0.0,
        () if full.value <= 0.0 => full.at,
        () => crossing(idle, full, POOL_TOLERANCE, excess),
    })
}

/// The knee: the rate at which the growing traffic's throughput over its mean response time peaks.
///
/// `None` where [`saturation_rate`] is, and for an invalid model.
pub fn knee_rate(model: &Model, growth: Growth) -> Option<f64> {
    model.validate().ok()?;
    let (limit, direction) = (saturation_rate(model, growth)?, growth.direction(model)?);
    let power = |rate: f64| -> Option<f64> {
        let latencies = Latencies::of(&model.at_rate(growth, rate)).ok()?;
        let growing = direction.iter().enumerate().filter(|&(_, &part)| part > 0.0);
        Some(rate / growing.map(|(class, part)| Some(part * latencies.mean(class)?)).sum::<Option<f64>>()?)
    };
    Some(peak(0.0, limit, TOLERANCE, |rate| power(rate).unwrap_or(0.0)))
}

/// The usable capacity: the highest rate of the growing traffic that meets every objective.
///
/// It is 0 when none does. `None` where [`saturation_rate`] is, and for an invalid model or objective.
///
/// ```
/// use loadline::queueing::*;
///
/// let server = Station::new("server", Discipline::Fcfs);
/// let model = Model::new(vec![server], vec![Class::open("all", 20.0, vec![Visit::new(0, 0.01)])]);
/// let near = |rate: Option<f64>, expected: f64| rate.is_some_and(|rate| (rate - expected).abs() < 0.3);
/// assert!(near(saturation_rate(&model, Growth::Mix), 100.0));
/// assert!(near(knee_rate(&model, Growth::Mix), 50.0));
/// assert!(near(usable_rate(&model, Growth::Mix, &[Slo::overall(0.95, 0.1)]), 70.0));
/// ```
pub fn usable_rate(model: &Model, growth: Growth, slos: &[Slo]) -> Option<f64> {
    model.validate().and_then(|()| check_slos(model, slos)).ok()?;
    let limit = saturation_rate(model, growth)?;
    // The inverse of a latency falls almost in a straight line with the rate, to 0 at saturation.
    let shortfall = |rate: f64| {
        let Ok(latencies) = Latencies::of(&model.at_rate(growth, rate)) else { return 1.0 };
        let each = slos
            .iter()
            .map(|slo| slo.latency(&latencies).map_or(1.0, |latency| 1.0 - slo.threshold / latency));
        each.fold(f64::NEG_INFINITY, f64::max)
    };
    let middle = Probe { at: 0.5 * limit, value: shortfall(0.5 * limit) };
    if middle.value <= 0.0 {
        return Some(crossing(middle, Probe { at: limit, value: 1.0 }, TOLERANCE, shortfall));
    }
    let idle = Probe { at: 1e-6 * limit, value: shortfall(1e-6 * limit) };
    Some(if idle.value > 0.0 { 0.0 } else { crossing(idle, middle, TOLERANCE, shortfall) })
}
