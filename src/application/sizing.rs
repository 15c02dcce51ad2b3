//! One system in a scenario: its replicas, its load, what it needs, and its days left.

use std::sync::Arc;

use super::member::{Member, Model};
use super::moment::{Job, Moment};
use super::plan::WorkloadSettings;
use crate::calibrate::{Estimate, Tier};
use crate::predict::{Goal, OperatingPoint, resize};
use crate::stats::{self, TINY};

/// Where no zone is exported.
pub const USUAL_ZONES: usize = 3;
/// Beyond this many days, the answer is "never".
pub const FURTHEST: f64 = 730.0;
/// For an SLO, what replicas cannot help is enlarged by this factor, up to this many times.
const ENLARGEMENT: (f64, usize) = (1.25, 12);

/// The system at a moment, with the replicas that it had then and the scenario's traffic.
pub fn at_moment(member: &Member, model: &Model, moment: &Moment) -> OperatingPoint {
    let mut point = model.now.at(model.rates(&moment.after));
    for tier in model.now.calibration.tiers.all() {
        if let Some(count) = replicas_at(member, &tier.name, moment) {
            point = point.with_replicas(tier, count);
        }
    }
    moment.other_work.iter().fold(point, with_job)
}

/// The replicas that a resource had at a moment, unless that is now.
pub fn replicas_at(member: &Member, resource: &str, moment: &Moment) -> Option<usize> {
    let counts = moment.slots.iter().filter_map(|&slot| Some(member.usage.used(resource, slot)?.replicas));
    let count = stats::median(counts)?.round() as usize;
    if moment.peak.is_none() {
        return Some(count);
    }
    // A count that has stood for the last day was set by hand, and the peaks before it say nothing.
    let mut last_day = member
        .usage
        .history(resource)
        .rev()
        .take(super::trend::SLOTS_A_DAY)
        .map(|(_, used)| used.replicas.round() as usize);
    let now = last_day.next()?;
    let usual = if last_day.all(|other| other == now) { now } else { count };
    Some(usual.min(member.bounds.most.unwrap_or(usize::MAX)).max(1))
}

pub fn with_job(point: OperatingPoint, job: &Job) -> OperatingPoint {
    point.edited(|calibration| calibration.resources[job.resource].unexplained += job.work)
}

/// The tier whose replicas are the system's, or else its only one.
pub fn main_tier(point: &OperatingPoint) -> Option<&Tier> {
    point.calibration.tiers.all().first()
}

/// The resource whose servers are the system's cores.
pub fn cpu(point: &OperatingPoint) -> Option<usize> {
    let name = &main_tier(point)?.name;
    point.calibration.resources.iter().position(|fit| fit.name == *name && !fit.kind.has_slots())
}

pub fn with_main_replicas(point: &OperatingPoint, count: usize) -> OperatingPoint {
    main_tier(point).map_or_else(|| point.clone(), |tier| point.with_replicas(tier, count))
}

pub fn resized(point: &OperatingPoint, resource: usize, servers: f64) -> OperatingPoint {
    point.edited(|calibration| resize(&mut calibration.resources[resource], servers))
}

pub fn goal(member: &Member, point: &OperatingPoint, target: f64) -> Goal {
    Goal { slos: point.goals(&member.settings.slos), ..Goal::load(point, target) }
}

/// What brings a system within a goal.
#[derive(Debug, Clone)]
pub struct Remedy {
    /// `None` where replicas do not help.
    pub replicas: Option<usize>,
    /// The resources that replicas do not help and that must grow, each with the servers that it needs in a replica.
    pub servers: Vec<(usize, f64)>,
    pub meets_slos: bool,
    /// The system with all that, and with no fewer replicas than it has.
    pub point: OperatingPoint,
}

impl Remedy {
    pub fn of(member: &Member, point: &OperatingPoint, goal: &Goal) -> Self {
        let own = main_tier(point).filter(|_| member.scales_out());
        let for_load = Goal { slos: Vec::new(), ..goal.clone() };
        let scaled = |point: &OperatingPoint, count: Option<usize>| {
            with_main_replicas(point, count.max(main_tier(point).map(|tier| tier.replicas)).unwrap_or(1))
        };
        let mut sized = point.clone();
        let is_own =
            |resource: usize| own.is_some_and(|tier| tier.has(&point.calibration.resources[resource].name));
        let others = point.resources().filter(|&resource| !is_own(resource));
        // Pools come last, since they are held for less once the rest has room.
        let (pools, plain): (Vec<usize>, Vec<usize>) =
            others.partition(|&resource| point.calibration.resources[resource].kind.is_pool());
        let enlarge = |sized: &mut OperatingPoint, resource: usize, factor: f64| {
            let fit = &mut Arc::make_mut(&mut sized.calibration).resources[resource];
            // Slots and larger machines are whole, and a share of a core is given in tenths.
            let step = if fit.kind.has_slots() || fit.servers >= 1.0 { 1.0 } else { 10.0 };
            resize(fit, (fit.servers * factor * step).ceil() / step);
        };
        for &resource in plain.iter().chain(&pools) {
            if !goal.has_room(&sized, resource) {
                let factor = linear_load(&sized, resource) / goal.ceilings[resource];
                enlarge(&mut sized, resource, factor.max(1.0 + 1e-6));
            }
        }
        let fewest =
            |sized: &OperatingPoint, goal: &Goal| own.and_then(|tier| sized.fewest_replicas(tier, goal));
        let mut tried = sized.clone();
        for _ in 0..ENLARGEMENT.1 {
            let replicas = fewest(&tried, goal);
            if replicas.is_some() || own.is_none() && goal.is_fast_enough(&tried) {
                return Self {
                    replicas,
                    servers: grown(point, &tried),
                    meets_slos: true,
                    point: scaled(&tried, replicas),
                };
            }
            let Some(&fullest) = plain
                .iter()
                .chain(&pools)
                .max_by(|&&a, &&b| tried.load_at(a, &tried.rates).total_cmp(&tried.load_at(b, &tried.rates)))
            else {
                break;
            };
            enlarge(&mut tried, fullest, ENLARGEMENT.0);
        }
        let replicas = fewest(&sized, &for_load);
        Self {
            replicas,
            servers: grown(point, &sized),
            meets_slos: goal.slos.is_empty() || own.is_some() && replicas.is_none(),
            point: scaled(&sized, replicas),
        }
    }
}

