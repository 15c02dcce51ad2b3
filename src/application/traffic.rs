//! One system's requests over time, in a form that can be lined up with another system's.

use std::collections::VecDeque;

use crate::window::{ClassSample, Name, Sample};

/// The class that holds those without a column of their own.
pub const OTHER: &str = "other";
const MOST_COLUMNS: usize = 128;
/// Stands in for the response time of a class that has none, in ranking classes.
const UNTIMED: f64 = 0.01;

/// Requests a second that were offered and neither failed nor were refused, by class. Rows may differ in length, and there may be gaps between them.
#[derive(Debug, Clone, Default)]
pub struct Traffic {
    /// The start and the end of each row.
    rows: VecDeque<(f64, f64)>,
    columns: Vec<Column>,
}

#[derive(Debug, Clone)]
struct Column {
    name: Name,
    rates: VecDeque<f32>,
    /// The seconds that its requests have spent in the system and in what that calls.
    weight: f64,
}

fn rate_of(class: &ClassSample) -> Option<f64> {
    let offered = class.arrivals.map(|all| (all - class.failed.rate - class.refused.rate).max(0.0));
    offered.or(class.throughput).filter(|rate| (0.0..1e12).contains(rate))
}

fn weight_of(class: &ClassSample) -> f64 {
    rate_of(class).unwrap_or(0.0) * class.latency.filter(|time| (0.0..1e6).contains(time)).unwrap_or(UNTIMED)
}

impl Traffic {
    /// Adds a sample, unless its requests are not known or it is no newer than the latest.
    pub fn observe(&mut self, sample: &Sample) {
        let Some(classes) = &sample.classes else { return };
        let latest = self.end().unwrap_or(f64::NEG_INFINITY);
        let is_new =
            sample.time > latest && sample.time.abs() < 1e12 && (1e-6..1e9).contains(&sample.duration);
        if !is_new || !classes.iter().all(|class| rate_of(class).is_some()) {
            return;
        }
        // A sample's time is rounded to the interval and its duration is not, so a small gap is none.
        let follows = sample.time - latest < 1.5 * sample.duration;
        self.rows.push_back((if follows { latest } else { sample.time - sample.duration }, sample.time));
        self.columns.iter_mut().for_each(|column| column.rates.push_back(0.0));
        let mut ranked: Vec<&ClassSample> =
            classes.iter().filter(|class| rate_of(class) > Some(0.0)).collect();
        if self.columns.len() + ranked.len() > MOST_COLUMNS {
            ranked.sort_by(|a, b| weight_of(b).total_cmp(&weight_of(a)));
        }
        for class in ranked {
            let column = self.column_for(&class.name);
            column.weight += weight_of(class) * sample.duration;
            if let Some(rate) = column.rates.back_mut() {
                *rate += rate_of(class).unwrap_or(0.0) as f32;
            }
        }
    }

    fn column_for(&mut self, name: &Name) -> &mut Column {
        let place = |name: &str| self.columns.iter().position(|column| *column.name == *name);
        let (name, place) = match place(name) {
            None if self.columns.len() >= MOST_COLUMNS => (OTHER.into(), place(OTHER)),
            place => (name.clone(), place),
        };
        let place = place.unwrap_or_else(|| {
            self.columns.push(Column { name, rates: vec![0.0; self.rows.len()].into(), weight: 0.0 });
            self.columns.len() - 1
        });
        &mut self.columns[place]
    }

    pub fn forget_before(&mut self, time: f64) {
        let old = self.rows.partition_point(|&(_, end)| end <= time);
        if old > 0 {
            self.rows.drain(..old);
            self.columns.iter_mut().for_each(|column| drop(column.rates.drain(..old)));
            self.columns.retain(|column| column.rates.iter().any(|&rate| rate > 0.0));
        }
    }

    /// Keeps the heaviest classes, by name, and adds up the rest in [`OTHER`].
    pub fn folded(mut self, most: usize) -> Self {
        if self.columns.len() > most {
            self.columns.sort_by(|a, b| {
                (*a.name == *OTHER).cmp(&(*b.name == *OTHER)).then(b.weight.total_cmp(&a.weight))
            });
            for light in self.columns.split_off(most.saturating_sub(1)) {
                let other = self.column_for(&OTHER.into());
                other.weight += light.weight;
                other.rates.iter_mut().zip(light.rates).for_each(|(sum, rate)| *sum += rate);
            }
        }
        self.columns.sort_by(|a, b| a.name.cmp(&b.name));
        self
    }

    /// With the classes of `other`. The rest are added to its [`OTHER`], if it has that.
    pub fn like(mut self, other: &Self) -> Self {
        let empty = |column: &Column| Column {
            name: column.name.clone(),
            rates: vec![0.0; self.rows.len()].into(),
            weight: column.weight,
        };
        let columns = other.columns.iter().map(empty).collect();
        for own in std::mem::replace(&mut self.columns, columns) {
            let place = |name: &str| self.columns.iter().position(|column| *column.name == *name);
            let Some(place) = place(&own.name).or_else(|| place(OTHER)) else { continue };
            self.columns[place].rates.iter_mut().zip(own.rates).for_each(|(sum, rate)| *sum += rate);
        }
        self
    }

    /// Each class's name and weight.
    pub fn classes(&self) -> impl ExactSizeIterator<Item = (&Name, f64)> {
        self.columns.iter().map(|column| (&column.name, column.weight))
    }

    pub fn start(&self) -> Option<f64> {
        self.rows.front().map(|&(start, _)| start)
    }

    pub fn end(&self) -> Option<f64> {
        self.rows.back().map(|&(_, end)| end)
    }

    /// The start and the end of each row that ends after `time`.
    pub fn rows_after(&self, time: f64) -> impl DoubleEndedIterator<Item = (f64, f64)> + ExactSizeIterator {
        self.rows.range(self.rows.partition_point(|&(_, end)| end <= time)..).copied()
    }

    /// Each class's mean rate between two times. `None` if rows cover less than the share `cover` of that.
    pub fn mean(&self, from: f64, to: f64, cover: f64) -> Option<Vec<f64>> {
        let first = self.rows.partition_point(|&(_, end)| end <= from);
        let (mut sums, mut covered) = (vec![0.0; self.columns.len()], 0.0);
        for (row, &(start, end)) in (first..).zip(self.rows.range(first..)).take_while(|(_, row)| row.0 < to)
        {
            let overlap = end.min(to) - start.max(from);
            covered += overlap;
            sums.iter_mut()
                .zip(&self.columns)
                .for_each(|(sum, column)| *sum += overlap * f64::from(column.rates[row]));
        }
        (covered > 0.0 && covered >= cover * (to - from))
            .then(|| sums.iter().map(|sum| sum / covered).collect())
    }
}
