//! Reading one config entry's source on every tick, and handing the samples to its systems.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt;
use tokio::sync::Semaphore;
use tokio::time::sleep;
use tracing::{error, info, warn};

use super::clock::{self, Ticks};
use super::members::Members;
use super::shard::{Shard, stable_hash};
use super::{Shared, one_line};
use crate::config::SystemConfig;
use crate::predict::Settings;
use crate::telemetry::{Reading, Resolution, Source};
use crate::words::span;

/// Four weeks show each weekday four times, which is enough to learn a weekly season.
const HISTORY: f64 = 28.0 * 86_400.0;
/// The length of the samples from which seasons are learned.
const SEASON_STEP: f64 = 900.0;
/// History ends this many seconds before the present.
const UNSETTLED: f64 = 60.0;
/// A load of history that breaks off is taken up at the next read, until so many in a row have brought nothing.
const HISTORY_ATTEMPTS: u32 = 8;
/// Spread reads start at one of this many moments in the interval, so that the process wakes for several at once.
const SLOTS: u64 = 32;

/// Loading history is heavy for the Prometheus that is asked, so entries take turns. Each pauses for half of its
/// turn, which leaves one query running on average.
static HISTORY_TURNS: Semaphore = Semaphore::const_new(2);

pub struct Watcher {
    shared: Arc<Shared>,
    config: SystemConfig,
    source: Source,
    members: Members,
    /// How far into its period it reads, from 0 to 1.
    phase: f64,
    /// The config's entries that read a Prometheus.
    querying: usize,
    needs_history: bool,
    /// Of a load that broke off: how far it came, and how many tries have come no further.
    interrupted: Option<(f64, u32)>,
    /// Whether a system was saturated when the watcher started.
    was_saturated: bool,
}

/// The source of a config entry, narrowed to this daemon's shard. It is one of `querying` that read a Prometheus.
pub fn open_source(shared: &Shared, config: &SystemConfig, querying: usize) -> Result<Source, String> {
    let mut source = Source::new(&config.name, &config.source, config.settings.interval)
        .map_err(|error| format!("system {:?}: {error}", config.name))?;
    source.be_light(querying, config.settings.assess_every);
    let shard = shared.shard;
    if shard != Shard::ALL && config.source.is_fleet() {
        source.retain(move |name| shard.owns(name));
    }
    Ok(source)
}

impl Watcher {
    /// A watcher that reads at whole multiples of the source's period, or if `spread`, a stable offset past them.
    pub fn new(
        shared: Arc<Shared>,
        config: SystemConfig,
        source: Source,
        members: Members,
        spread: bool,
        querying: usize,
    ) -> Self {
        let slot = if spread { stable_hash(config.name.as_bytes()) % SLOTS } else { 0 };
        let phase = slot as f64 / SLOTS as f64;
        Self {
            needs_history: config.source.has_history(),
            interrupted: None,
            was_saturated: members.is_any_saturated(),
            shared,
            config,
            source,
            members,
            phase,
            querying,
        }
    }

    fn ticks(&self) -> Ticks {
        Ticks { period: self.source.period(), offset: self.phase * self.source.period() }
    }

    /// Reads for ever.
    pub async fn run(mut self) {
        if self.phase > 0.0 && !self.needs_history {
            sleep(clock::duration(self.ticks().wait(self.now(), f64::INFINITY))).await;
        }
        loop {
            let start = clock::monotonic();
            if AssertUnwindSafe(self.read()).catch_unwind().await.is_err() {
                error!(system = self.config.name, "reading the source failed, which is a bug");
                self.members.fail("reading the source failed, which is a bug in loadline");
                self.reopen();
            }
            sleep(clock::duration(self.ticks().wait(self.now(), clock::monotonic() - start))).await;
        }
    }

    /// The time as the source counts it: a Prometheus keeps its own, so it must be asked by the wall clock.
    fn now(&self) -> f64 {
        if self.config.source.has_history() { clock::wall() } else { self.shared.clock.now() }
    }

    fn reopen(&mut self) {
        if let Ok(source) = open_source(&self.shared, &self.config, self.querying) {
            self.source = source;
            self.needs_history = self.config.source.has_history();
        }
    }

    async fn read(&mut self) {
        if self.needs_history {
            // This poll only asks whether the source is up. Its samples would be ahead of the history, which has them too.
            let now = self.now();
            let mut readings = self.source.poll(now).await;
            readings.iter_mut().for_each(|reading| reading.samples.clear());
            self.members.take(readings, now);
            self.needs_history = !self.source.is_reachable() || !self.load_history().await;
            if self.needs_history {
                return;
            }
        }
        let (now, start) = (self.now(), clock::monotonic());
        let readings = self.source.poll(now).await;
        self.shared.metrics.scrape_duration.observe(clock::monotonic() - start);
        self.members.take(readings, now);
    }

    /// Loads what has happened since the newest known sample: the last window in full, and before it up to four
    /// weeks coarsely, for the seasons. False if it broke off, and is to be tried again: samples are learned from in
    /// time order, so what is passed over is lost for good.
    async fn load_history(&mut self) -> bool {
        let _turn = HISTORY_TURNS.acquire().await;
        let now = self.now();
        let Settings { interval, window, .. } = self.config.settings;
        let known = self.members.latest().filter(|&latest| latest <= now).unwrap_or(0.0);
        // A server that is too busy to answer has no recent series. Older ones tell which targets are its own.
        let known = if self.was_saturated { known.min(now - window) } else { known };
        let (known, tries) = self.interrupted.take().unwrap_or((known, 0));
        let mut reached = known;
        let (oldest, recent) = (known.max(now - HISTORY), known.max(now - window));
        // The newest samples may still be arriving, and are left to the polls, which know how long to wait.
        let settled = (now - UNSETTLED.max(self.source.delay())).max(recent);
        let coarse = (recent - oldest > SEASON_STEP).then_some((
            oldest,
            recent,
            Resolution::Every(SEASON_STEP.max(interval)),
        ));
        for (from, to, resolution) in coarse.into_iter().chain([(recent, settled, Resolution::Full)]) {
            let sink = |reading: Reading| {
                reached = reading.samples.last().map_or(reached, |last| last.time.max(reached));
                self.members.take_history(reading, now);
            };
            let Err(error) = self.source.backfill(from, to, resolution, sink).await else { continue };
            let (system, reach, cause) = (&self.config.name, span(now - from), one_line(&error.to_string()));
            let tries = if reached > known { 1 } else { tries + 1 };
            if !self.source.is_reachable() && tries < HISTORY_ATTEMPTS {
                warn!(system, "loading the last {reach} broke off, and will go on: {cause}");
                self.interrupted = Some((reached, tries));
                return false;
            }
            warn!(
                system,
                "cannot load all of the last {reach}, so daily peaks are learned from now on: {cause}"
            );
        }
        info!(system = self.config.name, "read the history in {}", span(self.now() - now));
        true
    }
}
