//! Answers a scenario: every system at its own peak, from the callees to the entries, and then the limits.

use super::advice::{self, Sizing};
use super::limits::{self, Placed};
use super::member::{Application, Member, Model};
use super::moment::{Moment, Replay};
use super::plan::{ClassPlan, EntryPlan, NoDays, Plan, SystemPlan, TrafficPlan};
use super::scenario::{Changes, Loss, Scenario, ScenarioError};
use super::sizing::{self, Growth, Remedy};
use super::usage::slot_of;
use super::waits::Waits;
use crate::calibrate::Estimate;
use crate::predict::find;
use crate::stats::{TINY, Z95};
use crate::window::Name;

/// A system is not planned for if this share of its requests is of classes whose cost is not known.
const UNCOSTED: f64 = 0.05;

/// What goes away.
#[derive(Clone, Copy)]
enum Lost<'a> {
    Nothing,
    Share(f64),
    Zone(&'a Name),
}

/// A scenario, with its names and its moments resolved.
struct Planner<'a> {
    application: &'a Application,
    scenario: &'a Scenario,
    changes: &'a Changes,
    moments: &'a [Option<Moment>],
}

/// What the systems that have been placed leave for their callers.
struct Progress<'a> {
    placed: Vec<Option<Placed<'a>>>,
    waits: Waits,
    waits_after_scaling: Waits,
    notes: Vec<String>,
}

impl Application {
    /// One plan for each scenario.
    pub fn plans(&self, scenarios: &[Scenario]) -> Result<Vec<Plan>, ScenarioError> {
        let replay = Replay::new(self);
        let answer = |scenario: &Scenario| {
            let changes = &scenario.resolve(self)?;
            let moments = &replay.moments(scenario.at, changes)?;
            let mut plan = Planner { application: self, scenario, changes, moments }.worst()?;
            plan.notes.splice(0..0, advice::notes(self, scenario, &plan.systems, moments, replay.first_slot));
            Ok(plan)
        };
        let named = |scenario: &Scenario| {
            answer(scenario).map_err(|ScenarioError(cause)| match &scenario.name {
                Some(name) => ScenarioError(format!("scenario {name:?}: {cause}")),
                None => ScenarioError(cause),
            })
        };
        scenarios.iter().map(named).collect()
    }
}

