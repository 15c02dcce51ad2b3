//! A simulated month: how long `loadline backtest` takes over it, and whether a monitor's memory stays flat.
//!
//! Run with `cargo bench --features internals --bench month`. It reads its memory from `/proc`, so it needs Linux.

use std::error::Error;
use std::fmt::Write;
use std::process::{Command, Stdio};
use std::time::Instant;

use loadline::internals::month::{ClassSample, Monitor, ResourceSample, Sample, Settings, Slo};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

const DAY: f64 = 86_400.0;
const DAYS: u32 = 30;
/// Enough that the allocator's own slack is small beside them.
const MONITORS: usize = 4;

/// A daily cycle that peaks near 90%. Each class costs half as much again as the one before and does as much work.
/// With `churn`, each hour also brings a class that is never seen again.
fn sample(random: &mut Xoshiro256PlusPlus, time: f64, interval: f64, classes: i32, churn: bool) -> Sample {
    let load = 0.25 + 0.65 * (time / DAY * std::f64::consts::PI).sin().powi(4);
    let mut noisy =
        |mean: f64| (mean + mean.sqrt() * random.sample::<f64, _>(StandardNormal)).max(0.0).round();
    let mut busy = 0.0;
    let mut class = |name: String, demand: f64, share: f64| {
        let count = noisy(load * share / demand * interval);
        busy += noisy(count) * demand / interval;
        let latency = (count > 0.0).then(|| demand / (1.0 - load) * noisy(count) / count);
        ClassSample {
            name: name.into(),
            throughput: Some(count / interval),
            latency,
            ..ClassSample::default()
        }
    };
    let mut all: Vec<_> = (0..classes)
        .map(|i| class(format!("c{i}"), 0.001 * 1.5_f64.powi(i), 1.0 / f64::from(classes)))
        .collect();
    all.extend(churn.then(|| class(format!("once-{}", (time / 3600.0).floor()), 0.001, 0.001)));
    let cpu = ResourceSample {
        name: "cpu".into(),
        utilization: Some(f64::min(busy, 1.0)),
        ..ResourceSample::default()
    };
    Sample {
        time: 1_790_000_000.0 + time,
        duration: interval,
        classes: Some(all),
        resources: vec![cpu],
        scrape: None,
        replicas: None,
    }
}

fn backtest(classes: i32, flags: &[&str]) -> Result<(), Box<dyn Error>> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut text = String::from("time,utilization:cpu");
    (0..classes).try_for_each(|i| write!(text, ",throughput:c{i},latency:c{i}"))?;
    for minute in 1..=DAYS * 1440 {
        let sample = sample(&mut random, f64::from(minute) * 60.0, 60.0, classes, false);
        write!(text, "\n{},{}", sample.time, sample.resources[0].utilization.unwrap_or(f64::NAN))?;
        for class in sample.classes.iter().flatten() {
            write!(text, ",{},{}", class.throughput.unwrap_or(f64::NAN), class.latency.unwrap_or(f64::NAN))?;
        }
    }
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, text)?;
    let start = Instant::now();
    let mut command = Command::new(env!("CARGO_BIN_EXE_loadline"));
    let status = command.arg("backtest").arg(file.path()).args(flags).stdout(Stdio::null()).status()?;
    let seconds = start.elapsed().as_secs_f64();
    let speed = f64::from(DAYS) * DAY / seconds;
    println!("backtest, {classes} classes {flags:?}: {seconds:.1} s, {speed:.0} times real time");
    if status.success() { Ok(()) } else { Err("the backtest failed".into()) }
}

fn resident_kib() -> Result<f64, Box<dyn Error>> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).ok_or("no RssAnon")?;
    Ok(line.trim_end_matches("kB").trim().parse()?)
}

fn memory() -> Result<(), Box<dyn Error>> {
    let slos = vec![Slo { class: None, percentile: 0.95, threshold: 0.2, penalty: None }];
    let settings = Settings { slos, ..Settings::default() };
    let (mut random, start, empty) = (Xoshiro256PlusPlus::seed_from_u64(2), Instant::now(), resident_kib()?);
    let mut monitors = vec![Monitor::new("bench", settings.clone()); MONITORS];
    let mut second_day = f64::NAN;
    for step in 1..=DAYS * 5760 {
        for monitor in &mut monitors {
            let sample =
                sample(&mut random, f64::from(step) * settings.interval, settings.interval, 10, true);
            monitor.observe(&sample);
            if step % 4 == 0 {
                std::hint::black_box(monitor.assess(sample.time));
            }
        }
        if step % 5760 == 0 && [2, 10, 20, DAYS].contains(&(step / 5760)) {
            let used = (resident_kib()? - empty) / MONITORS as f64;
            second_day = if second_day.is_nan() { used } else { second_day };
            println!("day {:>2}: {used:.0} KiB a system, {:.2} times day 2", step / 5760, used / second_day);
        }
    }
    let assessments = f64::from(DAYS) * 1440.0 * MONITORS as f64;
    println!(
        "one assessment with its four samples: {:.2} ms",
        1e3 * start.elapsed().as_secs_f64() / assessments
    );
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let wanted =
        |part: &str| std::env::args().skip(1).filter(|word| !word.starts_with('-')).all(|word| word == part);
    if wanted("memory") {
        memory()?;
    }
    if wanted("backtest") {
        backtest(2, &[])?;
        backtest(2, &["--slo", "c1:p95:30ms"])?;
        backtest(10, &[])?;
    }
    Ok(())
}
