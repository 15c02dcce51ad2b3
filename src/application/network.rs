//! The systems as one open network: the rate of every class follows from the traffic that comes from outside.
//!
//! Each hop is learned by itself ([`super::hop`]) and the hops are multiplied. Regressing a far system straight on the
//! entry would add up the noise of every hop. A *flow* is one class of one system, and rates are listed by flow.

use std::ops::Range;

use serde::Serialize;

use super::graph::{Edge, Graph, short_names};
use super::hop::{Design, LEAST_BLOCKS, Visits};
use super::traffic::{OTHER, Traffic};
use crate::calibrate::Estimate;
use crate::stats::{self, TINY};
use crate::window::Name;

/// The most classes of one system, and of all its callers together, that are told apart.
const MOST_CLASSES: usize = 48;
const MOST_GROUPS: usize = 64;
/// Scrapes of two services are up to an interval apart, so this many samples are merged, if that leaves enough blocks.
const BLOCK_ROWS: usize = 4;
const BLOCKS_A_GROUP: usize = 6;
const MOST_BLOCKS: usize = 720;
/// Outside traffic at a called system is a job if it runs in less than this share of the time.
const JOB_SHARE: f64 = 0.25;

#[derive(Debug, Clone, Default)]
pub struct Network {
    pub graph: Graph,
    pub systems: Vec<System>,
    pub flows: Vec<Flow>,
}

#[derive(Debug, Clone)]
pub struct System {
    pub name: Name,
    pub short_name: Name,
    pub flows: Range<usize>,
    /// Its callers' flows. Where there are too many, a caller's light ones share a group.
    pub groups: Vec<Group>,
    /// Whether it has callers, and too few samples in common with them to learn their calls.
    pub is_unlearned: bool,
    traffic: Traffic,
}

#[derive(Debug, Clone)]
pub struct Group {
    pub name: Name,
    pub flows: Vec<usize>,
}

#[derive(Debug, Clone)]
pub struct Flow {
    pub system: usize,
    pub class: Name,
    /// The share of its requests that no caller accounts for.
    pub outside: f64,
    /// Whether those come only now and then to a system that others call. They do not grow with the traffic.
    pub is_job: bool,
    /// The flows that call it, each with its visits.
    pub calls: Vec<(usize, f64)>,
    /// By group of its system.
    visits: Option<Visits>,
}

/// What one class makes another do.
#[derive(Debug, Clone, Serialize)]
pub struct Call {
    pub caller: Name,
    pub class: Name,
    pub callee: Name,
    pub callee_class: Name,
    /// The callee's requests for each of the caller's.
    pub visits: Estimate,
}

impl Network {
    /// Learns the calls from the samples after `since`. A system that counts no requests has an empty `Traffic`.
    pub fn learn(systems: Vec<(Name, Traffic)>, edges: &[Edge], since: f64) -> Self {
        let names: Vec<Name> = systems.iter().map(|(name, _)| name.clone()).collect();
        let rate =
            |traffic: &Traffic| Some(traffic.mean(traffic.start()?, traffic.end()?, 0.0)?.iter().sum());
        let rates: Vec<Option<f64>> = systems.iter().map(|(_, traffic)| rate(traffic)).collect();
        let mut network = Self { graph: Graph::new(&names, &rates, edges), ..Self::default() };
        for (system, ((name, traffic), short_name)) in
            systems.into_iter().zip(short_names(&names)).enumerate()
        {
            let (traffic, first) = (traffic.folded(MOST_CLASSES), network.flows.len());
            let flow = |(class, _): (&Name, f64)| Flow {
                system,
                class: class.clone(),
                outside: 1.0,
                is_job: false,
                calls: Vec::new(),
                visits: None,
            };
            network.flows.extend(traffic.classes().map(flow));
            let flows = first..network.flows.len();
            network.systems.push(System {
                name,
                short_name,
                flows,
                groups: Vec::new(),
                is_unlearned: false,
                traffic,
            });
        }
        for system in 0..names.len() {
            network.systems[system].groups = network.group_callers(system);
            if !network.is_entry(system) && !network.systems[system].flows.is_empty() {
                network.systems[system].is_unlearned = network.learn_hop(system, since).is_none();
            }
        }
        network
    }

