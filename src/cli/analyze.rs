//! `loadline analyze`: calibrates on recorded samples, and predicts.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde_json::json;

use super::flags::{self, Setting};
use super::output::{self, Format};
use super::{Failure, Outcome, history};
use crate::application::matches;
use crate::calibrate::Assume;
use crate::predict::{CapacityReport, DemandMove, DemandScale, Monitor, OperatingPoint, WhatIf, percentiles};
use crate::queueing::{self, Options};
use crate::report::analysis::Analysis;
use crate::report::{self, SystemStatus};

/// Without a chosen window, up to this many samples are fitted.
const MOST_SAMPLES: f64 = 2880.0;

const EXAMPLES: &str = "\
Examples:
  loadline analyze samples.csv --servers cpu=4
  loadline analyze samples.csv --rate /download=6 --slo /download:p95:1s
  loadline analyze samples.csv --traffic 2 --replicas cpu=3 --report capacity.html
  loadline analyze --config.file loadline.yaml --from 6h";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    history: history::Args,
    /// What each late request costs, for SLOs that do not say
    #[arg(long, value_name = "MONEY", value_parser = flags::amount)]
    penalty: Option<f64>,
    /// What one replica costs for an hour
    #[arg(long, value_name = "MONEY", value_parser = flags::amount)]
    cost: Option<f64>,
    /// How to print the result
    #[arg(long, default_value = "table")]
    format: Format,
    /// Also write the charts as one self-contained page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    changes: Changes,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "What if (all but --traffic may be repeated)")]
struct Changes {
    /// Multiply all traffic
    #[arg(long, value_name = "FACTOR", value_parser = flags::amount)]
    traffic: Option<f64>,
    /// Multiply a class's traffic, in place of --traffic. CLASS may hold `*`
    #[arg(long, value_name = "CLASS=FACTOR", value_parser = flags::setting)]
    grow: Vec<Setting>,
    /// Set a class's requests a second
    #[arg(long, value_name = "CLASS=R", value_parser = flags::setting)]
    rate: Vec<Setting>,
    /// Set a closed class's users
    #[arg(long, value_name = "CLASS=N", value_parser = flags::setting)]
    population: Vec<Setting>,
    /// Take a class away, as if it moved off-peak
    #[arg(long, value_name = "CLASS")]
    remove: Vec<String>,
    /// Multiply what a class costs, of one resource or of all
    #[arg(long, value_name = "CLASS[@RESOURCE]=FACTOR", value_parser = flags::setting)]
    scale_demand: Vec<Setting>,
    /// Move a class's work to another resource
    #[arg(long, value_name = "CLASS@FROM=TO", value_parser = demand_move)]
    move_demand: Vec<DemandMove>,
    /// Change the servers (cores) in each replica
    #[arg(long, value_name = "RESOURCE=N", value_parser = flags::positive_setting)]
    resize: Vec<Setting>,
    /// Make each server this many times as fast
    #[arg(long, value_name = "RESOURCE=FACTOR", value_parser = flags::positive_setting)]
    speed: Vec<Setting>,
    /// Change the number of replicas
    #[arg(long, value_name = "RESOURCE=N", value_parser = flags::positive_setting)]
    replicas: Vec<Setting>,
}

fn demand_move(text: &str) -> Result<DemandMove, &'static str> {
    let parts = text.rsplit_once('=').and_then(|(rest, to)| Some((rest.rsplit_once('@')?, to)));
    let ((class, from), to) = parts.ok_or("write CLASS@FROM=TO, such as /search@cpu=cache")?;
    Ok(DemandMove { class: class.into(), from: from.into(), to: to.into() })
}

