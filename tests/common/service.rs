//! The counters of a simulated one-core service, which cost no CPU and do not care how busy the machine is.

use std::fmt::Write;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use rand::SeedableRng;
use rand_distr::{Distribution, Poisson};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Server;

const BOUNDS: [f64; 12] = [1e-4, 2.5e-4, 5e-4, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.5, 2.5];

/// Poisson classes on a processor-sharing core. Clones share their counters.
///
/// Its page has `http_request_duration_seconds{route}` and `process_cpu_seconds_total`.
#[derive(Clone)]
pub struct Service(Arc<Mutex<State>>);

struct State {
    classes: Vec<Class>,
    busy: f64,
    updated: Instant,
    random: Xoshiro256PlusPlus,
}

#[derive(Default)]
struct Class {
    name: String,
    demand: f64,
    rate: f64,
    growth: f64,
    count: f64,
    seconds: f64,
    buckets: [f64; BOUNDS.len()],
}

impl Service {
    /// A service with these classes, each a name, a demand in seconds and a rate.
    pub fn new(classes: &[(&str, f64, f64)]) -> Self {
        let class = |&(name, demand, rate): &(&str, f64, f64)| Class {
            name: name.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"),
            demand,
            rate,
            ..Class::default()
        };
        let classes = classes.iter().map(class).collect();
        let random = Xoshiro256PlusPlus::seed_from_u64(1);
        Self(Arc::new(Mutex::new(State { classes, busy: 0.0, updated: Instant::now(), random })))
    }

    /// Half busy: `light` takes 0.1 ms at 1,800 req/s, and `heavy` 1.6 ms at 200 req/s. Suits an interval of 100 ms.
    pub fn half_busy() -> Self {
        Self::new(&[("light", 0.0001, 1800.0), ("heavy", 0.0016, 200.0)])
    }

    /// Sets a class's rate, and how much the rate gains each second from now on.
    pub fn set_rate(&self, class: usize, rate: f64, growth: f64) {
        let mut state = self.0.lock().unwrap();
        state.advance();
        (state.classes[class].rate, state.classes[class].growth) = (rate, growth);
    }

    /// Sets the counters back to zero, as a restart does.
    pub fn restart(&self) {
        let mut state = self.0.lock().unwrap();
        state.advance();
        state.busy = 0.0;
        for class in &mut state.classes {
            (class.count, class.seconds, class.buckets) = Default::default();
        }
    }

    /// The `/metrics` page now.
    pub fn page(&self) -> String {
        let mut state = self.0.lock().unwrap();
        state.advance();
        let name = "http_request_duration_seconds";
        let mut page = format!("# TYPE {name} histogram\n");
        for class in &state.classes {
            let route = format!("route=\"{}\"", class.name);
            for (bound, count) in BOUNDS.iter().zip(class.buckets) {
                writeln!(page, "{name}_bucket{{{route},le=\"{bound}\"}} {}", count.floor()).unwrap();
            }
            writeln!(page, "{name}_bucket{{{route},le=\"+Inf\"}} {}", class.count).unwrap();
            writeln!(
                page,
                "{name}_sum{{{route}}} {}\n{name}_count{{{route}}} {}",
                class.seconds, class.count
            )
            .unwrap();
        }
        page + &format!(
            "# TYPE process_cpu_seconds_total counter\nprocess_cpu_seconds_total {}\n",
            state.busy
        )
    }

    /// Serves the page at every path.
    pub fn serve(&self) -> Server {
        let service = self.clone();
        Server::page(move || service.page())
    }

    /// An entry of a config's `systems` that scrapes such a service at the base address `url`.
    pub fn system(name: &str, url: &str) -> String {
        Self::system_from(name, &format!("scrape: {{ urls: [\"{url}/metrics\"] }}"))
    }

    /// An entry of a config's `systems` that reads such a service from `source`, a line of YAML.
    pub fn system_from(name: &str, source: &str) -> String {
        let lines = [
            &format!("name: {}", serde_json::Value::from(name)),
            source,
            "requests: { histogram: http_request_duration_seconds, class_labels: [route] }",
            "resources: [{ name: cpu, busy_seconds: process_cpu_seconds_total, servers: 1 }]",
        ];
        format!("  - {}\n", lines.join("\n    "))
    }
}

impl State {
    fn load(&self) -> f64 {
        self.classes.iter().map(|class| class.rate * class.demand).sum()
    }

    fn advance(&mut self) {
        let elapsed = std::mem::replace(&mut self.updated, Instant::now()).elapsed().as_secs_f64();
        let load = self.load();
        for class in &mut self.classes {
            let expected = class.rate * elapsed / load.max(1.0);
            let count = Poisson::new(expected).map_or(0.0, |poisson| poisson.sample(&mut self.random));
            let latency = class.demand / (1.0 - load).max(0.005);
            class.count += count;
            class.seconds += count * latency;
            for (bucket, bound) in class.buckets.iter_mut().zip(BOUNDS) {
                *bucket += count * (1.0 - (-bound / latency).exp());
            }
            // An overloaded core is never idle, however many requests happen to end.
            self.busy += if load > 1.0 { expected } else { count } * class.demand;
            class.rate = (class.rate + class.growth * elapsed).max(0.0);
        }
    }
}
