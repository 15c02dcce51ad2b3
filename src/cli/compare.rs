//! `loadline compare`: what a release did to capacity, as a verdict for a pipeline.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde_json::json;

use super::history::{self, History, moment};
use super::output::{self, Format};
use super::{Failure, Outcome, Verdict as Exit, flags};
use crate::calibrate::releases::{Comparison, Judgement, Log, NoRollout, Question, Rollout, Verdict};
use crate::import::ColumnFlag;
use crate::predict::Settings;
use crate::report::releases as report;
use crate::telemetry::wall_clock;
use crate::words::date;

/// Without `--from`, a day is read, or this many samples if that is less. If that holds no release with a baseline,
/// this many times as much is.
const MOST_SAMPLES: f64 = 5760.0;
const FURTHER_BACK: f64 = 7.0;
/// With `--at` and no `--to`, this share of that span is read after the time.
const AFTER: f64 = 0.25;

const EXAMPLES: &str = "\
Examples:
  loadline compare --config.file loadline.yaml --system shop
  loadline compare --config.file loadline.yaml --release v1.42.0 --wait 30m
  loadline compare --config.file loadline.yaml --by version --max-loss 10%
  loadline compare samples.csv --at 2026-03-01T12:00:00Z

Exits with 0 for `same` or `cheaper`, 3 for `dearer` and 4 for `unknown`.";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Files of samples, as for `analyze`
    #[arg(value_name = "FILE", required_unless_present = "config")]
    files: Vec<PathBuf>,
    /// What a column holds, as for `analyze`
    #[arg(long, value_name = "HEADER=MEANING", requires = "files")]
    column: Vec<ColumnFlag>,
    /// Take the settings from this config. Without a FILE, also read its system's Prometheus
    #[arg(long = "config.file", value_name = "F")]
    config: Option<PathBuf>,
    /// The system to read, where the config has several
    #[arg(long, value_name = "NAME", requires = "config")]
    system: Option<String>,
    /// Where to start: a date, Unix seconds, or how long ago [default: a day earlier, or a week if need be]
    #[arg(long, value_name = "TIME", value_parser = moment, allow_hyphen_values = true)]
    from: Option<f64>,
    /// Where to end [default: now, or the end of the file]
    #[arg(long, value_name = "TIME", value_parser = moment, allow_hyphen_values = true)]
    to: Option<f64>,
    /// Compare before this time with after it
    #[arg(long, value_name = "TIME", value_parser = moment, allow_hyphen_values = true)]
    #[arg(conflicts_with_all = ["by", "release", "baseline"])]
    at: Option<f64>,
    /// The label that names the release [default: the config's `release`]
    #[arg(long, value_name = "LABEL", value_parser = label)]
    by: Option<String>,
    /// The release to judge. A pipeline should name it, so that it cannot get an earlier one's verdict [default: the latest]
    #[arg(long, value_name = "NAME")]
    release: Option<String>,
    /// The release to compare it with [default: the one that it replaces]
    #[arg(long, value_name = "NAME")]
    baseline: Option<String>,
    /// The loss of capacity that fails
    #[arg(long, value_name = "SHARE", default_value = "5%", value_parser = report::max_loss)]
    max_loss: f64,
    /// While the verdict is unknown, go on reading for up to this long
    #[arg(long, value_name = "DURATION", value_parser = flags::duration, conflicts_with_all = ["files", "to"])]
    wait: Option<f64>,
    /// How to print the result
    #[arg(long, default_value = "table")]
    format: Format,
    /// Also write the result as one self-contained page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

fn label(text: &str) -> Result<String, &'static str> {
    let is_name =
        !text.is_empty() && !text.contains(|letter: char| letter.is_control() || "{}=\"".contains(letter));
    is_name.then(|| text.into()).ok_or("write a label's name, such as version")
}

/// A history, as far as it has been read.
struct Reading {
    history: History,
    log: Log,
    /// Where reading began.
    from: f64,
}

