//! The systems as one application: its limit, the cause of each alert, and the classes of systems that have none.
//!
//! Every sample passes through here while the config has `graph` or `calls`. A shard sees only some of the systems, and a
//! limit that left the others out would be too high, so a sharded daemon does none of this.

mod causes;
mod deployment;
pub mod metrics;
mod pool;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::sleep;
use tracing::{error, warn};

pub use causes::Blame;
use deployment::Deployment;
use pool::Pool;

use super::system::System;
use super::{Shard, Shared, clock, lock, one_line};
use crate::application::{Application, At, Edge, Member, Model, Network, Plan, Scenario, Usage};
use crate::config::{Config, SystemConfig};
use crate::predict::Settings;
use crate::window::Sample;

/// The longest pause between two looks, so that an alert's cause is out before Alertmanager has sent the alert.
const LONGEST_PAUSE: f64 = 1.0;
/// The calls are learned again once the time that they rest on has grown by this share.
const RELEARN: f64 = 0.1;
/// The intervals of history that a plan for the present needs.
const PRESENT: f64 = 24.0;

#[derive(Default)]
pub struct Live {
    /// `None` unless it has calls.
    config: Mutex<Option<Arc<Config>>>,
    pool: Mutex<Pool>,
    deployment: Mutex<Arc<Deployment>>,
    work: Mutex<Work>,
    view: Mutex<Option<Arc<View>>>,
    blames: Mutex<BTreeMap<String, Blame>>,
}

/// What is published.
pub struct View {
    pub application: Application,
    /// For the latest traffic, without the SLOs.
    pub plan: Plan,
}

/// Times are on the monotonic clock.
#[derive(Default)]
struct Work {
    network: Option<Arc<Network>>,
    /// What the network was learned from: each system's name and number of classes, and the graph's edges.
    basis: (Vec<(String, usize)>, Vec<Edge>),
    relearn_at: f64,
    publish_at: f64,
    complaint: Option<String>,
}

impl Live {
    pub fn configure(&self, config: &Config, shard: Shard) {
        if config.has_calls() && shard != Shard::ALL {
            warn!(
                "a shard does not see every system, so it ignores `graph` and `calls`, and learns nothing of a system without `requests`"
            );
        }
        let config = (config.has_calls() && shard == Shard::ALL).then(|| Arc::new(config.clone()));
        lock(&self.pool).configure(config.as_deref());
        *lock(&self.config) = config;
    }

    /// Notes a system's samples, and returns those that it can learn from now.
    pub fn pass(&self, system: &System, samples: Vec<Sample>) -> Vec<Sample> {
        lock(&self.pool).take(&system.identity, samples)
    }

    pub fn view(&self) -> Option<Arc<View>> {
        lock(&self.view).clone()
    }

    /// By system, for those with an alert of overload.
    pub fn blames(&self) -> BTreeMap<String, Blame> {
        lock(&self.blames).clone()
    }

    fn refresh(&self, shared: &Arc<Shared>) {
        let (config, mut work) = (lock(&self.config).clone(), lock(&self.work));
        let Some(config) = config else {
            if work.network.take().is_some() {
                (*lock(&self.view), *lock(&self.blames)) = Default::default();
                shared.fleet.all().iter().for_each(|system| system.set_cause(None));
            }
            return;
        };
        let all = shared.fleet.all();
        let entries: BTreeMap<&str, &SystemConfig> =
            config.systems.iter().map(|entry| (entry.name.as_str(), entry)).collect();
        // A fleet that has found nothing stands for itself, under the entry's name.
        let systems =
            all.iter().filter_map(|system| Some((system, *entries.get(system.identity.entry.as_str())?)));
        let systems: Vec<_> = systems
            .filter(|(system, entry)| !entry.source.is_fleet() || system.identity.name != entry.name)
            .collect();
        let (now, is_due) = (clock::monotonic(), clock::monotonic() >= work.publish_at);
        let is_changed = work.network.as_ref().is_none_or(|network| {
            !network
                .systems
                .iter()
                .map(|system| &*system.name)
                .eq(systems.iter().map(|(system, _)| system.identity.name.as_str()))
        });
        if is_due || is_changed || lock(&self.pool).has_news_to_join() {
            self.learn(&mut work, &config, &systems, is_changed);
        }
        let Some(network) = work.network.clone() else { return };
        for (index, (system, entry)) in systems.iter().enumerate() {
            let samples = lock(&self.pool).release(&network, index, &entry.settings);
            if let Some(last) = samples.last() {
                let time = if entry.source.has_history() { clock::wall() } else { shared.clock.now() };
                let age = (time - last.time - entry.settings.assess_every).max(0.0);
                system.accept(shared, samples, age);
                // A server is polled once an assessment, and that tick has passed.
                system.tick(shared, time, entry.source.has_history());
            }
        }
        causes::update(&mut lock(&self.blames), &network, &systems);
        if is_due {
            work.publish_at = now
                + config
                    .systems
                    .iter()
                    .map(|entry| entry.settings.assess_every)
                    .fold(f64::INFINITY, f64::min);
            *lock(&self.view) = self.compose(network, &systems).map(Arc::new);
        }
    }

