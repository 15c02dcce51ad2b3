//! Scores the warnings and the autoscaling of `loadline backtest`, on seeded traffic or on files of your own.
//!
//! ```text
//! cargo bench --bench forecast
//! cargo bench --bench forecast -- history.csv requests.csv
//! ```
//!
//! A file of samples is replayed as it is. A file of two columns, the time and the requests since the row before,
//! drives the same simulated server as the seeded traffic does.

use std::error::Error;
use std::f64::consts::PI;
use std::fmt::Write;
use std::path::Path;
use std::process::Command;

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Gamma, Poisson, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use serde_json::Value;

type Outcome<T> = Result<T, Box<dyn Error>>;
/// Times and rates, in any unit.
type Trace = Vec<(f64, f64)>;

const DAYS: u32 = 14;
const SEEDS: u64 = 2;
const DEMANDS: [f64; 2] = [0.01, 0.16];
const BACKGROUND: f64 = 0.02;
const REPLICAS: &str = "20";

/// A kind of traffic: what it adds to a daily cycle, and the share of the time for which it overloads the server.
struct Kind {
    name: &'static str,
    factor: fn(u32, &mut Random) -> f64,
    overloaded: f64,
}

const KINDS: [Kind; 6] = [
    Kind { name: "daily cycle", factor: |_, _| 1.0, overloaded: 0.04 },
    Kind {
        name: "quiet weekends",
        factor: |minute, _| if minute / 1440 % 7 < 5 { 1.0 } else { 0.6 },
        overloaded: 0.03,
    },
    Kind {
        name: "scattered",
        factor: |_, random| (0.25 * random.sample::<f64, _>(StandardNormal)).exp(),
        overloaded: 0.04,
    },
    Kind {
        name: "crowds",
        factor: |minute, _| 1.0 + 3.0 * (-(f64::from(minute % 1931) / 70.0 - 5.0).powi(2)).exp(),
        overloaded: 0.02,
    },
    Kind {
        name: "jobs on the clock",
        factor: |minute, _| if (minute + 22) % 480 < 7 { 3.0 } else { 1.0 },
        overloaded: 0.006,
    },
    Kind {
        name: "healthy, with outages",
        factor: |minute, _| if minute % 4000 > 3910 { 0.01 } else { 1.0 },
        overloaded: 0.0,
    },
];

fn seeded(kind: &Kind, random: &mut Random) -> Trace {
    let mut drift = 0.0;
    let rate = |minute: u32| {
        drift = 0.998 * drift + 0.006 * random.sample::<f64, _>(StandardNormal);
        let cycle = 0.3 + (f64::from(minute) / 1440.0 * PI).sin().powi(2);
        (1_790_035_200.0 + 60.0 * f64::from(minute), cycle * f64::exp(drift) * (kind.factor)(minute, random))
    };
    (1..=DAYS * 1440).map(rate).collect()
}

/// The samples of a server with a light and a heavy class, whose mix drifts. With no overload, it peaks at 70%.
fn samples(trace: &Trace, overloaded: f64, random: &mut Random) -> Outcome<String> {
    let mut drift: f64 = 0.0;
    let split = |&(_, rate): &(f64, f64)| {
        drift = 0.998 * drift + 0.015 * random.sample::<f64, _>(StandardNormal);
        let heavy = (0.1 * drift.exp()).min(0.5);
        [rate * (1.0 - heavy), rate * heavy]
    };
    let rates: Vec<[f64; 2]> = trace.iter().map(split).collect();
    let mut works: Vec<f64> =
        rates.iter().map(|rates| rates[0] * DEMANDS[0] + rates[1] * DEMANDS[1]).collect();
    works.sort_by(|a, b| b.total_cmp(a));
    let reference = works.get((overloaded * works.len() as f64) as usize).ok_or("the trace is empty")?;
    let scale = (if overloaded > 0.0 { 1.0 } else { 0.7 } - BACKGROUND) / reference;

    let mut text = String::from("time,throughput:light,throughput:heavy,utilization:cpu\n");
    for (pair, rates) in trace.windows(2).zip(&rates[1..]) {
        let (time, seconds) = (pair[1].0, pair[1].0 - pair[0].0);
        let counts =
            rates.map(|rate| Poisson::new(rate * scale * seconds).map_or(0.0, |count| count.sample(random)));
        let work = |(&count, demand)| Gamma::new(count, demand).map_or(0.0, |work| work.sample(random));
        let busy = BACKGROUND + counts.iter().zip(DEMANDS).map(work).sum::<f64>() / seconds;
        writeln!(text, "{time},{},{},{}", counts[0] / seconds, counts[1] / seconds, busy.min(1.0))?;
    }
    Ok(text)
}

