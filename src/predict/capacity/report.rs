//! The capacity report: the loads, limits, response times and sizing of one operating point.
//!
//! What is unbounded serializes as `null`.

use serde::{Serialize, Serializer};

use super::operating_point::OperatingPoint;
use super::replicas::Goal;
use super::responses::ResponseRanges;
use super::sentences;
use super::sizing::{self, Money, Upgrade};
use crate::calibrate::{Assume, Estimate};
use crate::predict::settings::{Settings, Slo};
use crate::queueing::{self, Growth};
use crate::window::{Name, ResourceKind};

/// The percentiles that are reported: the usual three, and those of the objectives.
pub fn percentiles(settings: &Settings) -> Vec<f64> {
    let mut quantiles: Vec<f64> =
        [0.5, 0.95, 0.99].into_iter().chain(settings.slos.iter().map(|slo| slo.percentile)).collect();
    quantiles.sort_by(f64::total_cmp);
    quantiles.dedup();
    quantiles
}

/// [`CapacityReport::of`] works out everything. The report of a routine assessment has what is exported as metrics.
#[derive(Debug, Clone, Default, Serialize)]
pub struct CapacityReport {
    pub stable: bool,
    pub bottleneck: Option<Name>,
    /// Why the low end of the limits is below what the resources allow, in words. Not in a routine report.
    pub unproven: Option<String>,
    pub resources: Vec<ResourceReport>,
    pub classes: Vec<ClassReport>,
    /// All requests, growing in proportion.
    pub mix: TrafficReport,
    pub slos: Vec<SloReport>,
    pub upgrades: Vec<Upgrade>,
    pub money: Option<Money>,
    /// The last week's highest load, with the replicas that it gets. Only in a routine report.
    #[serde(skip)]
    pub daily_peak: Option<OperatingPoint>,
    /// The bottleneck as MMPP/M/1, by each method that applies. Only in a routine report.
    #[serde(skip)]
    pub mmpp: Vec<(&'static str, ByPercentile<f64>)>,
}

#[derive(Debug, Clone, Serialize)]
pub struct ResourceReport {
    pub name: Name,
    pub kind: ResourceKind,
    pub load: Estimate,
    pub servers: f64,
    pub replicas: usize,
    pub recommended_replicas: Option<usize>,
    /// Until the daily peak saturates it. Only in a routine report.
    #[serde(skip)]
    pub days_until_saturation: Option<Estimate>,
}

#[derive(Debug, Clone, Serialize)]
pub struct ClassReport {
    pub name: Name,
    #[serde(flatten)]
    pub traffic: TrafficReport,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct TrafficReport {
    pub rate: f64,
    pub response_time: Estimate,
    pub percentiles: ByPercentile<Estimate>,
    #[serde(flatten)]
    pub capacity: RateLimits,
}

/// Ascending percentiles, each with a value. It serializes as a map.
#[derive(Debug, Clone, Default)]
pub struct ByPercentile<T>(pub Vec<(f64, T)>);

impl<T: Copy> ByPercentile<T> {
    pub fn of(percentiles: &[f64], value: impl Fn(f64) -> T) -> Self {
        Self(percentiles.iter().map(|&percentile| (percentile, value(percentile))).collect())
    }

    pub fn get(&self, percentile: f64) -> Option<T> {
        self.0.iter().find(|(known, _)| *known == percentile).map(|&(_, value)| value)
    }
}

impl<T: Serialize> Serialize for ByPercentile<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(percentile, value)| (percentile.to_string(), value)))
    }
}

/// Rates with the other classes unchanged. A closed class has none.
#[derive(Debug, Clone, Default, Serialize)]
pub struct RateLimits {
    pub saturation_rate: Option<Estimate>,
    /// Where throughput over response time peaks.
    pub knee_rate: Option<Estimate>,
    /// The highest that meets every objective. `None` without objectives.
    pub usable_rate: Option<Estimate>,
}

#[derive(Debug, Clone, Serialize)]
pub struct SloReport {
    #[serde(flatten)]
    pub slo: Slo,
    pub latency: Estimate,
    /// The share of requests over the threshold.
    pub violation_probability: f64,
    pub met: bool,
}

