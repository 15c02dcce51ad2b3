//! One resource's regression, in the two strata of a split-plot design.
//!
//! A row's work is `(Σ (θ_c + s δ_c) x_c + θ_b + s δ_b) × (1 + speed + drift + noise)`, where `x_c` is a class's rate, `b` the
//! background, and `s` the release's share of the row. Every term is divided by the row's expected work, so that
//! the errors are relative and add up.
//!
//! *Within* a few blocks of one replica, speed and drift cancel, and chance changes of the mix tell the classes
//! apart. *Between* periods and releases, the means give the size of the change, with errors that [`super::noise`]
//! models.

use std::collections::BTreeMap;

use super::sides::Row;
use crate::stats::{self, Information, TINY, add_scaled, dot};

/// The blocks of one replica that are compared with each other.
const CELL_BLOCKS: f64 = 8.0;
/// The release's time is cut into this many periods. The baseline's grow by this factor with their distance from it.
const PERIODS: f64 = 12.0;
const PERIOD_GROWTH: f64 = 1.25;
/// The requests over which an Express service's extra cost was seen to fall to 1/e, from over 100% at its start.
const COMPILED_AFTER: f64 = 2000.0;
/// A row is expected to do at least this share of the usual work, which bounds its weight.
const LEAST_WORK: f64 = 0.03;

/// The places of the unknowns. Costs are in shares of the usual work: one for each class, then the background.
#[derive(Debug, Clone, Copy)]
pub struct Unknowns {
    pub classes: usize,
}

impl Unknowns {
    pub fn background(self) -> usize {
        self.classes
    }

    /// The elasticity of a request's cost to the load.
    pub fn curvature(self) -> usize {
        self.classes + 1
    }

    /// The same within cells, where requests and work that are read at different moments mimic it.
    pub fn attenuation(self) -> usize {
        self.classes + 2
    }

    /// What is left of the release's warm-up: a quick part and a slow one.
    pub fn warm_up(self) -> std::ops::Range<usize> {
        self.classes + 3..self.classes + 5
    }

    /// The same within cells, where a replica's own drift mimics it.
    pub fn cooling(self) -> std::ops::Range<usize> {
        self.classes + 5..self.classes + 7
    }

    /// The extra cost of code that a JIT compiler has not reached yet. It goes by requests, and is the same for both releases.
    pub fn uncompiled(self) -> usize {
        self.classes + 7
    }

    /// The changes δ, in the order of the costs.
    pub fn changes(self) -> std::ops::Range<usize> {
        self.classes + 8..2 * self.classes + 9
    }

    pub fn count(self) -> usize {
        self.changes().end
    }
}

/// The point about which the regression is linear.
#[derive(Debug, Clone)]
pub struct Linearization {
    /// The usual work of a replica, and each class's usual rate there.
    pub work: f64,
    pub rates: Vec<f64>,
    /// θ.
    pub costs: Vec<f64>,
    /// The release's work over the baseline's, less 1.
    pub level: f64,
    /// The time constants of the two parts of the warm-up.
    pub warm_up_times: [f64; 2],
}

impl Linearization {
    /// The share of the usual work that these rates take at the baseline's costs.
    pub fn load(&self, rates: &[f64]) -> f64 {
        rates.iter().zip(&self.rates).zip(&self.costs).map(|((rate, usual), cost)| cost * rate / usual).sum()
    }

    /// In busy servers.
    pub fn expected(&self, row: &Row) -> f64 {
        let share = self.load(&row.rates) + self.costs[self.rates.len()];
        self.work * (share * (1.0 + row.new * self.level)).max(LEAST_WORK)
    }

    /// Relative noise falls with the work done, as in a compound Poisson process. This is its inverse, up to a factor.
    pub fn weight(&self, row: &Row) -> f64 {
        row.block.seconds() * row.replicas * self.expected(row) / self.work
    }
}

/// The normal equations of one side's rows within their cells, for a noise of 1 at a weight of 1.
#[derive(Debug, Clone)]
pub struct Within {
    pub information: Information,
    squares: f64,
    pub freedom: f64,
}

impl Within {
    /// The weighted sum of squared residuals.
    pub fn misfit(&self, values: &[f64]) -> f64 {
        let columns = self.information.precision.as_slice().chunks(values.len());
        let fitted: f64 = columns.zip(values).map(|(column, value)| value * dot(column, values)).sum();
        (self.squares - 2.0 * dot(values, &self.information.shift) + fitted).max(0.0)
    }
}

/// The weighted mean of one side's rows during one period.
#[derive(Debug, Clone)]
pub struct Period {
    pub start: f64,
    pub end: f64,
    pub is_new: bool,
    pub weight: f64,
    pub columns: Vec<f64>,
    pub work: f64,
    /// Each machine's share of it.
    pub machines: BTreeMap<u64, f64>,
}

#[derive(Debug, Clone)]
pub struct Design {
    pub unknowns: Unknowns,
    /// Of the baseline and of the release.
    pub within: [Within; 2],
    pub periods: Vec<Period>,
}

