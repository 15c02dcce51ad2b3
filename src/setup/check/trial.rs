//! A short run of the real source, which finds what one look at the series cannot.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::telemetry::scrape::Clock;
use crate::telemetry::{FaultKind, Origin, Reading, Resolution, Secret, Source, SourceError, SourceSpec};
use crate::window::Sample;
use crate::words::{number, percent, rate, seconds, some_of, span};

/// Pages are read this often at least, which shows counters that fall.
const SCRAPES: usize = 8;
const BETWEEN_SCRAPES: Duration = Duration::from_millis(150);
/// While something is not measured yet, the source is read again at this pace.
const BETWEEN_RETRIES: Duration = Duration::from_secs(1);
/// That goes on for three intervals, within these seconds. cAdvisor refreshes its counters every 10 to 20 s.
const PATIENCE: (f64, f64) = (5.0, 45.0);
/// Of a server's history, this many seconds or ten intervals are read.
const HISTORY: f64 = 300.0;

/// What a trial found.
#[derive(Default)]
pub struct Trial {
    /// The samples of each system.
    pub samples: BTreeMap<String, Vec<Sample>>,
    /// Each message, and whether it is fatal.
    pub findings: Vec<(bool, String)>,
    /// What it measured, in words.
    pub measured: Option<String>,
    /// The readings of the polls, without their samples.
    polled: Vec<Reading>,
}

pub async fn run(name: &str, spec: &SourceSpec, interval: f64, now: f64) -> Trial {
    let mut trial = Trial::default();
    match trial.read(name, spec, interval, now).await {
        Ok(()) => trial.judge(name, spec),
        Err(error) => trial.findings.push((true, error.0)),
    }
    trial
}

impl Trial {
    async fn read(
        &mut self,
        name: &str,
        spec: &SourceSpec,
        interval: f64,
        now: f64,
    ) -> Result<(), SourceError> {
        let mut spec = spec.clone();
        for origin in &mut spec.origins {
            match origin {
                // A connection that is kept would stay with one of several workers, and hide the others.
                Origin::Scrape(pages) => {
                    pages.client.headers.push(("Connection".into(), Secret::Text("close".into())))
                }
                // A target may have been added a moment ago.
                Origin::Prometheus(server) => server.delay = server.delay.or(Some(0.0)),
            }
        }
        let (mut source, clock) = (Source::new(name, &spec, interval)?, Clock::showing(now));
        if source.has_history() {
            let now = now - source.delay();
            let from = now - HISTORY.min(600.0 * interval).max(10.0 * interval);
            source.backfill(from, now, Resolution::Full, |reading| drop(self.keep(reading))).await?;
        }
        let (least, deadline) = (
            if source.has_history() { 1 } else { SCRAPES },
            clock.now() + (3.0 * interval).clamp(PATIENCE.0, PATIENCE.1),
        );
        for poll in 1.. {
            for reading in source.poll(clock.now()).await {
                let reading = self.keep(reading);
                self.polled.push(reading);
            }
            let has_failed = self.polled.iter().any(|reading| reading.error.is_some());
            let is_measured = self.samples.keys().any(|system| self.unmeasured(&spec, system).is_empty());
            if poll >= least && (has_failed || is_measured || clock.now() > deadline) {
                break;
            }
            tokio::time::sleep(if poll < least { BETWEEN_SCRAPES } else { BETWEEN_RETRIES }).await;
        }
        Ok(())
    }

    /// The system with the most requests, and its samples.
    pub fn busiest(&self) -> Option<(&String, &Vec<Sample>)> {
        self.samples.iter().max_by(|a, b| requests(a.1).total_cmp(&requests(b.1)))
    }

    fn keep(&mut self, mut reading: Reading) -> Reading {
        self.samples.entry(reading.system.clone()).or_default().append(&mut reading.samples);
        reading
    }

    /// What no sample of a system has.
    fn unmeasured(&self, spec: &SourceSpec, system: &str) -> Vec<String> {
        let samples = || self.samples.get(system).into_iter().flatten();
        if spec.counts_requests && !samples().any(|sample| sample.classes.is_some()) {
            return vec!["the requests".into()];
        }
        let warnings = || {
            self.polled
                .iter()
                .filter(|reading| reading.system == system)
                .flat_map(|reading| &reading.warnings)
        };
        let missing = spec.resources.iter().map(|resource| &resource.name).filter(|name| {
            let is_unbounded =
                || warnings().any(|warning| warning.kind == FaultKind::Unbounded((*name).clone()));
            !samples().flat_map(|sample| &sample.resources).any(|one| one.name == **name) && !is_unbounded()
        });
        missing.map(|name| name.to_string()).collect()
    }

