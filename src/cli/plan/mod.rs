//! `loadline plan`: what a whole application needs at its usual peak, or in a scenario.

mod read;

use std::path::PathBuf;

use clap::ValueEnum;

use super::flags::{self, Setting};
use super::{Failure, Outcome, output};
use crate::application::{At, Loss, Scenario, Verdict};
use crate::config::{self, scenarios};
use crate::report::plan::Report;
use crate::telemetry::wall_clock;

const HISTORY: f64 = 14.0 * 86_400.0;

const EXAMPLES: &str = "\
Examples:
  loadline plan --config.file loadline.yaml
  loadline plan --config.file loadline.yaml --traffic 3 --grow '* /checkout=6' --report sale.html
  loadline plan --config.file loadline.yaml --lose zone --require fits_after_scaling
  loadline plan --config.file loadline.yaml --scenarios scenarios.yaml --report plan.html

A system may be named by the end of its name, where that is unique.";

/// Say what runs out first in a whole application, when, and how much of each service a scenario needs
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The config. Every system in it is planned for, from its Prometheus
    #[arg(long = "config.file", value_name = "FILE")]
    config: PathBuf,
    /// Where the history starts: a date, Unix seconds, or how long ago [default: 14d]
    #[arg(long, value_name = "TIME", value_parser = scenarios::moment, allow_hyphen_values = true)]
    from: Option<f64>,
    /// Where it ends [default: now]
    #[arg(long, value_name = "TIME", value_parser = scenarios::moment, allow_hyphen_values = true)]
    to: Option<f64>,
    /// How to print the result
    #[arg(long, default_value = "table")]
    format: Format,
    /// Also write the plan as one page, to open offline or print
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Exit with 3 if the verdict is worse than this
    #[arg(long, value_name = "VERDICT")]
    require: Option<Required>,
    /// Several named scenarios, in YAML with the names of the flags below. Flags apply to them all
    #[arg(long, value_name = "FILE")]
    scenarios: Option<PathBuf>,
    #[command(flatten)]
    scenario: Flags,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Format {
    Table,
    Json,
    Csv,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
#[value(rename_all = "snake_case")]
enum Required {
    Fits,
    #[value(alias = "fits-after-scaling")]
    FitsAfterScaling,
    Unknown,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Scenario (those with a name before `=` may be repeated)")]
struct Flags {
    /// Start from the usual `peak`, from `now`, or from the samples at a time
    #[arg(long, value_name = "WHEN", default_value = "peak", value_parser = scenarios::at, allow_hyphen_values = true)]
    at: At,
    /// Multiply all traffic at the entries
    #[arg(long, value_name = "FACTOR", value_parser = flags::amount)]
    traffic: Option<f64>,
    /// Multiply one class, in place of --traffic. It is an entry's unless a system is named, and may hold `*`
    #[arg(long, value_name = "CLASS[@SYSTEM]=FACTOR", value_parser = flags::setting)]
    grow: Vec<Setting>,
    /// Set one class's requests a second, in the same way
    #[arg(long, value_name = "CLASS[@SYSTEM]=R", value_parser = flags::setting)]
    rate: Vec<Setting>,
    /// Lose a share of each system's replicas, such as 1/3; or the worst `zone`; or `zone=NAME`
    #[arg(long, value_name = "LOSS")]
    lose: Option<Loss>,
    /// Try another number of replicas
    #[arg(long, value_name = "SYSTEM=N", value_parser = flags::positive_setting)]
    replicas: Vec<Setting>,
    /// Try another number of cores in each replica
    #[arg(long, value_name = "SYSTEM=CORES", value_parser = flags::positive_setting)]
    resize: Vec<Setting>,
    /// The growth of the traffic, such as 5%/month [default: as measured]
    #[arg(long, value_name = "PERCENT/PERIOD", value_parser = scenarios::growth, allow_hyphen_values = true)]
    growth: Option<f64>,
    /// The load that the replicas needed keep within, beside any SLO [default: 0.8]
    #[arg(long, value_name = "LOAD", value_parser = flags::share)]
    target: Option<f64>,
}

impl From<Flags> for Scenario {
    fn from(flags: Flags) -> Self {
        let pairs = |settings: Vec<Setting>| settings.into_iter().map(|it| (it.name, it.value)).collect();
        let Flags { at, traffic, lose, growth, target, .. } = flags;
        let [grow, rate, replicas, resize] =
            [flags.grow, flags.rate, flags.replicas, flags.resize].map(pairs);
        Self { name: None, at, traffic, grow, rate, lose, replicas, resize, growth, target }
    }
}

pub fn run(args: Args) -> Outcome {
    let (config, flagged) = (config::load(&args.config)?, Scenario::from(args.scenario));
    let review = Scenario { growth: flagged.growth, target: flagged.target, ..Scenario::default() };
    let mut asked = match &args.scenarios {
        Some(path) => scenarios::load(path, &flagged)?,
        None => vec![flagged],
    };
    let to = args.to.unwrap_or(f64::INFINITY).min(wall_clock());
    let from = args.from.unwrap_or(to - HISTORY).max(0.0);
    if from >= to {
        return Err(Failure::Usage("--from must be in the past, and before --to".into()));
    }
    // A report shows the usual peak beside what was asked.
    let adds_review = args.report.is_some()
        && !asked.iter().any(|scenario| Scenario { name: None, ..scenario.clone() } == review);
    asked.extend(adds_review.then_some(review));

    let (application, notes) = read::application(&config, from, to)?;
    let mut plans = application.plans(&asked).map_err(|error| Failure::Usage(error.to_string()))?;
    plans.iter_mut().for_each(|plan| plan.notes.extend(notes.iter().cloned()));
    let review = plans.pop_if(|_| adds_review);
    let report = Report { application: &application, plans: &plans, review: review.as_ref() };
    if let Some(path) = &args.report {
        std::fs::write(path, report.html())
            .map_err(|error| Failure::Failed(format!("{}: {error}", path.display())))?;
    }
    match args.format {
        Format::Table => output::print(&report.text()),
        Format::Json => output::print_json(&report.json()),
        Format::Csv => output::print(&report.csv()?),
    }?;
    let required = args.require.map(|required| match required {
        Required::Fits => Verdict::Fits,
        Required::FitsAfterScaling => Verdict::FitsAfterScaling,
        Required::Unknown => Verdict::Unknown,
    });
    if required.is_some_and(|required| report.worst().is_some_and(|plan| plan.verdict > required)) {
        return Err(Failure::Verdict(super::Verdict::No));
    }
    Ok(())
}