impl Design {
    /// `span` is the time in which the release's rows lie, and `block` the length of a block.
    pub fn of(rows: &[Row], at: &Linearization, span: (f64, f64), block: f64) -> Self {
        let unknowns = Unknowns { classes: at.rates.len() };
        let loads = |only_new: bool| {
            stats::mean(rows.iter().filter(|row| row.is_new() || !only_new).map(|row| at.load(&row.rates)))
        };
        let reference = loads(true).or(loads(false)).unwrap_or(1.0).max(TINY);
        let mut cells = BTreeMap::<_, Vec<(f64, Vec<f64>)>>::new();
        let mut periods = BTreeMap::<(i64, bool), Period>::new();
        for row in rows {
            let (weight, line) = (at.weight(row), line(row, at, reference));
            let period = periods.entry((period_of(row.block.middle(), span, block), row.is_new()));
            period.or_insert_with(|| Period::starting(row, unknowns)).add(row, weight, &line);
            let cell = ((row.block.middle() - span.0) / (CELL_BLOCKS * block)).floor() as i64;
            cells.entry((row.is_new(), row.life, cell)).or_default().push((weight, line));
        }
        let within = [false, true].map(|side| {
            let own = cells.iter().filter(|((is_new, ..), _)| *is_new == side).map(|(_, cell)| &cell[..]);
            within(own, unknowns, if side { unknowns.count() } else { unknowns.warm_up().start })
        });
        let periods = periods.into_values().map(|period| period.finished(unknowns)).collect();
        Self { unknowns, within, periods }
    }
}

/// A row's columns and then its work, each over its expected work.
fn line(row: &Row, at: &Linearization, reference: f64) -> Vec<f64> {
    let unit = at.work / at.expected(row);
    let mut line = Vec::with_capacity(Unknowns { classes: at.rates.len() }.count() + 1);
    line.extend(row.rates.iter().zip(&at.rates).map(|(rate, usual)| unit * rate / usual));
    let load = at.load(&row.rates).max(TINY);
    let curved = unit * load * (1.0 + row.new * at.level) * (load / reference).ln();
    line.extend([unit, curved, curved]);
    let cold =
        at.warm_up_times.map(|time| if row.is_new() { row.new * (-row.age / time).exp() } else { 0.0 });
    line.extend([cold, cold].as_flattened());
    line.push((-row.experience / COMPILED_AFTER).exp());
    line.extend_from_within(..=at.rates.len());
    line.iter_mut().rev().take(at.rates.len() + 1).for_each(|entry| *entry *= row.new);
    line.push(unit * row.work / at.work);
    line
}

fn period_of(time: f64, (start, end): (f64, f64), block: f64) -> i64 {
    let length = ((end - start) / (PERIODS * block)).ceil().max(1.0) * block;
    let far = |distance: f64| (distance / length * (PERIOD_GROWTH - 1.0)).ln_1p() / PERIOD_GROWTH.ln();
    let number = match time {
        _ if time < start => -far(start - time),
        _ if time > end => PERIODS + 1.0 + far(time - end),
        _ => (time - start) / length,
    };
    number.floor() as i64
}

/// Only the first `used` columns are other than zero.
fn within<'a>(cells: impl Iterator<Item = &'a [(f64, Vec<f64>)]>, unknowns: Unknowns, used: usize) -> Within {
    let count = unknowns.count();
    let mut sums = Within { information: Information::none(count), squares: 0.0, freedom: 0.0 };
    let mut centred = vec![0.0; count + 1];
    for cell in cells {
        let total: f64 = cell.iter().map(|(weight, _)| weight).sum();
        let mut mean = vec![0.0; count + 1];
        cell.iter().for_each(|(weight, line)| add_scaled(&mut mean, line, weight / total));
        sums.freedom += cell.len() as f64 - 1.0;
        for (weight, line) in cell {
            centred.copy_from_slice(line);
            add_scaled(&mut centred, &mean, -1.0);
            centred[unknowns.warm_up()].fill(0.0);
            centred[unknowns.uncompiled()] = 0.0;
            let (columns, work) = (&centred[..used], centred[count]);
            for (column, entry) in sums.information.precision.as_mut_slice().chunks_mut(count).zip(columns) {
                add_scaled(column, columns, weight * entry);
            }
            add_scaled(&mut sums.information.shift, columns, weight * work);
            sums.squares += weight * work * work;
        }
    }
    sums
}

impl Period {
    fn starting(row: &Row, unknowns: Unknowns) -> Self {
        Self {
            start: row.block.start,
            end: row.block.end,
            is_new: row.is_new(),
            weight: 0.0,
            columns: vec![0.0; unknowns.count()],
            work: 0.0,
            machines: BTreeMap::new(),
        }
    }

    fn add(&mut self, row: &Row, weight: f64, line: &[f64]) {
        (self.end, self.weight) = (row.block.end, self.weight + weight);
        self.work += weight * line[self.columns.len()];
        add_scaled(&mut self.columns, line, weight);
        for &machine in row.machines {
            *self.machines.entry(machine).or_default() += weight / row.machines.len() as f64;
        }
    }

    fn finished(mut self, unknowns: Unknowns) -> Self {
        let sums = self.columns.iter_mut().chain(self.machines.values_mut()).chain([&mut self.work]);
        sums.for_each(|sum| *sum /= self.weight);
        self.columns[unknowns.attenuation()] = 0.0;
        self.columns[unknowns.cooling()].fill(0.0);
        self
    }
}
