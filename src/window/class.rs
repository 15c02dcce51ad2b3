//! What a window holds of one class.

use super::series::Series;
use super::{ClassSample, Histogram, Name, measured};

/// Rows over which the recent histogram fades.
const RECENT_ROWS: f64 = 16.0;
/// Rows over which the calm histogram and the class's weight fade.
const LONG_ROWS: f64 = 200.0;

/// One class over the rows of a window. Rows are addressed by [`super::Row::number`].
#[derive(Debug, Clone)]
pub struct ClassHistory {
    name: Name,
    throughput: Series,
    latency: Series,
    /// Set only where it is known to differ from the throughput.
    offered: Series,
    population: Series,
    /// The latest reading of the in-flight gauge, and its row.
    in_flight: Option<(u64, f64)>,
    recent: FadingHistogram,
    calm: FadingHistogram,
    first_row: u64,
    last_row: u64,
    /// A fading sum of [`weight_of`] up to `last_row`.
    weight: f64,
}

/// How much a class seems to matter before any demand is known: the time that its requests spend in
/// the system, or their number where they are not timed.
pub(super) fn weight_of(sample: &ClassSample) -> f64 {
    const UNTIMED: f64 = 0.01;
    measured(sample.throughput).unwrap_or(0.0) * measured(sample.latency).unwrap_or(UNTIMED)
}

fn fade(rows: u64, scale: f64) -> f64 {
    (-(rows as f64) / scale).exp()
}

impl ClassHistory {
    pub(super) fn new(name: Name, row: u64) -> Self {
        Self {
            name,
            throughput: Series::zeros(),
            latency: Series::unknown(),
            offered: Series::unknown(),
            population: Series::unknown(),
            in_flight: None,
            recent: FadingHistogram::default(),
            calm: FadingHistogram::default(),
            first_row: row,
            last_row: row,
            weight: 0.0,
        }
    }

    pub fn name(&self) -> &Name {
        &self.name
    }

    /// Requests completed a second. Meaningful only in a row whose requests were read.
    pub fn throughput(&self, row: u64) -> Option<f64> {
        self.throughput.get(row)
    }

    /// Requests started a second: the throughput, unless arrivals or requests in flight are measured.
    pub fn offered(&self, row: u64) -> Option<f64> {
        self.offered.get(row).or_else(|| self.throughput(row))
    }

    /// Mean response time.
    pub fn latency(&self, row: u64) -> Option<f64> {
        self.latency.get(row)
    }

    pub fn population(&self, row: u64) -> Option<f64> {
        self.population.get(row)
    }

    /// Whether any row has a population, which makes the class a closed one.
    pub fn has_population(&self) -> bool {
        !self.population.is_empty()
    }

    /// Response times of the last few rows before `row`.
    pub fn recent_histogram(&self, row: u64) -> Option<Histogram> {
        self.recent.at(row, RECENT_ROWS)
    }

    /// Response times over a long span, from rows in which no resource was near saturation.
    pub fn calm_histogram(&self) -> Option<&Histogram> {
        self.calm.histogram.as_ref()
    }

    pub(super) fn record(&mut self, row: u64, duration: f64, calm: bool, sample: &ClassSample) {
        let throughput = measured(sample.throughput);
        let in_flight = measured(sample.in_flight);
        let backlog_growth = match (self.in_flight, in_flight) {
            (Some((then, before)), Some(now)) if then + 1 == row => Some((now - before) / duration),
            _ => None,
        };
        let conserved = throughput.zip(backlog_growth).map(|(done, growth)| (done + growth).max(0.0));
        self.in_flight = in_flight.map(|now| (row, now));
        let unserved = [sample.failed, sample.refused].map(|part| measured(Some(part.rate)).unwrap_or(0.0));
        let accepted = measured(sample.arrivals).map(|all| (all - unserved[0] - unserved[1]).max(0.0));
        self.add(row, throughput, accepted.or(conserved), measured(sample.latency));
        self.population.set(row, measured(sample.population));
        if let Some(histogram) = sample.histogram.as_ref().filter(|histogram| histogram.is_valid()) {
            self.recent.add(row, RECENT_ROWS, histogram);
            if calm {
                self.calm.add(row, LONG_ROWS, histogram);
            }
        }
        self.weight = self.weight * fade(row - self.last_row, LONG_ROWS) + weight_of(sample);
        self.last_row = row;
    }

    /// Adds requests to those that the row already has.
    fn add(&mut self, row: u64, throughput: Option<f64>, offered: Option<f64>, latency: Option<f64>) {
        let before = self.throughput(row).unwrap_or(0.0);
        let added = throughput.unwrap_or(0.0);
        if offered.is_some() || self.offered.get(row).is_some() {
            self.offered.set(row, Some(self.offered(row).unwrap_or(0.0) + offered.unwrap_or(added)));
        }
        if let Some(latency) = latency.filter(|_| added > 0.0) {
            let earlier = self.latency(row).unwrap_or(latency);
            self.latency.set(row, Some((earlier * before + latency * added) / (before + added)));
        }
        self.throughput.set(row, (throughput.is_some() || before > 0.0).then_some(before + added));
    }

    /// Takes over the requests of a class that loses its own place.
    pub(super) fn absorb(&mut self, other: &Self) {
        for row in other.throughput.rows() {
            if let Some(throughput) = other.throughput(row).filter(|&rate| rate > 0.0) {
                self.add(row, Some(throughput), other.offered.get(row), other.latency(row));
            }
        }
    }

    /// The mean weight a row. A class seen only once or twice counts for less than its mean.
    pub(super) fn standing(&self, row: u64) -> f64 {
        let age = ((row - self.first_row) as f64 + 8.0).min(LONG_ROWS);
        self.weight * fade(row - self.last_row, LONG_ROWS) / age
    }

    pub(super) fn forget_before(&mut self, row: u64) {
        for series in [&mut self.throughput, &mut self.latency, &mut self.offered, &mut self.population] {
            series.forget_before(row);
        }
    }

    /// The last row in which the source listed this class.
    pub(super) fn last_row(&self) -> u64 {
        self.last_row
    }

    pub(super) fn is_empty(&self) -> bool {
        self.throughput.is_empty() && self.offered.is_empty()
    }
}

#[derive(Debug, Clone, Default)]
struct FadingHistogram {
    histogram: Option<Histogram>,
    row: u64,
}

impl FadingHistogram {
    fn add(&mut self, row: u64, scale: f64, more: &Histogram) {
        let histogram = self.histogram.get_or_insert_default();
        histogram.scale(fade(row - self.row, scale));
        histogram.add(more);
        self.row = row;
    }

    fn at(&self, row: u64, scale: f64) -> Option<Histogram> {
        let mut histogram = self.histogram.clone()?;
        histogram.scale(fade(row.saturating_sub(self.row), scale));
        (histogram.total() >= 0.5).then_some(histogram)
    }
}