fn backtest(file: &Path) -> Outcome<Value> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_loadline"));
    let output =
        command.arg("backtest").arg(file).args(["--replicas", REPLICAS, "--format", "json"]).output()?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    Ok(serde_json::from_slice(&output.stdout)?)
}

fn simulate(trace: &Trace, overloaded: f64, random: &mut Random) -> Outcome<Value> {
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, samples(trace, overloaded, random)?)?;
    backtest(file.path())
}

/// `None` unless every row after the header is two numbers.
fn read_trace(text: &str) -> Option<Trace> {
    let row = |line: &str| {
        line.split_once(',').and_then(|(time, count)| time.parse().ok().zip(count.trim().parse().ok()))
    };
    text.lines().skip(1).map(row).collect()
}

fn print_row(name: &str, runs: &[Value]) {
    let sum = |pointer: &str| {
        runs.iter().map(|run| run.pointer(pointer).and_then(Value::as_f64).unwrap_or(f64::NAN)).sum::<f64>()
    };
    let rules = [0, 1, 2].map(|rule| {
        ["warned", "missed", "false_alerts"].map(|count| sum(&format!("/scores/{rule}/{count}")))
    });
    let [ours, threshold, line] =
        rules.map(|[warned, missed, stray]| 2.0 * warned / (2.0 * warned + missed + stray).max(1.0));
    let [warned, missed, stray] = rules[0];
    let hours = sum("/autoscaling/loadline/replica_hours") / sum("/autoscaling/budget/hpa/replica_hours");
    let (all, overload) = (warned + missed, sum("/autoscaling/loadline/overload_minutes"));
    println!(
        "{name:28} {warned:4} of {all:<4} {stray:5} {ours:5.2} {threshold:9.2} {line:14.2} {hours:14.2} {overload:8.0}"
    );
}

fn main() -> Outcome<()> {
    let files: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    println!(
        "{:28} {:12} false    F1 threshold predict_linear hours over HPA overload",
        "traffic", " warned of"
    );
    let mut all = Vec::new();
    for kind in KINDS.iter().filter(|_| files.is_empty()) {
        let run = |seed| {
            let random = &mut Random::seed_from_u64(seed);
            simulate(&seeded(kind, random), kind.overloaded, random)
        };
        let runs: Vec<Value> = (1..=SEEDS).map(run).collect::<Outcome<_>>()?;
        print_row(kind.name, &runs);
        all.extend(runs);
    }
    for file in files.iter().map(Path::new) {
        let text = std::fs::read(file).map_err(|error| format!("{}: {error}", file.display()))?;
        let runs = match read_trace(&String::from_utf8_lossy(&text)) {
            Some(trace) => [(1, 0.03), (2, 0.06)]
                .map(|(seed, overloaded)| simulate(&trace, overloaded, &mut Random::seed_from_u64(seed)))
                .into_iter()
                .collect::<Outcome<_>>()?,
            None => vec![backtest(file)?],
        };
        print_row(&file.file_name().unwrap_or_default().to_string_lossy(), &runs);
        all.extend(runs);
    }
    print_row("all", &all);
    Ok(())
}
