//! Reading a Prometheus, or a server with its query API, forward through time.
//!
//! Each query starts at the oldest reading that an assembler still waits to follow, so what is old is not fetched
//! again, and what came late is. Long stretches are split into pieces whose length follows the size of the answers.

pub mod api;
mod buckets;
mod dialect;
mod native;
pub mod promql;
mod server;
mod share;
mod stretch;
mod targets;

pub use server::series_of;
pub use stretch::{ROUNDING, end_of_step};

use super::fleet::{Fleet, Trouble};
use super::http::Failure;
use super::identity::Entry;
use super::{Origin, limits};
use server::{Server, Size};
use stretch::Stretch;

/// The steps in the first piece, and the most that follow a piece with no data, or any piece.
const FIRST_STEPS: f64 = 8.0;
const MOST_STEPS_IN_THE_DARK: f64 = 480.0;
const MOST_STEPS: f64 = 4000.0;
/// A piece aims at this many values, or at twenty for each series if that is more.
const VALUES_A_PIECE: usize = 60_000;
/// A piece makes the server go through at most this many raw samples. Prometheus allows a query 50 million in memory,
/// and Mimir 2 million chunks, each of which holds 120.
const SAMPLES_A_PIECE: f64 = 20e6;
/// The buckets of up to this many histograms are read raw, which costs a server some tens of milliseconds a poll.
const MOST_RAW_HISTOGRAMS: usize = 200;
/// An answer that is this large, and far larger than the last, is dropped and asked for in shorter pieces.
const SURPRISING_BYTES: usize = 16 << 20;
/// One piece in this many searches, even if its feeds have series, for others that always arrive later.
const PIECES_A_SEARCH: u32 = 40;

/// The servers of one config entry, and how far they have been read.
pub struct Reader {
    servers: Vec<Server>,
    /// Everything up to this time has been asked for.
    pub cursor: f64,
    interval: f64,
    step: f64,
    coarse: bool,
    steps_a_piece: f64,
    largest_answer: usize,
    pieces: u32,
    /// In the last piece that had any.
    series: usize,
    /// The last piece, until its buckets have been read.
    uncovered: Option<Stretch>,
    /// The time of the newest sample of requests.
    heard: Option<f64>,
    /// How far behind the cursor that sample was when it came, in seconds.
    pub lag: f64,
}

impl Reader {
    /// `None` if the entry reads no Prometheus.
    pub fn new(entry: &Entry, interval: f64) -> Option<Self> {
        let servers = entry.spec.origins.iter().enumerate().filter_map(|(index, origin)| match origin {
            Origin::Prometheus(spec) => Some(Server::new(index, spec)),
            Origin::Scrape(_) => None,
        });
        let servers: Vec<Server> = servers.collect();
        let mut reader = (!servers.is_empty()).then_some(Self {
            servers,
            cursor: f64::NEG_INFINITY,
            interval,
            step: interval,
            coarse: false,
            steps_a_piece: FIRST_STEPS,
            largest_answer: 0,
            pieces: 0,
            series: 0,
            uncovered: None,
            heard: None,
            lag: 0.0,
        })?;
        reader.share_server(entry, 1);
        Some(reader)
    }

    /// Says that this is one of `entries` that query a server, which together read no more raw buckets than one may.
    pub fn share_server(&mut self, entry: &Entry, entries: usize) {
        for server in &mut self.servers {
            server.limit_raw_histograms(MOST_RAW_HISTOGRAMS / entries.max(1), entry.spec.is_fleet());
        }
    }

    /// Starts again at `from`. With `coarse`, one value is read for each `step`.
    pub fn seek(&mut self, from: f64, step: f64, coarse: bool) {
        (self.cursor, self.step, self.coarse, self.steps_a_piece, self.pieces) =
            (from, step, coarse, FIRST_STEPS, 0);
        (self.heard, self.lag) = (None, 0.0);
    }

