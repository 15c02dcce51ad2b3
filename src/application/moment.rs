//! What a scenario starts from, for each system: its own usual peak, or one time for all.
//!
//! History is replayed through today's calls and costs under the scenario, since growing one class can move the peak.

use super::member::{Application, Member, Model};
use super::scenario::{At, Changes, ScenarioError};
use super::trend::{self, SLOTS_A_DAY};
use super::usage::{SLOT, slot_of};
use super::usual::{UsualPeak, usual_peak};
use crate::calibrate::{Estimate, ResourceFit};
use crate::stats;
use crate::window::CALM;
use crate::words::date;

/// The samples that count as one time.
const SAMPLES: f64 = 8.0;
/// The replicas usual at a peak are those of its latest days.
const RECENT_PEAKS: usize = 7;
/// Work that the traffic does not explain is a job if it takes this share of a resource at one time on each of these days.
const JOB_LOAD: f64 = 0.1;
const JOB_DAYS: usize = 3;
/// The share of a resource by which a few samples differ from the fit in any case.
const NOISE: f64 = 0.04;
/// A year. Older history is not replayed.
const MOST_SLOTS: i64 = 366 * SLOTS_A_DAY as i64;

#[derive(Debug, Clone)]
pub struct Moment {
    /// By flow, before and after the scenario's changes. Only those of the system and its callers are set.
    pub before: Vec<f64>,
    pub after: Vec<f64>,
    /// The slots that it stands for, newest first. Empty for the latest samples.
    pub slots: Vec<i64>,
    pub peak: Option<UsualPeak>,
    /// As a share of today's load a day.
    pub growth: Option<Estimate>,
    /// The relative deviation of its traffic.
    pub error: f64,
    /// The heaviest at another time than the peak.
    pub job: Option<(Job, Vec<f64>)>,
    /// The work at this moment that the traffic does not explain.
    pub other_work: Vec<Job>,
}

/// Work that does not come from the traffic.
#[derive(Debug, Clone, Copy)]
pub struct Job {
    pub slot: i64,
    pub resource: usize,
    /// Busy servers.
    pub work: f64,
}

/// The traffic from outside in every slot.
pub struct Replay<'a> {
    application: &'a Application,
    pub first_slot: i64,
    /// By slot and flow, without jobs.
    inflows: Vec<Vec<f32>>,
}

impl<'a> Replay<'a> {
    pub fn new(application: &'a Application) -> Self {
        let (network, last) = (&application.network, slot_of(application.to));
        let first_slot = slot_of(application.from + 1.0).max(last - MOST_SLOTS);
        let of_slot = |slot: i64| {
            let (from, to) =
                ((slot as f64 * SLOT).max(application.from), ((slot + 1) as f64 * SLOT).min(application.to));
            // The end of a slot that has only begun would be a few noisy samples.
            let inflows = network.inflows(&network.measured(from.min(to - SLOT).max(application.from), to));
            network
                .flows
                .iter()
                .zip(inflows)
                .map(|(flow, rate)| if flow.is_job { 0.0 } else { rate as f32 })
                .collect()
        };
        Self { application, first_slot, inflows: (first_slot..=last).map(of_slot).collect() }
    }

    fn inflows(&self, place: usize) -> Vec<f64> {
        self.inflows[place].iter().map(|&rate| f64::from(rate)).collect()
    }

