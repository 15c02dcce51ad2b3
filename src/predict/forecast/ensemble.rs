//! The forecast of all classes: their simple forecasters, combined with one set of weights and kept on record.
//!
//! Forecasts are scored in the load of the busiest resource, so a class counts as far as it costs. Another
//! resource, whose load comes from other classes, gets weights and errors that were not learned for it.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::class::{ByExpert, ClassForecaster, EXPERTS, FURTHEST, Habits, LEVEL};
use super::grid::{SUSTAINED_STEPS, TimeGrid, UNITS_IN_HORIZON};
use super::imm::Reach;
use super::path::Forecast;
use super::peaks::{PeakKind, PeakRecord};
use super::seasons::Seasons;
use super::step::{LinearLoad, MergedStep};
use super::usual::{Calendar, UsualRates};
use super::weights::{ExpertScores, LEADS};
use crate::predict::clock::LocalClock;
use crate::stats::{dot, mean};
use crate::window::Name;

/// Forecasts put on record in each horizon. More would only repeat the same errors.
const RECORDED_IN_HORIZON: f64 = 30.0;
/// Steps kept for the lines, to show, and to say how a class has grown: two horizons.
const TRAIL: usize = 2 * UNITS_IN_HORIZON as usize;
/// A class's earlier rate is the mean of this many steps.
const EARLIER_STEPS: usize = 8;
/// The quantiles of a normal distribution that lie one standard deviation from its mean.
const ONE_DEVIATION: [f64; 2] = [0.1587, 0.8413];

/// How a system's forecasts have turned out. It is stored, so a field added to it needs a default.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TrackRecord {
    /// The horizon and the scaling lead that it is for.
    leads: [f64; 2],
    /// When the last forecast was put on it.
    latest: Option<f64>,
    scores: ExpertScores,
    near: PeakRecord,
    far: PeakRecord,
    pub(super) scaling: PeakRecord,
}

impl TrackRecord {
    fn forget_awaited(&mut self) {
        self.scores.forget_awaited();
        [&mut self.near, &mut self.far, &mut self.scaling].into_iter().for_each(PeakRecord::forget_awaited);
    }
}

#[derive(Debug, Clone)]
pub struct Ensemble {
    pub grid: Arc<TimeGrid>,
    reaches: Vec<Reach>,
    classes: Vec<ClassForecaster>,
    /// The latest steps, oldest first.
    pub trail: VecDeque<Arc<MergedStep>>,
    pub record: TrackRecord,
}

impl Ensemble {
    /// `scaling_lead` is how far ahead replicas are planned. A record for other leads is dropped.
    pub fn new(grid: TimeGrid, scaling_lead: f64, mut record: TrackRecord) -> Self {
        let leads = [grid.horizon, scaling_lead];
        if record.leads[0] != grid.horizon {
            record = TrackRecord::default();
        } else if record.leads != leads {
            record.scaling = PeakRecord::default();
        }
        record.leads = leads;
        // The level is that of the middle of the latest step.
        let units =
            |ahead: f64| ((ahead + 0.5 * grid.step) / grid.unit).min(FURTHEST * UNITS_IN_HORIZON + 1.0);
        let reaches = grid.ahead.iter().map(|&ahead| Reach::new(units(ahead))).collect();
        Self { grid: Arc::new(grid), reaches, classes: Vec::new(), trail: VecDeque::new(), record }
    }

    /// Starts again with other classes. Their levels and trends follow from the window, which is to be read again.
    pub fn start_over(&mut self, habits: impl Iterator<Item = Habits>) {
        let class = |(column, habits)| ClassForecaster::new(column, self.grid.unit, habits);
        self.classes = habits.enumerate().map(class).collect();
        self.trail.clear();
        self.record.forget_awaited();
    }

    pub fn habits(&self) -> impl Iterator<Item = Habits> {
        self.classes.iter().map(ClassForecaster::habits)
    }

    /// A class with no history of its own borrows that of all requests, in proportion to its part of `rates`.
    pub fn read_seasons(&mut self, seasons: &Seasons, clock: &LocalClock, names: &[Name], rates: &[f64]) {
        let calendar = Calendar::new(seasons.slot(), 2.0 * self.grid.horizon, clock);
        let (total, all) = (seasons.total(), rates.iter().sum::<f64>().max(1e-12));
        for ((class, name), rate) in self.classes.iter_mut().zip(names).zip(rates) {
            class.usual = match seasons.class(name).filter(|own| own.has_a_day() || !total.has_a_day()) {
                Some(own) => UsualRates::of(own, 1.0, &calendar),
                None => UsualRates::of(total, class.level().unwrap_or(*rate) / all, &calendar),
            };
        }
    }

    /// Takes in a whole step, and scores the forecasts that were for it.
    pub fn update(&mut self, mut step: MergedStep) {
        step.usual = self.classes.iter_mut().map(|class| class.update(&step) as f32).collect();
        if step.seconds > 0.0 {
            self.record.near.observe(&step, PeakKind::Sustained);
            self.record.far.observe(&step, PeakKind::Sustained);
            self.record.scaling.observe(&step, PeakKind::Single);
        } else {
            self.record.forget_awaited();
        }
        if self.trail.len() == TRAIL {
            self.trail.pop_front();
        }
        self.trail.push_back(Arc::new(step));
        self.record.scores.observe(&self.trail);
    }