impl Args {
    fn question(&self) -> Question {
        let [release, baseline] = [&self.release, &self.baseline].map(|name| name.as_deref().map(Into::into));
        self.at.map_or(Question::Releases { release, baseline }, Question::At)
    }

    fn open(&self) -> Result<History, Failure> {
        let input = history::Args {
            files: self.files.clone(),
            column: self.column.clone(),
            config: self.config.clone(),
            system: self.system.clone(),
            from: self.from,
            to: self.to,
            ..history::Args::default()
        };
        let mut history = input.open(usual_span)?;
        if let Some(at) = self.at.filter(|_| self.files.is_empty()) {
            let span = usual_span(&history.settings);
            if at > history.to + self.wait.unwrap_or(0.0) || self.from.is_some_and(|from| at <= from) {
                return Err(Failure::Failed(outside(at, history.from, history.to)));
            }
            history.from = self.from.unwrap_or(at.min(history.to) - span);
            if self.to.is_none() && self.wait.is_none() {
                history.to = history.to.min(at + AFTER * span);
            }
        }
        Ok(history)
    }

    /// Reads the history, and reads it again from further back or with another source of the label if that may help.
    fn read(&self) -> Result<(Reading, Outcome), Failure> {
        let by = |of_requests: bool| {
            let mut history = self.open()?;
            self.by.iter().for_each(|label| history.name_releases_by(label, of_requests));
            Ok::<_, Failure>(history)
        };
        let (mut reading, mut outcome) = Reading::of(by(true)?, self.at);
        if !self.files.is_empty() || self.at.is_some() || outcome.is_err() {
            return Ok((reading, outcome));
        }
        let find = |reading: &Reading| Rollout::find(&reading.log, &self.question());
        if self.by.is_some() && find(&reading) == Err(NoRollout::Unnamed) {
            (reading, outcome) = Reading::of(by(false)?, None);
        }
        let span = reading.history.to - reading.from;
        let needs_more = match find(&reading) {
            Ok(rollout) => rollout.start < reading.from + AFTER * span,
            Err(cause) => self.wait.is_none() && cause != NoRollout::Unnamed,
        };
        let began_earlier =
            reading.log.blocks().front().is_some_and(|first| first.start < reading.from + 0.1 * span);
        if needs_more && began_earlier && self.from.is_none() {
            reading.history.from = reading.history.to - FURTHER_BACK * span;
            (reading, outcome) = Reading::of(reading.history, None);
        }
        Ok((reading, outcome))
    }

    /// The comparison, or else why there is none yet. An error is a cause that waiting would not remove.
    fn compare(&self, reading: &Reading) -> Result<Result<Comparison, String>, Failure> {
        let cause = match Rollout::find(&reading.log, &self.question()) {
            Ok(rollout) => {
                let comparison = Comparison::of(&reading.log, &rollout, &[]);
                // What is waited for is a rollout under way, and not an earlier one of that name.
                let is_past = self.wait.is_some() && self.release.is_some() && comparison.has_ended;
                return Ok(if is_past {
                    Err(format!("That release last ran at {}.", date(comparison.until)))
                } else {
                    Ok(comparison)
                });
            }
            Err(cause) => cause,
        };
        let (name, since) = (
            &reading.history.name,
            date(reading.log.blocks().front().map_or(reading.from, |first| first.start)),
        );
        let no_series = "A release that has served no request may have no series yet.";
        let message = match (&cause, &self.by) {
            (&NoRollout::Outside { first, last }, _) => outside(self.at.unwrap_or(last), first, last),
            (NoRollout::Empty, _) => format!("{name}: {cause} since {since}"),
            (NoRollout::Unnamed, _) if !self.files.is_empty() => {
                format!("{name}: no column names a release. Give the time of the change with --at")
            }
            (NoRollout::Unnamed, Some(label)) => {
                format!("{name}: the series that count requests have no label `{label}`")
            }
            (NoRollout::Unnamed, None) => format!(
                "{name}: {cause}. Set `release` in the config, give its label with --by, or give a time with --at"
            ),
            (NoRollout::OneRelease(only), Some(label)) => format!(
                "{name}: the label `{label}` has had only one value since {since}, {only:?}, so there is nothing to compare. {no_series}"
            ),
            (NoRollout::OneRelease(_), None) => {
                format!("{name}: {cause} since {since}, so there is nothing to compare. {no_series}")
            }
            (NoRollout::NotSeen(..), _) => format!("Since {since}, {cause}. {no_series}"),
        };
        let may_come = match cause {
            NoRollout::NotSeen(..) => true,
            NoRollout::OneRelease(_) | NoRollout::Empty => self.wait.is_some(),
            NoRollout::Outside { last, .. } => self.wait.is_some() && self.at >= Some(last),
            NoRollout::Unnamed => false,
        };
        if may_come { Ok(Err(message)) } else { Err(Failure::Failed(message)) }
    }
}