impl<'a> Planner<'a> {
    fn zones(&self, system: usize) -> &'a [(Name, usize)] {
        let slot = self.moments[system].as_ref().and_then(|moment| moment.slots.first().copied());
        self.application.members[system].usage.zones(slot.unwrap_or(slot_of(self.application.to)))
    }

    /// The plan, which for the loss of any zone is that of the worst.
    fn worst(&self) -> Result<Plan, ScenarioError> {
        let named = match &self.scenario.lose {
            None => return Ok(self.plan(Lost::Nothing)),
            Some(Loss::Share(share)) => return Ok(self.plan(Lost::Share(*share))),
            Some(Loss::Zone(named)) => named,
        };
        let mut zones: Vec<&Name> =
            (0..self.moments.len()).flat_map(|system| self.zones(system)).map(|(zone, _)| zone).collect();
        zones.sort();
        zones.dedup();
        if let Some(name) = named.as_ref().filter(|_| !zones.is_empty()) {
            let found = find("zone", name, zones.iter().map(|zone| &***zone));
            zones = vec![zones[found.map_err(|error| ScenarioError(error.to_string()))?]];
        }
        let harm = |plan: &Plan| {
            let down = plan.systems.iter().filter(|system| system.replicas == Some(0)).count();
            (
                plan.verdict,
                down,
                plan.systems.iter().filter_map(|system| Some(system.load?.value)).fold(0.0, f64::max),
            )
        };
        let plans = zones.into_iter().rev().map(|zone| self.plan(Lost::Zone(zone)));
        let worst = plans.max_by(|a, b| harm(a).partial_cmp(&harm(b)).unwrap_or(std::cmp::Ordering::Equal));
        worst.ok_or_else(|| {
            ScenarioError(format!(
                "no replica's zone is known. {} Or lose a share, such as 1/3",
                advice::ZONE_SETTING
            ))
        })
    }

    fn plan(&self, lost: Lost) -> Plan {
        let network = &self.application.network;
        let mut progress = Progress {
            placed: network.systems.iter().map(|_| None).collect(),
            waits: Waits::none(network),
            waits_after_scaling: Waits::none(network),
            notes: Vec::new(),
        };
        let doubts = self.doubts();
        let mut systems: Vec<SystemPlan> = network
            .graph
            .order
            .iter()
            .rev()
            .map(|&system| self.system(system, lost, doubts[system].clone(), &mut progress))
            .collect();
        systems.sort_by_key(|system| system.index);
        let (mix, entries, classes) = self.traffic(&systems, &progress);
        let urgency = |system: &SystemPlan| {
            let load = if system.replicas == Some(0) {
                f64::INFINITY
            } else {
                system.load.map_or(0.0, |load| load.value)
            };
            (system.days_left.map_or(f64::INFINITY, |days| days.value), -load)
        };
        systems.sort_by(|a, b| {
            urgency(a).partial_cmp(&urgency(b)).unwrap_or(std::cmp::Ordering::Equal).then(a.name.cmp(&b.name))
        });
        let lost_zone = if let Lost::Zone(zone) = lost { Some(zone.clone()) } else { None };
        let verdict = systems.iter().map(|system| system.verdict).max().unwrap_or_default();
        Plan {
            name: self.scenario.name.clone(),
            question: advice::question(self.scenario, lost_zone.as_deref()),
            verdict,
            answer: advice::answer(verdict, &systems),
            actions: advice::actions(&systems),
            target: self.changes.target,
            lost_zone,
            systems,
            mix,
            entries,
            classes,
            notes: progress.notes,
        }
    }

    /// By system, why its traffic in the scenario is not known. Calls that were not learned matter once the mix changes.
    fn doubts(&self) -> Vec<Option<String>> {
        let network = &self.application.network;
        let (mut is_remixed, mut doubts) = (vec![false; self.moments.len()], vec![None; self.moments.len()]);
        for &system in &network.graph.order {
            is_remixed[system] =
                network.systems[system].flows.clone().any(|flow| self.changes.rules[flow].is_some())
                    || network.graph.callers[system].iter().any(|&caller| is_remixed[caller]);
        }
        for &system in &network.graph.order {
            let (own, callers) = (&network.systems[system], &network.graph.callers[system]);
            let name = |other: &usize| &network.systems[*other].short_name;
            let is_stated =
                own.flows.clone().all(|flow| self.changes.rules[flow].is_some()) && !own.flows.is_empty();
            let cut = network.graph.cut[system].iter().find(|&&caller| is_remixed[caller]);
            let unlearned = callers.iter().find(|&&caller| own.is_unlearned && is_remixed[caller]);
            let inherited = callers.iter().find(|&&caller| doubts[caller].is_some());
            doubts[system] = (cut.map(|caller| {
                format!(
                    "{} calls it in a cycle, so it is not known how a change in the mix comes back",
                    name(caller)
                )
            }))
            .or(unlearned.map(|caller| {
                format!("it has too few samples in common with {} to learn their calls", name(caller))
            }))
            .or(inherited
                .map(|caller| format!("it is called by {}, whose traffic is not known", name(caller))))
            .filter(|_| !is_stated);
        }
        doubts
    }

    /// The replicas that are left of `count`.
    fn survivors(&self, system: usize, count: usize, lost: Lost) -> Result<usize, String> {
        let share = match lost {
            Lost::Nothing => return Ok(count),
            Lost::Share(_) if count == 1 => return Ok(1),
            Lost::Share(share) => share,
            Lost::Zone(_) if self.zones(system).is_empty() => {
                return Err("the zones of its replicas are not known".into());
            }
            Lost::Zone(zone) => {
                let those = |only: bool| {
                    self.zones(system)
                        .iter()
                        .filter(|(own, _)| !only || own == zone)
                        .map(|(_, count)| count)
                        .sum::<usize>()
                };
                those(true) as f64 / those(false) as f64
            }
        };
        Ok(count.saturating_sub((count as f64 * share - 1e-9).ceil() as usize))
    }

    fn system(
        &self,
        index: usize,
        lost: Lost,
        doubt: Option<String>,
        progress: &mut Progress<'a>,
    ) -> SystemPlan {
        let Application { network, members, .. } = self.application;
        let (own, member, moment) = (&network.systems[index], &members[index], self.moments[index].as_ref());
        let usual = match &member.model {
            Ok(model) => moment.and_then(|moment| {
                Some(sizing::main_tier(&sizing::at_moment(member, model, moment))?.replicas)
            }),
            Err(_) => member.usage.resources().first().and_then(|resource| {
                let latest = || Some(member.usage.history(resource).next_back()?.1.replicas.round() as usize);
                moment.and_then(|moment| sizing::replicas_at(member, resource, moment)).or_else(latest)
            }),
        };
        let count = self.changes.replicas[index].or(usual);
        let left = count.map(|count| self.survivors(index, count, lost));
        let mut plan = SystemPlan {
            index,
            name: own.name.clone(),
            short_name: own.short_name.clone(),
            callers: network.graph.callers[index]
                .iter()
                .map(|&caller| network.systems[caller].name.clone())
                .collect(),
            peak: moment
                .filter(|moment| moment.peak.is_some())
                .map(|moment| advice::time_of_day(member, moment.slots[0])),
            replicas: left.clone().and_then(Result::ok),
            min_replicas: member.bounds.least,
            max_replicas: member.bounds.most,
            single_point_of_failure: count == Some(1),
            no_days_left: Some(NoDays::Unknown),
            monthly_growth: moment.and_then(|moment| Some(moment.growth?.scaled(30.0))),
            ..SystemPlan::default()
        };
        let known = member.model.as_ref().map_err(String::clone).and_then(|model| {
            let moment =
                moment.ok_or("its traffic, or that of a system that calls it, is not known at that time")?;
            let doubt = doubt.or(left.and_then(Result::err)).or_else(|| self.uncosted(index, model, moment));
            doubt.map_or(Ok((model, moment)), Err)
        });
        match known {
            Ok((model, moment)) => self.place(&mut plan, member, model, moment, progress),
            Err(reason) => {
                progress.waits.add(network, index, None);
                progress.waits_after_scaling.add(network, index, None);
                plan.unknown = Some(reason);
                advice::judge(&mut plan, member, None);
            }
        }
        plan
    }

    fn uncosted(&self, system: usize, model: &Model, moment: &Moment) -> Option<String> {
        let network = &self.application.network;
        let flows = network.systems[system].flows.clone();
        let all: f64 = moment.after[flows.clone()].iter().sum();
        let unknown: Vec<usize> = flows
            .filter(|flow| !model.is_borrowed && !model.columns.iter().any(|column| column.contains(flow)))
            .collect();
        let busiest = unknown.iter().max_by(|&&a, &&b| moment.after[a].total_cmp(&moment.after[b]))?;
        (unknown.iter().map(|&flow| moment.after[flow]).sum::<f64>() > UNCOSTED * all).then(|| {
            format!("{} has had no requests lately, so its cost is not known", network.flows[*busiest].class)
        })
    }

    /// Fills in the figures of a system that has a model.
    fn place(
        &self,
        plan: &mut SystemPlan,
        member: &Member,
        model: &'a Model,
        moment: &'a Moment,
        progress: &mut Progress<'a>,
    ) {
        let (network, index, target) = (&self.application.network, plan.index, self.changes.target);
        let mut own = sizing::at_moment(member, model, moment);
        if let Some((cpu, cores)) = sizing::cpu(&own).zip(self.changes.cores[index]) {
            own = sizing::resized(&own, cpu, cores);
        }
        let (replicas, is_down) = (plan.replicas.unwrap_or(1).max(1), plan.replicas == Some(0));
        let own = sizing::with_main_replicas(&own, replicas);
        let point = progress.waits_after_scaling.delayed(model, &own, &moment.after);
        let (upstream, fullest) = (network.graph.upstream(index), point.bottleneck().unwrap_or(0));
        let modelled = point.load(fullest);
        let error = (limits::load_error(network, model, &upstream, &point, &moment.after)
            / modelled.value.max(TINY))
        .hypot(moment.error);
        let margin = (modelled.high - modelled.value).hypot(Z95 * error * modelled.value);
        let load = Estimate {
            value: modelled.value,
            low: (modelled.value - margin).max(0.0),
            high: modelled.value + margin,
        };
        let goal = sizing::goal(member, &point, target);
        let remedy = Remedy::of(member, &point, &goal);
        let scale = |point: &crate::predict::OperatingPoint| {
            load.scaled(point.load_at(fullest, &point.rates) / load.value.max(TINY))
        };

        progress.waits.add(network, index, Some((model, &own, load)).filter(|_| !is_down));
        let remedied = remedy
            .servers
            .iter()
            .fold(own.clone(), |point, &(resource, servers)| sizing::resized(&point, resource, servers));
        let remedied = sizing::with_main_replicas(&remedied, remedy.replicas.unwrap_or(0).max(replicas));
        progress.waits_after_scaling.add(network, index, Some((model, &remedied, scale(&remedied))));

        let most = member.bounds.most.filter(|_| member.scales_out()).unwrap_or(0).max(replicas);
        let at_most = sizing::with_main_replicas(&point, most);
        let job = moment.job.as_ref().map(|(job, rates)| {
            let then = sizing::with_job(at_most.at(model.rates(rates)), job);
            (advice::time_of_day(member, job.slot), then.load_at(job.resource, &then.rates))
        });
        progress.notes.extend(job.as_ref().map(|(time, load)| advice::job_note(plan, time, *load)));
        let placed = Placed {
            model,
            rates: &moment.after,
            point: Some(point.clone()).filter(|_| !is_down),
            at_most,
            load: load.value,
            upstream,
            error,
        };
        let growth = self.scenario.growth.map(Growth::Compound).or(moment.growth.map(Growth::Straight));
        let days = |load: f64| sizing::days_until(placed.factor_at(load)?, growth).filter(|_| !is_down);
        let is_foreseen = |days: &Estimate| days.value.is_finite();
        let to_full = days(1.0);
        plan.no_days_left =
            to_full.map_or(Some(NoDays::Unknown), |days| (!is_foreseen(&days)).then_some(NoDays::Never));
        (plan.days_left, plan.days_to_target) =
            (to_full.filter(is_foreseen), days(target).filter(is_foreseen));
        plan.resource = point.calibration.resources.get(fullest).map(|fit| fit.name.clone());
        plan.load = Some(load).filter(|_| !is_down);
        plan.cores = sizing::cpu(&point).map(|cpu| point.calibration.resources[cpu].servers);
        plan.needed_replicas =
            remedy.replicas.filter(|&needed| needed > replicas || remedy.servers.is_empty());
        plan.needed_cores = sizing::needed_cores(&remedy, target);
        let base = point.at(model.rates(&moment.before));
        plan.settings = remedy
            .replicas
            .and_then(|needed| sizing::settings(member, &base, needed, self.zones(index).len(), target));
        let fits = &placed.at_most.calibration.resources;
        // A size that was only guessed may be as small as what a replica has been seen to use.
        let guessed = point.calibration.trust.proven_servers.iter().filter_map(|(name, seen)| {
            let resource = fits
                .iter()
                .position(|fit| fit.name == *name)
                .filter(|_| self.changes.cores[index].is_none())?;
            Some(placed.at_most.load_at(resource, &point.rates) * fits[resource].servers / seen.max(TINY))
        });
        let highest = guessed.fold(scale(&placed.at_most).high, f64::max);
        progress.notes.extend(
            point
                .calibration
                .trust
                .reason
                .iter()
                .map(|caveat| format!("{}: {}.", plan.short_name, caveat.trim_end_matches('.'))),
        );
        advice::judge(plan, member, Some(Sizing { point: &point, remedy: &remedy, highest, job }));
        progress.placed[index] = Some(placed);
    }

    fn traffic(
        &self,
        systems: &[SystemPlan],
        progress: &Progress,
    ) -> (TrafficPlan, Vec<EntryPlan>, Vec<ClassPlan>) {
        let Application { network, members, .. } = self.application;
        let (mut entries, mut classes) = (Vec::new(), Vec::new());
        let load = |system: usize| systems[system].load.map_or(-1.0, |load| load.value);
        for inlets in network.inlets().chunk_by(|&a, &b| network.flows[a].system == network.flows[b].system) {
            let system = network.flows[inlets[0]].system;
            let (name, downstream) = (&network.systems[system].name, network.graph.downstream(system));
            // The rates that are shown are those at the peak of the fullest system that they reach.
            let known = downstream
                .iter()
                .filter_map(|&reached| Some((load(reached), self.moments[reached].as_ref()?)));
            let Some((_, moment)) = known.max_by(|a, b| a.0.total_cmp(&b.0)) else { continue };
            let plan = |flows: &[usize]| {
                let sum = |rates: &[f64]| flows.iter().map(|&flow| rates[flow]).sum::<f64>();
                let (rate, base_rate) = (sum(&moment.after), sum(&moment.before));
                let share = |&flow: &usize| {
                    (flow, if rate > 0.0 { moment.after[flow] / rate } else { 1.0 / flows.len() as f64 })
                };
                let [limit, at_max_replicas] = limits::of_flows(
                    network,
                    &progress.placed,
                    &downstream,
                    &Vec::from_iter(flows.iter().map(share)),
                );
                TrafficPlan { rate, base_rate, limit, at_max_replicas }
            };
            entries.extend(
                network.is_entry(system).then(|| EntryPlan { name: name.clone(), traffic: plan(inlets) }),
            );
            for &flow in inlets.iter().filter(|&&flow| moment.before[flow] + moment.after[flow] > 0.0) {
                let time = |waits: &Waits| waits.response_time(members[system].model.as_ref().ok()?, flow);
                classes.push(ClassPlan {
                    name: network.flows[flow].class.clone(),
                    system: name.clone(),
                    traffic: plan(&[flow]),
                    response_time: time(&progress.waits),
                    response_time_after_scaling: time(&progress.waits_after_scaling),
                });
            }
        }
        let sum =
            |of: fn(&TrafficPlan) -> f64| entries.iter().map(|entry: &EntryPlan| of(&entry.traffic)).sum();
        (
            limits::of_mix(
                network,
                &progress.placed,
                sum(|traffic| traffic.rate),
                sum(|traffic| traffic.base_rate),
            ),
            entries,
            classes,
        )
    }
}
