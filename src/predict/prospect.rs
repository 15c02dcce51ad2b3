//! Every figure of one situation, worked out when someone asks. What is unbounded serializes as `null`.

use std::collections::BTreeMap;

use serde::Serialize;

use super::figures::percentiles;
use super::situation::ResponseRanges;
use super::sizing::{self, Money, Upgrade};
use super::{Settings, Situation, Slo};
use crate::calibrate::{Assume, Estimate};
use crate::queueing::{self, Growth, Model};
use crate::window::Name;

#[derive(Debug, Clone, Serialize)]
pub struct Prospect {
    pub stable: bool,
    pub bottleneck: Option<Name>,
    pub resources: Vec<ResourceProspect>,
    pub classes: Vec<ClassProspect>,
    /// All requests, growing in proportion.
    pub mix: Traffic,
    pub slos: Vec<SloProspect>,
    pub upgrades: Vec<Upgrade>,
    pub money: Option<Money>,
}

#[derive(Debug, Clone, Serialize)]
pub struct ResourceProspect {
    pub name: Name,
    pub load: Estimate,
    pub servers: f64,
    pub replicas: usize,
    pub recommended_replicas: Option<usize>,
}

#[derive(Debug, Clone, Serialize)]
pub struct ClassProspect {
    pub name: Name,
    #[serde(flatten)]
    pub traffic: Traffic,
}

#[derive(Debug, Clone, Serialize)]
pub struct Traffic {
    pub rate: f64,
    pub response_time: Estimate,
    pub percentiles: BTreeMap<String, Estimate>,
    #[serde(flatten)]
    pub capacity: Capacity,
}

/// Rates with the other classes unchanged. A closed class has none.
#[derive(Debug, Clone, Serialize)]
pub struct Capacity {
    pub saturation_rate: Option<Estimate>,
    /// Where throughput over response time peaks.
    pub knee_rate: Option<Estimate>,
    /// The highest that meets every objective. `None` without objectives.
    pub usable_rate: Option<Estimate>,
}

#[derive(Debug, Clone, Serialize)]
pub struct SloProspect {
    #[serde(flatten)]
    pub slo: Slo,
    pub latency: Estimate,
    /// The share of requests over the threshold.
    pub violation_probability: f64,
    pub met: bool,
}

impl Prospect {
    pub fn of(situation: &Situation, settings: &Settings) -> Self {
        let calibration = &situation.calibration;
        let (model, ranges, goals) =
            (situation.model(Assume::Best), situation.response_ranges(), situation.goals(&settings.slos));
        let quantiles = percentiles(settings);
        let traffic = |class: Option<usize>| Traffic {
            rate: situation.rate_of(class),
            response_time: ranges.range(|responses| responses.mean(class)),
            percentiles: quantiles.iter().map(|&q| (q.to_string(), ranges.percentile(class, q))).collect(),
            capacity: Capacity::of(situation, &model, class.map_or(Growth::Mix, Growth::Class), &goals),
        };
        let recommended = sizing::fewest_replicas(situation, &goals);
        let resources = calibration.resources.iter().enumerate().map(|(index, fit)| ResourceProspect {
            name: fit.name.clone(),
            load: situation.load(index),
            servers: fit.servers,
            replicas: fit.replicas,
            recommended_replicas: recommended.as_ref().map(|counts| counts[index]),
        });
        let classes = calibration.classes.iter().enumerate();
        let classes: Vec<_> = classes
            .map(|(index, fit)| ClassProspect { name: fit.name.clone(), traffic: traffic(Some(index)) })
            .collect();
        Self {
            stable: classes.iter().all(|class| class.traffic.response_time.value.is_finite()),
            bottleneck: situation.bottleneck().map(|index| calibration.resources[index].name.clone()),
            resources: resources.collect(),
            classes,
            mix: traffic(None),
            slos: settings.slos.iter().filter_map(|slo| SloProspect::of(situation, slo, &ranges)).collect(),
            upgrades: sizing::upgrades(situation, &goals),
            money: Money::of(situation, settings),
        }
    }
}

impl Capacity {
    fn of(situation: &Situation, model: &Model, growth: Growth, goals: &[queueing::Slo]) -> Self {
        let saturation_rate = situation.saturation_rate(growth);
        let ranged = |rate: Option<f64>| Some(share_of(saturation_rate?, rate?));
        let usable = (!goals.is_empty()).then(|| queueing::usable_rate(model, growth, goals)).flatten();
        Self {
            saturation_rate,
            knee_rate: ranged(queueing::knee_rate(model, growth)),
            usable_rate: ranged(usable),
        }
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

impl SloProspect {
    fn of(situation: &Situation, slo: &Slo, ranges: &ResponseRanges) -> Option<Self> {
        let goal = situation.goal(slo)?;
        let latency = ranges.percentile(goal.class, goal.percentile);
        let violation_probability = ranges.best().late(goal.class, goal.threshold);
        Some(Self { slo: slo.clone(), latency, violation_probability, met: latency.value <= slo.threshold })
    }
}