    /// The same calls, with each system's newer requests.
    pub fn with_traffic(&self, newer: impl Iterator<Item = Traffic>) -> Self {
        let mut network = self.clone();
        network
            .systems
            .iter_mut()
            .zip(newer)
            .for_each(|(system, newer)| system.traffic = newer.like(&system.traffic));
        network
    }

    fn group_callers(&self, system: usize) -> Vec<Group> {
        let callers = &self.graph.callers[system];
        let weighed =
            |&caller: &usize| self.systems[caller].flows.clone().zip(self.systems[caller].traffic.classes());
        let mut ranked: Vec<(usize, f64)> =
            callers.iter().flat_map(weighed).map(|(flow, (_, weight))| (flow, weight)).collect();
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        let apart =
            if ranked.len() > MOST_GROUPS { MOST_GROUPS.saturating_sub(callers.len()) } else { MOST_GROUPS };
        let is_apart = |flow: usize| {
            *self.flows[flow].class != *OTHER && ranked.iter().take(apart).any(|&(heavy, _)| heavy == flow)
        };
        let mut groups = Vec::new();
        for caller in callers.iter().map(|&caller| &self.systems[caller]) {
            let group =
                |class: &str, flows| Group { name: format!("{class}@{}", caller.short_name).into(), flows };
            let (own, rest): (Vec<usize>, Vec<usize>) =
                caller.flows.clone().partition(|&flow| is_apart(flow));
            groups.extend(own.into_iter().map(|flow| group(&self.flows[flow].class, vec![flow])));
            groups.extend((!rest.is_empty()).then(|| group(OTHER, rest)));
        }
        groups
    }

    fn learn_hop(&mut self, index: usize, since: f64) -> Option<()> {
        let system = &self.systems[index];
        let rows: Vec<(f64, f64)> = system.traffic.rows_after(since).collect();
        let size = (rows.len() / (BLOCKS_A_GROUP * system.groups.len() + LEAST_BLOCKS)).clamp(1, BLOCK_ROWS);
        let blocks = rows.rchunks_exact(size).take(MOST_BLOCKS).rev().filter_map(|rows| {
            let (from, to) = (rows.first()?.0, rows.last()?.1);
            Some((
                to - from,
                (self.callers_rates(index, from, to, 0.9)?, system.traffic.mean(from, to, 0.9)?),
            ))
        });
        let (seconds, (callers, own)): (Vec<f64>, (Vec<_>, Vec<_>)) = blocks.unzip();
        let design = Design::new(&callers, stats::median(seconds)?)?;
        for (place, flow) in self.flows[system.flows.clone()].iter_mut().enumerate() {
            let rates: Vec<f64> = own.iter().map(|rates| rates[place]).collect();
            flow.visits = design.visits(&rates);
            if let Some(visits) = &flow.visits {
                let called =
                    system.groups.iter().zip(&visits.posterior.mean).filter(|&(_, &mean)| mean > 0.0);
                flow.calls = called
                    .flat_map(|(group, &mean)| group.flows.iter().map(move |&caller| (caller, mean)))
                    .collect();
                flow.outside = visits.outside;
            }
            let running = rates.iter().filter(|&&rate| rate > 0.0).count();
            flow.is_job = flow.calls.is_empty() && (running as f64) < JOB_SHARE * rates.len() as f64;
        }
        Some(())
    }

    /// Whether no system calls it.
    pub fn is_entry(&self, system: usize) -> bool {
        self.graph.callers[system].is_empty()
    }

    pub fn traffic(&self, system: usize) -> &Traffic {
        &self.systems[system].traffic
    }

    /// The flows by which traffic comes in: those of the entries first.
    pub fn inlets(&self) -> Vec<usize> {
        let is_inlet =
            |flow: &Flow| flow.outside > 0.0 && !flow.is_job && !self.systems[flow.system].is_unlearned;
        let mut inlets = Vec::from_iter((0..self.flows.len()).filter(|&flow| is_inlet(&self.flows[flow])));
        inlets.sort_by_key(|&flow| !self.is_entry(self.flows[flow].system));
        inlets
    }

