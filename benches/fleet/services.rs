//! Simulated services: their `/metrics` pages, and the samples that they would have given in the past.

use std::fmt::Write;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use axum::Router;
use axum::extract::Path;
use axum::routing::get;
use loadline::internals::daemon::{ClassSample, Histogram, ReplicaSample, ResourceSample, Sample};
use rand::{RngExt, SeedableRng};
use rand_distr::{Binomial, Poisson};
use rand_xoshiro::Xoshiro256PlusPlus;
use tokio::runtime::Runtime;

const BOUNDS: [f64; 11] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];
pub const CORES: f64 = 4.0;
pub const DURATIONS: &str = "http_request_duration_seconds";

#[derive(Clone, Copy)]
pub struct Shape {
    pub routes: usize,
    pub pods: usize,
    /// A page is filled up to this many with series that the daemon does not read.
    pub series: usize,
}

/// One pod with routes of unlike cost and popularity, on four cores that are 20% to 60% busy. Every other service has
/// bursts.
pub struct Service {
    shape: Shape,
    /// Each route's demand and calm rate.
    routes: Vec<(f64, f64)>,
    bursty: bool,
    in_burst: bool,
    random: Xoshiro256PlusPlus,
    updated: Instant,
    /// Each route's bucket counts and its sum of latencies, since the start.
    totals: Vec<(Vec<f64>, f64)>,
    busy: f64,
}

impl Service {
    pub fn new(index: usize, pod: usize, shape: Shape) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(index as u64);
        let mut routes: Vec<_> = (1..=shape.routes)
            .map(|rank| (0.001 * 50_f64.powf(random.random()), 1.0 / rank as f64))
            .collect();
        let scale = random.random_range(0.2..0.6) * CORES
            / routes.iter().map(|(demand, rate)| demand * rate).sum::<f64>();
        routes.iter_mut().for_each(|(_, rate)| *rate *= scale);
        let totals = vec![(vec![0.0; BOUNDS.len() + 1], 0.0); shape.routes];
        Self {
            shape,
            routes,
            bursty: index % 2 == 1,
            in_burst: false,
            random: Xoshiro256PlusPlus::seed_from_u64(((index as u64 + 1) << 32) + pod as u64),
            updated: Instant::now(),
            totals,
            busy: 0.0,
        }
    }

    /// What it does in the `duration` seconds up to `time`.
    pub fn sample(&mut self, time: f64, duration: f64) -> Sample {
        self.in_burst = self.bursty && self.random.random_bool(if self.in_burst { 0.8 } else { 0.05 });
        let pace = if self.in_burst { 1.4 } else { 1.0 };
        let load = pace * self.routes.iter().map(|(demand, rate)| demand * rate).sum::<f64>() / CORES;
        let (mut classes, mut work) = (Vec::new(), 0.0);
        for (route, &(demand, rate)) in self.routes.iter().enumerate() {
            let count: f64 = self.random.sample(Poisson::new(rate * pace * duration).unwrap());
            let latency = demand / (1.0 - load.powf(CORES));
            let (mut left, mut lower, mut counts) = (count as u64, 0.0, Vec::new());
            for bound in BOUNDS.into_iter().chain([f64::INFINITY]) {
                let within =
                    self.random.sample(Binomial::new(left, 1.0 - ((lower - bound) / latency).exp()).unwrap());
                counts.push(within as f64);
                (left, lower) = (left - within, bound);
            }
            work += count * demand;
            classes.push(ClassSample {
                name: format!("/api/route-{route}").into(),
                throughput: Some(count / duration),
                latency: (count > 0.0).then(|| latency * self.random.random_range(0.9..1.1)),
                histogram: Some(Histogram { bounds: BOUNDS.into(), counts }),
                ..ClassSample::default()
            });
        }
        let utilization = Some(work / duration / CORES * self.random.random_range(0.97..1.03));
        let cpu =
            ResourceSample { name: "cpu".into(), utilization, servers: CORES, ..ResourceSample::default() };
        Sample { time, duration, classes: Some(classes), resources: vec![cpu], scrape: None, replicas: None }
    }

    /// The same for the whole service, whose pods do equal shares.
    pub fn sample_of_all_pods(&mut self, time: f64, duration: f64) -> Sample {
        let pods = self.shape.pods as f64;
        let mut sample = Sample { duration, ..self.sample(time, pods * duration) };
        for class in sample.classes.iter_mut().flatten() {
            class.throughput = class.throughput.map(|rate| pods * rate);
        }
        let cpu = &mut sample.resources[0];
        let utilization = cpu.utilization.unwrap();
        cpu.replicas = (0..self.shape.pods as u64).map(|id| ReplicaSample { id, utilization }).collect();
        sample
    }

    fn page(&mut self) -> Result<String, std::fmt::Error> {
        let duration = std::mem::replace(&mut self.updated, Instant::now()).elapsed().as_secs_f64();
        let sample = self.sample(0.0, duration.max(1e-6));
        self.busy += sample.resources[0].work().unwrap() * duration;
        let mut page = String::with_capacity(64 << 10);
        writeln!(
            page,
            "# TYPE process_cpu_seconds_total counter\nprocess_cpu_seconds_total {:.2}",
            self.busy
        )?;
        writeln!(page, "# TYPE {DURATIONS} histogram")?;
        for (class, (totals, sum)) in sample.classes.unwrap().into_iter().zip(&mut self.totals) {
            let labels = format!("code=\"200\",method=\"GET\",route=\"{}\"", class.name);
            let mut count = 0;
            for (bucket, (total, new)) in totals.iter_mut().zip(class.histogram.unwrap().counts).enumerate() {
                *total += new;
                count += *total as u64;
                let bound = BOUNDS.get(bucket).map_or("+Inf".into(), f64::to_string);
                writeln!(page, "{DURATIONS}_bucket{{{labels},le=\"{bound}\"}} {count}")?;
            }
            *sum += class.latency.unwrap_or(0.0) * class.throughput.unwrap() * duration;
            writeln!(page, "{DURATIONS}_sum{{{labels}}} {sum}\n{DURATIONS}_count{{{labels}}} {count}")?;
        }
        for other in 0..self.shape.series.saturating_sub(1 + self.shape.routes * (BOUNDS.len() + 3)) {
            let (family, member) = (other / 8, other % 8);
            if member == 0 {
                writeln!(
                    page,
                    "# HELP runtime_{family}_total Events in the runtime.\n# TYPE runtime_{family}_total counter"
                )?;
            }
            writeln!(
                page,
                "runtime_{family}_total{{area=\"heap\",pool=\"pool-{member}\"}} {}",
                self.busy as usize * member
            )?;
        }
        Ok(page)
    }
}

/// Serves the pods of `count` services at `/0`, `/1` and so on, for as long as the runtime lives. Gives that, and the
/// host and port.
pub fn serve(count: usize, shape: Shape) -> (Runtime, String) {
    let pod = |index| Mutex::new(Service::new(index / shape.pods, index % shape.pods, shape));
    let pods: Arc<[_]> = (0..count * shape.pods).map(pod).collect();
    let page = async move |Path(index): Path<usize>| pods[index].lock().unwrap().page().unwrap();
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let address = listener.local_addr().unwrap().to_string();
    runtime.spawn(axum::serve(listener, Router::new().route("/{index}", get(page))).into_future());
    (runtime, address)
}
