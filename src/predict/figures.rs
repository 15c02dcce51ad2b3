//! The figures that are exported every assessment but decide no alert. Each is refreshed only when due.

use std::sync::Arc;

use super::cache::{self, Cached, LENIENT, STRICT};
use super::forecast::Seasons;
use super::prospect::share_of;
use super::sizing::{self, Money};
use super::{Settings, Situation, planning};
use crate::calibrate::{Assume, ClassFit, Estimate};
use crate::queueing::{self, Growth};

/// Searches for a class's usable rate in one assessment, until each class has had its turn.
const SEARCHES: usize = 2;
/// After that, assessments between two turns, where there are more classes than this.
const SEARCH_EVERY: usize = 4;
/// Quarters of an hour between two long views.
const PLAN_EVERY: i64 = 4;

/// The percentiles that are reported: the usual three, and those of the objectives.
pub fn percentiles(settings: &Settings) -> Vec<f64> {
    let mut quantiles: Vec<f64> =
        [0.5, 0.95, 0.99].into_iter().chain(settings.slos.iter().map(|slo| slo.percentile)).collect();
    quantiles.sort_by(f64::total_cmp);
    quantiles.dedup();
    quantiles
}

#[derive(Debug, Clone, Default)]
pub struct Figures {
    pub latencies: LatencyTable,
    /// From the recent histograms: by class, then by the table's percentiles.
    pub observed: Vec<Vec<Option<f64>>>,
    /// By class.
    pub saturation_rates: Vec<Option<Estimate>>,
    pub usable_rates: Vec<Option<Estimate>>,
    /// By resource, for the forecast peak.
    pub recommended_replicas: Option<Vec<usize>>,
    /// At the forecast peak.
    pub money: Option<Money>,
    /// By resource.
    pub days_until_saturation: Vec<Option<Estimate>>,
}

#[derive(Debug, Clone, Default)]
pub struct LatencyTable {
    pub percentiles: Vec<f64>,
    /// By class, then by percentile.
    pub classes: Vec<Vec<Estimate>>,
    /// The bottleneck as MMPP/M/1: each method that applies, by percentile.
    pub mmpp: Vec<(&'static str, Vec<f64>)>,
    /// The [`rough_means`] when it was solved.
    means: Vec<f64>,
}

impl LatencyTable {
    fn of(now: &Situation, percentiles: Vec<f64>) -> Self {
        let ranges = now.response_ranges();
        let row =
            |class| percentiles.iter().map(|&quantile| ranges.percentile(Some(class), quantile)).collect();
        let mut mmpp = Vec::new();
        if let Some(view) = queueing::bottleneck_view(&now.model(Assume::Best)) {
            mmpp.push((
                "exact",
                percentiles.iter().map(|&quantile| view.exact.percentile(quantile)).collect(),
            ));
            for (method, queue) in super::charts::superpositions(&view) {
                mmpp.push((method, percentiles.iter().map(|&quantile| queue.percentile(quantile)).collect()));
            }
        }
        Self { classes: (0..now.rates.len()).map(row).collect(), percentiles, mmpp, means: rough_means(now) }
    }