    /// The measured rate of each group of a system's callers. `None` unless the share `cover` of the time is known.
    pub fn callers_rates(&self, system: usize, from: f64, to: f64, cover: f64) -> Option<Vec<f64>> {
        let (mut groups, mut sums) = (self.systems[system].groups.iter().peekable(), Vec::new());
        for caller in self.graph.callers[system].iter().map(|&caller| &self.systems[caller]) {
            let rates = caller.traffic.mean(from, to, cover)?;
            while let Some(group) = groups.next_if(|group| caller.flows.contains(&group.flows[0])) {
                sums.push(group.flows.iter().map(|flow| rates[flow - caller.flows.start]).sum());
            }
        }
        Some(sums)
    }

    /// The measured rate of every flow, which is NaN where half of the time is not known.
    pub fn measured(&self, from: f64, to: f64) -> Vec<f64> {
        let of = |system: &System| {
            system.traffic.mean(from, to, 0.5).unwrap_or_else(|| vec![f64::NAN; system.flows.len()])
        };
        self.systems.iter().flat_map(of).collect()
    }

    /// What came from outside to each flow, of the measured rates.
    pub fn inflows(&self, measured: &[f64]) -> Vec<f64> {
        let inflow = |(flow, rate): (&Flow, &f64)| {
            let rest = if flow.outside > 0.0 { rate - flow.called(measured) } else { 0.0 };
            if rest < 0.0 { 0.0 } else { rest }
        };
        self.flows.iter().zip(measured).map(inflow).collect()
    }

    /// The traffic equations, solved for `systems`, which has callers first. `rate` gives a flow's rate from its calls'.
    pub fn propagate(&self, systems: &[usize], rate: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        let mut rates = vec![0.0; self.flows.len()];
        for flow in systems.iter().flat_map(|&system| self.systems[system].flows.clone()) {
            rates[flow] = rate(flow, self.flows[flow].called(&rates));
        }
        rates
    }

    /// The adjoint: from what a figure gains by one request of each flow alone, what it gains with all that this calls.
    pub fn with_calls(&self, systems: &[usize], mut gains: Vec<f64>) -> Vec<f64> {
        for flow in systems.iter().rev().flat_map(|&system| self.systems[system].flows.clone()) {
            let gain = gains[flow];
            self.flows[flow].calls.iter().for_each(|&(caller, visits)| gains[caller] += visits * gain);
        }
        gains
    }

    /// The deviation that the errors of all hops give a figure at `rates`, by the delta method. `gains` are with calls.
    pub fn deviation(&self, systems: &[usize], gains: &[f64], rates: &[f64]) -> f64 {
        let of_system = |system: &System| {
            let callers: Vec<f64> =
                system.groups.iter().map(|group| group.flows.iter().map(|&flow| rates[flow]).sum()).collect();
            let of_flow = |flow: usize| {
                let visits = self.flows[flow]
                    .visits
                    .as_ref()
                    .filter(|visits| gains[flow].abs() > TINY && visits.outside == 0.0)?;
                Some(gains[flow].powi(2) * visits.posterior.of_weighted(&callers).variance)
            };
            system.flows.clone().filter_map(of_flow).sum::<f64>()
        };
        systems.iter().map(|&system| of_system(&self.systems[system])).sum::<f64>().sqrt()
    }

    /// Every call whose range does not hold 0.
    pub fn calls(&self) -> Vec<Call> {
        let mut calls = Vec::new();
        for (flow, visits) in self.flows.iter().filter_map(|flow| Some((flow, flow.visits.as_ref()?))) {
            let callee = &self.systems[flow.system];
            for (column, group) in
                callee.groups.iter().enumerate().filter(|&(column, _)| visits.of(column).low > 0.0)
            {
                let caller = &self.flows[group.flows[0]];
                calls.push(Call {
                    caller: self.systems[caller.system].name.clone(),
                    class: if group.flows.len() > 1 { OTHER.into() } else { caller.class.clone() },
                    callee: callee.name.clone(),
                    callee_class: flow.class.clone(),
                    visits: visits.of(column),
                });
            }
        }
        calls
    }
}

impl Flow {
    /// Its requests a second that its callers make.
    fn called(&self, rates: &[f64]) -> f64 {
        self.calls.iter().map(|&(caller, visits)| visits * rates[caller]).sum()
    }
}
