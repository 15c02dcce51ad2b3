//! A short run of the real source, which finds what one look at the series cannot.

use std::collections::BTreeSet;
use std::time::Duration;

use super::{ConfigCheck, Subject};
use crate::telemetry::assembler::SEE_CHECK;
use crate::telemetry::scrape::Clock;
use crate::telemetry::{Origin, Reading, Resolution, Secret, Source, SourceError, SourceSpec};
use crate::window::Sample;
use crate::words::{number, percent, rate, seconds, span};

const SCRAPES: usize = 8;
const BETWEEN_SCRAPES: Duration = Duration::from_millis(150);
/// Of a server's history, this many seconds or ten intervals are read.
const HISTORY: f64 = 300.0;

impl ConfigCheck {
    pub(super) async fn try_out(&mut self, name: &str, spec: &SourceSpec, interval: f64, now: f64) {
        let (samples, polled) = match read(name, spec, interval, now).await {
            Ok(read) => read,
            Err(error) => return self.complain(Subject::Whole, true, error.0),
        };
        let errors =
            polled.iter().filter_map(|reading| reading.error.as_ref().map(|error| (true, reading, error)));
        let warnings = polled
            .iter()
            .flat_map(|reading| reading.warnings.iter().map(move |warning| (false, reading, warning)));
        let mut told = BTreeSet::new();
        for (fatal, reading, message) in
            errors.chain(warnings).filter(|(_, _, message)| told.insert(*message))
        {
            // One member's fault is not the fleet's.
            let member = if reading.system == name { String::new() } else { format!("{}: ", reading.system) };
            let message = message.replace(SEE_CHECK, "Its series have stopped. Is their target up?");
            self.complain(Subject::Whole, fatal && member.is_empty(), format!("{member}{message}"));
        }
        self.measured = summary(spec, &samples).filter(|_| !spec.is_fleet());
    }
}

/// All the samples, and the readings of the polls.
async fn read(
    name: &str,
    spec: &SourceSpec,
    interval: f64,
    now: f64,
) -> Result<(Vec<Sample>, Vec<Reading>), SourceError> {
    let mut spec = spec.clone();
    for origin in &mut spec.origins {
        match origin {
            // A connection that is kept would stay with one of several workers, and hide the others.
            Origin::Scrape(pages) => {
                pages.client.headers.push(("Connection".into(), Secret::Text("close".into())))
            }
            // A target may have been added a moment ago.
            Origin::Prometheus(server) => server.delay = Some(0.0),
        }
    }
    let (mut source, clock) = (Source::new(name, &spec, interval)?, Clock::showing(now));
    let (mut samples, mut polled) = (Vec::new(), Vec::new());
    if source.has_history() {
        let from = now - HISTORY.min(600.0 * interval).max(10.0 * interval);
        source.backfill(from, now, Resolution::Full, |reading| samples.extend(reading.samples)).await?;
        polled = source.poll(clock.now()).await;
    } else {
        for _ in 0..SCRAPES {
            polled.extend(source.poll(clock.now()).await);
            tokio::time::sleep(BETWEEN_SCRAPES).await;
        }
    }
    samples.extend(polled.iter_mut().flat_map(|reading| std::mem::take(&mut reading.samples)));
    Ok((samples, polled))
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
        let servers =
            format!("{} server{}", number(last.servers), if last.servers == 1.0 { "" } else { "s" });
        let replicas =
            if last.replicas.is_empty() { String::new() } else { format!("{} × ", last.replicas.len()) };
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
