//! This process: what it uses, its limits, and the signals that stop it.

use std::io;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::time::ClockId;
use tokio::signal::unix::{SignalKind, signal};

/// CPU time used so far by all threads.
pub fn cpu_seconds() -> f64 {
    super::clock::seconds(ClockId::ProcessCPUTime)
}

/// The usual `process_` gauges that this platform can give, each a name, a description and a value.
pub fn gauges() -> impl Iterator<Item = (&'static str, &'static str, f64)> {
    let memory = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
    let bytes =
        |field| Some(memory.split(' ').nth(field)?.parse::<f64>().ok()? * rustix::param::page_size() as f64);
    let open = std::fs::read_dir("/proc/self/fd").ok().map(|files| files.count() as f64);
    let most = getrlimit(Resource::Nofile).current.map(|limit| limit as f64);
    [
        ("process_virtual_memory_bytes", "Virtual memory of the process.", bytes(0)),
        ("process_resident_memory_bytes", "Resident memory of the process.", bytes(1)),
        ("process_open_fds", "File descriptors that the process has open.", open),
        ("process_max_fds", "File descriptors that the process may open.", most),
    ]
    .into_iter()
    .filter_map(|(name, help, value)| Some((name, help, value?)))
}

/// Lifts the limit on open files as far as allowed, since each target keeps a connection.
pub fn allow_many_files() {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    // macOS reports no maximum, and refuses more than this.
    let wanted = maximum.or(Some(10_240));
    if current.is_some() && current < wanted {
        let _ = setrlimit(Resource::Nofile, Rlimit { current: wanted, maximum });
    }
}

/// Catches SIGTERM and Ctrl-C from now on. The future ends at the first of them.
pub fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
