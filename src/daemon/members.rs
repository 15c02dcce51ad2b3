//! The systems of one config entry: a single one, or with `for_each`, as many as come and go.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use tracing::{info, warn};

use super::shard::stable_hash;
use super::storage::Identity;
use super::system::System;
use super::{Shared, one_line};
use crate::config::SystemConfig;
use crate::predict::Settings;
use crate::report::{Digest, State};
use crate::telemetry::{Fault, Reading};

/// When more systems than this fail or recover together, one line tells of them all.
const MOST_LISTED: usize = 3;
/// How many different warnings an entry logs.
const MOST_WARNINGS: usize = 100;

pub struct Members {
    shared: Arc<Shared>,
    /// The entry's own identity, from which its members' differ in name and labels.
    own: Identity,
    is_fleet: bool,
    settings: Settings,
    members: BTreeMap<String, Member>,
    /// Counts the reads.
    round: u64,
    /// Hashes of the warnings logged so far.
    warned: HashSet<u64>,
}

/// What is known of a system from storage before its samples are read.
pub struct Remembered {
    pub identity: Identity,
    /// The time of its newest sample.
    pub latest: f64,
    pub digest: Option<Digest>,
}

struct Member {
    system: Arc<System>,
    /// The round in which the source last told of it.
    seen: u64,
    /// Which stretch of `assess_every` it was last assessed in.
    period: f64,
}

impl Members {
    /// Takes over the entry's `running` systems, and brings back those that are `stored`.
    pub fn new(
        shared: Arc<Shared>,
        config: &SystemConfig,
        running: Vec<Arc<System>>,
        stored: Vec<Remembered>,
    ) -> Self {
        let mut this = Self {
            shared,
            own: Identity::of(config),
            is_fleet: config.source.is_fleet(),
            settings: config.settings.clone(),
            members: BTreeMap::new(),
            round: 0,
            warned: HashSet::new(),
        };
        for system in running {
            system.reconfigure(&this.settings);
            this.adopt(system);
        }
        let now = this.shared.clock.now();
        for Remembered { identity: Identity { name, fingerprint, labels, .. }, latest, digest } in stored {
            let wanted = fingerprint == this.own.fingerprint && this.shared.shard.owns(&name);
            // A member of a fleet that has long been gone is read from storage only if it comes back.
            let recent = !this.is_fleet || now - latest < this.settings.window;
            if wanted
                && recent
                && !this.members.contains_key(&name)
                && let Some(system) = this.add(&name, labels, Some(latest))
            {
                system.restore(&this.shared, digest, now);
            }
        }
        if !this.is_fleet {
            this.find(&config.name, &config.source.labels);
        }
        this
    }

    /// The time up to which history is known: that of the newest sample of any member.
    ///
    /// `None` if over a tenth of them have no samples. A few may be new, but so many were not stored before a kill.
    pub fn latest(&self) -> Option<f64> {
        let known: Vec<f64> = self.members.values().filter_map(|member| member.system.latest()).collect();
        let is_whole = 10 * known.len() >= 9 * self.members.len();
        known.into_iter().max_by(f64::total_cmp).filter(|_| is_whole)
    }

    pub fn is_any_saturated(&self) -> bool {
        self.members.values().any(|member| member.system.status().state() == State::Saturated)
    }

    /// Takes in a piece of the history that ends at `now`.
    pub fn take_history(&mut self, reading: Reading, now: f64) {
        if let (Some(last), Some(system)) =
            (reading.samples.last(), self.find(&reading.system, &reading.labels))
        {
            let age = (now - last.time).max(0.0);
            system.deliver(&self.shared, reading.samples, age);
        }
    }

