//! Debian's monitoring programs, started on loopback.

mod database;

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

pub use database::Database;

pub use crate::common::*;

/// Runs a program to its end with `input` on its standard input. It must succeed. Returns all that it printed.
#[track_caller]
pub fn run(command: &mut Command, input: &str) -> String {
    let name = command.get_program().to_string_lossy().into_owned();
    let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = child.unwrap_or_else(|error| panic!("cannot start {name}: {error}"));
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input.as_bytes()));
        child.wait_with_output().unwrap()
    });
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{name} failed: {printed}");
    printed
}

/// An entry of Prometheus's `scrape_configs` that scrapes the base address `url` at an interval such as `200ms`.
pub fn scrape_job(job: &str, url: &str, interval: &str) -> String {
    let target = url.trim_start_matches("http://");
    format!(
        "  - {{ job_name: {job}, scrape_interval: {interval}, static_configs: [{{ targets: ['{target}'] }}] }}\n"
    )
}

/// Writes `NAME.crt` and `NAME.key` for `ca`, and for a `server` and a `client` that it signs. Those two are valid
/// for `host`, such as `IP:127.0.0.1` or `DNS:server.test`.
pub fn certificates(folder: &Path, host: &str) {
    for name in ["ca", "server", "client"] {
        let mut words = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 \
             -subj /CN={name} -keyout {name}.key -out {name}.crt"
        );
        if name != "ca" {
            words += " -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE";
            words += &format!(" -addext subjectAltName={host}");
        }
        run(Command::new("openssl").current_dir(folder).args(words.split(' ')), "");
    }
}
