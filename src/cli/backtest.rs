//! `loadline backtest`: replays history through the daemon's own code, and scores the alerts.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde_json::json;

use super::output::{self, Format};
use super::{Failure, Outcome, flags, history, systems};
use crate::calibrate::{Sharing, TierTracker, Tiers};
use crate::config::{self, Config};
use crate::predict::backtest::Replay;
use crate::predict::{LocalClock, Settings};
use crate::report::{self, SystemStatus};
use crate::window::{ReplicaSample, Sample};
use crate::words::printable;

const WEEK: f64 = 7.0 * 86_400.0;

const EXAMPLES: &str = "\
Examples:
  loadline backtest history.csv
  loadline backtest history.csv --slo all:p95:500ms --sensitivity 0.7 --report backtest.html
  loadline backtest history.csv --replicas 12 --scale-up-time 3m
  loadline backtest --config.file loadline.yaml --system shop --from 30d

Without --from, the last week of a Prometheus is read. Without --system, every system is replayed.";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    history: history::Args,
    /// From 0 (the fewest false alerts) to 1 (the earliest warnings) [default: 0.5]
    #[arg(long, value_name = "S", value_parser = flags::share)]
    sensitivity: Option<f64>,
    /// The time between assessments [default: 4 samples, and at most 1m]
    #[arg(long, value_name = "TIME", value_parser = flags::duration)]
    assess_every: Option<f64>,
    /// The utilization above which the threshold rule, shown for comparison, fires
    #[arg(long, value_name = "U", default_value = "0.8", value_parser = flags::share)]
    threshold: f64,
    /// The zone whose clock the traffic follows, such as Europe/Berlin [default: UTC]
    #[arg(long, value_name = "ZONE", value_parser = config::timezone::clock)]
    timezone: Option<LocalClock>,
    /// The replicas that the recording had, where it does not say. With more than one, autoscaling is replayed too
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=10_000))]
    replicas: Option<u16>,
    /// The time from asking for a replica until it serves [default: 5m]
    #[arg(long, value_name = "TIME", value_parser = flags::duration)]
    scale_up_time: Option<f64>,
    /// The share of the time that an autoscaler may leave overloaded. 0.1% is 10 minutes a week
    #[arg(long, value_name = "SHARE", default_value = "0.1%", value_parser = share_or_percent)]
    overload_budget: f64,
    /// How to print the result
    #[arg(long, default_value = "table")]
    format: Format,
    /// Also write the charts as one self-contained page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

fn share_or_percent(text: &str) -> Result<f64, String> {
    let Some(percent) = text.strip_suffix('%') else { return flags::share(text) };
    let share =
        flags::amount(percent).ok().filter(|&percent| percent <= 100.0).map(|percent| percent / 100.0);
    share.ok_or_else(|| format!("`{text}` is not from 0% to 100%"))
}

/// The sample with equally busy replicas at each resource of the system's own tier that has only one.
fn with_replicas(sample: &Sample, replicas: u16, tiers: &Tiers) -> Sample {
    let mut sample = sample.clone();
    for resource in sample.resources.iter_mut().filter(|resource| resource.replicas.is_empty()) {
        if let Some(utilization) =
            resource.utilization.filter(|_| tiers.sharing(&resource.name) == Sharing::Own)
        {
            resource.replicas =
                (0..replicas).map(|id| ReplicaSample { id: id.into(), utilization }).collect();
        }
    }
    sample
}

impl Args {
    fn settings(&self, mut settings: Settings) -> Settings {
        settings.sensitivity = self.sensitivity.unwrap_or(settings.sensitivity);
        settings.assess_every = self.assess_every.unwrap_or(settings.assess_every).max(settings.interval);
        settings.scale_up_time = self.scale_up_time.unwrap_or(settings.scale_up_time);
        settings.clock = self.timezone.clone().unwrap_or(settings.clock);
        settings
    }
}

fn run_all(args: &Args, config: &Config) -> Outcome {
    if args.report.is_some() || args.replicas.is_some() {
        return Err(Failure::Usage(
            "--report and --replicas are for one system. Choose it with --system".into(),
        ));
    }
    let (mut replays, bar) = (BTreeMap::new(), output::progress(1000, "replaying")?);
    systems::replay(config, args.history.span(WEEK)?, &bar, |name, entry, sample| {
        let start = || {
            Replay::new(name, args.settings(args.history.settings(entry.settings.clone())), args.threshold)
        };
        replays.entry(name.to_owned()).or_insert_with(start).observe(sample);
    })?;
    bar.finish_and_clear();
    let all = BTreeMap::from_iter(
        replays.into_iter().filter_map(|(name, replay)| Some((name, replay.finish(args.overload_budget)?.0))),
    );
    if all.is_empty() {
        return Err(Failure::Failed("no system has samples in a Prometheus between --from and --to".into()));
    }
    match args.format {
        Format::Table => {
            let text = |(name, backtest): (&String, _)| {
                format!("== {} ==\n{}", printable(name), report::backtest::text(backtest))
            };
            output::print(&Vec::from_iter(all.iter().map(text)).join("\n"))
        }
        Format::Json => {
            let systems = all.iter().map(
                |(name, backtest)| json!({ "name": name, "backtest": report::backtest::json(backtest) }),
            );
            output::print_json(&json!({ "systems": Vec::from_iter(systems) }))
        }
    }
}

pub fn run(args: Args) -> Outcome {
    if let Some(config) = args.history.whole_config()? {
        return run_all(&args, &config);
    }
    let history = args.history.open(|_| WEEK)?;
    if let Some(setting) = history.resized.first() {
        return Err(Failure::Usage(format!(
            "--servers: the input already says how many servers {:?} had",
            setting.name
        )));
    }
    let settings = args.settings(history.settings.clone());

    let (shared, mut recorded) = (settings.shared.clone(), TierTracker::default());
    let mut replay = Replay::new(&history.name, settings, args.threshold);
    history.replay(|sample| match args.replicas {
        Some(replicas) => {
            recorded.observe(sample);
            replay.observe(&with_replicas(sample, replicas, &recorded.tiers(&shared, None)));
        }
        None => replay.observe(sample),
    })?;
    let (backtest, last) = replay
        .finish(args.overload_budget)
        .ok_or_else(|| Failure::Failed(format!("{}: there are no samples", history.name)))?;
    if let Err(learning) = &last.findings {
        tracing::warn!(
            "at the end of the history there is no model, and so no predictive alerts: {}",
            learning.reason
        );
    }
    if let Some(path) = &args.report {
        let system = report::json::system(&SystemStatus::recorded(last));
        output::write_report(
            path,
            &json!({ "system": system, "backtest": report::backtest::json(&backtest) }),
        )?;
    }
    match args.format {
        Format::Table => output::print(&report::backtest::text(&backtest)),
        Format::Json => output::print_json(&report::backtest::json(&backtest)),
    }
}
