//! The systems of one config entry: one, or with `for_each` as many as its series name.

use std::collections::BTreeMap;

use super::assembler::{Assembler, Cut, Health, SummedBuckets, Timing};
use super::classes::LabelUse;
use super::identity::{Entry, Identity};
use super::probe::{Outcome, Probes};
use super::{Fault, FaultKind, Reading, limits};
use crate::software::labels::RESERVED_LABELS;
use crate::window::{Name, Sample};

const TIMING_OUT: &str = "Prometheus's scrapes of it time out\nAn overloaded server does that.";

pub struct Fleet {
    timing: Timing,
    members: BTreeMap<Name, Member>,
    /// A system was turned away since the last readings.
    overflowed: bool,
    /// Over all the series of requests so far.
    class_labels: Option<LabelUse>,
}

struct Member {
    labels: Vec<(String, String)>,
    assembler: Assembler,
    probes: Probes,
    summed: SummedBuckets,
    samples: Vec<Sample>,
}

/// What went wrong in reading the origins, which concerns every system.
#[derive(Debug, Default)]
pub struct Trouble {
    pub errors: Vec<String>,
    pub warnings: Vec<String>,
}

impl Fleet {
    pub fn new(entry: &Entry, timing: Timing) -> Self {
        let mut fleet = Self { timing, members: BTreeMap::new(), overflowed: false, class_labels: None };
        if !entry.spec.is_fleet() {
            fleet.members.insert(entry.name.clone(), Member::new(entry, &[], timing));
        }
        fleet
    }

    /// Forgets all readings, but not which systems exist.
    pub fn restart(&mut self, timing: Timing) {
        self.timing = timing;
        for member in self.members.values_mut() {
            member.assembler.restart(timing);
            (member.probes, member.summed) = Default::default();
        }
    }

    /// The assembler of a series' system, which is opened if it is new.
    pub fn assembler(&mut self, entry: &Entry, identity: &Identity) -> Option<&mut Assembler> {
        if identity.feed == 0 {
            self.class_labels.get_or_insert_default().add(identity.class_labels);
        }
        if !entry.spec.is_fleet() {
            return self.members.values_mut().next().map(|member| &mut member.assembler);
        }
        if !self.members.contains_key(&identity.system) {
            if self.members.len() >= limits::FLEET_SYSTEMS {
                self.overflowed = true;
                return None;
            }
            self.members
                .insert(identity.system.clone(), Member::new(entry, &identity.system_values, self.timing));
        }
        self.members.get_mut(&identity.system).map(|member| &mut member.assembler)
    }

    /// Notes how a scrape of a system's replica went. `time` is that of the sample that it belongs to.
    pub fn probe(&mut self, system: &str, replica: u64, time: f64, outcome: Outcome) {
        if let Some(member) = self.members.get_mut(system) {
            member.probes.record(replica, time, outcome);
        }
    }

    /// Makes the samples that are complete at `now`. None ends after `reached`, which is `now` as samples count time.
    pub fn advance(&mut self, now: f64, reached: f64, cut_from: impl Fn(f64) -> Option<Cut>) {
        for member in self.members.values_mut() {
            let failing = |time| member.probes.failing(time, self.timing.interval).count();
            let samples = member.assembler.advance(now, &cut_from, failing);
            member.samples.extend(member.probes.merge(samples, reached, self.timing.interval));
        }
    }

    /// Each system's summed buckets, with its samples that have not been handed over yet.
    pub fn summed(&mut self) -> impl Iterator<Item = (&Name, &mut SummedBuckets, &mut [Sample])> {
        self.members.iter_mut().map(|(name, member)| (name, &mut member.summed, &mut member.samples[..]))
    }

    /// The earliest time after which some system still expects readings of a feed.
    ///
    /// One that has fallen silent does not make the whole fleet's query longer, unless all have.
    pub fn needs_from(&self, feed: usize) -> Option<f64> {
        let earliest = |heard_only: bool| {
            let assemblers = self.members.values().map(|member| &member.assembler);
            let awaited = assemblers.filter(|assembler| !(heard_only && assembler.is_overdue(feed)));
            awaited.filter_map(|assembler| assembler.needs_from(feed)).min_by(f64::total_cmp)
        };
        earliest(true).or_else(|| earliest(false))
    }