    /// Takes in one read of the source.
    pub fn take(&mut self, readings: Vec<Reading>, now: f64) {
        self.round += 1;
        // An error in the entry's own name is the whole fleet's, and says nothing of who is still there.
        let outage = readings
            .iter()
            .find(|reading| reading.system == self.own.entry)
            .and_then(|reading| reading.error.as_ref().map(Fault::to_string));
        let mut changed = Vec::new();
        for reading in readings {
            reading.warnings.iter().for_each(|warning| self.warn(&reading.system, &warning.to_string()));
            let Some(system) = self.find(&reading.system, &reading.labels) else { continue };
            let error = reading.error.as_ref().map(Fault::to_string);
            if system.record(error.clone()) {
                changed.push((reading.system, error));
            }
            system.deliver(&self.shared, reading.samples, 0.0);
        }
        self.members.retain(|name, member| {
            if member.seen != self.round {
                let long_gone =
                    member.system.latest().is_none_or(|latest| now - latest > self.settings.window);
                if !member.system.is_fresh() && (outage.is_none() || long_gone) {
                    info!(system = name, "no longer found, so no longer watched");
                    self.shared.fleet.remove(name);
                    return false;
                }
                let error = outage.clone().or_else(|| Some("its series are gone".into()));
                if member.system.record(error.clone()) {
                    changed.push((name.clone(), error));
                }
            }
            member.tick(&self.shared, &self.settings, now);
            true
        });
        self.log(changed);
    }

    /// Marks every member as down.
    pub fn fail(&self, error: &str) {
        for member in self.members.values() {
            member.system.record(Some(error.into()));
        }
    }

    /// The member of this name, which is added if it is new, and marked as seen.
    fn find(&mut self, name: &str, labels: &[(String, String)]) -> Option<Arc<System>> {
        if !self.members.contains_key(name) {
            self.add(name, labels.into(), None)?;
            if name != self.own.name {
                info!(system = name, "discovered");
            }
        }
        let member = self.members.get_mut(name)?;
        member.seen = self.round;
        member.system.relabel(labels);
        Some(member.system.clone())
    }

    fn add(&mut self, name: &str, labels: Vec<(String, String)>, stored: Option<f64>) -> Option<Arc<System>> {
        let identity = Identity { name: name.into(), labels, ..self.own.clone() };
        let added = self.shared.fleet.add(System::new(identity, self.settings.clone(), stored));
        let system = added.inspect_err(|reason| self.warn(&self.own.entry.clone(), reason)).ok()?;
        self.adopt(system.clone());
        Some(system)
    }

    fn adopt(&mut self, system: Arc<System>) {
        self.members.insert(system.identity.name.clone(), Member { system, seen: 0, period: f64::NAN });
    }

    /// Logs a warning once for the whole entry.
    fn warn(&mut self, system: &str, warning: &str) {
        if self.warned.len() < MOST_WARNINGS && self.warned.insert(stable_hash(warning.as_bytes())) {
            warn!(system, "{}", one_line(warning));
        }
    }

    fn log(&self, changed: Vec<(String, Option<String>)>) {
        let mut by_error: BTreeMap<Option<String>, Vec<String>> = BTreeMap::new();
        for (system, error) in changed {
            by_error.entry(error).or_default().push(system);
        }
        for (error, names) in by_error {
            let systems = (names.len() > MOST_LISTED).then_some(names.len());
            for system in if systems.is_some() { vec![self.own.entry.clone()] } else { names } {
                match &error {
                    Some(error) => {
                        warn!(system, systems, "source is down: {}", one_line(error))
                    }
                    None => info!(system, systems, "source is back"),
                }
            }
        }
    }
}

impl Member {
    /// Systems are assessed on different ticks, by a hash of their names, which evens out the work.
    fn tick(&mut self, shared: &Arc<Shared>, settings: &Settings, now: f64) {
        let ticks = (settings.assess_every / settings.interval).round().max(1.0);
        let phase = (stable_hash(self.system.identity.name.as_bytes()) >> 32) as f64 % ticks;
        // Reads begin just after a tick, and the margin keeps one that is a hair early in its own period.
        let period = ((now / settings.interval + 0.01 + phase) / ticks).floor();
        self.system.tick(shared, now, std::mem::replace(&mut self.period, period) != period);
    }
}
