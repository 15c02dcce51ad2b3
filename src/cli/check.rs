//! `loadline check`: is the config valid, and what do its selectors match?

use std::num::NonZeroUsize;
use std::path::PathBuf;

use futures_util::{StreamExt, stream};
use serde::Serialize;

use super::output::{self, Format};
use super::{Failure, Outcome};
use crate::config::{self, Config, Part, SystemConfig};
use crate::setup::check::{ConfigCheck, Match, Subject};
use crate::telemetry::{Origin, limits, wall_clock};
use crate::window::Name;
use crate::words::{closest, counted, printable, some_of};

const EXAMPLES: &str = "\
Examples:
  loadline check --config.file loadline.yaml
  loadline check --config.file loadline.yaml --offline";

/// Systems that are tried at the same time.
const AT_ONCE: usize = 32;

/// Validate a config, try each source, and say what each selector matches
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The config
    #[arg(long = "config.file", value_name = "FILE")]
    config_file: PathBuf,
    /// Only validate the file: contact no source, and read no secret
    #[arg(long)]
    offline: bool,
    /// The number of daemons that share the config, each with its own `run --shard`
    #[arg(long, value_name = "N", default_value = "1")]
    shards: NonZeroUsize,
    /// How to print the result
    #[arg(long, default_value = "table")]
    format: Format,
}

/// What was found out about one entry of `systems`.
#[derive(Default, Serialize)]
struct Report {
    name: String,
    sources: Vec<String>,
    matches: Vec<Match>,
    classes: Vec<Name>,
    /// The members of a fleet.
    systems: Vec<Name>,
    measured: Option<String>,
    errors: Vec<String>,
    warnings: Vec<String>,
}

pub fn run(args: Args) -> Outcome {
    let config = config::load(&args.config_file)?;
    check_count(config.systems.len(), limits::SYSTEMS, "the config has", args.shards)?;
    let as_table = args.format == Format::Table;
    if as_table {
        output::print(&format!(
            "{} is valid, with {}.",
            args.config_file.display(),
            counted(config.systems.len(), "system", "systems")
        ))?;
    }
    let runtime = super::runtime()?;
    let tried =
        config.systems.iter().enumerate().map(|(index, system)| report(&config, index, system, args.offline));
    let (mut tried, mut reports) = (stream::iter(tried).buffered(AT_ONCE), Vec::new());
    while let Some(report) = runtime.block_on(tried.next()) {
        if as_table && !args.offline {
            output::print(&in_words(&report))?;
            report.errors.iter().for_each(|error| output::complain(error));
            report.warnings.iter().for_each(|warning| output::complain(&format!("warning: {warning}")));
        }
        reports.push(report);
    }
    let largest = reports.iter().map(|report| report.systems.len()).max().unwrap_or(0);
    check_count(largest, limits::FLEET_SYSTEMS, "one `for_each` finds", args.shards)?;
    let all = reports.iter().map(|report| report.systems.len().max(1)).sum();
    check_count(all, limits::SYSTEMS, "the config covers", args.shards)?;
    let failed: Vec<&str> = reports
        .iter()
        .filter(|report| !report.errors.is_empty())
        .map(|report| report.name.as_str())
        .collect();
    if !as_table {
        output::print_json(&serde_json::json!({ "ok": failed.is_empty(), "systems": reports }))?;
    }
    match failed.len() {
        0 if as_table && !args.offline => match reports.iter().map(|report| report.warnings.len()).sum() {
            0 => output::print("\nEverything is ready for `loadline run`."),
            count => output::print(&format!(
                "\n`loadline run` can start, but read the {} above first.",
                counted(count, "warning", "warnings")
            )),
        },
        0 => Ok(()),
        count => Err(Failure::Failed(format!(
            "\n{} cannot be watched yet: {}.",
            counted(count, "system", "systems"),
            some_of(failed)
        ))),
    }
}

/// Refuses more systems than `run` would watch.
fn check_count(count: usize, limit: usize, subject: &str, shards: NonZeroUsize) -> Outcome {
    if count.div_ceil(shards.get()) <= limit {
        return Ok(());
    }
    Err(Failure::Failed(format!(
        "{subject} {count} systems, and one daemon watches {limit} at most\n\
         Split them with `loadline run --shard`, and give `check` their number with --shards."
    )))
}

async fn report(config: &Config, index: usize, system: &SystemConfig, offline: bool) -> Report {
    let sources = system.source.origins.iter().map(Origin::describe).collect();
    let mut report = Report { name: system.name.clone(), sources, ..Report::default() };
    if offline {
        return report;
    }
    let now = wall_clock();
    let check = ConfigCheck::of(&system.name, &system.source, system.settings.interval, now).await;
    for finding in &check.findings {
        let message = config.locate(index, Part::Source(finding.subject), &finding.message).to_string();
        (if finding.fatal { &mut report.errors } else { &mut report.warnings }).push(message);
    }
    let doubts = doubts_about_slos(system, &check)
        .map(|(slo, message)| config.locate(index, Part::Slo(slo), &message).to_string());
    report.warnings.extend(doubts);
    let guesses = system.settings.guesses.iter().map(|guess| guess.in_words());
    report.warnings.extend(
        guesses.map(|message| config.locate(index, Part::Source(Subject::Whole), &message).to_string()),
    );
    let ConfigCheck { matches, classes, systems, measured, .. } = check;
    Report { matches, classes: Vec::from_iter(classes), systems: Vec::from_iter(systems), measured, ..report }
}

fn doubts_about_slos(system: &SystemConfig, check: &ConfigCheck) -> impl Iterator<Item = (usize, String)> {
    let is_timed = system.source.is_timed();
    system.settings.slos.iter().enumerate().filter_map(move |(index, slo)| {
        let message = match slo.class.as_ref().filter(|class| !check.classes.is_empty() && !check.classes.contains(*class)) {
            Some(class) => match closest(class, check.classes.iter().map(AsRef::as_ref)) {
                Some(meant) => format!("the SLO's class `{class}` has no series\nDid you mean `{meant}`?"),
                None => format!("the SLO's class `{class}` has no series\nThe classes so far are: {}.", some_of(&check.classes)),
            },
            None if !is_timed => "no latency is measured, so the SLO counts only the time spent at the resources\nAdd a `histogram`.".into(),
            None => return None,
        };
        Some((index, message))
    })
}

fn in_words(report: &Report) -> String {
    let mut lines = vec![format!("\nsystem {:?}, from {}", report.name, report.sources.join(" and "))];
    for found in &report.matches {
        let owner = found.resource.as_deref().unwrap_or(if matches!(found.key, "release" | "zone") {
            "replicas"
        } else {
            "requests"
        });
        lines.push(printable(&format!("  {owner}, {}: {}", found.key, found.query)).into());
        lines.extend(found.details.iter().map(|detail| format!("    {detail}")));
    }
    lines.extend(report.measured.iter().map(|measured| format!("  measured {}", printable(measured))));
    lines.join("\n")
}
