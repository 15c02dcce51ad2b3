//! A release against its baseline, over all the resources of a system.

use serde::{Deserialize, Serialize};

use super::fit::{ChartPoint, Fit, Lack};
use super::log::Log;
use super::mixture::{self, Mixture};
use super::response_times::ResponseTimes;
use super::rollout::Rollout;
use super::sides::Sides;
use super::sparse::Changes;
use super::warm_up::WarmUp;
use crate::calibrate::Estimate;
use crate::stats::{self, Normal};
use crate::window::Name;

/// A class is named as changed from this probability, and is a suspect from this one.
const NAMED: f64 = 0.95;
const SUSPECTED: f64 = 0.05;
/// Where the mix's cost is in more doubt than this, requests cause too little of the work to compare.
const MOST_DOUBT: f64 = 0.5;
/// A shared resource or a callee sets the result only with a capacity below this.
const SHARED_MATTERS: f64 = 0.98;
/// A release that ran beside its baseline for this share of its time was compared side by side.
const SIDE_BY_SIDE: f64 = 0.5;
/// Standard errors by which the share of failures must have risen, and the least rise that counts.
const FAILS_MORE: (f64, f64) = (4.0, 0.01);

/// It is stored, so a field added to it needs a default.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Comparison {
    /// When the first replica changed, and when a changed one was last seen.
    pub time: f64,
    pub until: f64,
    pub before: Side,
    pub after: Side,
    /// Whether it has stopped running, and whether the baseline still runs beside it.
    pub has_ended: bool,
    pub is_canary: bool,
    /// Whether most of the evidence is from times at which both ran.
    pub side_by_side: bool,
    /// After over before, for the same mix on the same replicas. `None` if there is an obstacle.
    pub capacity: Option<Estimate>,
    /// The one that limits the release comes first.
    pub resources: Vec<ResourceChange>,
    pub obstacle: Option<Obstacle>,
    /// The rise in the share of requests that fail or are refused, if it is beyond chance.
    pub fails_more: Option<f64>,
    /// The seconds of warm traffic that were used, and their blocks.
    pub seconds: f64,
    pub blocks: usize,
    /// The share of the capacity's variance that more time would not remove.
    pub lasting_doubt: f64,
    #[serde(skip)]
    pub chart: Vec<ChartPoint>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Side {
    pub release: Option<Name>,
    /// Those that were measured, at any time.
    pub replicas: usize,
    pub requests: f64,
    /// A second, in the mean replica, around the time of the change.
    pub rate: f64,
    /// The share of the requests that failed or were refused.
    pub unserved: f64,
    /// `None` if no replica was seen to start.
    pub warm_up: Option<WarmUp>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ResourceChange {
    pub name: Name,
    /// Whether it stands for another system, which this one calls.
    pub is_callee: bool,
    /// After over before, if this resource were the only one.
    pub capacity: Estimate,
    /// The heaviest first.
    pub classes: Vec<ClassChange>,
    /// The classes that are shown to have changed, and those among which the data cannot decide.
    pub changed: Vec<Name>,
    pub suspects: Vec<Name>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ClassChange {
    pub name: Name,
    /// Its cost after over before.
    pub ratio: Estimate,
    /// Its cost before, in seconds of one server.
    pub before: Estimate,
    /// Its share of the requests' work before.
    pub share: f64,
    /// The probability that it changed, alone or with one other class.
    pub probability: f64,
}

/// Why there is no capacity to give.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Obstacle {
    NoTraffic,
    /// With the seconds for which that will go on.
    TooYoung(f64),
    WarmingUp(f64),
    ShortBaseline,
    /// No resource's work was read, or requests cause too little of it.
    NoWork,
}

struct Measured {
    fit: Fit,
    changes: Changes,
    result: ResourceChange,
}

impl Comparison {
    /// The resources named in `callees` stand for other systems.
    pub fn of(log: &Log, rollout: &Rollout, callees: &[Name]) -> Self {
        let sides = Sides::of(log, rollout);
        let mut comparison = Self::of_traffic(log, &sides);
        let (mut own, mut called, mut lacks) = (Vec::new(), Vec::new(), Vec::new());
        for name in sides.resources() {
            let is_callee = callees.contains(&name);
            match Measured::of(&sides, &name, is_callee) {
                Ok(measured) => if is_callee { &mut called } else { &mut own }.push(measured),
                Err(lack) if !is_callee => lacks.push((utilization(&sides, &name), lack)),
                Err(_) => {}
            }
        }
        let limit_after = |one: &Measured| one.changes.limit * one.result.capacity.value;
        own.sort_by(|a, b| limit_after(a).total_cmp(&limit_after(b)));
        // Nothing can be said while the fullest resource cannot be compared.
        let fullest = own.iter().map(|one| utilization(&sides, &one.result.name)).fold(-1.0, f64::max);
        let lack = lacks.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).filter(|lack| lack.0 > fullest);
        let Some(first) = own.first().filter(|first| lack.is_none() && first.changes.doubt < MOST_DOUBT)
        else {
            comparison.obstacle = Some(match lack.map(|lack| lack.1) {
                _ if comparison.after.requests == 0.0
                    && comparison.until - comparison.time > log.block_length() =>
                {
                    Obstacle::NoTraffic
                }
                Some(Lack::Release { seconds }) => seconds.map_or(Obstacle::NoTraffic, Obstacle::TooYoung),
                Some(Lack::WarmingUp { seconds }) => Obstacle::WarmingUp(seconds),
                Some(Lack::Baseline) => Obstacle::ShortBaseline,
                Some(Lack::Work) | None => Obstacle::NoWork,
            });
            return comparison;
        };
        for (index, side) in [&mut comparison.before, &mut comparison.after].into_iter().enumerate() {
            (side.replicas, side.rate) = (first.fit.replicas[index], first.fit.rates[index]);
            side.warm_up = first.fit.warm_up[index];
        }
        let mut capacity = together(&own);
        own.append(&mut called);
        // What others share counts however far it is from full: its room is not this system's alone.
        let shared =
            own.iter().map(|one| (one.fit.is_shared && one.changes.doubt < MOST_DOUBT, one.result.capacity));
        let worst =
            shared.enumerate().filter(|(_, (is_shared, _))| *is_shared).map(|(index, (_, own))| (index, own));
        let worst = worst.min_by(|a, b| a.1.value.total_cmp(&b.1.value));
        if let Some((index, worst)) =
            worst.filter(|(_, worst)| worst.value < capacity.low.min(SHARED_MATTERS))
        {
            capacity = worst;
            own[..=index].rotate_right(1);
        }
        let fit = &own[0].fit;
        Self {
            capacity: Some(capacity),
            side_by_side: fit.overlap >= SIDE_BY_SIDE,
            seconds: fit.blocks as f64 * log.block_length(),
            blocks: fit.blocks,
            lasting_doubt: fit.lasting,
            chart: fit.chart.clone(),
            resources: own.into_iter().map(|one| one.result).collect(),
            ..comparison
        }
    }

    /// All that needs no fit.
    fn of_traffic(log: &Log, sides: &Sides) -> Self {
        let (rollout, [old, new]) = (sides.rollout, sides.traffic());
        let (baseline, release) = rollout.names().unzip();
        let [before, after] = [(baseline, old), (release, new)].map(|(name, traffic)| Side {
            release: name.cloned(),
            requests: traffic.served + traffic.unserved,
            unserved: traffic.unserved_share(),
            ..Side::default()
        });
        let rise = after.unserved - before.unserved;
        let by_chance = (after.unserved * (after.requests.recip() + before.requests.recip())).sqrt();
        let latest = log.blocks().iter().rfind(|block| !block.readings.is_empty()).or(log.blocks().back());
        let has_ended = latest.is_some_and(|latest| latest.middle() > rollout.end);
        let has_baseline = latest
            .is_some_and(|block| block.readings.iter().any(|one| rollout.is_new(block, one) == Some(false)));
        Self {
            time: rollout.start,
            until: rollout.end,
            has_ended,
            is_canary: has_baseline && !has_ended,
            fails_more: (rise > FAILS_MORE.1.max(FAILS_MORE.0 * by_chance)).then_some(rise),
            before,
            after,
            ..Self::default()
        }
    }
}