    /// Hands over the samples made since the last call that end after `after`, in a reading for each system.
    pub fn readings(&mut self, entry: &Entry, trouble: &Trouble, after: f64) -> Vec<Reading> {
        let is_fleet = entry.spec.is_fleet();
        if is_fleet && trouble.errors.is_empty() {
            self.members.retain(|_, member| {
                !member.samples.is_empty() || member.probes.is_timing_out() || !member.assembler.has_gone()
            });
        }
        let overflow = std::mem::take(&mut self.overflowed).then(|| {
            format!("`for_each` finds more than {} systems, and the rest are left out\nShard them with `--shard`.", limits::FLEET_SYSTEMS)
        });
        let unread = trouble.errors.first().map(|error| FaultKind::Unread.saying(error));
        // What is learned under a mistyped label would pass for the truth, so nothing is.
        let mistyped = self.class_labels.and_then(|used| entry.spec.classes.mistyped(used)).map(|label| {
            FaultKind::Absent.saying(format!("no series of requests has the class label `{label}`"))
        });
        let after = if mistyped.is_some() { f64::INFINITY } else { after };
        let existing =
            self.members.iter_mut().filter(|(_, member)| !is_fleet || member.assembler.has_requests());
        let mut readings: Vec<Reading> = existing
            .map(|(name, member)| {
                // An origin that cannot be read explains every silence.
                let error = unread.clone().or_else(|| mistyped.clone());
                let error = error
                    .or_else(|| member.probes.is_timing_out().then(|| FaultKind::Unread.saying(TIMING_OUT)));
                let health = if error.is_none() { member.assembler.health() } else { Health::default() };
                Reading {
                    system: name.to_string(),
                    labels: member.labels.clone(),
                    samples: std::mem::take(&mut member.samples)
                        .into_iter()
                        .filter(|sample| sample.time > after)
                        .map(
                            |sample| {
                                if entry.spec.counts_requests { sample } else { without_requests(sample) }
                            },
                        )
                        .collect(),
                    error: error.or_else(|| health.errors.first().cloned()),
                    warnings: trouble
                        .warnings
                        .iter()
                        .chain(&overflow)
                        .chain(member.summed.warnings())
                        .map(Fault::from)
                        .chain(health.warnings)
                        .collect(),
                }
            })
            .collect();
        // With no system to carry it, the entry itself reports the fault. A shard may rightly have none.
        let unmatched = || Some(no_systems(entry)).filter(|_| entry.keep.is_none());
        if let Some(error) = readings.is_empty().then(|| unread.or_else(unmatched)).flatten() {
            let (system, labels) = (entry.name.to_string(), entry.spec.labels.clone());
            readings.push(Reading { system, labels, error: Some(error), ..Reading::default() });
        }
        readings
    }
}

fn without_requests(mut sample: Sample) -> Sample {
    sample.replicas.iter_mut().flatten().for_each(|replica| replica.requests = None);
    Sample { classes: None, ..sample }
}

fn no_systems(entry: &Entry) -> Fault {
    let labels = entry.spec.for_each.join(", ");
    FaultKind::Absent.saying(format!("no series of requests has the `for_each` labels ({labels})"))
}

impl Member {
    fn new(entry: &Entry, values: &[String], timing: Timing) -> Self {
        let own = entry.spec.for_each.iter().map(|name| exported_name(name)).zip(values.iter().cloned());
        Self {
            labels: own.chain(entry.spec.labels.iter().cloned()).collect(),
            assembler: Assembler::new(entry.spec.clone(), timing),
            probes: Probes::default(),
            summed: SummedBuckets::default(),
            samples: Vec::new(),
        }
    }
}

/// A `for_each` label as loadline exports it: in plain characters, and renamed as Prometheus does on a clash.
fn exported_name(name: &str) -> String {
    let plain = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    let clashes = RESERVED_LABELS.contains(&name)
        || plain.starts_with("__")
        || plain.starts_with(|c: char| c.is_ascii_digit());
    if clashes { format!("exported_{plain}") } else { plain }
}