    /// The table at a nearby load. Percentiles move almost as means do, and those cost nothing to work out.
    fn adjusted(&self, now: &Situation) -> Self {
        let means = rough_means(now);
        let factor =
            |then: f64, now: f64| Some(now / then).filter(|factor| factor.is_normal()).unwrap_or(1.0);
        let overall = |means: &[f64]| means.iter().zip(&now.rates).map(|(mean, rate)| mean * rate).sum();
        let mut table = self.clone();
        for ((row, &then), &now) in table.classes.iter_mut().zip(&self.means).zip(&means) {
            row.iter_mut().for_each(|latency| *latency = latency.scaled(factor(then, now)));
        }
        let factor = factor(overall(&self.means), overall(&means));
        table.mmpp.iter_mut().flat_map(|(_, row)| row).for_each(|latency| *latency *= factor);
        table
    }
}

/// Each class's mean response time under Poisson arrivals, with the usual approximation for several servers.
fn rough_means(now: &Situation) -> Vec<f64> {
    let mut means: Vec<f64> = now.calibration.classes.iter().map(|class| class.delay).collect();
    for (index, resource) in now.calibration.resources.iter().enumerate() {
        let stretch = 1.0 / (1.0 - now.load(index).value.min(0.99).powf(resource.servers.max(1.0)));
        means.iter_mut().zip(&resource.demands).for_each(|(mean, demand)| *mean += stretch * demand.value);
    }
    means
}

/// Where a class's growth meets an objective. A load holds better than a rate while other classes move.
#[derive(Debug, Clone, Copy)]
struct UsableLoad {
    resource: usize,
    load: f64,
}

/// Keeps the figures from one assessment to the next, for one list of classes and resources.
#[derive(Debug, Clone, Default)]
pub struct Ledger {
    latencies: Cached<Arc<LatencyTable>>,
    sizing: Cached<(Option<Vec<usize>>, Option<Money>)>,
    usable: Vec<Cached<Option<UsableLoad>>>,
    usable_loads: Vec<Option<UsableLoad>>,
    assessments: usize,
    turn: usize,
    plan: Option<(i64, Vec<Option<Estimate>>)>,
}

impl Ledger {
    /// With `all`, no class waits for its turn.
    pub fn figures(
        &mut self,
        now: &Situation,
        peak: &Situation,
        seasons: &Seasons,
        settings: &Settings,
        all: bool,
    ) -> Figures {
        let goals = now.goals(&settings.slos);
        let classes = now.rates.len();
        let saturation_rates: Vec<_> =
            (0..classes).map(|class| now.saturation_rate(Growth::Class(class))).collect();
        self.assessments += 1;
        let searches = match all {
            true => classes,
            false if self.assessments * SEARCHES < classes + SEARCHES => SEARCHES.min(classes),
            false => usize::from(classes <= SEARCH_EVERY || self.assessments.is_multiple_of(SEARCH_EVERY)),
        };
        if !goals.is_empty() {
            self.search_usable(now, &goals, searches);
        }
        let usable_rates = (0..classes).map(|class| {
            let UsableLoad { resource, load } = (*self.usable_loads.get(class)?)?;
            let saturation = saturation_rates[class]?;
            Some(share_of(
                saturation,
                now.rate_at_load(Growth::Class(class), resource, load)?.min(saturation.value),
            ))
        });
        let usable_rates = usable_rates.collect();

        let loads = peak.resources().map(|resource| peak.load(resource).value);
        let (recommended_replicas, money) =
            self.sizing.get(STRICT, cache::state(peak).into_iter().chain(loads).collect(), || {
                (sizing::fewest_replicas(peak, &goals), Money::of(peak, settings))
            });
        let due = seasons.slot() / PLAN_EVERY;
        let (_, days) =
            self.plan.insert(self.plan.clone().filter(|(made, _)| *made == due).unwrap_or_else(|| {
                (
                    due,
                    now.resources()
                        .map(|resource| planning::days_until_saturation(seasons, now, resource))
                        .collect(),
                )
            }));
        let solved = self
            .latencies
            .get(LENIENT, cache::state(now), || Arc::new(LatencyTable::of(now, percentiles(settings))));
        let observed = |class: &ClassFit| {
            solved.percentiles.iter().map(|&q| class.observed.as_ref()?.quantile(q)).collect()
        };
        Figures {
            observed: now.calibration.classes.iter().map(observed).collect(),
            latencies: solved.adjusted(now),
            saturation_rates,
            usable_rates,
            recommended_replicas,
            money,
            days_until_saturation: days.clone(),
        }
    }

    fn search_usable(&mut self, now: &Situation, goals: &[queueing::Slo], searches: usize) {
        let (classes, shape) = (now.rates.len(), cache::shape(now));
        self.usable.resize_with(classes, Cached::default);
        self.usable_loads.resize(classes, None);
        for _ in 0..searches {
            self.turn = (self.turn + 1) % classes;
            let growth = Growth::Class(self.turn);
            self.usable_loads[self.turn] = self.usable[self.turn].get(LENIENT, shape.clone(), || {
                let rate = queueing::usable_rate(&now.model(Assume::Best), growth, goals)?;
                let grown = now.grown(growth, rate);
                let resource = super::situation::highest(
                    now.resources()
                        .map(|resource| -now.rate_at_load(growth, resource, 1.0).unwrap_or(f64::INFINITY)),
                )?;
                Some(UsableLoad { resource, load: if rate > 0.0 { grown.load(resource).value } else { 0.0 } })
            });
        }
    }
}
