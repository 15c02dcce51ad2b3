//! The demo's server: real HTTP, real CPU work and true counters.
//!
//! One thread serves all requests and works on each in short turns, which is processor sharing on one core.
//! Handling HTTP costs CPU too. That is measured and counted towards each request's cost, so that a request costs
//! the whole process what the story says. `/metrics` has a port and a thread of its own, and answers under overload.
//!
//! Where threads are the limit, each request is handed to a fixed pool of them, and sleeps there as if it called another
//! service. Its timer starts once it has a thread, as in most servers.

use std::hint::black_box;
use std::io::{self, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use axum::Router;
use axum::routing::get;
use prometheus::{Counter, CounterVec, HistogramOpts, HistogramVec, Opts, Registry, TextEncoder};
use rustix::time::ClockId;

use super::story::{CLASSES, Class, Limit, THREADS};
use crate::daemon::{clock, lock, process};

pub const DURATIONS: &str = "http_request_duration_seconds";
pub const ARRIVALS: &str = "http_requests_started_total";
pub const CPU: &str = "process_cpu_seconds_total";
/// What the finished requests of each class truly cost. The daemon is not told of it.
pub const TRUE_COST: &str = "demo_request_cpu_seconds_total";
/// Time for which the server had work and no core. The daemon is not told of it.
pub const STARVED: &str = "demo_starved_seconds_total";

/// Seconds of CPU in one turn.
const TURN: f64 = 0.000_5;
/// The cost of HTTP is measured again after this many requests.
const OVERHEAD_REQUESTS: u32 = 100;

pub(super) struct Counters {
    registry: Registry,
    pub durations: HistogramVec,
    pub arrivals: CounterVec,
    true_cost: CounterVec,
    starved: Counter,
    cpu: Counter,
    overhead: Mutex<Overhead>,
}

/// Serves on two free ports of loopback until standard input closes. Prints the address for requests, then that
/// for `/metrics`, each on a line.
///
/// The kernel closes the input when the demo ends in any way, so the server cannot outlive it.
pub fn serve(limit: Limit) -> io::Result<()> {
    let counters =
        Arc::new(Counters::new(CLASSES.each_ref().map(|class| class.name)).map_err(io::Error::other)?);
    let requests = CLASSES.iter().fold(Router::new(), |router, class| {
        let counters = counters.clone();
        let path = format!("/{}", class.name);
        match limit {
            Limit::Cpu | Limit::Downstream => {
                router.route(&path, get(async move || compute(class, &counters).await))
            }
            Limit::Threads => router.route(&path, get(async move || wait_on_a_thread(class, counters).await)),
        }
    });
    serve_with(requests, counters)
}

pub(super) fn serve_with(requests: Router, counters: Arc<Counters>) -> io::Result<()> {
    process::allow_many_files();
    start_thread(requests)?;
    start_thread(Router::new().route("/metrics", get(async move || counters.page())))?;
    io::copy(&mut io::stdin(), &mut io::sink()).map(drop)
}

fn start_thread(router: Router) -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    listener.set_nonblocking(true)?;
    writeln!(io::stdout(), "http://{}", listener.local_addr()?)?;
    let runtime =
        tokio::runtime::Builder::new_current_thread().max_blocking_threads(THREADS).enable_all().build()?;
    let serving = async { axum::serve(tokio::net::TcpListener::from_std(listener)?, router).await };
    std::thread::Builder::new().spawn(move || runtime.block_on(serving)).map(drop)
}

