//! The capacity report of every assessment. It decides no alert, so each costly figure is refreshed only when due.
//!
//! Its replicas and money are for the forecast peak. It has no knees, upgrades or objectives.

use std::sync::Arc;

use super::cache::{self, Cached, LENIENT, STRICT};
use super::curves::superpositions;
use super::long_view::{self, DailyPeak};
use super::operating_point::{OperatingPoint, argmax};
use super::replicas::Goal;
use super::report::{ByPercentile, CapacityReport, TrafficReport, percentiles, share_of};
use super::sizing::Money;
use crate::calibrate::{Assume, Estimate};
use crate::predict::forecast::Seasons;
use crate::predict::settings::Settings;
use crate::queueing::{self, Growth};

/// Searches for a class's usable rate in one assessment, until each class has had its turn.
const SEARCHES: usize = 2;
/// After that, assessments between two turns, where there are more classes than this.
const SEARCH_EVERY: usize = 4;
/// Quarters of an hour between two long views.
const PLAN_EVERY: i64 = 4;

/// The response times as last solved, and the rough means of that time.
#[derive(Debug)]
struct SolvedReport {
    report: CapacityReport,
    means: Vec<f64>,
}

impl SolvedReport {
    fn of(now: &OperatingPoint, quantiles: &[f64]) -> Self {
        let mut report = CapacityReport::solved(now, &now.response_ranges(), quantiles);
        if let Some(view) = queueing::bottleneck_view(&now.model(Assume::Best)) {
            report
                .mmpp
                .push(("exact", ByPercentile::of(quantiles, |quantile| view.exact.percentile(quantile))));
            for (method, queue) in superpositions(&view) {
                report
                    .mmpp
                    .push((method, ByPercentile::of(quantiles, |quantile| queue.percentile(quantile))));
            }
        }
        Self { report, means: now.rough_means() }
    }

    /// The report at a nearby load. Percentiles move almost as means do, and those cost nothing to work out.
    fn adjusted(&self, now: &OperatingPoint) -> CapacityReport {
        let means = now.rough_means();
        let factor =
            |then: f64, now: f64| Some(now / then).filter(|factor| factor.is_normal()).unwrap_or(1.0);
        let overall = |means: &[f64]| means.iter().zip(&now.rates).map(|(mean, rate)| mean * rate).sum();
        let scale = |traffic: &mut TrafficReport, factor: f64| {
            traffic.response_time = traffic.response_time.scaled(factor);
            traffic.percentiles.0.iter_mut().for_each(|(_, latency)| *latency = latency.scaled(factor));
        };
        let mut report = self.report.clone();
        for ((class, &then), &now) in report.classes.iter_mut().zip(&self.means).zip(&means) {
            scale(&mut class.traffic, factor(then, now));
        }
        let factor = factor(overall(&self.means), overall(&means));
        scale(&mut report.mix, factor);
        report.mmpp.iter_mut().flat_map(|(_, row)| &mut row.0).for_each(|(_, latency)| *latency *= factor);
        report.update_loads(now);
        report
    }
}

/// Where a class's growth meets an objective. A load holds better than a rate while other classes move.
#[derive(Debug, Clone, Copy)]
struct UsableLoad {
    resource: usize,
    load: f64,
}

/// Keeps the figures from one assessment to the next, for one list of classes and resources.
#[derive(Debug, Clone, Default)]
pub struct RoutineReport {
    latencies: Cached<Arc<SolvedReport>>,
    sizing: Cached<(Vec<Option<usize>>, Option<Money>)>,
    usable: Vec<Cached<Option<UsableLoad>>>,
    usable_loads: Vec<Option<UsableLoad>>,
    assessments: usize,
    turn: usize,
    plan: Option<(i64, Vec<Option<Estimate>>)>,
    daily_peak: Option<DailyPeak>,
}

impl RoutineReport {
    /// With `all`, no class waits for its turn.
    pub fn refresh(
        &mut self,
        now: &OperatingPoint,
        peak: &OperatingPoint,
        seasons: &Seasons,
        settings: &Settings,
        all: bool,
    ) -> CapacityReport {
        let goals = now.goals(&settings.slos);
        let classes = now.rates.len();
        let solve = || Arc::new(SolvedReport::of(now, &percentiles(settings)));
        let mut report = self.latencies.get(LENIENT, cache::state(now, [None]), solve).adjusted(now);
        self.assessments += 1;
        let searches = match all {
            true => classes,
            false if self.assessments * SEARCHES < classes + SEARCHES => SEARCHES.min(classes),
            false => usize::from(classes <= SEARCH_EVERY || self.assessments.is_multiple_of(SEARCH_EVERY)),
        };
        if !goals.is_empty() {
            self.search_usable(now, &goals, searches);
        }
        for (index, (class, usable)) in report.classes.iter_mut().zip(&self.usable_loads).enumerate() {
            let limits = &mut class.traffic.capacity;
            limits.usable_rate = usable.zip(limits.saturation_rate).and_then(|(usable, saturation)| {
                let rate = now.rate_at_load(Growth::Class(index), usable.resource, usable.load)?;
                Some(share_of(saturation, rate.min(saturation.value)))
            });
        }

        let mut inputs = cache::state(peak, goals.iter().map(|goal| goal.class));
        inputs.extend(peak.resources().map(|resource| peak.load(resource).value));
        let (replicas, money) = self.sizing.get(STRICT, inputs, || {
            (peak.recommended_replicas(&Goal::advised(peak, &goals)), Money::of(peak, settings))
        });
        report.recommend(replicas);
        report.money = money;

        let due = seasons.slot() / PLAN_EVERY;
        self.plan.take_if(|(made, _)| *made != due);
        let (_, days) = self.plan.get_or_insert_with(|| {
            let days =
                now.resources().map(|resource| long_view::days_until_saturation(seasons, now, resource));
            self.daily_peak = DailyPeak::find(seasons, now);
            (due, days.collect())
        });
        report.daily_peak = self.daily_peak.as_ref().map(|peak| peak.on(now));
        for (resource, &days) in report.resources.iter_mut().zip(&*days) {
            resource.days_until_saturation = days;
        }
        report
    }

    fn search_usable(&mut self, now: &OperatingPoint, goals: &[queueing::Slo], searches: usize) {
        let (classes, shape) = (now.rates.len(), cache::shape(now, goals.iter().map(|goal| goal.class)));
        self.usable.resize_with(classes, Cached::default);
        self.usable_loads.resize(classes, None);
        let representatives = if searches > 0 { now.representatives(goals) } else { Vec::new() };
        for _ in 0..searches {
            self.turn = (self.turn + 1) % classes;
            if representatives[self.turn] != self.turn {
                continue;
            }
            let growth = Growth::Class(self.turn);
            self.usable_loads[self.turn] = self.usable[self.turn].get(LENIENT, shape.clone(), || {
                let rate = queueing::usable_rate(&now.model(Assume::Best), growth, goals)?;
                let grown = now.grown(growth, rate);
                let resource = argmax(
                    now.resources()
                        .map(|resource| -now.rate_at_load(growth, resource, 1.0).unwrap_or(f64::INFINITY)),
                )?;
                Some(UsableLoad { resource, load: if rate > 0.0 { grown.load(resource).value } else { 0.0 } })
            });
        }
        for (class, &like) in representatives.iter().enumerate() {
            self.usable_loads[class] = self.usable_loads[like].or(self.usable_loads[class]);
        }
    }
}
