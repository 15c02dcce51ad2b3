//! The history that `analyze`, `backtest` and `compare` read: a samples file, or a range of a Prometheus server.

use std::path::{Path, PathBuf};

use super::flags::{self, Setting};
use super::slo::{ALL, SloFlag};
use super::{Failure, Outcome, output, systems};
use crate::application::find_system;
pub use crate::config::scenarios::moment;
use crate::config::{self, Config, SystemConfig};
use crate::import::{self, ColumnFlag, Hints, Recording};
use crate::predict::{Settings, Slo, find};
use crate::telemetry::{Reading, Resolution, Role, Source, Tag, wall_clock};
use crate::window::Sample;

#[derive(Debug, Default, clap::Args)]
#[group(skip)]
pub struct Args {
    /// Files of samples, joined on time, or - for standard input. Each is CSV (time, throughput:CLASS,
    /// utilization:RESOURCE, latency:CLASS) or a saved answer of Prometheus's query_range
    #[arg(value_name = "FILE", required_unless_present = "config")]
    pub files: Vec<PathBuf>,
    /// What a column holds, such as '/browse=throughput:/browse'. HEADER may be FILE:HEADER, or a FILE for all of its
    /// columns, as in rates.csv=throughput. MEANING may be `time` or `ignore`
    #[arg(long, value_name = "HEADER=MEANING", requires = "files")]
    pub column: Vec<ColumnFlag>,
    /// Take the settings from this config. Without a FILE, also read its system's Prometheus
    #[arg(long = "config.file", value_name = "F")]
    pub config: Option<PathBuf>,
    /// The system to read, where the config has several. The end of its name is enough
    #[arg(long, value_name = "NAME", requires = "config")]
    pub system: Option<String>,
    /// Where to start: a date, Unix seconds, or how long ago, such as 7d
    #[arg(long, value_name = "TIME", value_parser = moment, allow_hyphen_values = true)]
    pub from: Option<f64>,
    /// Where to end [default: now, or the end of the file]
    #[arg(long, value_name = "TIME", value_parser = moment, allow_hyphen_values = true)]
    pub to: Option<f64>,
    /// The servers (cores) that a resource had. Where the input says that itself, `analyze` takes this as --resize
    #[arg(long, value_name = "RESOURCE=N", value_parser = flags::positive_setting)]
    pub servers: Vec<Setting>,
    /// A pool of N threads or workers, of which a request holds one for its whole response time. Where the input has
    /// that pool itself, `analyze` takes this as --resize
    #[arg(long, value_name = "RESOURCE=N", value_parser = flags::positive_setting)]
    pub slots: Vec<Setting>,
    /// A latency objective, such as /download:p95:500ms. The class `all` covers all requests
    #[arg(long, value_name = "CLASS:pNN:TIME")]
    pub slo: Vec<SloFlag>,
    /// How far ahead to warn [default: 1h; for `analyze`, half the history if that is shorter]
    #[arg(long, value_name = "TIME", value_parser = flags::duration)]
    pub horizon: Option<f64>,
    /// The history used to calibrate [default: 2h; for `analyze`, up to 2,880 samples if that is longer]
    #[arg(long, value_name = "TIME", value_parser = flags::duration)]
    pub window: Option<f64>,
    /// Classes beyond this many are folded into `other` [default: 20]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(2..=i64::from(config::MOST_CLASSES)))]
    pub max_classes: Option<u16>,
}

/// A history that is ready to be replayed.
pub struct History {
    pub name: String,
    pub settings: Settings,
    pub from: f64,
    pub to: f64,
    /// The `--servers` and `--slots` of resources whose count the input gives itself.
    pub resized: Vec<Setting>,
    pub chosen: Chosen,
    input: Input,
}

/// Which settings a flag or a config chose.
#[derive(Clone, Copy)]
pub struct Chosen {
    pub horizon: bool,
    pub window: bool,
}

enum Input {
    File(Vec<Sample>),
    Prometheus(Vec<SystemConfig>),
    /// A system without `requests`, for which its callers are read too.
    Borrowed(Box<Config>),
}

