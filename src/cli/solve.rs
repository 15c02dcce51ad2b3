//! `loadline solve`: solves a queueing model.

use std::path::PathBuf;
use std::time::Duration;

use clap::ValueEnum;
use indicatif::{ProgressBar, ProgressFinish};

use super::slo::{ALL, SloFlag};
use super::{Failure, Outcome, output};
use crate::config::model::{self, ModelFile};
use crate::queueing::{Error, Growth, Load, Method, Model, Options, Slo, solve};
use crate::report::solution::{self, Point};

/// A knee costs about ten solutions, and there is one for each class.
const MOST_PAIRS_WITH_KNEES: usize = 2_000;
/// The limit under an SLO is searched for each class, at a cost of classes × (visits + pairs / 200). This much takes
/// about a minute.
const MOST_WORK_WITH_SLOS: usize = 2_000_000;

#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  loadline solve config/models/storage-server.yaml
  loadline solve shop.yaml --slo browse:p95:250ms --format json
  loadline solve shop.yaml --sweep browse=10:80 --format csv > curve.csv
  loadline solve shop.yaml --method simulation --requests 5000000")]
pub struct Args {
    /// The model, in YAML or JSON
    #[arg(value_name = "MODEL")]
    model: PathBuf,
    /// How to solve it
    #[arg(long, value_enum, default_value = "auto")]
    method: MethodName,
    /// A latency objective, such as `browse:p95:250ms` or `all:p99:1s`; may be repeated
    #[arg(long, value_name = "CLASS:pNN:TIME")]
    slo: Vec<SloFlag>,
    /// Solve for a range of one class's rate or population; `all` scales every open class
    #[arg(long, value_name = "CLASS=FROM:TO")]
    sweep: Option<Sweep>,
    /// How many equal steps the sweep takes
    #[arg(long, value_name = "N", default_value_t = 20, requires = "sweep", value_parser = clap::value_parser!(u32).range(1..=10_000))]
    steps: u32,
    /// How many requests a simulation measures [default: 1000000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1_000..=100_000_000))]
    requests: Option<u64>,
    /// The seed of a simulation [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// How to print the result
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum MethodName {
    /// Exact while that is cheap, and otherwise the best approximation
    Auto,
    /// Exact means, or a refusal
    #[value(alias = "mva")]
    Exact,
    /// Bard–Schweitzer, for closed classes: the fastest
    #[value(alias = "bard-schweitzer")]
    Schweitzer,
    /// For closed classes: slower than Bard–Schweitzer, and much closer
    Linearizer,
    /// A seeded discrete-event simulation, with 95% confidence intervals
    Simulation,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Format {
    Table,
    Json,
    Csv,
}

#[derive(Debug, Clone)]
struct Sweep {
    class: String,
    from: f64,
    to: f64,
}

impl std::str::FromStr for Sweep {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let figure =
            |text: &str| text.trim().parse().ok().filter(|value: &f64| value.is_finite() && *value >= 0.0);
        let sweep = text.rsplit_once('=').and_then(|(class, range)| {
            let (from, to) = range.split_once(':')?;
            Some(Self { class: class.into(), from: figure(from)?, to: figure(to)? })
        });
        sweep.ok_or("write CLASS=FROM:TO with numbers that are not negative, such as browse=10:80")
    }
}

pub fn run(args: &Args) -> Outcome {
    let ModelFile { model, slos } = model::load(&args.model)?;
    let mut options = args.options()?;
    options.slos = slos;
    for SloFlag { class, percentile, threshold } in &args.slo {
        options.slos.push(match class_index(&model, "--slo", class)? {
            Some(class) => Slo::class(class, *percentile, *threshold),
            None => Slo::overall(*percentile, *threshold),
        });
    }
    if let Some(sweep) = &args.sweep {
        return print_curve(args, &model, &options, sweep);
    }
    options.capacities = args.format != Format::Csv
        && (model.classes.len() * model.stations.len() <= MOST_PAIRS_WITH_KNEES || !options.slos.is_empty());
    let (classes, visits) =
        (model.classes.len(), model.classes.iter().map(|class| class.visits.len()).sum::<usize>());
    let work = classes.saturating_mul(visits + classes * model.stations.len() / 200);
    if options.capacities && !options.slos.is_empty() && work > MOST_WORK_WITH_SLOS {
        return Err(Failure::Failed(format!(
            "with {classes} classes and {} stations, finding each class's limit under an SLO would take minutes\n\
             Leave the SLOs out, merge classes, or use --format csv, which gives the response times without the limits.",
            model.stations.len()
        )));
    }
    let progress = ProgressBar::new_spinner().with_message("solving");
    progress.enable_steady_tick(Duration::from_millis(200));
    let solved = solve(&model, &options);
    progress.finish_and_clear();
    let solved = solved.map_err(explain)?;
    match args.format {
        Format::Table => output::print(&solution::table(&solved)),
        Format::Json => output::print_json(&solved),
        Format::Csv => output::print(&solution::csv([(None, &solved)])?),
    }
}

impl Args {
    fn options(&self) -> Result<Options, Failure> {
        if self.method != MethodName::Simulation && (self.requests.is_some() || self.seed.is_some()) {
            return Err(Failure::Usage("--requests and --seed go with --method simulation".into()));
        }
        let mut options = Options::new(match self.method {
            MethodName::Auto => Method::Auto,
            MethodName::Exact => Method::Exact,
            MethodName::Schweitzer => Method::Schweitzer,
            MethodName::Linearizer => Method::Linearizer,
            MethodName::Simulation => Method::Simulation,
        });
        options.requests = self.requests.unwrap_or(options.requests);
        options.seed = self.seed.unwrap_or(options.seed);
        Ok(options)
    }
}

fn explain(error: Error) -> Failure {
    match error {
        Error::Refused { reason, instead } => Failure::Failed(format!("{reason}\nUse --method {instead}.")),
        other => other.into(),
    }
}

/// The index of a class; `None` for all requests.
fn class_index(model: &Model, flag: &str, name: &str) -> Result<Option<usize>, Failure> {
    match model::find("class", name, model.classes.iter().map(|class| class.name.as_str())) {
        Ok(index) => Ok(Some(index)),
        Err(_) if name == ALL => Ok(None),
        Err(message) => Err(Failure::Usage(format!("{flag}: {message}"))),
    }
}

fn print_curve(args: &Args, model: &Model, options: &Options, sweep: &Sweep) -> Outcome {
    let class = class_index(model, "--sweep", &sweep.class)?;
    let closed = class.filter(|&class| model.arrival_rate(class).is_none());
    if class.is_none() && !(0..model.classes.len()).any(|class| model.arrival_rate(class) > Some(0.0)) {
        return Err(Failure::Usage("--sweep: there is no open traffic to scale; name a class".into()));
    }
    let at = |step: u32| {
        (sweep.from * f64::from(args.steps - step) + sweep.to * f64::from(step)) / f64::from(args.steps)
    };
    let mut loads: Vec<f64> =
        (0..=args.steps).map(|step| if closed.is_some() { at(step).round() } else { at(step) }).collect();
    loads.dedup();
    let point = |load: f64| {
        let mut model = model.at_rate(class.map_or(Growth::Mix, Growth::Class), load);
        if let Some(Load::Closed { population, .. }) = closed.map(|class| &mut model.classes[class].load) {
            *population = load;
        }
        Ok(Point { load, solution: solve(&model, options).map_err(explain)? })
    };
    let progress = ProgressBar::new(loads.len() as u64).with_finish(ProgressFinish::AndClear);
    let points = progress.wrap_iter(loads.into_iter()).map(point).collect::<Result<Vec<_>, Failure>>()?;
    let heading = format!("{} {}", sweep.class, if closed.is_some() { "users" } else { "req/s" });
    match args.format {
        Format::Table => output::print(&solution::curve_table(&heading, class, &points)),
        Format::Json => {
            output::print_json(&serde_json::json!({ "class": class.map(|_| &sweep.class), "points": points }))
        }
        Format::Csv => {
            output::print(&solution::csv(points.iter().map(|point| (Some(point.load), &point.solution)))?)
        }
    }
}