    fn learn(
        &self,
        work: &mut Work,
        config: &Config,
        systems: &[(&Arc<System>, &SystemConfig)],
        is_changed: bool,
    ) {
        let names =
            Vec::from_iter(systems.iter().map(|(system, entry)| (system.identity.name.as_str(), *entry)));
        let traffic = lock(&self.pool).traffic(&names);
        let stated = config.stated_edges(&names).map_err(|error| error.to_string());
        let complaint =
            stated.as_ref().err().filter(|_| traffic.iter().any(|(_, own)| own.end().is_some())).cloned();
        if let Some(complaint) =
            complaint.as_ref().filter(|&complaint| work.complaint.as_ref() != Some(complaint))
        {
            warn!("{}", one_line(complaint));
        }
        work.complaint = complaint;
        // A name that fits no system yet is taken as it is written, and so as a service that is not watched.
        let written = || {
            names
                .iter()
                .flat_map(|(name, entry)| entry.calls.iter().map(|callee| (name.to_string(), callee.clone())))
                .collect()
        };
        let edges = [stated.unwrap_or_else(|_| written()), lock(&self.deployment).edges.clone()].concat();
        let basis = (
            Vec::from_iter(traffic.iter().map(|(name, own)| (name.to_string(), own.classes().len()))),
            edges,
        );
        let (now, window) = (
            clock::monotonic(),
            config.systems.iter().map(|entry| entry.settings.window).fold(0.0, f64::max),
        );
        work.network = Some(Arc::new(match &work.network {
            Some(network) if !is_changed && now < work.relearn_at && basis == work.basis => {
                network.with_traffic(traffic.into_iter().map(|(_, own)| own))
            }
            _ => {
                let end = traffic.iter().filter_map(|(_, own)| own.end()).fold(0.0, f64::max);
                let start = traffic.iter().filter_map(|(_, own)| own.start()).fold(end - window, f64::max);
                work.relearn_at = now + RELEARN * (end - start);
                Network::learn(traffic, &basis.1, end - window)
            }
        }));
        work.basis = basis;
    }

    fn compose(&self, network: Arc<Network>, systems: &[(&Arc<System>, &SystemConfig)]) -> Option<View> {
        let deployment = lock(&self.deployment).clone();
        let member = |(index, (system, entry)): (usize, &(&Arc<System>, &SystemConfig))| {
            let status = system.status();
            let model = match status.findings() {
                Some(findings) => Model::new(&findings.now.calibration, &network, index),
                None if status.outage.is_some() => Err("its metrics cannot be read".into()),
                None => Err("it is still learning".into()),
            };
            let pod = lock(&self.pool).pod(&status.name);
            let bounds =
                entry.bounds_of(&status.name, pod.as_deref(), &status.labels, &deployment.autoscalers);
            Member { settings: Arc::new(entry.settings.clone()), bounds, usage: Usage::default(), model }
        };
        let members: Vec<Member> = systems.iter().enumerate().map(member).collect();
        let to =
            (0..members.len()).filter_map(|index| network.traffic(index).end()).max_by(f64::total_cmp)?;
        let from = to - PRESENT * members.iter().map(|member| member.settings.interval).fold(0.0, f64::max);
        let application = Application { network, members, from, to };
        // An SLO's replicas take many solutions, and no metric here needs them.
        let mut light = application.clone();
        light.members.iter_mut().for_each(|member| {
            member.settings = Arc::new(Settings { slos: Vec::new(), ..(*member.settings).clone() })
        });
        let plan = light.plans(&[Scenario { at: At::Now, ..Scenario::default() }]).ok()?.pop()?;
        Some(View { application, plan })
    }
}

/// Keeps the application up to date, for ever.
pub async fn follow(shared: Arc<Shared>) {
    let composing = async {
        loop {
            let config = lock(&shared.application.config).clone();
            let intervals =
                config.iter().flat_map(|config| &config.systems).map(|entry| entry.settings.interval);
            sleep(Duration::from_secs_f64(intervals.fold(LONGEST_PAUSE, f64::min))).await;
            let (has_work, shared) =
                (config.is_some() || shared.application.view().is_some(), shared.clone());
            if has_work && spawn_blocking(move || shared.application.refresh(&shared)).await.is_err() {
                error!("composing the application failed, which is a bug");
            }
        }
    };
    tokio::join!(composing, deployment::follow(&shared.application));
}
