//! Reads every system of a config from its Prometheus, and learns the application.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use indicatif::ProgressBar;

use crate::application::{Application, Member, Network, Record, SLOT};
use crate::cli::{Failure, output, runtime, systems};
use crate::config::{Config, SystemConfig};
use crate::daemon::lock;
use crate::predict::Settings;
use crate::telemetry::{Autoscalers, Reading, Resolution, Source};
use crate::window::Name;
use crate::words::{some_of, span};

/// Costs and calls are learned from this many of the latest samples. Before them, history is read by the slot.
const FULL_SAMPLES: f64 = 2880.0;
/// The steps of the progress bar for one entry's coarse history, for its full samples, and for fitting it.
const STEPS: [u64; 3] = [300, 500, 200];

/// One system as it is read.
struct Found<'a> {
    entry: &'a SystemConfig,
    labels: Vec<(String, String)>,
    record: Record,
    /// The name of one of its replicas.
    pod: Option<Name>,
    has_full_samples: bool,
}

/// Where an entry's full samples begin.
fn split(entry: &SystemConfig, from: f64, to: f64) -> f64 {
    let split =
        ((to - entry.settings.window.max(FULL_SAMPLES * entry.settings.interval)) / SLOT).floor() * SLOT;
    if split < from + 2.0 * SLOT { from } else { split }
}

/// The application between two times, and notes on what was left out.
pub fn application(config: &Config, from: f64, to: f64) -> Result<(Application, Vec<String>), Failure> {
    let (entries, scraped): (Vec<_>, Vec<_>) =
        config.systems.iter().partition(|entry| entry.source.has_history());
    if entries.is_empty() {
        let advice = "Run `loadline init` on the URL of the Prometheus that scrapes them.";
        return Err(Failure::Failed(format!(
            "a plan needs history, and every system is scraped directly\n{advice}"
        )));
    }
    let bar = output::progress(STEPS.iter().sum::<u64>() * entries.len() as u64, "reading")?;
    let (runtime, since) =
        (runtime()?, entries.iter().map(|entry| split(entry, from, to)).fold(from, f64::max));
    let mut found = BTreeMap::new();
    for entry in &entries {
        bar.set_message(format!("reading {}", crate::words::printable(&entry.name)));
        runtime.block_on(read(entry, (from, to), &mut found, &bar))?;
    }
    let gone = found.extract_if(.., |_, system| !system.has_full_samples && system.entry.source.is_fleet());
    let gone = Vec::from_iter(gone.map(|(name, _)| name));
    if !found.values().any(|system| system.has_full_samples) {
        return Err(Failure::Failed(
            "no system has samples between --from and --to. `loadline check` says what each selector matches"
                .into(),
        ));
    }
    let mut notes = Vec::new();
    notes.extend(
        (!gone.is_empty()).then(|| {
            format!("Left out, with no samples in the last {}: {}.", span(to - since), some_of(gone))
        }),
    );
    notes.extend((!scraped.is_empty()).then(|| {
        format!(
            "Left out, as a page that is scraped has no history: {}.",
            some_of(scraped.iter().map(|entry| &entry.name))
        )
    }));
    let names = found.iter().map(|(name, system)| (name.as_str(), system.entry));
    let edges = bar.suspend(|| systems::edges(config, &Vec::from_iter(names), (since, to)))?;
    let autoscalers = runtime
        .block_on(Autoscalers::read(&Vec::from_iter(entries.iter().map(|entry| &entry.source)), to))?;
    tracing::debug!("the history is read");

    bar.set_message("learning");
    let traffic = found.iter_mut().map(|(name, system)| (name.as_str().into(), system.record.take_traffic()));
    let network = Network::learn(traffic.collect(), &edges, since);
    let step = STEPS[2] * entries.len() as u64 / found.len() as u64;
    let members = in_parallel(found.into_iter(), |index, (name, system)| {
        let bounds = system.entry.bounds_of(&name, system.pod.as_deref(), &system.labels, &autoscalers);
        let member = system.record.fit(&network, index, bounds);
        bar.inc(step);
        member
    });
    Ok((Application { network: Arc::new(network), members, from, to }, notes))
}

async fn read<'a>(
    entry: &'a SystemConfig,
    (from, to): (f64, f64),
    found: &mut BTreeMap<String, Found<'a>>,
    bar: &ProgressBar,
) -> Result<(), Failure> {
    let (split, mut complaints) = (split(entry, from, to), BTreeSet::new());
    let new = || Found {
        entry,
        labels: Vec::new(),
        record: Record::new(Settings { window: to - split, ..entry.settings.clone() }),
        pod: None,
        has_full_samples: false,
    };
    if !entry.source.is_fleet() {
        found.insert(entry.name.clone(), new());
    }
    let mut source = Source::new(&entry.name, &entry.source, entry.settings.interval)?;
    let stretches =
        [(from, split, Resolution::Every(SLOT), STEPS[0]), (split, to, Resolution::Full, STEPS[1])];
    for (from, to, resolution, steps) in stretches {
        let start = bar.position();
        let take = |reading: Reading| {
            let system = found.entry(reading.system).or_insert_with(new);
            let Some(last) = reading.samples.last().filter(|_| std::ptr::eq(system.entry, entry)) else {
                return;
            };
            bar.set_position(start + (steps as f64 * (last.time - from) / (to - from)) as u64);
            system.pod = last
                .replicas
                .iter()
                .flatten()
                .next()
                .map(|replica| replica.name.clone())
                .or(system.pod.take());
            system.labels = reading.labels;
            if resolution == Resolution::Full {
                system.has_full_samples = true;
                complaints.extend(reading.warnings);
                reading.samples.into_iter().for_each(|sample| system.record.observe(sample));
            } else {
                reading.samples.iter().for_each(|sample| system.record.observe_coarse(sample));
            }
        };
        if from < to {
            source
                .backfill(from, to, resolution, take)
                .await
                .map_err(|error| Failure::Failed(format!("system {:?}: {error}", entry.name)))?;
        }
        bar.set_position(start + steps);
    }
    bar.suspend(|| {
        complaints.iter().for_each(|complaint| tracing::warn!(system = entry.name, "{complaint}"))
    });
    Ok(())
}

/// On every core, with the results in order.
fn in_parallel<T: Send>(
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(usize, T) -> Member + Sync,
) -> Vec<Member> {
    let (items, results) = (Mutex::new(items.enumerate()), Mutex::new(BTreeMap::new()));
    let next = || lock(&items).next();
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from).min(8) {
            scope.spawn(|| {
                for (index, item) in std::iter::from_fn(next) {
                    let result = work(index, item);
                    lock(&results).insert(index, result);
                }
            });
        }
    });
    std::mem::take(&mut *lock(&results)).into_values().collect()
}
