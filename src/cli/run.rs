//! `loadline run`

use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use clap::ArgGroup;
use tracing::info;

use super::{Failure, Outcome, flags, target};
use crate::daemon::{self, ConfigSource, Daemon, Discovery, Options, Shard};
use crate::setup::init;

/// Watch services, and serve predictions and alerts as metrics, as JSON and on a page
#[derive(Debug, clap::Args)]
#[command(group(ArgGroup::new("input").required(true)))]
#[command(after_help = "\
Examples:
  # Try it on one service, with no config, then open http://127.0.0.1:9766/
  loadline run --target http://127.0.0.1:8080/metrics

  # Watch every service in a Prometheus, and those that come later
  loadline run --target http://127.0.0.1:9090 --target.refresh 10m

  # Keep what it learns across restarts
  loadline run --config.file loadline.yaml --storage.path /var/lib/loadline

  # Take the first of three shares of a fleet, and listen on every interface
  loadline run --config.file fleet.yaml --shard 0/3 --web.listen-address :9766

SIGHUP reloads the config. SIGTERM or Ctrl-C stores the state and exits with 0.")]
pub struct Args {
    /// The config file; `loadline init` writes one
    #[arg(long = "config.file", value_name = "FILE", group = "input", conflicts_with_all = ["refresh", "reach"])]
    config_file: Option<PathBuf>,
    /// A /metrics page or a Prometheus server to watch, with the config that `loadline init` would write
    #[arg(long, value_name = "URL", group = "input")]
    target: Option<String>,
    /// Look this often for new services in the Prometheus at --target, which need not be up at the start
    #[arg(long = "target.refresh", value_name = "DURATION", value_parser = flags::duration)]
    #[arg(conflicts_with = "shard")]
    refresh: Option<f64>,
    #[command(flatten)]
    reach: target::Args,
    /// A folder in which to keep what is learned across restarts [default: memory only]
    #[arg(long = "storage.path", value_name = "FOLDER")]
    storage_path: Option<PathBuf>,
    /// Watch only share I of N of the systems, counting from 0. I may be a StatefulSet pod's name
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Where to serve the page, the API and /metrics
    #[arg(long = "web.listen-address", value_name = "HOST:PORT", default_value = daemon::DEFAULT_ADDRESS)]
    #[arg(value_parser = listen_address)]
    listen_address: String,
    /// A file that turns on TLS or basic authentication, in the format that Prometheus uses
    #[arg(long = "web.config.file", value_name = "FILE")]
    web_config_file: Option<PathBuf>,
    /// Allow POST /-/reload
    #[arg(long = "web.enable-lifecycle")]
    lifecycle: bool,
}

pub fn run(args: Args) -> Outcome {
    daemon::block_on(async {
        let mut stop = pin!(daemon::process::stop_signal()?);
        let daemon = tokio::select! {
            started = start(args) => started?,
            () = &mut stop => return Ok(()),
        };
        Ok(daemon.run(stop).await?)
    })?
}

/// Checks the form of an address to listen on.
pub fn listen_address(text: &str) -> Result<String, &'static str> {
    match text.rsplit_once(':') {
        Some((host, port)) if port.parse::<u16>().is_ok() && !host.contains('/') => Ok(text.into()),
        _ => Err("expected HOST:PORT, such as 127.0.0.1:9766, or :PORT for every interface"),
    }
}

async fn start(args: Args) -> Result<Daemon, Failure> {
    let request = args.reach.apply(init::Request::new(&args.target.unwrap_or_default()))?;
    let config = match (args.config_file, args.refresh) {
        (Some(file), _) => ConfigSource::File(file),
        (None, None) => ConfigSource::Text(propose(&request).await?),
        (None, Some(seconds)) => {
            let every = Duration::try_from_secs_f64(seconds.max(1.0)).unwrap_or(Duration::MAX);
            let discovery = Discovery::new(request, every, args.storage_path.as_deref());
            ConfigSource::Found(Arc::new(discovery.map_err(Failure::Usage)?))
        }
    };
    let options = Options {
        config,
        listen_address: args.listen_address,
        web_config: args.web_config_file.filter(|file| !file.as_os_str().is_empty()),
        lifecycle: args.lifecycle,
        storage: args.storage_path,
        shard: args.shard.unwrap_or(Shard::ALL),
    };
    Ok(Daemon::start(options).await?)
}

async fn propose(request: &init::Request) -> Result<String, Failure> {
    let config = init::propose(request).await?;
    info!("using the config that `loadline init` prints for this target");
    init::guesses(&config).iter().for_each(|guess| tracing::warn!("that config has a guess: {guess}"));
    Ok(config)
}
