//! The daemon: scheduling, storage, reload and HTTP.
//!
//! The [`supervisor`] runs one [`watcher`] for each config entry. A watcher reads its source on every tick and
//! hands the samples to the entry's [`members`]. Each [`system`] has them worked on by its [`learner`] on one of
//! the [`workers`], and publishes the assessment, which [`web`] serves.

mod application;
pub mod clock;
mod discovery;
mod fleet;
mod learner;
mod members;
mod metrics;
pub mod process;
#[cfg(feature = "internals")]
pub mod seed;
mod shard;
mod storage;
mod supervisor;
mod system;
#[cfg(test)]
mod tests;
mod watcher;
mod web;
mod workers;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

pub use discovery::Discovery;
pub use shard::Shard;
use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use crate::config::{self, Config};
use clock::Clock;
use fleet::Fleet;
use metrics::OwnMetrics;
use storage::Store;
use supervisor::Supervisor;
use web::Protection;
use workers::Workers;

/// Where the daemon listens unless told otherwise.
pub const DEFAULT_ADDRESS: &str = "127.0.0.1:9766";
/// Requests wait this long for stored state to be read, so that the first scrape sees the alerts that still fire.
const RESTORE_WAIT: Duration = Duration::from_secs(2);
/// The time that storing everything may take when the daemon stops.
const FLUSH_TIME: Duration = Duration::from_secs(10);
const SWEEP_EVERY: Duration = Duration::from_secs(600);
const WEB_REFRESH_EVERY: Duration = Duration::from_secs(1);

/// Where the config comes from.
#[derive(Clone)]
pub enum ConfigSource {
    File(PathBuf),
    /// YAML that was made by the program.
    Text(String),
    /// The services that have been found in a Prometheus so far.
    Found(Arc<Discovery>),
}

/// How to run the daemon.
pub struct Options {
    pub config: ConfigSource,
    /// `HOST:PORT`, or `:PORT` for every interface.
    pub listen_address: String,
    pub web_config: Option<PathBuf>,
    /// Whether `POST /-/reload` is allowed.
    pub lifecycle: bool,
    pub storage: Option<PathBuf>,
    pub shard: Shard,
}