impl Changes {
    /// Turns each `--grow` into the rates or populations that it stands for. One that is given by name holds over those.
    fn apply_growth(&mut self, now: &OperatingPoint) -> Outcome {
        let (classes, mut grown) = (&now.calibration.classes, std::mem::take(&mut self.grow));
        grown.sort_by_key(|setting| setting.name.contains('*'));
        for Setting { name: pattern, value: factor } in grown {
            let chosen = Vec::from_iter(
                classes.iter().zip(&now.rates).filter(|(class, _)| matches(&pattern, &class.name)),
            );
            if chosen.is_empty() {
                // The what-if says why it knows no such class.
                let unknown = WhatIf { remove: vec![pattern], ..WhatIf::default() }.apply(now);
                unknown.map_err(|error| Failure::Usage(format!("--grow: {error}")))?;
            }
            for (class, &rate) in chosen {
                let (list, present) = match class.closed {
                    Some(closed) => (&mut self.population, closed.population),
                    None => (&mut self.rate, rate),
                };
                list.insert(0, Setting { name: class.name.to_string(), value: factor * present });
            }
        }
        Ok(())
    }

    /// A class's name may hold an `@`, so what follows one is a resource only if `is_class` says no to the whole.
    fn question(self, resized: Vec<Setting>, is_class: impl Fn(&str) -> bool) -> WhatIf {
        let map = |settings: Vec<Setting>| {
            settings.into_iter().map(|it| (it.name, it.value)).collect::<BTreeMap<_, _>>()
        };
        let scale = |Setting { name, value: factor }| match name.rsplit_once('@').filter(|_| !is_class(&name))
        {
            Some((class, resource)) => {
                DemandScale { class: class.into(), resource: Some(resource.into()), factor }
            }
            None => DemandScale { class: name, resource: None, factor },
        };
        WhatIf {
            traffic: self.traffic,
            rates: map(self.rate),
            populations: map(self.population),
            remove: self.remove,
            scale_demands: self.scale_demand.into_iter().map(scale).collect(),
            move_demands: self.move_demand,
            servers: map([resized, self.resize].concat()),
            speed: map(self.speed),
            replicas: map(self.replicas),
        }
    }
}

pub fn run(mut args: Args) -> Outcome {
    let history = args.history.open(|settings| settings.window)?;
    let (mut settings, span) = (history.settings.clone(), history.to - history.from);
    if !history.chosen.horizon {
        settings.horizon = settings.horizon.min(span / 2.0);
    }
    if !history.chosen.window {
        settings.window = settings.window.max(MOST_SAMPLES * settings.interval);
    }
    settings.replica_cost = args.cost.or(settings.replica_cost);
    settings.slos.iter_mut().for_each(|slo| slo.penalty = slo.penalty.or(args.penalty));
    if args.penalty.is_some() && settings.slos.is_empty() {
        return Err(Failure::Usage("--penalty needs an --slo, which says when a request is late".into()));
    }

    let mut monitor = Monitor::new(&history.name, settings.clone());
    history.replay(|sample| monitor.observe(sample))?;
    let assessment = monitor.assess_fully(monitor.latest().unwrap_or(history.to));
    let findings = assessment.findings.as_ref().map_err(|learning| {
        let short = (learning.samples < learning.needed)
            .then(|| format!(" ({} usable samples, of {} needed)", learning.samples, learning.needed));
        let counts = short.unwrap_or_default();
        Failure::Failed(format!(
            "{}: there is not enough to learn from{counts}: {}",
            history.name, learning.reason
        ))
    })?;

    args.changes.apply_growth(&findings.now)?;
    let question =
        args.changes.question(history.resized, |name| findings.now.calibration.class_of(name).is_some());
    let then = question.apply(&findings.now).map_err(|error| Failure::Usage(error.to_string()))?;
    let before = CapacityReport::of(&findings.now, &settings);
    let after = (question != WhatIf::default()).then(|| CapacityReport::of(&then, &settings));
    if let Some(path) = &args.report {
        let system = report::json::system(&SystemStatus::recorded(assessment.clone()));
        output::write_report(path, &json!({ "system": system, "what_if": question, "after": after }))?;
    }
    let analysis = Analysis { assessment: &assessment, findings, before: &before, after: after.as_ref() };
    match args.format {
        Format::Table => output::print(&analysis.text()),
        Format::Json => {
            let options = Options { slos: then.goals(&settings.slos), ..Options::default() };
            let model = then.model(Assume::Best).with_percentiles(percentiles(&settings));
            output::print_json(&analysis.json(&queueing::solve(&model, &options)?))
        }
    }
}
