//! The demo's server: real HTTP, real CPU work and true counters.
//!
//! One thread does the work, in short turns among all open requests, which is processor sharing on one core.
//! Handling HTTP costs CPU too. That is measured and counted towards each request's cost, so that a request costs
//! the whole process what the story says.

use std::collections::VecDeque;
use std::hint::black_box;
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Instant;

use axum::Router;
use axum::routing::get;
use prometheus::{Counter, CounterVec, HistogramOpts, HistogramVec, Opts, Registry, TextEncoder};
use rustix::time::ClockId;
use tokio::net::TcpListener;
use tokio::sync::oneshot;

use super::Error;
use super::story::{CLASSES, Class};
use crate::daemon::{clock, process};

pub const DURATIONS: &str = "http_request_duration_seconds";
pub const ARRIVALS: &str = "http_requests_started_total";
pub const CPU: &str = "process_cpu_seconds_total";
/// What the finished requests of each class truly cost. The daemon is not told of it.
pub const TRUE_COST: &str = "demo_request_cpu_seconds_total";
/// Time for which the worker had work and no core. The daemon is not told of it.
pub const STARVED: &str = "demo_starved_seconds_total";

/// Seconds of CPU in one turn.
const TURN: f64 = 0.000_25;
/// The cost of HTTP is measured again after this many requests.
const OVERHEAD_REQUESTS: u32 = 100;

struct Counters {
    registry: Registry,
    durations: HistogramVec,
    arrivals: CounterVec,
    true_cost: CounterVec,
    starved: Counter,
    cpu: Counter,
}

struct Job {
    class: &'static Class,
    arrived: Instant,
    /// Seconds of CPU that the worker has given it.
    served: f64,
    done: oneshot::Sender<()>,
}

/// Serves on a free port of loopback, which it prints, until standard input closes.
///
/// The kernel closes that when the demo ends in any way, so the server cannot outlive it.
pub fn serve() -> Result<(), Error> {
    process::allow_many_files();
    let counters = Arc::new(Counters::new().map_err(io::Error::other)?);
    let (jobs, queue) = channel();
    let for_worker = counters.clone();
    std::thread::spawn(move || work(&queue, &for_worker));
    let (closed, input_closed) = oneshot::channel();
    std::thread::spawn(move || closed.send(io::copy(&mut io::stdin(), &mut io::sink())));
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        writeln!(io::stdout(), "{}", listener.local_addr()?)?;
        tokio::select! {
            served = axum::serve(listener, router(counters, &jobs)) => Ok(served?),
            _ = input_closed => Ok(()),
        }
    })
}

fn router(counters: Arc<Counters>, jobs: &Sender<Job>) -> Router {
    let mut router = Router::new();
    for class in &CLASSES {
        let (arrivals, jobs) = (counters.arrivals.with_label_values(&[class.name]), jobs.clone());
        let handler = async move || {
            arrivals.inc();
            let (done, finished) = oneshot::channel();
            let _ = jobs.send(Job { class, arrived: Instant::now(), served: 0.0, done });
            finished.await.map_or("stopping\n", |()| "done\n")
        };
        router = router.route(&format!("/{}", class.name), get(handler));
    }
    router.route("/metrics", get(async move || counters.page()))
}

fn work(queue: &Receiver<Job>, counters: &Counters) {
    let mut open = VecDeque::new();
    let mut overhead = Overhead::default();
    loop {
        open.extend(queue.try_iter());
        let Some(mut job) = open.pop_front().or_else(|| queue.recv().ok()) else { return };
        let remaining = job.class.demand - overhead.each - job.served;
        let start = Instant::now();
        let burned = burn(remaining.min(TURN));
        counters.starved.inc_by((start.elapsed().as_secs_f64() - burned).max(0.0));
        job.served += burned;
        overhead.burned += burned;
        if burned < remaining {
            open.push_back(job);
            continue;
        }
        let class = [job.class.name];
        counters.durations.with_label_values(&class).observe(job.arrived.elapsed().as_secs_f64());
        counters.true_cost.with_label_values(&class).inc_by(job.served + overhead.each);
        overhead.count_request();
        let _ = job.done.send(());
    }
}

/// Computes until this thread has used `seconds` of CPU, and returns what it did use.
fn burn(seconds: f64) -> f64 {
    let start = clock::seconds(ClockId::ThreadCPUTime);
    loop {
        black_box(
            (0..500_u64).fold(1_u64, |state, i| black_box(state.wrapping_mul(6_364_136_223_846_793_005) ^ i)),
        );
        let used = clock::seconds(ClockId::ThreadCPUTime) - start;
        if used >= seconds {
            return used;
        }
    }
}

/// The CPU that the process spends on a request outside [`burn`].
#[derive(Default)]
struct Overhead {
    each: f64,
    burned: f64,
    requests: u32,
    /// The overhead of the process so far, at the last measurement.
    total: Option<f64>,
}

impl Overhead {
    fn count_request(&mut self) {
        self.requests += 1;
        if self.requests == OVERHEAD_REQUESTS || self.total.is_none() {
            let total = process::cpu_seconds() - self.burned;
            self.each = (total - self.total.unwrap_or(total)).max(0.0) / f64::from(self.requests);
            (self.requests, self.total) = (0, Some(total));
        }
    }
}

impl Counters {
    fn new() -> prometheus::Result<Self> {
        let by_class = |name, help| CounterVec::new(Opts::new(name, help), &["class"]);
        let bounds = prometheus::exponential_buckets(0.000_5, 1.5, 29)?;
        let this = Self {
            registry: Registry::new(),
            durations: HistogramVec::new(
                HistogramOpts::new(DURATIONS, "Response times.").buckets(bounds),
                &["class"],
            )?,
            arrivals: by_class(ARRIVALS, "Requests received.")?,
            true_cost: by_class(TRUE_COST, "CPU time of the finished requests.")?,
            starved: Counter::new(STARVED, "Time spent waiting for a core.")?,
            cpu: Counter::new(CPU, "CPU time used by the process.")?,
        };
        this.registry.register(Box::new(this.durations.clone()))?;
        for counters in [&this.arrivals, &this.true_cost] {
            this.registry.register(Box::new(counters.clone()))?;
        }
        for counter in [&this.starved, &this.cpu] {
            this.registry.register(Box::new(counter.clone()))?;
        }
        for class in &CLASSES {
            this.durations.with_label_values(&[class.name]);
        }
        Ok(this)
    }

    fn page(&self) -> String {
        self.cpu.inc_by((process::cpu_seconds() - self.cpu.get()).max(0.0));
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }
}