impl Args {
    /// `default_span` is how much of a Prometheus is read without `--from`.
    pub fn open(&self, default_span: impl Fn(&Settings) -> f64) -> Result<History, Failure> {
        let config = self.config.as_deref().map(config::load).transpose()?;
        let time = self.files.is_empty().then(|| self.end());
        let system = config
            .as_ref()
            .zip(self.system.as_ref())
            .map(|(config, name)| systems::whole_name(config, name, time));
        let system = system.transpose()?;
        let entries = self
            .config
            .as_deref()
            .zip(config.as_ref())
            .map(|(path, config)| entries(path, config, system.as_deref()));
        let mut entries = entries.transpose()?.unwrap_or_default();
        let configured = entries.first().map(|entry| entry.settings.clone());
        let mut settings = self.settings(configured.clone().unwrap_or_default());
        let chosen = Chosen {
            horizon: self.horizon.is_some() || configured.is_some(),
            window: self.window.is_some() || configured.is_some(),
        };
        let named = system.or_else(|| Some(entries.first()?.name.clone()));
        let Some(path) = self.files.first() else {
            let (from, to) = self.span(default_span(&settings))?;
            let (name, mut resized) = (named.unwrap_or_default(), self.servers.clone());
            for pool in &self.slots {
                let has =
                    |entry: &SystemConfig| entry.source.resources.iter().any(|own| *own.name == pool.name);
                if entries.iter().any(has) {
                    resized.push(pool.clone());
                } else {
                    let mut added =
                        entries.iter_mut().map(|entry| entry.source.add_pool(&pool.name, pool.value));
                    added.try_for_each(|added| {
                        added.map_err(|cause| Failure::Usage(format!("--slots: {cause}")))
                    })?;
                }
            }
            let is_borrowed =
                entries.iter().any(|entry| !entry.source.counts_requests && name.starts_with(&entry.name));
            let input = config
                .filter(|_| is_borrowed)
                .map(Box::new)
                .map_or(Input::Prometheus(entries), Input::Borrowed);
            return Ok(History { name, settings, from, to, resized, chosen, input });
        };

        let slots = self.slots.iter().map(|pool| (pool.name.clone(), pool.value)).collect();
        let Recording { mut samples, interval, counted, warnings } =
            import::read_samples(&self.files, &Hints { columns: self.column.clone(), slots })?;
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        samples.retain(|sample| {
            self.from.is_none_or(|from| sample.time >= from) && self.to.is_none_or(|to| sample.time <= to)
        });
        let (Some(first), Some(last)) = (samples.first(), samples.last()) else {
            return Err(Failure::Failed(format!("{}: no row lies between --from and --to", path.display())));
        };
        let (from, to) = (first.time - first.duration, last.time);
        check_classes(&samples, &self.slo)?;
        let is_counted = |setting: &Setting| counted.iter().any(|name| **name == setting.name);
        let (mut resized, recorded): (Vec<_>, Vec<_>) = self.servers.iter().cloned().partition(is_counted);
        resized.extend(self.slots.iter().filter(|pool| is_counted(pool)).cloned());
        declare_servers(&mut samples, &recorded)?;
        settings.interval = interval;
        // As often as a daemon with the default settings, and no more often than there is a new sample.
        let usual = (4.0 * interval).min(Settings::default().assess_every);
        settings.assess_every = configured.map_or(usual, |settings| settings.assess_every).max(interval);
        let stem =
            path.file_stem().map(|stem| stem.to_string_lossy().into_owned()).filter(|stem| stem != "-");
        let name = named.or(stem).unwrap_or_else(|| "recording".into());
        Ok(History { name, settings, from, to, resized, chosen, input: Input::File(samples) })
    }

    /// The config's settings, with the flags'.
    pub fn settings(&self, mut settings: Settings) -> Settings {
        settings.horizon = self.horizon.unwrap_or(settings.horizon);
        settings.window = self.window.unwrap_or(settings.window);
        settings.max_classes = self.max_classes.map_or(settings.max_classes, usize::from);
        settings.slos.extend(self.slo.iter().map(|flag| Slo {
            class: (flag.class != ALL).then(|| flag.class.as_str().into()),
            percentile: flag.percentile,
            threshold: flag.threshold,
            penalty: None,
        }));
        settings
    }

    fn end(&self) -> f64 {
        self.to.unwrap_or(f64::INFINITY).min(wall_clock())
    }

    /// Where the history of a Prometheus starts and ends.
    pub fn span(&self, default: f64) -> Result<(f64, f64), Failure> {
        let to = self.end();
        let from = Some(self.from.unwrap_or(to - default)).filter(|&from| from < to);
        Ok((from.ok_or_else(|| Failure::Usage("--from must be in the past, and before --to".into()))?, to))
    }

    /// The config, if it has several systems and nothing chooses one or gives its resources.
    pub fn whole_config(&self) -> Result<Option<Config>, Failure> {
        let is_open = self.files.is_empty()
            && self.system.is_none()
            && self.servers.is_empty()
            && self.slots.is_empty();
        let config = self.config.as_deref().filter(|_| is_open).map(config::load).transpose()?;
        Ok(config.filter(|config| {
            config.systems.len() > 1 || config.systems.iter().any(|entry| entry.source.is_fleet())
        }))
    }
}

