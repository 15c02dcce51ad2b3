//! The error of the solver's approximations on random models, against its simulator and its exact means.
//!
//! `cargo bench --bench accuracy [-- MODELS]` prints the tables of docs/models.md. It takes about five minutes.

#![allow(clippy::unwrap_used, reason = "a benchmark fails by panicking")]

use loadline::queueing::*;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

struct Dice(Xoshiro256PlusPlus);

impl Dice {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.random_range(0..choices.len())]
    }

    fn stations(&mut self, count: usize, disciplines: &[Discipline], servers: &[f64]) -> Vec<Station> {
        (0..count)
            .map(|k| Station::new(format!("s{k}"), self.pick(disciplines)).with_servers(self.pick(servers)))
            .collect()
    }

    /// Each class needs about four times what the one before does.
    fn visits(&mut self, class: usize, stations: usize, scv: f64) -> Vec<Visit> {
        (0..stations)
            .map(|k| Visit::new(k, self.0.random_range(0.002..0.01) * 4f64.powi(class as i32)).with_scv(scv))
            .collect()
    }

    /// With a `peak`, bursts take the bottleneck to that load, or as near as 3.5 times the mean, a quarter of the time.
    fn open(&mut self, scvs: &[f64], peak: Option<f64>) -> Model {
        let (count, scv, load) = (self.pick(&[1, 2, 3]), self.pick(scvs), self.pick(&[0.3, 0.5, 0.7, 0.85]));
        let stations = self.stations(count, &[Discipline::Ps, Discipline::Fcfs], &[1.0, 1.0, 2.0, 8.0]);
        let shares = self.pick(&[&[1.0][..], &[0.8, 0.2], &[0.7, 0.2, 0.1]]);
        let classes = shares
            .iter()
            .enumerate()
            .map(|(c, &share)| Class::share(format!("c{c}"), share, self.visits(c, count, scv)));
        let model = Model::new(stations, classes.collect()).with_mmpp(Mmpp::poisson(1.0));
        let rate = load * saturation_rate(&model, Growth::Mix).unwrap();
        let Some(peak) = peak else { return model.with_mmpp(Mmpp::poisson(rate)) };
        let (high, leave) = ((peak / load).min(3.5), rate / self.pick(&[20.0, 200.0]));
        let generator = vec![vec![-leave / 3.0, leave / 3.0], vec![leave, -leave]];
        model.with_mmpp(Mmpp::new(vec![rate * (4.0 - high) / 3.0, rate * high], generator).unwrap())
    }

    /// Threads around one or two shared stations and a delay of up to thirty times their work.
    fn pooled(&mut self) -> Model {
        let (count, scv) = (self.pick(&[1, 2]), self.pick(&[0.25, 1.0]));
        let mut stations = self.stations(count, &[Discipline::Ps], &[1.0, 1.0, 2.0, 4.0]);
        stations.push(Station::new("elsewhere", Discipline::Delay));
        let shares = self.pick(&[&[1.0][..], &[0.8, 0.2], &[0.7, 0.2, 0.1]]);
        let classes = shares.iter().enumerate().map(|(c, &share)| {
            let mut visits = self.visits(c, count + 1, scv);
            visits[count].service_time *= self.pick(&[1.0, 10.0, 30.0]);
            Class::open(format!("c{c}"), share, visits)
        });
        let model = Model::new(stations, classes.collect());
        let model = model.with_pools(vec![Pool::new(
            "threads",
            self.pick(&[2.0, 4.0, 8.0, 32.0]),
            (0..=count).collect(),
        )]);
        model.at_rate(
            Growth::Mix,
            self.pick(&[0.3, 0.5, 0.7, 0.85]) * saturation_rate(&model, Growth::Mix).unwrap(),
        )
    }

    fn closed(&mut self, disciplines: &[Discipline], servers: &[f64]) -> Model {
        let count = self.pick(&[1, 2, 3, 5]);
        let stations = self.stations(count, disciplines, servers);
        let classes = (0..self.pick(&[1, 2, 3])).map(|c| {
            Class::closed(
                format!("c{c}"),
                self.pick(&[2.0, 5.0, 10.0, 20.0]),
                self.pick(&[0.0, 0.2, 1.0]),
                self.visits(c, count, 1.0),
            )
        });
        Model::new(stations, classes.collect())
    }
}

