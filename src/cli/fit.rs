//! `loadline fit`: fits bursty arrivals to recorded traffic.

use std::path::PathBuf;
use std::time::Duration;

use indicatif::ProgressBar;

use super::output::{self, Format};
use super::{Failure, Outcome, flags};
use crate::calibrate::arrivals::{self, Count, Trend};
use crate::import::{self, Arrivals};
use crate::report::fit::FitReport;

#[derive(Debug, clap::Args)]
#[command(after_help = "\
The file is CSV: `time,requests` with the count of the interval that ends at each time, or a `time` column with one
row a request. It may also be an access log, k6's CSV or JSON results, or Locust's _stats_history.csv.

Examples:
  loadline fit counts.csv
  loadline fit week.csv --remove-trend 1h --format json
  loadline fit /var/log/nginx/access.log
  loadline fit access-times.csv --interval 100ms")]
pub struct Args {
    /// Request counts, request times or an access log; `-` reads standard input
    #[arg(value_name = "FILE")]
    file: PathBuf,
    /// Take out changes slower than this, such as a daily cycle, so that they do not count as bursts
    #[arg(long, value_name = "DURATION", value_parser = flags::duration)]
    remove_trend: Option<f64>,
    /// The interval in which to count request times [default: a round one that holds a few requests]
    #[arg(long, value_name = "DURATION", value_parser = flags::duration)]
    interval: Option<f64>,
    /// How to print the result
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

pub fn run(args: &Args) -> Outcome {
    let progress = ProgressBar::new_spinner().with_message("reading");
    progress.enable_steady_tick(Duration::from_millis(200));
    let trend = args.remove_trend.map_or(Trend::Keep, |time_scale| Trend::Remove { time_scale });
    let fitted = args.counts().and_then(|counts| {
        progress.set_message(format!("fitting {} intervals", counts.len()));
        let fit = arrivals::fit(&counts, None, trend);
        Ok((fit.map_err(|error| Failure::Failed(format!("{}: {error}", args.file.display())))?, counts))
    });
    progress.finish_and_clear();
    let (fit, counts) = fitted?;
    let report = FitReport::new(
        &fit,
        counts.len(),
        args.remove_trend,
        arrivals::dispersion(&counts, trend, &fit.mmpp),
    );
    match args.format {
        Format::Table => output::print(&report.table()),
        Format::Json => output::print_json(&report),
    }
}

impl Args {
    fn counts(&self) -> Result<Vec<Count>, Failure> {
        match import::read_arrivals(&self.file)? {
            Arrivals::Timestamps(times) => Ok(arrivals::count_times(&times, self.interval)),
            Arrivals::Counts(_) if self.interval.is_some() => Err(Failure::Usage(
                "--interval is for a file of request times, and this one has counts".into(),
            )),
            Arrivals::Counts(counts) => Ok(counts
                .iter()
                .map(|row| Count { end: row.end, duration: row.duration, requests: row.requests })
                .collect()),
        }
    }
}
