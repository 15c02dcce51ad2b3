//! What both test binaries use: processes, HTTP, stand-in servers and waiting. Everything stays on loopback.

mod daemon;
mod http;
mod process;
mod server;
mod service;

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

pub use daemon::Daemon;
pub use http::{Reply, encode, get, post, request, try_get};
pub use process::{Process, free_port};
pub use server::{Request, Server, respond};
pub use service::Service;

/// Far longer than anything should take, since the machine may be busy.
const PATIENCE: Duration = Duration::from_secs(90);

/// Asks `probe` until it has an answer, and fails the test if `what` never happens.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(answer) = probe() {
            return answer;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(
            (start.elapsed() / 10).clamp(Duration::from_millis(10), Duration::from_millis(200)),
        );
    }
}

/// Waits until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

/// The time in Unix seconds.
pub fn now() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64()
}

/// The value on an exposition page of the first series of `name` whose labels hold every text in `labels`,
/// such as `class="heavy"`.
pub fn metric(page: &str, name: &str, labels: &[&str]) -> Option<f64> {
    page.lines()
        .filter(|line| line.strip_prefix(name).is_some_and(|rest| rest.starts_with(['{', ' '])))
        .find(|line| labels.iter().all(|label| line.contains(label)))
        .and_then(|line| line.rsplit(' ').next()?.parse().ok())
}
