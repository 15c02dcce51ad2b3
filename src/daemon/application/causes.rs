//! One name for all the alerts that have one cause.
//!
//! A caller slows down when its callee fills, so its alert is put down to the fullest callee that has one too. That
//! system's cause is the class at an entry that grew, or else the system itself.

use std::collections::BTreeMap;
use std::sync::Arc;

use tracing::warn;

use crate::application::{Cause, Model, Network};
use crate::config::SystemConfig;
use crate::daemon::system::System;
use crate::report::{State, SystemStatus};
use crate::window::Name;
use crate::words::printable;

#[derive(Debug, Clone, PartialEq)]
pub struct Blame {
    /// The system where the trouble is, by its short name.
    pub origin: Name,
    pub class: Option<Cause>,
    pub is_saturated: bool,
}

impl Blame {
    pub fn name(&self) -> String {
        self.class.as_ref().map_or_else(|| self.origin.to_string(), Cause::name)
    }
}

/// `blames` is by system. A class that has been named stays so while the alert fires, so that it stays one notification.
pub fn update(
    blames: &mut BTreeMap<String, Blame>,
    network: &Network,
    systems: &[(&Arc<System>, &SystemConfig)],
) {
    let statuses: Vec<SystemStatus> = systems.iter().map(|(system, _)| system.status()).collect();
    let is_alerting = |&system: &usize| statuses[system].state() <= State::AtRisk;
    let load = |system: usize| {
        statuses[system].brief().and_then(|brief| Some(brief.bottleneck.as_ref()?.1.value)).unwrap_or(0.0)
    };
    let before = std::mem::take(blames);
    for &index in network.graph.order.iter().rev().filter(|system| is_alerting(system)) {
        let (status, name, settings) =
            (&statuses[index], &network.systems[index].short_name, &systems[index].1.settings);
        let callees =
            network.graph.downstream(index).into_iter().filter(|other| *other != index && is_alerting(other));
        let is_saturated = status.state() == State::Saturated;
        let blame = match callees
            .max_by(|&a, &b| load(a).total_cmp(&load(b)))
            .and_then(|callee| blames.get(&statuses[callee].name))
        {
            Some(theirs) => Blame { is_saturated, ..theirs.clone() },
            None => {
                let model = status
                    .findings()
                    .map(|findings| Model::of_any(&findings.now.calibration, network, index));
                let now = Cause::of(network, index, model.as_ref(), settings.interval, settings.window);
                let named = before
                    .get(&status.name)
                    .filter(|blame| blame.origin == *name)
                    .and_then(|blame| blame.class.clone());
                let class = match (named, now) {
                    (Some(named), Some(now)) if named.name() == now.name() => {
                        Some(Cause { from: named.from, ..now })
                    }
                    (named, now) => named.or(now),
                };
                Blame { origin: name.clone(), class, is_saturated }
            }
        };
        blames.insert(status.name.clone(), blame);
    }
    for (((system, _), status), own) in systems.iter().zip(&statuses).zip(&network.systems) {
        let blame = blames.get(&status.name);
        let sentence = blame.and_then(|blame| {
            let callee = (blame.origin != own.short_name)
                .then(|| format!("It calls {}, which has an alert too.", blame.origin));
            // An entry's own alert names its class already.
            let class = blame
                .class
                .as_ref()
                .filter(|class| class.entry != own.short_name || callee.is_some())
                .map(Cause::sentence);
            Some(Vec::from_iter(callee.into_iter().chain(class)).join(" ")).filter(|text| !text.is_empty())
        });
        if let Some(sentence) =
            sentence.as_ref().filter(|_| before.get(&status.name).map(Blame::name) != blame.map(Blame::name))
        {
            warn!(system = status.name, "the cause of its alert: {}", printable(sentence));
        }
        system.set_cause(sentence);
    }
}