fn usual_span(settings: &Settings) -> f64 {
    (MOST_SAMPLES * settings.interval).min(86_400.0)
}

fn outside(at: f64, first: f64, last: f64) -> String {
    format!("--at {} is outside the history, which runs from {} to {}", date(at), date(first), date(last))
}

impl Reading {
    fn of(history: History, at: Option<f64>) -> (Self, Outcome) {
        let log = Log::new(history.settings.interval, f64::INFINITY, at.unwrap_or(0.0));
        let mut reading = Self { from: history.from, history, log };
        let outcome = reading.history.replay(|sample| reading.log.observe(sample));
        (reading, outcome)
    }

    /// Reads up to now. It starts early enough to know again which replicas are warming up.
    fn go_on(&mut self) -> Outcome {
        let resume = self.log.blocks().back().map(|last| last.end - 2.0 * self.log.warm_up_scale());
        (self.history.from, self.history.to) = (resume.unwrap_or(self.from), wall_clock());
        self.history.replay(|sample| self.log.observe(sample))
    }
}

pub fn run(args: &Args) -> Outcome {
    let deadline = Instant::now() + Duration::from_secs_f64(args.wait.unwrap_or(0.0));
    let (mut reading, mut outcome) = args.read()?;
    let mut said = String::new();
    let (comparison, judgement) = loop {
        let left = deadline.saturating_duration_since(Instant::now());
        let state = match outcome {
            Ok(()) => {
                let comparison = args.compare(&reading)?;
                let judgement = match &comparison {
                    Ok(comparison) => comparison.judge(args.max_loss),
                    Err(cause) => Judgement::unknown(cause.clone()),
                };
                if judgement.verdict != Verdict::Unknown || left.is_zero() {
                    break (comparison.ok(), judgement);
                }
                judgement.summary
            }
            Err(Failure::Failed(cause)) if !left.is_zero() => cause,
            Err(Failure::Failed(cause)) if args.at.is_some() && cause.contains("has no samples") => {
                return Err(Failure::Failed(format!("--at is outside the history: {cause}")));
            }
            Err(failure) => return Err(failure),
        };
        if state != said {
            output::complain(&format!("waiting: {state}"));
            said = state;
        }
        std::thread::sleep(left.min(Duration::from_secs_f64(reading.log.block_length())));
        outcome = reading.go_on();
    };

    let answer = report::answer(&reading.history.name, comparison.as_ref(), &judgement, args.max_loss);
    if let Some(path) = &args.report {
        let chart = comparison.as_ref().map(|comparison| &comparison.chart);
        output::write_report(path, &json!({ "release": answer, "costs": chart }))?;
    }
    match args.format {
        Format::Table => {
            output::print(&report::text(&reading.history.name, comparison.as_ref(), &judgement))?
        }
        Format::Json => output::print_json(&answer)?,
    }
    match judgement.verdict {
        Verdict::Same | Verdict::Cheaper => Ok(()),
        Verdict::Dearer => Err(Failure::Verdict(Exit::No)),
        Verdict::Unknown => Err(Failure::Verdict(Exit::Unknown)),
    }
}