    /// By system. `None` where its traffic is not known at that time.
    pub fn moments(&self, at: At, changes: &Changes) -> Result<Vec<Option<Moment>>, ScenarioError> {
        let Application { network, members, from, to } = self.application;
        let span = SAMPLES * members.iter().map(|member| member.settings.interval).fold(0.0, f64::max);
        let time = match at {
            At::Peak => None,
            At::Now => Some(*to),
            At::Time(time) if time > *from && time <= *to => Some(time),
            At::Time(time) => {
                return Err(ScenarioError(format!(
                    "{} is not between {} and {}, which were read",
                    date(time),
                    date(*from),
                    date(*to)
                )));
            }
        };
        let then = time.map(|time| {
            // The latest samples may still be on their way.
            let measured = [span, 2.0 * span, 3.0 * span].map(|span| network.measured(time - span, time));
            let known = |flow: usize| {
                measured.iter().map(|rates| rates[flow]).find(|rate| !rate.is_nan()).unwrap_or(f64::NAN)
            };
            network.inflows(&Vec::from_iter((0..network.flows.len()).map(known)))
        });
        let in_slot = time
            .map(slot_of)
            .map(|slot| {
                network.measured((slot as f64 * SLOT).max(*from), ((slot + 1) as f64 * SLOT).min(*to))
            })
            .unwrap_or_default();
        let (loads, unexplained) = self.loads(changes);
        let moment = |(system, (loads, unexplained)): (usize, (Vec<f64>, Vec<Vec<f64>>))| {
            let (growth, upstream) = (trend::growth(&loads), network.graph.upstream(system));
            let rates = |inflows: &[f64]| changes.rates(network, &upstream, inflows);
            let clock = &members[system].settings.clock;
            let time_of_day = |slot: i64| (clock.time_of_day(slot * SLOT as i64) / SLOT as i64) as usize;
            let mut moment = Moment {
                before: Vec::new(),
                after: Vec::new(),
                slots: Vec::new(),
                peak: None,
                growth,
                error: 0.0,
                job: None,
                other_work: Vec::new(),
            };
            if let Some(inflows) = &then {
                (moment.before, moment.after) = rates(inflows);
                moment.slots.extend(time.filter(|_| at != At::Now).map(slot_of));
                moment.other_work = match at {
                    At::Time(time) => self.other_work(system, slot_of(time), &in_slot),
                    _ => latest_other_work(&members[system], slot_of(*to)),
                }
                .unwrap_or_default();
                return Some(moment).filter(|moment| !moment.after.iter().any(|rate| rate.is_nan()));
            }
            let times: Vec<usize> = (self.first_slot..).take(loads.len()).map(time_of_day).collect();
            let peak = usual_peak(&loads, &times, growth.map_or(0.0, |growth| growth.value))?;
            (moment.before, moment.after) = rates(&self.mean_inflows(&upstream, &peak.slots));
            let levels: Vec<f64> = peak.slots.iter().map(|&(place, factor)| loads[place] * factor).collect();
            let mean = stats::mean(levels.iter().copied())?.max(stats::TINY);
            // The peak of a day that is yet to come differs from the usual one as those of the past did.
            moment.error = stats::mean(levels.iter().map(|level| (level / mean - 1.0).powi(2)))?.sqrt();
            moment.slots = peak
                .slots
                .iter()
                .take(RECENT_PEAKS)
                .map(|&(place, _)| self.first_slot + place as i64)
                .collect();
            let (at_peak, others): (Vec<Job>, Vec<Job>) = self
                .jobs(system, &unexplained)
                .partition(|job| time_of_day(job.slot) == times[peak.slots[0].0]);
            let heaviest = others.into_iter().max_by(|a, b| a.work.total_cmp(&b.work));
            moment.job =
                heaviest.map(|job| (job, rates(&self.inflows((job.slot - self.first_slot) as usize)).1));
            Some(Moment { other_work: at_peak, peak: Some(peak), ..moment })
        };
        Ok(loads.into_iter().zip(unexplained).enumerate().map(moment).collect())
    }

    /// What was measured in one slot well beyond what its `flows` explain.
    fn other_work(&self, system: usize, slot: i64, flows: &[f64]) -> Option<Vec<Job>> {
        let member = &self.application.members[system];
        let model = member.model.as_ref().ok()?;
        let job = |(resource, fit): (usize, &ResourceFit)| {
            let work = unexplained_work(member, fit, slot, &model.rates(flows))?;
            (work > JOB_LOAD * fit.capacity()).then_some(Job { slot, resource, work })
        };
        Some(model.now.calibration.resources.iter().enumerate().filter_map(job).collect())
    }

    fn mean_inflows(&self, systems: &[usize], slots: &[(usize, f64)]) -> Vec<f64> {
        let network = &self.application.network;
        network.propagate(systems, |flow, _| {
            let each = slots.iter().map(|&(place, factor)| f64::from(self.inflows[place][flow]) * factor);
            stats::mean(each.filter(|rate| rate.is_finite())).unwrap_or(0.0)
        })
    }