/// Prints how far `method` is from `truth`: the worst mean or percentile of each model, and all of them together.
fn row(
    name: &str,
    models: usize,
    [method, truth]: [Method; 2],
    requests: u64,
    mut model: impl FnMut(&mut Dice) -> Model,
) {
    let mut dice = Dice(Xoshiro256PlusPlus::seed_from_u64(name.bytes().map(u64::from).sum()));
    let (mut worst, mut all) = (Vec::new(), Vec::new());
    for seed in 0..models as u64 {
        let (model, mut options) = (model(&mut dice), Options::new(truth));
        (options.seed, options.requests) = (seed, requests);
        let figures = |options: &Options| -> Vec<f64> {
            let classes = solve(&model, options).unwrap().classes.into_iter();
            classes
                .flat_map(|class| class.percentiles.into_iter().map(|p| p.value).chain([class.response_time]))
                .flatten()
                .collect()
        };
        let pairs = figures(&Options::new(method)).into_iter().zip(figures(&options));
        let errors: Vec<f64> = pairs.map(|(found, truth)| 100.0 * (found / truth - 1.0).abs()).collect();
        worst.push(errors.iter().copied().fold(0.0, f64::max));
        all.extend(errors);
    }
    let (mean, within) =
        (all.iter().sum::<f64>() / all.len() as f64, worst.iter().filter(|&&error| error <= 10.0).count());
    println!(
        "| {name} | {within} of {models} | {mean:.1}% | {:.0}% |",
        worst.iter().copied().fold(0.0, f64::max)
    );
}

fn main() {
    use Discipline::{Fcfs, Ps};
    let models = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(50);
    println!("| Models | Every figure within 10% | Mean error | Worst error |\n|---|---|---|---|");
    let simulated = [Method::Auto, Method::Simulation];
    for (name, scvs, peak, models) in [
        ("Poisson, scv 0.25 or 1", &[0.25, 1.0], None, models),
        ("Bursts to 105%, scv 0.25 or 1", &[0.25, 1.0], Some(1.05), models),
        ("Poisson, scv 0 or 4", &[0.0, 4.0], None, models / 2),
        ("Bursts to 105%, scv 0 or 4", &[0.0, 4.0], Some(1.05), models / 2),
        ("Bursts to 150%, scv 0.25 or 1", &[0.25, 1.0], Some(1.5), models / 2),
    ] {
        row(name, models, simulated, if peak.is_some() { 6_000_000 } else { 3_000_000 }, |dice| {
            dice.open(scvs, peak)
        });
    }
    row("Poisson, in a pool of 2 to 32 slots", models, simulated, 1_000_000, Dice::pooled);
    row("Closed, PS", models, simulated, 500_000, |dice| dice.closed(&[Ps], &[1.0, 1.0, 4.0]));
    row("Closed, FCFS with unequal classes", models, simulated, 500_000, |dice| {
        dice.closed(&[Fcfs], &[1.0, 1.0, 4.0])
    });
    for (name, method, servers) in [
        ("Linearizer, one server", Method::Linearizer, &[1.0][..]),
        ("Linearizer, up to 8 servers", Method::Linearizer, &[1.0, 2.0, 8.0]),
        ("Bard–Schweitzer, one server", Method::Schweitzer, &[1.0]),
        ("Bard–Schweitzer, up to 8 servers", Method::Schweitzer, &[1.0, 2.0, 8.0]),
    ] {
        row(name, 4 * models, [method, Method::Exact], 0, |dice| {
            dice.closed(&[Ps], servers).with_percentiles(Vec::new())
        });
    }
}
