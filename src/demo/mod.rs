//! The demo: a real server in a process of its own, real traffic, and the ordinary daemon.
//!
//! The daemon runs in this process. It is given a config like any other, and is read only over HTTP.

mod load;
mod narrator;
pub mod relay;
mod screen;
pub mod service;
mod snapshot;
mod story;

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::process::Stdio;
use std::time::Duration;

use futures_util::future::select_all;
use reqwest::Client;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior};

use crate::daemon::{self, ConfigSource, Daemon, Shard, clock};
use load::Latencies;
use narrator::Narrator;
use screen::Screen;
use snapshot::{Page, Snapshot};
pub use story::{Limit, RELAYS};

pub struct Options {
    pub limit: Limit,
    /// Without one, the daemon's usual address, or a free port if that is taken.
    pub listen_address: Option<String>,
    /// Whether to stay up, with steady traffic, after the story.
    pub keep_running: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Daemon(#[from] daemon::Error),
    #[error("the demo's server ended unexpectedly")]
    ServerEnded,
    #[error("the demo cannot go on: {0}")]
    Io(#[from] io::Error),
    #[error("the demo cannot read its own endpoints: {0}")]
    Http(#[from] reqwest::Error),
}

/// Where the demo's server listens.
struct Addresses {
    requests: String,
    metrics: String,
}

/// Plays the demo to its end, or until it is told to stop.
pub async fn run(options: Options) -> Result<(), Error> {
    let stop = daemon::process::stop_signal()?;
    let (server, last) = start_server(&["--limit", options.limit.name()]).await?;
    // From the entry to the server.
    let (mut servers, mut addresses) = (vec![server], vec![last]);
    for relay in options.limit.relays().iter().rev() {
        let (server, own) =
            start_server(&["--relay", relay.name, "--callee", &addresses[0].requests]).await?;
        servers.insert(0, server);
        addresses.insert(0, own);
    }
    // Waiting for a child closes its input, which is its sign to end.
    let inputs: Vec<_> = servers.iter_mut().map(|server| server.stdin.take()).collect();
    let result = tokio::select! {
        biased;
        () = stop => Ok(()),
        _ = select_all(servers.iter_mut().map(|server| Box::pin(server.wait()))) => Err(Error::ServerEnded),
        played = play(&options, &addresses) => played,
    };
    drop(inputs);
    for server in &mut servers {
        let _ = server.kill().await;
    }
    match result {
        Err(Error::Io(error)) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}

async fn start_server(flags: &[&str]) -> Result<(Child, Addresses), Error> {
    let mut command = Command::new(std::env::current_exe()?);
    // In a group of its own, it does not get the terminal's Ctrl-C before the demo has seen it.
    command
        .args(["demo", "--server"])
        .args(flags)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .process_group(0);
    let mut server = command.kill_on_drop(true).spawn()?;
    let output = server.stdout.take().ok_or(Error::ServerEnded)?;
    let mut lines = BufReader::new(output).lines();
    let requests = lines.next_line().await?.ok_or(Error::ServerEnded)?;
    let metrics = lines.next_line().await?.ok_or(Error::ServerEnded)? + "/metrics";
    Ok((server, Addresses { requests, metrics }))
}

async fn start_daemon(
    address: Option<&str>,
    servers: &[Addresses],
    limit: Limit,
) -> Result<Daemon, daemon::Error> {
    let start = |address: &str| {
        Daemon::start(daemon::Options {
            config: ConfigSource::Text(config(servers, limit)),
            listen_address: address.into(),
            web_config: None,
            lifecycle: false,
            storage: None,
            shard: Shard::ALL,
        })
    };
    match start(address.unwrap_or(daemon::DEFAULT_ADDRESS)).await {
        Err(daemon::Error::Listen { .. }) if address.is_none() => start("127.0.0.1:0").await,
        started => started,
    }
}

/// All that the daemon is told.
fn config(servers: &[Addresses], limit: Limit) -> String {
    let pool = if limit == Limit::Threads {
        format!(", {{ name: threads, slots: {} }}", story::THREADS)
    } else {
        String::new()
    };
    let (durations, arrivals, cpu) = (service::DURATIONS, service::ARRIVALS, service::CPU);
    let names = Vec::from_iter(limit.relays().iter().map(|relay| relay.name).chain([limit.system()]));
    let system = |(index, Addresses { metrics, .. }): (usize, &Addresses)| {
        let (name, callee) = (names[index], names.get(index + 1).unwrap_or(&""));
        format!(
            "  - name: {name}
    calls: [{callee}]
    scrape: {{ urls: ['{metrics}'] }}
    requests: {{ histogram: {durations}, arrivals: {arrivals}, class_labels: [class] }}
    resources: [{{ name: cpu, busy_seconds: {cpu}, servers: 1 }}{pool}]
"
        )
    };
    format!(
        "interval: 250ms\nwindow: 4m\nhorizon: 1m\nsystems:\n{}",
        servers.iter().enumerate().map(system).collect::<String>()
    )
}

/// `servers` go from the entry to the one that fills.
async fn play(options: &Options, servers: &[Addresses]) -> Result<(), Error> {
    let (entry, server) = servers.first().zip(servers.last()).ok_or(Error::ServerEnded)?;
    crate::telemetry::crypto_provider();
    let client = Client::builder().no_proxy().tls_certs_only([]).timeout(Duration::from_secs(60)).build()?;
    let daemon = start_daemon(options.listen_address.as_deref(), servers, options.limit).await?;
    let daemon_url = url_of(daemon.address()?);
    let (start, latencies) = (Instant::now(), Latencies::default());
    let mut tasks = JoinSet::new();
    tasks.spawn(async { _ = daemon.run(std::future::pending()).await });
    for (class, seed) in options.limit.traffic().iter().zip(clock::wall().to_bits()..) {
        tasks.spawn(load::send(
            client.clone(),
            entry.requests.clone(),
            class,
            start,
            seed,
            latencies.clone(),
        ));
    }

    let mut screen = Screen::new();
    narrator::introduction(options.limit).iter().try_for_each(|paragraph| screen.paragraph(paragraph))?;
    screen.line(&format!(
        "  loadline's page       {daemon_url}/\n  the server's metrics  {}\n",
        server.metrics
    ))?;
    let mut narrator = Narrator::default();
    let mut ticks = tokio::time::interval_at(start, Duration::from_secs(1));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    let fetch = async |url: String| client.get(url).send().await?.bytes().await;
    let mut time = 0.0;
    while time < story::END {
        ticks.tick().await;
        let predictions = Page::parse(&fetch(format!("{daemon_url}/metrics")).await?);
        let system = serde_json::from_slice(
            &fetch(format!("{daemon_url}/api/v1/systems/{}", options.limit.system())).await?,
        )
        .unwrap_or_default();
        let truth = Page::parse(&fetch(server.metrics.clone()).await?);
        time = start.elapsed().as_secs_f64().min(story::END);
        let snapshot = Snapshot::new(time, options.limit, &predictions, &system, &truth, latencies.take());
        screen.update(&snapshot, &narrator.advance(&snapshot))?;
    }
    screen.conclude(&narrator.conclusion())?;
    if options.keep_running {
        screen
            .line(&format!("\nTraffic is steady again. The page stays up at {daemon_url}/ until Ctrl-C."))?;
        std::future::pending::<()>().await;
    }
    Ok(screen.line("\nNext, try your own service: loadline run --target http://HOST:PORT/metrics")?)
}

/// An address at which this machine reaches a listener.
fn url_of(mut address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    format!("http://{address}")
}
