//! A server that is too busy to answer its scrapes.
//!
//! A scrape waits in the same queue as the requests. When scrapes time out and the last that was known of a resource
//! is that it was nearly full, it is taken to be saturated for as long as they do. At a low load, it is merely down.

use super::measured::MeasuredUtilization;
use crate::window::{Sample, Scrape};

/// The load from which time-outs mean overload: alone, and when the scrapes before them had slowed down.
const NEARLY_FULL: f64 = 0.85;
const FILLING: f64 = 0.6;
/// A scrape has slowed down when it takes this many times the usual, as a queue makes it at 80% load.
const SLOWED: f64 = 5.0;
/// The usual time is a geometric mean over this many scrapes, which outlast the rise of an overload.
const MEMORY: f64 = 200.0;
/// Seconds. Shorter times are mostly the network's jitter.
const SHORTEST: f64 = 0.01;

#[derive(Debug, Clone, Default)]
pub struct ScrapeWatch {
    answers: f64,
    /// The logarithm of the usual time.
    usual: f64,
    has_slowed: bool,
    /// When the last sample before the present time-outs ended.
    silent_since: Option<f64>,
    /// The resource that the present time-outs are put down to.
    suspect: Option<MeasuredUtilization>,
}

impl ScrapeWatch {
    /// `before` is the time of the sample before.
    pub fn observe(&mut self, sample: &Sample, before: Option<f64>) {
        match sample.scrape {
            Some(Scrape::TimedOut) => return self.silent_since = self.silent_since.or(before),
            Some(Scrape::Answered(seconds)) if seconds.is_finite() => {
                let time = seconds.max(SHORTEST).ln();
                self.answers = (self.answers + 1.0).min(MEMORY);
                self.usual += (time - self.usual) / self.answers;
                self.has_slowed = time - self.usual >= SLOWED.ln();
            }
            _ => {}
        }
        (self.silent_since, self.suspect) = (None, None);
    }

    /// Marks the resource that time-outs are put down to, and adds it to `measured` if it is missing.
    ///
    /// `last_known` gives each resource's load around a time.
    pub fn explain(
        &mut self,
        measured: &mut Vec<MeasuredUtilization>,
        last_known: impl FnOnce(f64) -> Vec<MeasuredUtilization>,
    ) {
        let Some(since) = self.silent_since else { return };
        // A resource that another exporter reports on is judged as it is now.
        let mut known = self.suspect.take().map_or_else(|| last_known(since), |suspect| vec![suspect]);
        known.retain(|old| measured.iter().all(|new| new.resource != old.resource));
        let fullest = known
            .into_iter()
            .chain(measured.iter().cloned())
            .max_by(|a, b| a.utilization.total_cmp(&b.utilization));
        let least = if self.has_slowed { FILLING } else { NEARLY_FULL };
        if let Some(suspect) = fullest.filter(|usage| usage.utilization >= least) {
            measured.retain(|usage| usage.resource != suspect.resource);
            measured.push(MeasuredUtilization { is_silent: true, ..suspect.clone() });
            self.suspect = Some(suspect);
        }
    }
}
