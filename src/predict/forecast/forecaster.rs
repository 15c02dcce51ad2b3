//! Follows one system's window: merges its rows into steps, keeps its seasons, and forecasts its classes.

use std::sync::Arc;

use super::class::Habits;
use super::columns::Columns;
use super::ensemble::{Ensemble, TrackRecord};
use super::grid::TimeGrid;
use super::path::Forecast;
use super::precedent::Precedent;
use super::seasons::Seasons;
use super::step::{LinearLoad, MergedStep};
use crate::calibrate::Calibration;
use crate::predict::clock::LocalClock;
use crate::predict::settings::Settings;
use crate::window::{Name, Row, Sample, Window};

/// Seasons are kept for this many classes beyond `max_classes`, so that one which comes and goes keeps its own.
const SPARE_SEASONS: usize = 4;

#[derive(Debug, Clone)]
pub struct Forecaster {
    ensemble: Ensemble,
    interval: f64,
    clock: LocalClock,
    most_seasons: usize,
    seasons: Seasons,
    /// The slot in which the seasons were last read.
    read_in: Option<i64>,
    columns: Columns,
    /// Those of an earlier run, until the classes are known.
    inherited: Vec<(Name, Habits)>,
    /// The first row that is in no finished step.
    next_row: u64,
}

impl Forecaster {
    pub fn new(
        settings: &Settings,
        seasons: Seasons,
        inherited: Vec<(Name, Habits)>,
        record: TrackRecord,
    ) -> Self {
        let grid = TimeGrid::new(settings.horizon, settings.window, settings.interval);
        Self {
            ensemble: Ensemble::new(grid, settings.scaling_lead(), record),
            interval: settings.interval,
            clock: settings.clock.clone(),
            most_seasons: settings.max_classes.saturating_add(SPARE_SEASONS),
            seasons,
            read_in: None,
            columns: Columns::default(),
            inherited,
            next_row: 0,
        }
    }

    pub fn observe(&mut self, sample: &Sample) {
        self.seasons.observe(sample, self.most_seasons, &self.clock);
    }

    pub fn seasons(&self) -> &Seasons {
        &self.seasons
    }

    pub fn columns(&self) -> &Columns {
        &self.columns
    }

    pub fn record(&self) -> &TrackRecord {
        &self.ensemble.record
    }

    /// The latest steps, oldest first.
    pub fn trail(&self) -> Vec<Arc<MergedStep>> {
        self.ensemble.trail.iter().cloned().collect()
    }

    pub fn habits(&self) -> Vec<(Name, Habits)> {
        let learned = self.columns.classes.iter().cloned().zip(self.ensemble.habits());
        learned.chain(self.inherited.iter().cloned()).collect()
    }

    /// Takes in the window's new rows, and forecasts the calibration's classes. `load` is the busiest resource's.
    pub fn forecast(&mut self, window: &Window, calibration: &Calibration, load: LinearLoad) -> Forecast {
        let columns = Columns::of(calibration);
        if columns != self.columns {
            self.start_over(columns);
        }
        let rates: Vec<f64> = calibration.classes.iter().map(|class| class.rate).collect();
        if self.read_in.replace(self.seasons.slot()) != Some(self.seasons.slot()) {
            self.ensemble.read_seasons(&self.seasons, &self.clock, &self.columns.classes, &rates);
        }
        let (load, now) = (Arc::new(load), window.latest().map_or(0.0, |row| row.time));
        let (finished, unfinished) = self.new_steps(window);
        for step in finished {
            let time = step.time;
            self.ensemble.update(step);
            // Steps between assessments are forecast from too, so that a window just read gives a first record.
            if time < now && self.ensemble.is_due(time) {
                self.ensemble.forecast(time, None, &rates, &load);
            }
        }
        self.ensemble.forecast(now, unfinished.as_ref(), &rates, &load)
    }

    /// The last `span` seconds as one step.
    pub fn latest(&self, window: &Window, span: f64) -> Option<MergedStep> {
        let mut rows: Vec<Row> = window.last(span).collect();
        rows.reverse();
        self.columns.step(window, &rows)
    }

    /// Leaves the forecasts that are now awaited out of the errors that replicas are planned by.
    pub fn forget_scaling_forecasts(&mut self) {
        self.ensemble.record.scaling.forget_awaited();
    }

    /// When a class has risen before as `forecast` expects it to by one of its points.
    pub fn precedent(&self, forecast: &Forecast, class: usize, point: usize) -> Option<Precedent> {
        let now = self.ensemble.trail.back()?.time - 0.5 * forecast.grid.step;
        let rates = [*forecast.rates(0).get(class)?, *forecast.rates(point).get(class)?];
        let history = self.seasons.class(self.columns.classes.get(class)?)?;
        Precedent::of(history, &self.clock, [now, now + forecast.grid.ahead[point]], rates)
    }

    fn start_over(&mut self, columns: Columns) {
        let habits = self.habits();
        let known = |name: &Name| habits.iter().find(|(known, _)| known == name).map(|&(_, habits)| habits);
        self.ensemble.start_over(columns.classes.iter().map(|name| known(name).unwrap_or_default()));
        let named = columns.classes.iter().enumerate().filter(|&(index, _)| Some(index) != columns.rest);
        self.seasons.keep(&named.map(|(_, name)| name.clone()).collect::<Vec<_>>(), self.most_seasons);
        (self.columns, self.read_in, self.next_row) = (columns, None, 0);
        self.inherited.clear();
    }

    /// The steps that the window's new rows complete, and the one in progress.
    fn new_steps(&mut self, window: &Window) -> (Vec<MergedStep>, Option<MergedStep>) {
        let first = window.rows().partition_point(|row| row.number < self.next_row);
        let (unit, mut rows, mut steps) = (self.ensemble.grid.unit, Vec::<Row>::new(), Vec::new());
        let mut finish = |rows: &mut Vec<Row>| {
            steps.extend(self.columns.step(window, rows));
            self.next_row = rows.drain(..).next_back().map_or(self.next_row, |last| last.number + 1);
        };
        for &row in window.rows().range(first..) {
            if rows.last().is_some_and(|last| row.time - row.duration - last.time > unit) {
                finish(&mut rows);
            }
            rows.push(row);
            if row.time - rows[0].time + rows[0].duration >= unit - 0.5 * self.interval {
                finish(&mut rows);
            }
        }
        (steps, self.columns.step(window, &rows))
    }
}
