//! Results that are costly to work out, kept until what they rest on has moved.
//!
//! Age is counted in assessments, so a replay refreshes at the same moments as the daemon did.

use super::Situation;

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
pub struct Cached<T>(Option<Entry<T>>);

#[derive(Debug, Clone)]
struct Entry<T> {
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
        let holds = |entry: &Entry<T>| {
            entry.age < patience.oldest
                && entry.inputs.len() == inputs.len()
                && entry.inputs.iter().zip(&inputs).all(near)
        };
        let kept = self.0.take().filter(holds);
        let entry = self.0.insert(kept.unwrap_or_else(|| Entry { inputs, age: 0, value: work_out() }));
        entry.age += 1;
        entry.value.clone()
    }
}

/// What response times at a given load rest on: the capacities, the size of the work, and the bursts.
pub fn shape(situation: &Situation) -> Vec<f64> {
    let calibration = &situation.calibration;
    let mmpp = &calibration.arrivals.mmpp;
    let spread: f64 =
        mmpp.rates().iter().zip(mmpp.stationary()).map(|(rate, share)| share * rate * rate).sum();
    let delay: f64 = calibration.classes.iter().map(|class| class.delay).sum();
    let mut inputs = vec![mmpp.rates().len() as f64, spread / mmpp.mean_rate().powi(2).max(1e-12)];
    let mut time = delay;
    for (index, resource) in calibration.resources.iter().enumerate() {
        let loads = situation.class_loads(index);
        let sizes: f64 = loads.iter().zip(&resource.demands).map(|(load, demand)| load * demand.value).sum();
        // Size matters less than load does, so its square root is what must hold still.
        let size = sizes / loads.iter().sum::<f64>().max(1e-12);
        time += size;
        inputs.extend([resource.load_per_work(), size.sqrt(), 1.0 - resource.background]);
    }
    inputs.push(time.sqrt());
    inputs.extend(calibration.classes.iter().filter_map(|class| Some(class.closed?.population)));
    inputs
}

/// What response times rest on: the [`shape`], and the room left at each resource.
pub fn state(situation: &Situation) -> Vec<f64> {
    let rooms = situation.resources().map(|resource| (1.0 - situation.load(resource).value).max(0.0));
    shape(situation).into_iter().chain(rooms).collect()
}
