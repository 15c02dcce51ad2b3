//! Programs that run in the background of a test.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use super::{try_get, wait_for, wait_until};

/// A free port on loopback. It is below the range that the kernel hands out, so it stays free meanwhile.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    loop {
        let turn = std::process::id().wrapping_mul(211).wrapping_add(TAKEN.fetch_add(1, Ordering::Relaxed));
        let port = 12_000 + (turn % 20_000) as u16;
        if TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
    }
}

/// A running program. Dropping it kills it, and shows its output if the test is failing.
pub struct Process {
    name: String,
    child: Child,
    output: NamedTempFile,
}

impl Process {
    /// Starts `command`. A program that is not installed fails the test.
    #[track_caller]
    pub fn start(command: &mut Command) -> Self {
        let name = command.get_program().to_string_lossy().into_owned();
        let output = NamedTempFile::new().unwrap();
        let file = || output.as_file().try_clone().unwrap();
        match command.stdin(Stdio::null()).stdout(file()).stderr(file()).spawn() {
            Ok(child) => Self { name, child, output },
            Err(error) => panic!("cannot start {name}: {error}"),
        }
    }

    /// The process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// All that it has written so far, to standard output and standard error.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.output.path()).unwrap()).into()
    }

    /// Waits for a whole line of output that holds `text`, and returns the line.
    #[track_caller]
    pub fn wait_for_line(&mut self, text: &str) -> String {
        wait_for(&format!("{} to print {text:?}", self.name), || {
            let running = self.is_running();
            let log = self.log();
            let line = log.split_inclusive('\n').find(|line| line.ends_with('\n') && line.contains(text));
            assert!(running || line.is_some(), "{} ended without printing {text:?}", self.name);
            line.map(|line| line.trim_end().to_owned())
        })
    }

    /// Waits until `url` answers with success.
    #[track_caller]
    pub fn wait_for_url(&mut self, url: &str) {
        wait_until(url, || {
            assert!(self.is_running(), "{} ended before it served {url}", self.name);
            try_get(url).is_some_and(|reply| reply.status == 200)
        });
    }

    /// Whether it has yet to end.
    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Sends it a signal.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Waits for its end and returns its exit code, which is `None` after a fatal signal.
    #[track_caller]
    pub fn wait(&mut self) -> Option<i32> {
        wait_for(&format!("{} to end", self.name), || self.child.try_wait().unwrap()).code()
    }

    /// Asks it to stop, and returns its exit code.
    #[track_caller]
    pub fn terminate(&mut self) -> Option<i32> {
        self.signal(Signal::TERM);
        self.wait()
    }

    /// Ends it as `kill -9` does.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            eprintln!("--- {} ---\n{}", self.name, lines[lines.len().saturating_sub(40)..].join("\n"));
        }
    }
}