async fn wait_on_a_thread(class: &'static Class, counters: Arc<Counters>) -> &'static str {
    counters.arrivals.with_label_values(&[class.name]).inc();
    let handler = move || {
        let start = Instant::now();
        std::thread::sleep(clock::duration(Limit::Threads.demand(class)));
        let held = start.elapsed().as_secs_f64();
        counters.durations.with_label_values(&[class.name]).observe(held);
        counters.true_cost.with_label_values(&[class.name]).inc_by(held);
    };
    tokio::task::spawn_blocking(handler).await.map_or("failed\n", |()| "done\n")
}

async fn compute(class: &Class, counters: &Counters) -> &'static str {
    let demand = Limit::Cpu.demand(class);
    let (arrived, label) = (Instant::now(), [class.name]);
    counters.arrivals.with_label_values(&label).inc();
    let http = lock(&counters.overhead).admit();
    let mut cost = http;
    while cost < demand {
        tokio::task::yield_now().await;
        let start = Instant::now();
        let burned = lock(&counters.overhead).turn((demand - cost).min(TURN));
        counters.starved.inc_by((start.elapsed().as_secs_f64() - burned).max(0.0));
        cost += burned;
    }
    // Reading the request and writing the reply are part of its time too, and fall outside this function.
    counters.durations.with_label_values(&label).observe(arrived.elapsed().as_secs_f64() + http);
    counters.true_cost.with_label_values(&label).inc_by(cost);
    lock(&counters.overhead).count_request();
    "done\n"
}

/// Tells the CPU spent in turns from that spent on HTTP.
#[derive(Default)]
struct Overhead {
    /// The cost of one request's HTTP.
    each: f64,
    burned: f64,
    /// The thread's CPU time when the last turn ended, unless a request has come or gone since.
    turn_ended: Option<f64>,
    requests: u32,
    /// The overhead of the process so far, at the last measurement.
    total: Option<f64>,
}

impl Overhead {
    /// Notes a new request, and returns what its HTTP costs.
    fn admit(&mut self) -> f64 {
        self.turn_ended = None;
        self.each
    }

    /// Computes for `seconds` of CPU, and returns what it did use. The switch from the turn before is part of
    /// this one, or the many turns of heavy requests would be billed to the light ones.
    fn turn(&mut self, seconds: f64) -> f64 {
        let start = self.turn_ended.unwrap_or_else(|| clock::seconds(ClockId::ThreadCPUTime));
        loop {
            black_box((0..500_u64).fold(1_u64, |state, i| black_box(state.wrapping_mul(31) ^ i)));
            let now = clock::seconds(ClockId::ThreadCPUTime);
            if now - start >= seconds {
                self.turn_ended = Some(now);
                self.burned += now - start;
                return now - start;
            }
        }
    }

    fn count_request(&mut self) {
        self.turn_ended = None;
        self.requests += 1;
        if self.requests == OVERHEAD_REQUESTS || self.total.is_none() {
            let total = process::cpu_seconds() - self.burned;
            self.each = (total - self.total.unwrap_or(total)).max(0.0) / f64::from(self.requests);
            (self.requests, self.total) = (0, Some(total));
        }
    }
}

impl Counters {
    pub fn new(classes: [&str; 2]) -> prometheus::Result<Self> {
        let by_class = |name, help| CounterVec::new(Opts::new(name, help), &["class"]);
        let bounds = prometheus::exponential_buckets(0.000_5, 1.5, 29)?;
        let this = Self {
            registry: Registry::new(),
            durations: HistogramVec::new(
                HistogramOpts::new(DURATIONS, "Response times.").buckets(bounds),
                &["class"],
            )?,
            arrivals: by_class(ARRIVALS, "Requests received.")?,
            true_cost: by_class(TRUE_COST, "CPU or thread time of the finished requests.")?,
            starved: Counter::new(STARVED, "Time spent waiting for a core.")?,
            cpu: Counter::new(CPU, "CPU time used by the process.")?,
            overhead: Mutex::default(),
        };
        this.registry.register(Box::new(this.durations.clone()))?;
        for counters in [&this.arrivals, &this.true_cost] {
            this.registry.register(Box::new(counters.clone()))?;
        }
        for counter in [&this.starved, &this.cpu] {
            this.registry.register(Box::new(counter.clone()))?;
        }
        for class in classes {
            this.durations.with_label_values(&[class]);
        }
        Ok(this)
    }

    fn page(&self) -> String {
        self.cpu.inc_by((process::cpu_seconds() - self.cpu.get()).max(0.0));
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }
}
