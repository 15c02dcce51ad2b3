//! The daemon's CPU and memory in a fleet, and what it costs the Prometheus that it reads.
//!
//!     cargo bench --features internals --bench fleet -- [--prometheus] [--seconds N] [--interval N] [SYSTEMS...]
//!
//! The daemon scrapes its systems (see [`scraping`]), or with `--prometheus` reads them from one (see [`querying`]).
//! It starts from stored, full windows, and keeps storing. Needs Linux.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a benchmark fails by panicking")]

#[path = "../../tests/common/mod.rs"]
pub mod common;
mod querying;
mod rig;
mod scraping;
mod services;

use rig::Run;

fn main() {
    // The interval is shorter than the default of 15 s, so that a few minutes hold many assessments.
    let (mut seconds, mut interval, mut sizes, mut queries) = (360.0, 3.0, Vec::new(), false);
    let mut arguments = std::env::args().skip(1).filter(|argument| argument != "--bench");
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--prometheus" => queries = true,
            "--seconds" => seconds = arguments.next().unwrap().parse().unwrap(),
            "--interval" => interval = arguments.next().unwrap().parse().unwrap(),
            size => sizes.push(size.parse().unwrap()),
        }
    }
    if sizes.is_empty() {
        sizes = if queries { vec![100, 1000] } else { vec![1, 200, 1000] };
    }
    loadline::internals::daemon::allow_many_files();
    for systems in sizes {
        let run = Run { systems, seconds, interval };
        if queries { querying::measure(run) } else { scraping::measure(run) }
    }
}