impl CapacityReport {
    /// Every figure, worked out afresh. This solves the model many times.
    pub fn of(point: &OperatingPoint, settings: &Settings) -> Self {
        let (model, ranges, goals) =
            (point.model(Assume::Best), point.response_ranges(), point.goals(&settings.slos));
        let quantiles = percentiles(settings);
        let mut report = Self::solved(point, &ranges, &quantiles);
        report.mix.percentiles = ByPercentile::of(&quantiles, |quantile| ranges.percentile(None, quantile));
        report.update_loads(point);
        let (representatives, mut searched) = (point.representatives(&goals), Vec::<[Option<f64>; 2]>::new());
        for (class, traffic) in report.traffic_mut() {
            let (growth, limits) = (class.map_or(Growth::Mix, Growth::Class), &mut traffic.capacity);
            let rates = match class
                .map(|class| (class, representatives[class]))
                .filter(|(class, like)| class != like)
            {
                Some((class, like)) => searched[like].map(|rate| point.rate_like(class, like, rate?)),
                None => {
                    let usable = (!goals.is_empty()).then(|| queueing::usable_rate(&model, growth, &goals));
                    [queueing::knee_rate(&model, growth), usable.flatten()]
                }
            };
            let saturation = limits.saturation_rate;
            [limits.knee_rate, limits.usable_rate] = rates.map(|rate| Some(share_of(saturation?, rate?)));
            searched.push(rates);
        }
        report.recommend(point.recommended_replicas(&Goal::advised(point, &goals)));
        report.slos = settings.slos.iter().filter_map(|slo| SloReport::of(point, slo, &ranges)).collect();
        report.upgrades = sizing::upgrades(point, &goals);
        report.unproven = sentences::unproven(point);
        report.money = Money::of(point, settings);
        report
    }

    /// A report with only the mean response times, and each class's percentiles.
    pub(super) fn solved(point: &OperatingPoint, ranges: &ResponseRanges, quantiles: &[f64]) -> Self {
        let traffic = |class: Option<usize>, quantiles: &[f64]| TrafficReport {
            response_time: ranges.range(|responses| responses.mean(class)),
            percentiles: ByPercentile::of(quantiles, |quantile| ranges.percentile(class, quantile)),
            ..TrafficReport::default()
        };
        let classes = point.calibration.classes.iter().enumerate();
        let classes: Vec<_> = classes
            .map(|(index, fit)| ClassReport {
                name: fit.name.clone(),
                traffic: traffic(Some(index), quantiles),
            })
            .collect();
        Self {
            stable: classes.iter().all(|class| class.traffic.response_time.value.is_finite()),
            classes,
            mix: traffic(None, &[]),
            ..Self::default()
        }
    }

    /// Sets what needs no solving: the rates, the loads and the saturation rates.
    pub(super) fn update_loads(&mut self, point: &OperatingPoint) {
        let fits = &point.calibration.resources;
        let resources = fits.iter().enumerate().map(|(index, fit)| ResourceReport {
            name: fit.name.clone(),
            kind: fit.kind,
            load: point.load(index),
            servers: fit.servers,
            replicas: fit.replicas,
            recommended_replicas: None,
            days_until_saturation: None,
        });
        self.resources = resources.collect();
        self.bottleneck = point.bottleneck().map(|index| fits[index].name.clone());
        for (class, traffic) in self.traffic_mut() {
            traffic.rate = point.rate_of(class);
            traffic.capacity.saturation_rate =
                point.saturation_rate(class.map_or(Growth::Mix, Growth::Class));
        }
    }

    pub(super) fn recommend(&mut self, replicas: Vec<Option<usize>>) {
        for (resource, count) in self.resources.iter_mut().zip(replicas) {
            resource.recommended_replicas = count;
        }
    }

    /// Each class's traffic with its place, and then the mix.
    fn traffic_mut(&mut self) -> impl Iterator<Item = (Option<usize>, &mut TrafficReport)> {
        let classes = self.classes.iter_mut().enumerate();
        classes.map(|(index, class)| (Some(index), &mut class.traffic)).chain([(None, &mut self.mix)])
    }
}

/// A rate below saturation, with a range as wide in proportion as that of the saturation rate.
pub fn share_of(saturation: Estimate, rate: f64) -> Estimate {
    if rate > 0.0 && saturation.value.is_normal() {
        Estimate { value: rate, ..saturation.scaled(rate / saturation.value) }
    } else {
        Estimate { value: rate, low: rate, high: rate }
    }
}

impl SloReport {
    fn of(point: &OperatingPoint, slo: &Slo, ranges: &ResponseRanges) -> Option<Self> {
        let goal = point.goal(slo)?;
        let latency = ranges.percentile(goal.class, goal.percentile);
        let violation_probability = ranges.best().late(goal.class, goal.threshold);
        Some(Self { slo: slo.clone(), latency, violation_probability, met: latency.value <= slo.threshold })
    }
}
