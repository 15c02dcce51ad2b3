//! Recorded samples and request counts, read from files as people and programs export them.
//!
//! What a file marks or implies is detected: its encoding, separator, decimal mark, units and time format.
//! What it leaves ambiguous is an error that names the line.

mod arrivals;
mod cells;
mod columns;
mod join;
mod logs;
mod meaning;
mod plausibility;
mod problem;
mod query_range;
mod replicas;
mod samples;
mod series;
mod sheet;
#[cfg(test)]
mod tests;
mod times;

use std::path::{Path, PathBuf};

pub use arrivals::{Arrivals, parse_arrivals};
pub use meaning::ColumnFlag;
pub use problem::Problem;
pub use samples::{Hints, Recording};
pub use times::parse_time;

/// Reads samples files, joined on time: `time`, then `throughput:CLASS`, `utilization:RESOURCE` and the optional columns.
pub fn read_samples(paths: &[PathBuf], hints: &Hints) -> Result<Recording, Problem> {
    let files = paths.iter().map(|path| Ok((path.display().to_string(), read(path)?)));
    samples::join_files(&files.collect::<Result<Vec<_>, Problem>>()?, hints)
}

/// Reads the bytes of one samples file.
#[cfg(any(test, feature = "internals"))]
pub fn parse_samples(bytes: &[u8]) -> Result<Recording, Problem> {
    samples::join_files(&[("f.csv".into(), bytes.to_vec())], &Hints::default())
}

/// Reads `time,requests` counts, one `time` a request, an access log, or a load generator's results.
pub fn read_arrivals(path: &Path) -> Result<Arrivals, Problem> {
    parse_arrivals(&read(path)?).map_err(|problem| problem.in_file(&path.display().to_string()))
}

fn read(path: &Path) -> Result<Vec<u8>, Problem> {
    let contents = if path == Path::new("-") {
        let mut bytes = Vec::new();
        std::io::Read::read_to_end(&mut std::io::stdin(), &mut bytes).map(|_| bytes)
    } else {
        std::fs::read(path)
    };
    contents.map_err(|error| Problem::whole(error.to_string()).in_file(&path.display().to_string()))
}