    /// Whether what has been read so far has the full resolution.
    pub fn is_full(&self) -> bool {
        !self.coarse
    }

    /// Reads the next piece on the way to `to`, and moves the cursor unless the requests could not be read.
    ///
    /// A piece that proves too long is only shortened, to be read by the next call.
    pub async fn read_piece(&mut self, entry: &Entry, fleet: &mut Fleet, to: f64) -> Result<(), Failure> {
        let affordable = (SAMPLES_A_PIECE / self.series.max(1) as f64 * self.interval / self.step).max(2.0);
        let length = self.steps_a_piece.min(affordable) * self.step;
        // A short remainder would cost the server as much as a whole piece.
        let to = if to - self.cursor < 1.25 * length { to } else { self.cursor + length };
        let (steps, stretch_from) = ((to - self.cursor) / self.step, self.cursor);
        let stretch = Stretch {
            from: self.cursor,
            to,
            step: self.step,
            coarse: self.coarse,
            searches: self.pieces.is_multiple_of(PIECES_A_SEARCH)
                && (self.pieces == 0 || entry.spec.is_fleet()),
            heard: self.heard.unwrap_or(if self.pieces == 0 { self.cursor } else { f64::NEG_INFINITY }),
            limit: if steps > FIRST_STEPS {
                SURPRISING_BYTES.max(8 * self.largest_answer)
            } else {
                limits::ANSWER_BYTES
            },
        };
        let (mut size, mut outcome) = (Size::default(), Ok(()));
        for server in &mut self.servers {
            let Err(failure) = server.read(entry, fleet, &stretch, &mut size).await else { continue };
            if failure.kind.is_too_much() && server.pause().is_none() {
                if steps > 2.0 {
                    self.steps_a_piece = (steps / 4.0).ceil();
                    return Ok(());
                }
                server.spare(&failure, None);
            }
            if server.origin == 0 {
                return Err(failure);
            }
            outcome = Err(failure);
        }
        (self.cursor, self.pieces, self.largest_answer) = (to, self.pieces.wrapping_add(1), size.bytes);
        self.uncovered = Some(stretch);
        if let Some(newest) = size.newest.filter(|newest| Some(*newest) > self.heard) {
            // A sample's age is a lag only if it has come since the last look.
            let is_fresh = self.heard.is_some();
            (self.lag, self.heard) =
                (if is_fresh { (stretch_from - newest).max(0.0) } else { 0.0 }, Some(newest));
        }
        self.series = if size.series > 0 { size.series } else { self.series };
        self.steps_a_piece = if size.values == 0 {
            (4.0 * self.steps_a_piece).min(MOST_STEPS_IN_THE_DARK)
        } else {
            let fitting = steps * VALUES_A_PIECE.max(20 * size.series) as f64 / size.values as f64;
            fitting.min(2.0 * self.steps_a_piece).clamp(4.0, MOST_STEPS)
        };
        outcome
    }

    /// Adds summed buckets to the samples that the last piece has led to.
    pub async fn read_buckets(&mut self, entry: &Entry, fleet: &mut Fleet) {
        let Some(stretch) = self.uncovered.take() else { return };
        for server in &mut self.servers {
            server.read_buckets(entry, fleet, &stretch).await;
        }
    }

    /// Says so if a server's clock is far from ours.
    pub async fn clock_fault(&mut self) -> Option<Failure> {
        for server in &mut self.servers {
            if let fault @ Some(_) = server.clock_fault().await {
                return fault;
            }
        }
        None
    }

    /// How long to wait before a server that refused is asked again.
    pub fn pause(&self) -> Option<std::time::Duration> {
        self.servers.iter().filter_map(Server::pause).max()
    }

    /// Hands over the servers' warnings since the last call.
    pub fn report(&mut self, trouble: &mut Trouble) {
        trouble
            .warnings
            .extend(self.servers.iter_mut().flat_map(|server| std::mem::take(&mut server.warnings)));
    }
}