impl Measured {
    fn of(sides: &Sides, name: &Name, is_callee: bool) -> Result<Self, Lack> {
        let fit = Fit::of(sides, name, is_callee)?;
        let warm = fit.warm_up.iter().flatten().map(|warm_up| warm_up.seconds).fold(0.0, f64::max);
        let times = ResponseTimes::of(sides, warm).filter(|_| !is_callee);
        let changes = Changes::of(&fit, times.as_ref()).ok_or(Lack::Work)?;
        let work: f64 = changes.costs.iter().zip(&fit.mix).map(|(cost, mix)| cost.mean * mix).sum();
        let class = |(class, name): (usize, &Name)| {
            let Normal { mean, variance } = changes.costs[class];
            ClassChange {
                name: name.clone(),
                ratio: changes.ratios[class],
                before: Estimate::around(mean, variance.sqrt()).scaled(fit.at.work / fit.at.rates[class]),
                share: mean * fit.mix[class] / work,
                probability: changes.singled_out[class],
            }
        };
        let ran = |&(class, _): &(usize, &Name)| fit.mix[class] > 0.0;
        let mut classes: Vec<ClassChange> = sides.classes.iter().enumerate().filter(ran).map(class).collect();
        let capacity = capacity_of([(&changes.loss, 1.0)]);
        classes.sort_by(|a, b| b.probability.total_cmp(&a.probability));
        let is_shown = |class: &&ClassChange| {
            class.probability >= NAMED && !(class.ratio.low..=class.ratio.high).contains(&1.0)
        };
        let changed: Vec<Name> = classes.iter().filter(is_shown).map(|class| class.name.clone()).collect();
        let is_open = changed.is_empty() && !(capacity.low..=capacity.high).contains(&1.0);
        let suspects = classes.iter().filter(|class| is_open && class.probability >= SUSPECTED);
        let suspects = suspects.map(|class| class.name.clone()).collect();
        classes.sort_by(|a, b| b.share.total_cmp(&a.share));
        let result = ResourceChange { name: name.clone(), is_callee, capacity, classes, changed, suspects };
        Ok(Self { fit, changes, result })
    }
}

/// The change in the limit of the first resource to fill.
fn together(resources: &[Measured]) -> Estimate {
    let first = resources.iter().map(|one| one.changes.limit).fold(f64::INFINITY, f64::min);
    capacity_of(Vec::from_iter(resources.iter().map(|one| (&one.changes.loss, one.changes.limit / first))))
}

/// The least of `room / exp(loss)` over independent losses.
fn capacity_of<'a>(losses: impl AsRef<[(&'a Mixture, f64)]>) -> Estimate {
    mixture::ratio(|capacity| {
        1.0 - losses.as_ref().iter().map(|(loss, room)| loss.below((room / capacity).ln())).product::<f64>()
    })
}

/// Since the change.
fn utilization(sides: &Sides, resource: &Name) -> f64 {
    let since = sides.blocks.iter().filter(|block| block.end > sides.rollout.start);
    let own = since.flat_map(|block| &block.usage).filter(|usage| usage.name == *resource);
    stats::mean(own.map(|usage| usage.work / usage.servers)).unwrap_or(0.0)
}
