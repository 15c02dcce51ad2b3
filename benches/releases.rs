//! How often simulated deploys are judged rightly, when the question is asked every minute.
//!
//! `cargo bench --features internals --bench releases` prints the table of `docs/releases.md`. Two numbers after `--`
//! choose the first seed and the deploys in a row of the table.

use loadline::internals::releases::{Deploy, Strategy, Watched};

/// Each deploy is watched for this many seconds of warm traffic.
const HARMLESS_FOR: f64 = 3600.0;
const DEARER_FOR: f64 = 900.0;

fn main() {
    let mut numbers = std::env::args().filter_map(|word| word.parse::<u64>().ok());
    let (first, count) = (numbers.next().unwrap_or(100_000), numbers.next().unwrap_or(200));
    println!(
        "| Deploy | Loss | Ever `dearer` | Passed first | Minutes to that verdict | Range holds the truth | Class named: right, wrong |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    let cases = [
        ("Canary, 1 of 10", Strategy::Canary, 10, 0.03),
        ("Rolling, 6 replicas", Strategy::Rolling, 6, 0.03),
        ("Blue-green, 3 replicas", Strategy::BlueGreen, 3, 0.03),
        ("Canary, speeds 6% apart", Strategy::Canary, 10, 0.06),
    ];
    for (row, (name, strategy, replicas, speeds)) in (0..).zip(cases) {
        for (loss, seconds) in [(0.0, HARMLESS_FOR), (0.15, DEARER_FOR)] {
            let watch = |seed| {
                let deploy =
                    Deploy { strategy, replicas, speeds, loss, ..Deploy::new(first + row * count + seed) };
                deploy.watch(deploy.warm_after() + seconds)
            };
            println!(
                "| {name} | {:.0}% | {} |",
                100.0 * loss,
                cells(&Vec::from_iter((0..count).map(watch)), loss)
            );
        }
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
