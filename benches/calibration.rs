//! The accuracy of the demands beside plain regression, and the cost of keeping a calibration up to date.
//!
//! `cargo bench --features internals --bench calibration` prints the tables of `docs/calibration.md`.

use loadline::internals::calibration::study;
use rustix::time::{ClockId, clock_gettime};

const SEEDS: std::ops::Range<u64> = 1000..1100;

fn cpu_seconds() -> f64 {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
}

fn main() {
    println!("{}", study::table(SEEDS));
    println!("| Classes | CPU for an assessment |\n|--:|--:|");
    for classes in [2, 12, 20, 300] {
        println!("| {classes} | {:.2} ms |", study::assessment_cost(classes, cpu_seconds) * 1e3);
    }
}
