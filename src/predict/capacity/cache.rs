//! Results that are costly to work out, kept until what they rest on has moved.
//!
//! Age is counted in assessments, so a replay refreshes at the same moments as the daemon did.

use super::operating_point::OperatingPoint;
use crate::calibrate::ClassFit;
use crate::queueing::Discipline;

/// How long a result holds.
#[derive(Debug, Clone, Copy)]
pub struct Patience {
    /// How far any one input may move, as a share of it.
    tolerance: f64,
    /// Uses after which it is worked out again, whatever has moved.
    oldest: u32,
}

/// For what decides an alert or a number of replicas.
pub const STRICT: Patience = Patience { tolerance: 0.05, oldest: 30 };
/// For what is adjusted to the present load each time that it is used.
pub const LENIENT: Patience = Patience { tolerance: 0.15, oldest: 60 };

#[derive(Debug, Clone)]
pub struct Cached<T>(Option<CacheEntry<T>>);

#[derive(Debug, Clone)]
struct CacheEntry<T> {
    inputs: Vec<f64>,
    age: u32,
    value: T,
}

impl<T> Default for Cached<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: Clone> Cached<T> {
    pub fn get(&mut self, patience: Patience, inputs: Vec<f64>, work_out: impl FnOnce() -> T) -> T {
        let near = |(a, b): (&f64, &f64)| (a - b).abs() <= patience.tolerance * a.abs().max(b.abs());
        let holds = |entry: &CacheEntry<T>| {
            entry.age < patience.oldest
                && entry.inputs.len() == inputs.len()
                && entry.inputs.iter().zip(&inputs).all(near)
        };
        let kept = self.0.take().filter(holds);
        let entry = self.0.insert(kept.unwrap_or_else(|| CacheEntry { inputs, age: 0, value: work_out() }));
        entry.age += 1;
        entry.value.clone()
    }
}

/// What response times at a given load rest on: the capacities, the order of service, the size and variability
/// of the work, and the bursts. `classes` are those whose own response times matter; `None` is all requests.
pub fn shape(point: &OperatingPoint, classes: impl IntoIterator<Item = Option<usize>>) -> Vec<f64> {
    let calibration = &point.calibration;
    let mmpp = &calibration.arrivals.mmpp;
    let spread: f64 =
        mmpp.rates().iter().zip(mmpp.stationary()).map(|(rate, share)| share * rate * rate).sum();
    let mut inputs = vec![mmpp.rates().len() as f64, spread / mmpp.mean_rate().powi(2).max(1e-12)];
    // Size and variability matter less than load does, so their square roots are what must hold still.
    for (index, resource) in calibration.resources.iter().enumerate() {
        let loads = point.class_loads(index);
        let size = weighted_mean(&loads, resource.demands.iter().map(|demand| demand.value));
        let scv = weighted_mean(&loads, calibration.classes.iter().map(|class| class.scv));
        let first_come = f64::from(resource.discipline == Discipline::Fcfs);
        inputs.extend([resource.load_per_work(), 1.0 - resource.other_load(), first_come]);
        inputs.extend([size.sqrt(), (1.0 + scv).sqrt()]);
    }
    for class in classes {
        let of = |figure: fn(&ClassFit) -> f64| match class {
            Some(class) => figure(&calibration.classes[class]),
            None => weighted_mean(&point.rates, calibration.classes.iter().map(figure)),
        };
        let work: f64 = point.resources().map(|resource| point.mean_demand(class, resource).max(0.0)).sum();
        let variability = [of(|class| class.scv), of(|class| class.delay_scv)].map(|scv| (1.0 + scv).sqrt());
        inputs.push(of(|class| class.delay) + work);
        inputs.extend(variability);
    }
    inputs.extend(calibration.classes.iter().filter_map(|class| Some(class.closed?.population)));
    inputs
}

fn weighted_mean(weights: &[f64], values: impl Iterator<Item = f64>) -> f64 {
    let sum: f64 = weights.iter().zip(values).map(|(weight, value)| weight * value).sum();
    sum / weights.iter().sum::<f64>().max(1e-12)
}

/// What response times rest on: the [`shape`], and the room left at each resource.
pub fn state(point: &OperatingPoint, classes: impl IntoIterator<Item = Option<usize>>) -> Vec<f64> {
    let rooms = point.resources().map(|resource| (1.0 - point.load(resource).value).max(0.0));
    shape(point, classes).into_iter().chain(rooms).collect()
}