    /// Whether a forecast made at `now` would go on record.
    pub fn is_due(&self, now: f64) -> bool {
        let every = self.grid.horizon / RECORDED_IN_HORIZON - 0.5 * self.grid.step;
        self.record.latest.is_none_or(|latest| now > latest && now - latest >= every)
    }

    /// The forecast from `now`, which is put on record if one is due. `rates` stand in for classes with no step yet.
    pub fn forecast(
        &mut self,
        now: f64,
        unfinished: Option<&MergedStep>,
        rates: &[f64],
        load: &Arc<LinearLoad>,
    ) -> Forecast {
        let grid = self.grid.clone();
        let paths = self.classes.iter().zip(rates).map(|(class, &rate)| {
            let paths = class.paths(now, (&self.trail, unfinished), (&grid, &self.reaches));
            paths.unwrap_or_else(|| vec![[rate; EXPERTS]; grid.ahead.len()])
        });
        let mut paths: Vec<Vec<ByExpert>> = paths.collect();
        let last = grid.within(grid.near()).end - 1;
        let awake = std::array::from_fn(|expert| {
            paths.iter().any(|path| !path[last][expert].is_nan()) || expert == LEVEL
        });
        let weights = self.record.scores.weights(awake);

        let mut loads = vec![[load.intercept; EXPERTS]; grid.ahead.len()];
        let mut combined = vec![0.0; grid.ahead.len() * paths.len()];
        for (class, path) in paths.iter_mut().enumerate() {
            let slope = load.gradient.get(class).copied().unwrap_or(0.0);
            for (point, (experts, loads)) in path.iter_mut().zip(&mut loads).enumerate() {
                let level = experts[LEVEL];
                for (rate, load) in experts.iter_mut().zip(loads) {
                    *rate = if rate.is_nan() { level } else { *rate };
                    *load += slope * *rate;
                }
                combined[point * self.classes.len() + class] = dot(experts, &weights);
            }
        }
        let levels = || paths.iter().map(|path| path[0][LEVEL]);
        let forecast = Forecast {
            rates: combined,
            deviations: self.deviations(&loads, &weights),
            near_errors: self.record.near.errors.clone(),
            far_errors: self.record.far.errors.clone(),
            scaling_errors: self.record.scaling.errors.clone(),
            earlier: levels()
                .enumerate()
                .map(|(class, level)| self.earlier(class).unwrap_or(level))
                .collect(),
            scatter: self
                .classes
                .iter()
                .zip(levels())
                .map(|(class, level)| class.scatter(level, grid.step))
                .collect(),
            grid,
        };
        if self.is_due(now) {
            self.put_on_record(now, &forecast, &loads, awake, load);
        }
        forecast
    }

    fn put_on_record(
        &mut self,
        now: f64,
        forecast: &Forecast,
        loads: &[ByExpert],
        awake: [bool; EXPERTS],
        load: &Arc<LinearLoad>,
    ) {
        let (grid, record) = (&self.grid, &mut self.record);
        record.latest = Some(now);
        for point in LEADS.map(|lead| grid.within(lead * grid.horizon).end - 1) {
            let loads =
                std::array::from_fn(|expert| if awake[expert] { loads[point][expert] } else { f64::NAN });
            record.scores.expect(now + grid.ahead[point], loads, load);
        }
        let path = forecast.path(|rates| load.at(rates));
        let (sustained, lasting) = (grid.sustained(&path), (SUSTAINED_STEPS - 1) as f64 * grid.step);
        for (record, lead) in [(&mut record.near, grid.near()), (&mut record.far, grid.horizon)] {
            record.expect(now + lead.max(grid.step) + lasting, grid.peak(&sustained, lead), load);
        }
        let lead = record.leads[1].min(2.0 * grid.horizon).max(grid.step);
        record.scaling.expect(now + lead, grid.peak(&path, lead), load);
    }

    /// The spread of past errors, grown as that of a random walk, and the forecasters' present disagreement.
    fn deviations(&self, loads: &[ByExpert], weights: &ByExpert) -> Vec<f64> {
        let [low, high] = ONE_DEVIATION.map(|quantile| self.record.near.errors.quantile(quantile));
        let deviation = |(loads, ahead): (&ByExpert, &f64)| {
            let mean = dot(loads, weights);
            let disagreement =
                dot(&loads.map(|load| (load - mean) * (load - mean)), weights) / (mean * mean).max(1e-12);
            ((0.5 * (high - low)).powi(2) * ahead / self.grid.near() + disagreement.min(1.0)).sqrt()
        };
        loads.iter().zip(&self.grid.ahead).map(deviation).collect()
    }

    /// A class's mean rate over the first steps of the last horizon.
    fn earlier(&self, class: usize) -> Option<f64> {
        let since = self.trail.back()?.time - UNITS_IN_HORIZON * self.grid.unit;
        let steps = self.trail.range(self.trail.partition_point(|step| step.time < since)..);
        mean(steps.filter_map(|step| step.rate(class)).take(EARLIER_STEPS))
    }
}
