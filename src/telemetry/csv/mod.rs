//! Recorded samples and request counts, read from CSV as people and spreadsheets save it.
//!
//! What a file marks or implies is detected: its encoding, separator, decimal mark and time format.
//! What it leaves ambiguous is an error that names the line.

mod arrivals;
mod cells;
mod samples;
mod sheet;
#[cfg(test)]
mod tests;

use std::path::Path;

pub use arrivals::{Arrivals, parse_arrivals};
pub use cells::parse_time;
pub use samples::{Recording, parse_samples};

/// Why a file's contents cannot be read.
#[derive(Debug, Clone, PartialEq)]
pub struct Problem {
    line: Option<u64>,
    cause: String,
}

impl Problem {
    fn at(line: u64, cause: impl Into<String>) -> Self {
        Self { line: Some(line), cause: cause.into() }
    }

    fn whole(cause: impl Into<String>) -> Self {
        Self { line: None, cause: cause.into() }
    }
}

/// Why a file cannot be read, with its name and the line.
#[derive(Debug, thiserror::Error)]
#[error("{file}{}: {}", problem.line.map(|line| format!(":{line}")).unwrap_or_default(), problem.cause)]
pub struct CsvError {
    file: String,
    problem: Problem,
}

/// Reads a samples file: `time`, then `throughput:CLASS`, `utilization:RESOURCE` and the optional columns.
pub fn read_samples(path: &Path) -> Result<Recording, CsvError> {
    read(path, parse_samples)
}

/// Reads `time,requests` counts, or one `time` a request.
pub fn read_arrivals(path: &Path) -> Result<Arrivals, CsvError> {
    read(path, parse_arrivals)
}

fn read<T>(path: &Path, parse: fn(&[u8]) -> Result<T, Problem>) -> Result<T, CsvError> {
    let contents = if path == Path::new("-") {
        let mut bytes = Vec::new();
        std::io::Read::read_to_end(&mut std::io::stdin(), &mut bytes).map(|_| bytes)
    } else {
        std::fs::read(path)
    };
    contents
        .map_err(|error| Problem::whole(error.to_string()))
        .and_then(|bytes| parse(&bytes))
        .map_err(|problem| CsvError { file: path.display().to_string(), problem })
}