/// Why the daemon cannot start.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Config(String),
    #[error(transparent)]
    Storage(#[from] storage::OpenError),
    #[error(
        "cannot listen on {address}: {cause}\nChoose another address with --web.listen-address HOST:PORT."
    )]
    Listen { address: String, cause: std::io::Error },
    #[error("cannot start: {0}")]
    Io(#[from] std::io::Error),
    #[error("cannot start: {0}")]
    Metrics(#[from] prometheus::Error),
}

/// What all parts of the daemon use.
struct Shared {
    application: application::Live,
    clock: Clock,
    fleet: Fleet,
    metrics: OwnMetrics,
    /// Whether the stored state has been read.
    ready: AtomicBool,
    shard: Shard,
    store: Option<Store>,
    workers: Workers,
}

/// A daemon that has its address and is reading its sources.
pub struct Daemon {
    shared: Arc<Shared>,
    supervisor: Supervisor,
    listener: TcpListener,
    protection: Arc<Protection>,
    lifecycle: bool,
    hangup: Signal,
}

/// Runs `main` on a runtime sized for the daemon, and does not wait for stray blocking work afterwards.
pub fn block_on<T>(main: impl Future<Output = T>) -> std::io::Result<T> {
    process::allow_many_files();
    let threads = cores().div_ceil(2).min(4);
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_all().build()?;
    let result = runtime.block_on(main);
    runtime.shutdown_background();
    Ok(result)
}

impl Daemon {
    /// Checks everything that can be wrong with `options`, and starts reading.
    pub async fn start(options: Options) -> Result<Self, Error> {
        let hangup = signal(SignalKind::hangup())?;
        let entries = options.config.read().map_err(Error::Config)?;
        let protection =
            options.web_config.as_deref().map(Protection::load).transpose().map_err(Error::Config)?;
        let store = options.storage.as_deref().map(Store::open).transpose()?;
        let listener = web::listen(&options.listen_address)
            .await
            .map_err(|cause| Error::Listen { address: options.listen_address, cause })?;
        // With at least two workers, one slow system does not hold up the others.
        let shared = Arc::new(Shared::new(options.shard, store, cores().clamp(2, 8))?);
        let mut supervisor = Supervisor::new(shared.clone(), options.config);
        supervisor.apply(entries).await.map_err(Error::Config)?;
        let protection = Arc::new(protection.unwrap_or_default());
        Ok(Self { shared, supervisor, listener, protection, lifecycle: options.lifecycle, hangup })
    }

    /// The address that it listens on.
    pub fn address(&self) -> std::io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// Serves until `stop` ends, then stores what it has learned.
    pub async fn run(self, stop: impl Future<Output = ()>) -> Result<(), Error> {
        let address = self.address()?;
        let Self { shared, mut supervisor, listener, protection, lifecycle, mut hangup } = self;
        let mut restoring = tokio::spawn(await_restored(shared.clone()));
        let _ = timeout(RESTORE_WAIT, &mut restoring).await;

        let (reload_sender, mut reloads) = mpsc::channel(4);
        let mut tasks = JoinSet::new();
        if let ConfigSource::Found(discovery) = supervisor.config() {
            tasks.spawn(discovery.clone().follow(shared.clone(), reload_sender.clone()));
        }
        let router = web::router(shared.clone(), protection.clone(), lifecycle.then_some(reload_sender));
        tasks.spawn(web::serve(listener, router, protection.clone()));
        let scheme = if protection.policy().tls.is_some() { "https" } else { "http" };
        let shard = (shared.shard != Shard::ALL).then(|| shared.shard.to_string());
        info!(version = env!("CARGO_PKG_VERSION"), shard, "listening on {scheme}://{address}/");
        if protection.is_watched() {
            tasks.spawn(repeat(WEB_REFRESH_EVERY, protection, Protection::refresh));
        }
        tasks.spawn(application::follow(shared.clone()));
        let sweep = |shared: &Shared| shared.store.iter().for_each(|store| store.sweep(shared.clock.now()));
        tasks.spawn(repeat(SWEEP_EVERY, shared.clone(), sweep));

        let mut stop = pin!(stop);
        loop {
            tokio::select! {
                () = &mut stop => break,
                _ = hangup.recv() => drop(supervisor.reload().await),
                Some(reply) = reloads.recv() => drop(reply.send(supervisor.reload().await)),
            }
        }
        tasks.shutdown().await;
        supervisor.stop().await;
        if shared.store.is_some() {
            let flush =
                spawn_blocking(move || shared.fleet.all().iter().for_each(|system| system.flush(&shared)));
            if timeout(FLUSH_TIME, flush).await.is_err() {
                warn!("stopping before the last samples of every system are stored");
            }
        }
        info!("stopped");
        Ok(())
    }
}

impl Shared {
    fn new(shard: Shard, store: Option<Store>, workers: usize) -> Result<Self, Error> {
        let stored = store.iter().flat_map(Store::systems).map(|(_, latest)| latest);
        Ok(Self {
            application: application::Live::default(),
            clock: Clock::new(stored.max_by(f64::total_cmp)),
            fleet: Fleet::default(),
            metrics: OwnMetrics::new()?,
            ready: AtomicBool::new(false),
            shard,
            store,
            workers: Workers::start(workers)?,
        })
    }
}

impl ConfigSource {
    fn read(&self) -> Result<Config, String> {
        let config = match self {
            Self::File(path) => config::load(path),
            Self::Text(text) => config::parse(text, "generated config"),
            Self::Found(discovery) => return discovery.config(),
        };
        config.map_err(|error| error.to_string())
    }
}

async fn await_restored(shared: Arc<Shared>) {
    for system in shared.fleet.all() {
        while system.is_restoring() {
            sleep(Duration::from_millis(5)).await;
        }
    }
    shared.ready.store(true, Ordering::Relaxed);
}

/// Does blocking `work` again and again, with a pause before each time.
async fn repeat<T: Send + Sync + 'static>(pause: Duration, subject: Arc<T>, work: fn(&T)) {
    loop {
        sleep(pause).await;
        let subject = subject.clone();
        let _ = spawn_blocking(move || work(&subject)).await;
    }
}

/// A message with its line of advice, for the log.
fn one_line(message: &str) -> String {
    crate::words::printable(&message.replace(".\n", "\n").replace('\n', ". ")).into()
}

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Takes a lock even if a thread panicked while it held it, so that one bug does not spread.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