    /// By system: its load under the scenario in each slot, and by resource the work that the traffic leaves unexplained in
    /// each slot of the last days.
    fn loads(&self, changes: &Changes) -> (Vec<Vec<f64>>, Vec<Vec<Vec<f64>>>) {
        let Application { network, members, .. } = self.application;
        let gauges: Vec<_> =
            members.iter().map(|member| member.model.as_ref().ok().map(Model::gauge)).collect();
        let mut loads = vec![Vec::with_capacity(self.inflows.len()); members.len()];
        let mut unexplained = vec![Vec::new(); members.len()];
        for place in 0..self.inflows.len() {
            let (before, after) = changes.rates(network, &network.graph.order, &self.inflows(place));
            for (index, (member, system)) in members.iter().zip(&network.systems).enumerate() {
                let requests = || {
                    system
                        .flows
                        .clone()
                        .chain(system.groups.iter().flat_map(|group| group.flows.clone()))
                        .map(|flow| after[flow])
                        .sum()
                };
                loads[index].push(gauges[index].as_ref().map_or_else(requests, |gauge| gauge(&after)));
                let Some(model) = member
                    .model
                    .as_ref()
                    .ok()
                    .filter(|_| place + JOB_DAYS * SLOTS_A_DAY >= self.inflows.len())
                else {
                    continue;
                };
                let (rates, fits) = (model.rates(&before), &model.now.calibration.resources);
                unexplained[index].resize(fits.len(), Vec::new());
                for (fit, series) in fits.iter().zip(&mut unexplained[index]) {
                    series.push(
                        unexplained_work(member, fit, self.first_slot + place as i64, &rates)
                            .unwrap_or(f64::NAN),
                    );
                }
            }
        }
        (loads, unexplained)
    }

    fn jobs<'b>(&'b self, system: usize, unexplained: &'b [Vec<f64>]) -> impl Iterator<Item = Job> + 'b {
        let fits =
            self.application.members[system].model.iter().flat_map(|model| &model.now.calibration.resources);
        let last_day = self.first_slot + self.inflows.len() as i64 - SLOTS_A_DAY as i64;
        fits.zip(unexplained).enumerate().flat_map(move |(resource, (fit, series))| {
            // A day's own median takes out what its costs were then.
            let days = series.rchunks_exact(SLOTS_A_DAY).filter_map(|day| {
                Some((day, stats::median(day.iter().copied().filter(|work| work.is_finite()))?))
            });
            let days: Vec<_> = days.collect();
            (0..SLOTS_A_DAY).filter_map(move |place| {
                let each = days.iter().map(|(day, usual)| day[place] - usual);
                let is_daily = days.len() > 1 && each.clone().all(|work| work > JOB_LOAD * fit.capacity());
                is_daily.then_some(Job {
                    slot: last_day + place as i64,
                    resource,
                    work: stats::median(each)?,
                })
            })
        })
    }
}

/// The busy servers in a slot beyond those of its `rates`. A pool has no work of its own.
fn unexplained_work(member: &Member, fit: &ResourceFit, slot: i64, rates: &[f64]) -> Option<f64> {
    let used = member.usage.used(&fit.name, slot).filter(|_| !fit.kind.is_pool())?;
    let explained: f64 = fit.demands.iter().zip(rates).map(|(demand, rate)| demand.value * rate).sum();
    Some(used.work - explained - fit.background * used.servers)
}

/// What the latest samples measured beyond the fit, or short of it. As in an assessment, the non-negative garrote drops a
/// small difference and keeps a large one whole. The daemon's members have no usage, and their calibrations have this already.
fn latest_other_work(member: &Member, slot: i64) -> Option<Vec<Job>> {
    let now = &member.model.as_ref().ok().filter(|_| !member.usage.resources().is_empty())?.now;
    let job = |(resource, fit): (usize, &ResourceFit)| {
        let busy = fit.utilization.filter(|_| !fit.kind.is_pool())?;
        let left =
            busy - fit.background - (now.load_at(resource, &now.rates) - fit.background) / fit.imbalance;
        // A full resource shows its capacity, and not what it is offered.
        let is_beyond_noise = left > NOISE || left < -NOISE && busy < CALM;
        is_beyond_noise.then(|| Job {
            slot,
            resource,
            work: left * (1.0 - (NOISE / left).powi(2)) * fit.capacity(),
        })
    };
    Some(now.calibration.resources.iter().enumerate().filter_map(job).collect())
}
