//! `loadline init`: a config for a running service.

use super::{Outcome, output, target};
use crate::config::{self, SystemConfig};
use crate::setup::check::ConfigCheck;
use crate::setup::init::{PLACEHOLDER, Request, guesses, propose};
use crate::telemetry::wall_clock;

/// The guesses of this many entries are tried on their recent history. `check` tries them all.
const MOST_TRIED: usize = 5;

const EXAMPLES: &str = "\
Examples:
  loadline init http://127.0.0.1:8080/metrics > loadline.yaml
  loadline init http://127.0.0.1:8404/metrics --cpu http://127.0.0.1:9100/metrics
  loadline init http://127.0.0.1:8000/metrics --slots 8 --cpu none
  loadline init http://127.0.0.1:9090 --select 'job=\"shop\"'
  loadline init https://mimir.example.com/prometheus --header 'X-Scope-OrgID: shop'";

/// Look at a /metrics page or a Prometheus server, and print a commented config for it
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A Prometheus server, or the /metrics page of each replica of a service
    #[arg(value_name = "URL", required = true)]
    urls: Vec<String>,
    /// Where to read CPU time, if not from the service: a node_exporter or cAdvisor page, or a Prometheus.
    /// Repeat it for several machines. With `none`, only pools are watched
    #[arg(long, value_name = "URL")]
    cpu: Vec<String>,
    /// The threads or workers in each replica, where the service does not export their number
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    slots: Option<u32>,
    /// The system's name [default: from the job or the software]
    #[arg(long, value_parser = not_blank)]
    name: Option<String>,
    #[command(flatten)]
    reach: target::Args,
}

impl std::fmt::Debug for Args {
    /// Leaves out the values, which may hold secrets.
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Args").finish_non_exhaustive()
    }
}

fn not_blank(text: &str) -> Result<String, &'static str> {
    if text.trim().is_empty() { Err("it is empty") } else { Ok(text.into()) }
}

pub fn run(args: Args) -> Outcome {
    let request = args.reach.apply(Request {
        urls: args.urls,
        without_cpu: args.cpu == ["none"],
        cpu: args.cpu.into_iter().filter(|url| url != "none").collect(),
        slots: args.slots.map(f64::from),
        name: args.name,
        ..Request::default()
    })?;
    let runtime = super::runtime()?;
    let text = runtime.block_on(propose(&request))?;
    let proposed = config::parse(&text, "the proposed config")?;
    output::print(&text)?;
    guesses(&text).iter().for_each(|guess| output::complain(&format!("Check {guess}")));
    let can_be_tried = |system: &&SystemConfig| {
        system.source.has_history() && !system.settings.guesses.is_empty() && !text.contains(PLACEHOLDER)
    };
    for SystemConfig { name, settings, source, .. } in
        proposed.systems.iter().filter(can_be_tried).take(MOST_TRIED)
    {
        for doubt in
            runtime.block_on(ConfigCheck::doubts_in_history(name, source, settings.interval, wall_clock()))
        {
            output::complain(&format!("warning: system {name:?}: {doubt}"));
        }
    }
    Ok(())
}