/// The config's entries that may hold a system: the one of its name, or else every fleet.
fn entries(path: &Path, config: &Config, system: Option<&str>) -> Result<Vec<SystemConfig>, Failure> {
    let mut entries = config.systems.clone();
    let names = config.systems.iter().map(|entry| entry.name.as_str());
    match system {
        Some(name) => match find("system", name, names) {
            Ok(index) => entries = vec![entries.swap_remove(index)],
            Err(_) if entries.iter().any(|entry| entry.source.is_fleet()) => {
                entries.retain(|entry| entry.source.is_fleet())
            }
            Err(unknown) => return Err(Failure::Usage(format!("{}: {unknown}", path.display()))),
        },
        None if entries.len() == 1 => {}
        None => {
            let names = names.take(20).collect::<Vec<_>>().join(", ");
            return Err(Failure::Usage(format!(
                "{} has several systems. Choose one with --system: {names}",
                path.display()
            )));
        }
    }
    Ok(entries)
}

fn check_classes(samples: &[Sample], slos: &[SloFlag]) -> Outcome {
    let Some(classes) = samples.iter().find_map(|sample| sample.classes.as_ref()) else { return Ok(()) };
    for slo in slos.iter().filter(|slo| slo.class != ALL) {
        find("class", &slo.class, classes.iter().map(|class| &*class.name))
            .map_err(|error| Failure::Usage(format!("--slo: {error}")))?;
    }
    Ok(())
}

/// Every sample of a file lists the same resources.
fn declare_servers(samples: &mut [Sample], settings: &[Setting]) -> Outcome {
    for setting in settings {
        let names =
            samples.iter().take(1).flat_map(|sample| &sample.resources).map(|resource| &*resource.name);
        let index = find("resource", &setting.name, names)
            .map_err(|error| Failure::Usage(format!("--servers: {error}")))?;
        if samples.iter().any(|sample| sample.resources[index].kind.is_pool()) {
            return Err(Failure::Usage(format!(
                "--servers: {:?} is a pool, whose size --slots gives",
                setting.name
            )));
        }
        samples.iter_mut().for_each(|sample| sample.resources[index].servers = setting.value);
    }
    Ok(())
}

impl History {
    /// Takes each replica's release from another label: one of the requests, or else one of the metric that the config's
    /// `release` names.
    pub fn name_releases_by(&mut self, label: &str, of_requests: bool) {
        let Input::Prometheus(entries) = &mut self.input else { return };
        let tag = (Tag::Release, label.to_owned());
        for source in
            entries.iter_mut().map(|entry| &mut entry.source).filter(|source| !source.tags.contains(&tag))
        {
            source.feeds.retain(|feed| !of_requests || feed.role != Role::Tag(Tag::Release));
            source.tags.retain(|(known, _)| *known != Tag::Release);
            source.tags.push(tag.clone());
        }
    }

    /// Passes every sample to `sink` in time order, with a progress bar where standard error is a terminal.
    pub fn replay(&self, mut sink: impl FnMut(&Sample)) -> Outcome {
        let bar = output::progress(1000, "replaying")?;
        let mut count = 0_usize;
        let mut take = |sample: &Sample| {
            bar.set_position((1000.0 * (sample.time - self.from) / (self.to - self.from)) as u64);
            count += 1;
            sink(sample);
        };
        let entries = match &self.input {
            Input::File(samples) => {
                samples.iter().for_each(take);
                return Ok(());
            }
            Input::Prometheus(entries) => entries.as_slice(),
            Input::Borrowed(config) => {
                systems::replay(config, (self.from, self.to), &bar, |name, _, sample| {
                    if name == self.name {
                        take(sample);
                    }
                })?;
                &[]
            }
        };
        let (mut others, mut complaints) =
            (std::collections::BTreeSet::new(), std::collections::BTreeSet::new());
        for entry in entries {
            let mut source = Source::new(&entry.name, &entry.source, self.settings.interval)?;
            super::runtime()?.block_on(source.backfill(
                self.from,
                self.to,
                Resolution::Full,
                |reading: Reading| {
                    if reading.system == self.name {
                        reading.samples.iter().for_each(&mut take);
                        complaints.extend(reading.error.into_iter().chain(reading.warnings));
                    } else {
                        others.insert(reading.system);
                    }
                },
            ))?;
        }
        bar.finish_and_clear();
        if count > 0 {
            complaints.iter().for_each(|complaint| tracing::warn!("{complaint}"));
            return Ok(());
        }
        Err(match find_system(&self.name, others.iter().map(String::as_str)) {
            Err(unknown) if !others.is_empty() => {
                Failure::Usage(format!("choose one of the fleet with --system: {unknown}"))
            }
            _ => {
                let causes: String = complaints.iter().map(|complaint| format!("\n{complaint}")).collect();
                let advice = "`loadline check` says what each selector matches";
                Failure::Failed(format!(
                    "system {:?} has no samples between --from and --to. {advice}{causes}",
                    self.name
                ))
            }
        })
    }
}
