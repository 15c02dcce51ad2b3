//! How often simulated deploys are judged rightly, when the question is asked every minute.
//!
//! `cargo bench --features internals --bench releases` prints the table of `docs/releases.md`. A number after `--`
//! chooses the first seed.

use loadline::internals::releases::{Deploy, Strategy, Watched};

/// Each deploy is watched for this many seconds of warm traffic.
const HARMLESS_FOR: f64 = 1800.0;
const DEARER_FOR: f64 = 900.0;

fn main() {
    let first = std::env::args().find_map(|word| word.parse::<u64>().ok()).unwrap_or(100_000);
    println!(
        "| Deploy | Loss | Ever `dearer` | Passed first | Minutes to that verdict | Range holds the truth | Class named: right, wrong |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    let canary = ("Canary, 1 of 10", Strategy::Canary, 10);
    let rolling = ("Rolling, 6 replicas", Strategy::Rolling, 6);
    let blue_green = ("Blue-green, 3 replicas", Strategy::BlueGreen, 3);
    let cases = [
        (canary, 0.15, 200),
        (canary, 0.0, 200),
        (rolling, 0.0, 150),
        (blue_green, 0.0, 150),
        (rolling, 0.15, 50),
        (blue_green, 0.15, 50),
    ];
    let mut seeds = first..;
    for ((name, strategy, replicas), loss, count) in cases {
        let watch = |seed| {
            let deploy = Deploy { strategy, replicas, loss, ..Deploy::new(seed) };
            deploy.watch(deploy.warm_after() + if loss > 0.0 { DEARER_FOR } else { HARMLESS_FOR })
        };
        let all = Vec::from_iter(seeds.by_ref().take(count).map(watch));
        println!("| {name} | {:.0}% | {} |", 100.0 * loss, cells(&all, loss));
    }
}

fn cells(all: &[Watched], loss: f64) -> String {
    let count = |is: &dyn Fn(&Watched) -> bool| all.iter().filter(|one| is(one)).count();
    let mut times: Vec<f64> =
        all.iter().filter_map(|one| if loss > 0.0 { one.dearer } else { one.passed }).collect();
    times.sort_by(f64::total_cmp);
    format!(
        "{} of {} | {} | {:.0} | {} | {}, {}",
        count(&|one| one.dearer.is_some()),
        all.len(),
        count(&|one| one.passed.is_some_and(|passed| one.dearer.is_none_or(|dearer| passed < dearer))),
        times.get(times.len() / 2).map_or(f64::NAN, |seconds| seconds / 60.0),
        count(&|one| one.covered),
        count(&|one| loss > 0.0 && one.named == Some(true)),
        count(&|one| one.named.is_some_and(|is_right| loss == 0.0 || !is_right)),
    )
}
