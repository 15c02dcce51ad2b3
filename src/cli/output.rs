//! Results on standard output, complaints on standard error.

use std::io::{ErrorKind, Write};
use std::path::Path;

use clap::ValueEnum;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use super::{Failure, Outcome};
use crate::report::page;

/// How a command prints its result.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Table,
    Json,
}

/// Prints a result. A reader that has gone away, as `head` does, is no failure.
pub fn print(text: &str) -> Outcome {
    let mut stdout = std::io::stdout().lock();
    match writeln!(stdout, "{}", text.trim_end_matches('\n')).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Prints a result as JSON.
pub fn print_json(value: &impl Serialize) -> Outcome {
    print(&serde_json::to_string_pretty(value)?)
}

/// Writes the page as one file, showing `data`.
pub fn write_report(path: &Path, data: &serde_json::Value) -> Outcome {
    let written = std::fs::write(path, page::standalone(data));
    written.map_err(|error| Failure::Failed(format!("{}: {error}", path.display())))
}

/// A progress bar, which shows where standard error is a terminal.
pub fn progress(steps: u64, doing: &'static str) -> Result<ProgressBar, Failure> {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}%, {eta} left")?;
    Ok(ProgressBar::new(steps).with_style(style).with_message(doing).with_finish(ProgressFinish::AndClear))
}

/// Prints a message on standard error.
pub fn complain(message: &str) {
    // With standard error closed there is nowhere left to report to.
    let _ = writeln!(std::io::stderr(), "{message}");
}
