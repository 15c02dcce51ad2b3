//! The forecast of all classes of one system.

use std::collections::VecDeque;
use std::sync::Arc;

use super::class::{ClassForecaster, Habits, Measurement, UNITS_IN_HORIZON};
use super::imm::Reach;
use super::path::{Forecast, Path};
use super::profile::{self, SeasonalProfile};
use super::seasons::{SLOTS_A_DAY, Seasons};
use super::steps::{Columns, MergedStep};
use crate::calibrate::Calibration;
use crate::predict::settings::Settings;
use crate::window::{Name, Row, Sample, Window};

/// Times forecast within each horizon.
const POINTS: usize = 12;
/// With a window much shorter than the horizon, a trend is carried this many units and no further.
const LONGEST_TREND: f64 = 2.0 * UNITS_IN_HORIZON + 1.0;
/// Steps kept to show, and to say how a class has grown.
const TRAIL: usize = 120;

#[derive(Debug, Clone)]
struct ClassState {
    track: ClassForecaster,
    season: SeasonalProfile,
    weekly_share: Option<f64>,
}

/// Forecasts the classes of one system.
#[derive(Debug, Clone)]
pub struct Forecaster {
    /// A sixtieth of the horizon, or of the window if that is shorter, in seconds.
    unit: f64,
    interval: f64,
    horizon: f64,
    most_seasons: usize,
    ahead: Vec<f64>,
    reaches: Vec<Reach>,
    seasons: Seasons,
    /// The slot that the classes' seasons start from.
    profiled: Option<i64>,
    columns: Columns,
    classes: Vec<ClassState>,
    /// Those of an earlier run, until the classes are known.
    inherited: Vec<(Name, Habits)>,
    correlation: f64,
    /// The first row that is in no finished step.
    next_row: u64,
    trail: VecDeque<Arc<MergedStep>>,
}

impl Forecaster {
    pub fn new(settings: &Settings, seasons: Seasons, inherited: Vec<(Name, Habits)>) -> Self {
        let unit = settings.horizon.min(settings.window) / UNITS_IN_HORIZON;
        // Where the trend ends before the horizon does, its times come first and the horizon's take over.
        let grid = |span: f64| (0..=2 * POINTS).map(move |point| span * point as f64 / POINTS as f64);
        let trend = UNITS_IN_HORIZON * unit;
        let ahead: Vec<f64> =
            grid(trend).chain(grid(settings.horizon).filter(|&time| time > 2.01 * trend)).collect();
        // The level is that of the middle of the latest step.
        let lag = 0.5 * settings.interval.max(unit);
        Self {
            unit,
            interval: settings.interval,
            horizon: settings.horizon,
            most_seasons: settings.max_classes.saturating_add(4),
            reaches: ahead
                .iter()
                .map(|ahead| Reach::new(((ahead + lag) / unit).min(LONGEST_TREND)))
                .collect(),
            ahead,
            seasons,
            profiled: None,
            columns: Columns::default(),
            classes: Vec::new(),
            inherited,
            correlation: 0.5,
            next_row: 0,
            trail: VecDeque::new(),
        }
    }

    pub fn observe(&mut self, sample: &Sample) {
        self.seasons.observe(sample, self.most_seasons);
    }

    pub fn seasons(&self) -> &Seasons {
        &self.seasons
    }

    pub fn columns(&self) -> &Columns {
        &self.columns
    }

    /// The latest steps, oldest first.
    pub fn trail(&self) -> Vec<Arc<MergedStep>> {
        self.trail.iter().cloned().collect()
    }

    pub fn habits(&self) -> Vec<(Name, Habits)> {
        let learned =
            self.columns.classes.iter().cloned().zip(self.classes.iter().map(|class| class.track.habits()));
        learned.chain(self.inherited.iter().cloned()).collect()
    }

    /// Takes in the window's new rows, and forecasts the calibration's classes.
    pub fn forecast(&mut self, window: &Window, calibration: &Calibration) -> Forecast {
        let columns = Columns::of(calibration);
        if columns != self.columns {
            self.start_over(columns);
        }
        if self.profiled != Some(self.seasons.slot()) {
            self.read_seasons();
        }
        let unfinished = self.catch_up(window);
        let classes =
            self.classes.iter().zip(&calibration.classes).enumerate().map(|(index, (class, fit))| {
                let unfinished = unfinished.as_ref().and_then(|step| measurement(step, index));
                class.track.path(unfinished, &class.season, &self.ahead, &self.reaches).unwrap_or_else(|| {
                    Path {
                        values: vec![fit.rate; self.ahead.len()],
                        deviations: vec![0.0; self.ahead.len()],
                        scatter: 0.0,
                    }
                })
            });
        let classes: Vec<Path> = classes.collect();
        let earlier =
            classes.iter().enumerate().map(|(index, path)| self.earlier(index).unwrap_or(path.values[0]));
        Forecast {
            ahead: self.ahead.clone(),
            within_horizon: self.ahead.partition_point(|&time| time <= 1.001 * self.horizon),
            earlier: earlier.collect(),
            classes,
            correlation: self.correlation.clamp(0.3, 1.0),
        }
    }