    fn judge(&mut self, name: &str, spec: &SourceSpec) {
        let errors = self.polled.iter().filter_map(|reading| Some((true, reading, reading.error.as_ref()?)));
        let warnings = self
            .polled
            .iter()
            .flat_map(|reading| reading.warnings.iter().map(move |warning| (false, reading, warning)));
        let mut told = BTreeSet::new();
        for (fatal, reading, fault) in errors.chain(warnings).filter(|(_, _, fault)| told.insert(*fault)) {
            // One member's fault is not the fleet's.
            let member = if reading.system == name { String::new() } else { format!("{}: ", reading.system) };
            let advice = if fault.kind == FaultKind::Absent {
                "\nIts series have stopped. Is their target up?"
            } else {
                ""
            };
            self.findings.push((fatal && member.is_empty(), format!("{member}{}{advice}", fault.message)));
        }
        let lacking = self.samples.keys().map(|system| (system, self.unmeasured(spec, system)));
        let lacking: BTreeMap<&String, Vec<String>> = lacking.filter(|(_, what)| !what.is_empty()).collect();
        let has_none = lacking.len() == self.samples.len();
        if (has_none || !lacking.is_empty()) && !self.findings.iter().any(|(fatal, _)| *fatal) {
            let what = some_of(lacking.values().flatten().collect::<BTreeSet<_>>());
            let whose =
                if spec.is_fleet() { format!(" of {}", some_of(lacking.keys())) } else { String::new() };
            let message = format!(
                "{}{whose} could not be measured\nThat takes two readings of each series, close in time to the requests'. \
                 Is `interval` as long as the time between readings?",
                if what.is_empty() { "the requests" } else { &what }
            );
            self.findings.push((has_none, message));
        }
        let Some((system, samples)) = self.busiest() else { return };
        let whose = if spec.is_fleet() { format!("{system}, the busiest, ") } else { String::new() };
        let is_idle = requests(samples) == 0.0;
        self.measured = summary(spec, samples).map(|summary| whose + &summary);
        if self.measured.is_some() && is_idle {
            let message = "there was no traffic during the check\nNothing is learned, or predicted, until requests come.";
            self.findings.push((false, message.into()));
        }
    }
}

/// The number of requests in some samples.
fn requests(samples: &[Sample]) -> f64 {
    let each = samples.iter().flat_map(|sample| {
        sample.classes.iter().flatten().filter_map(|class| Some(class.throughput? * sample.duration))
    });
    each.sum()
}

fn summary(spec: &SourceSpec, samples: &[Sample]) -> Option<String> {
    let mean = |value: &dyn Fn(&Sample) -> Option<f64>| {
        let known =
            samples.iter().filter_map(|sample| Some((value(sample)? * sample.duration, sample.duration)));
        let (area, time) = known.fold((0.0, 0.0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
        (time > 0.0).then(|| area / time)
    };
    let throughput =
        mean(&|sample| Some(sample.classes.as_ref()?.iter().filter_map(|class| class.throughput).sum()))?;
    let resources = spec.resources.iter().filter_map(|resource| {
        let find = |sample: &Sample| sample.resources.iter().find(|one| one.name == resource.name).cloned();
        let (share, last) =
            (mean(&|sample| find(sample)?.utilization)?, samples.iter().rev().find_map(find)?);
        let noun = if last.kind.is_pool() { "slot" } else { "server" };
        let servers =
            format!("{} {noun}{}", number(last.servers), if last.servers == 1.0 { "" } else { "s" });
        let replicas =
            if last.replicas.len() < 2 { String::new() } else { format!("{} × ", last.replicas.len()) };
        Some(format!("; {} is {} busy, on {replicas}{servers}", resource.name, percent(share)))
    });
    let classes = || {
        samples
            .iter()
            .flat_map(|sample| sample.classes.iter().flatten().map(|class| (class, sample.duration)))
    };
    let timed =
        classes().filter_map(|(class, duration)| Some((class.latency?, class.throughput? * duration)));
    let (waited, count) =
        timed.fold((0.0, 0.0), |sum, (latency, count)| (sum.0 + latency * count, sum.1 + count));
    let latency =
        if count > 0.0 { format!(", taking {} on average", seconds(waited / count)) } else { String::new() };
    let time = span(samples.iter().map(|sample| sample.duration).sum());
    Some(format!("over {time}: {}{latency}{}", rate(throughput), resources.collect::<String>()))
}