/// The load without the cost curve's rise beyond the goal, which more servers undo.
fn linear_load(point: &OperatingPoint, resource: usize) -> f64 {
    let load = point.load_at(resource, &point.rates);
    let part = point.at(point.rates.iter().map(|rate| rate / load.max(1.0)).collect());
    let background = point.calibration.resources[resource].other_load();
    background + (part.load_at(resource, &part.rates) - background) * load.max(1.0)
}

fn grown(before: &OperatingPoint, after: &OperatingPoint) -> Vec<(usize, f64)> {
    let servers = |point: &OperatingPoint, resource: usize| point.calibration.resources[resource].servers;
    after
        .resources()
        .map(|resource| (resource, servers(after, resource)))
        .filter(|&(resource, now)| now > servers(before, resource))
        .collect()
}

/// The cores, over all replicas, that keep the remedied system within `target`.
pub fn needed_cores(remedy: &Remedy, target: f64) -> Option<f64> {
    let point = remedy
        .replicas
        .map_or_else(|| remedy.point.clone(), |count| with_main_replicas(&remedy.point, count));
    let resource = cpu(&point)?;
    let fit = &point.calibration.resources[resource];
    Some(point.load_at(resource, &point.rates) * fit.servers * fit.replicas as f64 / target)
}

/// `base` is the system before the scenario's changes, and `needed` its replicas after them.
pub fn settings(
    member: &Member,
    base: &OperatingPoint,
    needed: usize,
    zones: usize,
    target: f64,
) -> Option<WorkloadSettings> {
    let (tier, spread) = (main_tier(base)?, if zones > 1 { zones } else { USUAL_ZONES });
    let for_load = base.fewest_replicas(tier, &Goal::load(base, target))?;
    let serving = base.fewest_replicas(tier, &goal(member, base, target)).unwrap_or(for_load);
    let min_replicas = (serving..).find(|count| count - count.div_ceil(spread) >= serving)?;
    let sized = base.with_replicas(tier, serving);
    let hpa_target = cpu(base).map(|cpu| {
        let load = |resource: usize| sized.load_at(resource, &sized.rates);
        let fullest = sized.calibration.resources_of(tier).map(load).fold(TINY, f64::max);
        // An autoscaler sees the mean replica's CPU, whichever resource or SLO sets the count.
        let at_goal = if serving > for_load { load(cpu) } else { target * load(cpu) / fullest };
        at_goal / sized.calibration.resources[cpu].imbalance * (spread - 1) as f64 / spread as f64
    });
    let unused = cpu(base).and_then(|_| {
        member.usage.history(&tier.name).map(|(_, used)| used.servers - used.work).min_by(f64::total_cmp)
    });
    Some(WorkloadSettings {
        min_replicas,
        max_replicas: needed.max(min_replicas),
        hpa_target,
        unused_cores: unused.map(|cores| cores.max(0.0)),
        zones: (zones > 0).then_some(zones),
    })
}

/// How traffic is taken to grow, as a share of today's a day.
#[derive(Debug, Clone, Copy)]
pub enum Growth {
    Straight(Estimate),
    Compound(f64),
}

/// Days until the traffic has grown by `factor`. What is further off than [`FURTHEST`] is infinite.
pub fn days_until(factor: Estimate, growth: Option<Growth>) -> Option<Estimate> {
    let days = |factor: f64, end: fn(Estimate) -> f64| {
        let days = match growth {
            _ if factor <= 1.0 => return Some(0.0),
            Some(Growth::Straight(slope)) => (factor - 1.0) / end(slope),
            Some(Growth::Compound(share)) => factor.ln() / share.ln_1p(),
            None => return None,
        };
        Some(if days > 0.0 && days <= FURTHEST { days } else { f64::INFINITY })
    };
    Some(Estimate {
        value: days(factor.value, |slope| slope.value)?,
        low: days(factor.low, |slope| slope.high)?,
        high: days(factor.high, |slope| slope.low).unwrap_or(f64::INFINITY),
    })
}