    /// Levels and trends follow from the window, so other classes only need it read again.
    fn start_over(&mut self, columns: Columns) {
        let habits = self.habits();
        let class = |name: &Name| {
            let known = habits.iter().find(|(known, _)| known == name).map(|&(_, habits)| habits);
            ClassState {
                track: ClassForecaster::new(self.unit, known.unwrap_or_default()),
                season: SeasonalProfile::default(),
                weekly_share: None,
            }
        };
        self.classes = columns.classes.iter().map(class).collect();
        let named = columns.classes.iter().enumerate().filter(|&(index, _)| Some(index) != columns.rest);
        self.seasons.keep(&named.map(|(_, name)| name.clone()).collect::<Vec<_>>(), self.most_seasons);
        (self.columns, self.profiled, self.next_row) = (columns, None, 0);
        self.inherited.clear();
        self.trail.clear();
    }

    /// A class with no history of its own borrows the shape of all requests.
    fn read_seasons(&mut self) {
        let slot = self.seasons.slot();
        let same_day =
            self.profiled.replace(slot).map(|before| before / SLOTS_A_DAY) == Some(slot / SLOTS_A_DAY);
        let seconds = self.ahead.last().copied().unwrap_or_default();
        for (class, name) in self.classes.iter_mut().zip(&self.columns.classes) {
            let own = self.seasons.class(name).filter(|past| past.has_a_day());
            let Some(past) = own.or(Some(self.seasons.total()).filter(|past| past.has_a_day())) else {
                class.season = SeasonalProfile::default();
                continue;
            };
            let weekly =
                class.weekly_share.filter(|_| same_day).unwrap_or_else(|| profile::weekly_share(past));
            let profile = SeasonalProfile::of(past, seconds, weekly);
            (class.season, class.weekly_share) =
                (if own.is_some() { profile } else { profile.shape() }, Some(weekly));
        }
    }

    /// Finishes every step that the window completes, and returns the one in progress.
    fn catch_up(&mut self, window: &Window) -> Option<MergedStep> {
        let first = window.rows().partition_point(|row| row.number < self.next_row);
        let mut rows: Vec<Row> = Vec::new();
        for &row in window.rows().range(first..) {
            if rows.last().is_some_and(|last| row.time - row.duration - last.time > self.unit) {
                self.finish(window, &mut rows);
            }
            rows.push(row);
            if row.time - rows[0].time + rows[0].duration >= self.unit - 0.5 * self.interval {
                self.finish(window, &mut rows);
            }
        }
        self.columns.step(window, &rows)
    }

    fn finish(&mut self, window: &Window, rows: &mut Vec<Row>) {
        let (Some(step), Some(last)) = (self.columns.step(window, rows), rows.last()) else { return };
        self.next_row = last.number + 1;
        rows.clear();
        let errors = self.classes.iter_mut().enumerate().filter_map(|(index, class)| {
            let measurement = measurement(&step, index)?;
            Some(class.track.update(measurement, &class.season).clamp(-3.0, 3.0))
        });
        let (count, sum, squares) = errors.fold((0.0, 0.0, 0.0), |(count, sum, squares), error| {
            (count + 1.0, sum + error, squares + error * error)
        });
        let together = (sum * sum - squares) / (count * (count - 1.0));
        if together.is_finite() {
            self.correlation += (together - self.correlation) / TRAIL as f64;
        }
        if self.trail.len() == TRAIL {
            self.trail.pop_front();
        }
        self.trail.push_back(Arc::new(step));
    }

    /// A class's mean rate over the first steps of the last horizon.
    fn earlier(&self, class: usize) -> Option<f64> {
        let since = self.trail.back()?.time - UNITS_IN_HORIZON * self.unit;
        let steps = self.trail.range(self.trail.partition_point(|step| step.time < since)..);
        let rates: Vec<f64> =
            steps.filter_map(|step| measurement(step, class)).take(8).map(|step| step.rate).collect();
        (!rates.is_empty()).then(|| rates.iter().sum::<f64>() / rates.len() as f64)
    }
}

fn measurement(step: &MergedStep, class: usize) -> Option<Measurement> {
    let rate = f64::from(*step.rates.get(class)?);
    let time = step.time - 0.5 * step.seconds;
    (rate.is_finite() && step.seconds > 0.0).then_some(Measurement { time, seconds: step.seconds, rate })
}
