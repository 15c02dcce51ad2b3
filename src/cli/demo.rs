//! `loadline demo`

use super::Outcome;
use crate::{daemon, demo};

/// Overload a real server on this machine, and watch the warning come first
///
/// Starts an HTTP server that spends CPU on two classes of request, sends it Poisson traffic, and points the
/// ordinary daemon at its /metrics. The load is steady at 50%; then only the heavy class grows, to 114%.
/// It takes under three minutes and one core, and needs nothing else installed.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  loadline demo

  # A server that runs out of threads, with its CPU nearly idle
  loadline demo --limit threads

  # Three services, where the entry looks idle and a database two calls away fills
  loadline demo --limit downstream

  # Stay up afterwards, to explore the page or to scrape it
  loadline demo --keep-running")]
pub struct Args {
    /// What the server runs out of
    #[arg(long, value_enum, default_value = "cpu")]
    limit: demo::Limit,
    /// Leave the page, the API and /metrics up at the end, with steady traffic, until Ctrl-C
    #[arg(long)]
    keep_running: bool,
    /// Where to serve the page [default: 127.0.0.1:9766, or a free port if that is taken]
    #[arg(long = "web.listen-address", value_name = "HOST:PORT", value_parser = super::run::listen_address)]
    listen_address: Option<String>,
    /// Be the demo's server, until standard input closes
    #[arg(long, hide = true)]
    server: bool,
    /// Be this service in front of it instead
    #[arg(long, hide = true, requires = "callee")]
    relay: Option<String>,
    /// The URL of the service that it calls
    #[arg(long, hide = true)]
    callee: Option<String>,
}

pub fn run(args: Args) -> Outcome {
    let relay = demo::RELAYS.iter().find(|relay| args.relay.as_deref() == Some(relay.name));
    if let Some((relay, callee)) = relay.zip(args.callee.as_deref()) {
        return Ok(demo::relay::serve(relay, callee)?);
    }
    if args.server {
        return Ok(demo::service::serve(args.limit)?);
    }
    let options = demo::Options {
        limit: args.limit,
        listen_address: args.listen_address,
        keep_running: args.keep_running,
    };
    Ok(daemon::block_on(demo::run(options))??)
}
