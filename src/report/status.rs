//! A system as the outside sees it: its latest result, and whether its source can be read.

use std::sync::Arc;

use super::digest::{Brief, Digest, State};
use super::metrics::{Exported, Series};
use crate::calibrate::Estimate;
use crate::predict::{Assessment, Findings};
use crate::window::Name;
use crate::words::percent;

/// A system with a current result is down after this many failed reads in a row. Single ones are common, and harmless.
const READS_UNTIL_DOWN: u32 = 2;

#[derive(Debug, Clone, Default)]
pub struct SystemStatus {
    pub name: String,
    pub labels: Vec<(String, String)>,
    /// `None` while its source can be read.
    pub outage: Option<Outage>,
    /// `None` before the first assessment, and once that is stale.
    pub digest: Option<Arc<Digest>>,
    /// What the digest was made from, where that is at hand and current.
    pub assessment: Option<Arc<Assessment>>,
    /// Whether the digest is from before a restart.
    pub from_storage: bool,
    pub last_seen: Option<LastSeen>,
    /// What other systems have to do with its alert, in words.
    pub cause: Option<String>,
}

/// Reads of a source that failed in a row.
#[derive(Debug, Clone)]
pub struct Outage {
    /// Why the latest did.
    pub error: String,
    /// When the first did, in Unix seconds.
    pub since: f64,
    pub reads: u32,
}

/// How a system stood when its requests were last measured, however long ago.
#[derive(Debug, Clone)]
pub struct LastSeen {
    pub time: f64,
    pub bottleneck: Name,
    pub load: Estimate,
    pub assessment: Option<Arc<Assessment>>,
}

impl LastSeen {
    /// `None` without a model.
    pub fn of(time: f64, digest: &Digest, assessment: Option<&Arc<Assessment>>) -> Option<Self> {
        let (bottleneck, load) = digest.brief.bottleneck.clone()?;
        Some(Self { time, bottleneck, load, assessment: assessment.cloned() })
    }
}

impl SystemStatus {
    /// A system that was replayed from a recording.
    pub fn recorded(assessment: Assessment) -> Self {
        Self {
            name: assessment.system.to_string(),
            digest: Some(Arc::new(Digest::of(&assessment))),
            assessment: Some(Arc::new(assessment)),
            ..Self::default()
        }
    }

    pub fn brief(&self) -> Option<&Brief> {
        self.digest.as_ref().map(|digest| &digest.brief)
    }

    pub fn findings(&self) -> Option<&Findings> {
        self.assessment.as_ref()?.findings.as_ref().ok()
    }

    /// An alert outranks an outage: a server that is too busy to answer is saturated, and not merely down.
    /// Nor is a system down while some of its replicas are still measured.
    pub fn state(&self) -> State {
        let state = self.brief().map_or(State::Learning, |brief| brief.state);
        let has_other_replicas = |outage: &Outage| {
            let since = self.last_seen.as_ref().filter(|seen| seen.time > outage.since);
            since.and_then(|seen| seen.assessment.as_ref()).is_some_and(|it| !it.measured.is_empty())
        };
        let is_down = |outage: &Outage| {
            self.digest.is_none() || outage.reads >= READS_UNTIL_DOWN && !has_other_replicas(outage)
        };
        if self.outage.as_ref().is_some_and(is_down) { state.min(State::Down) } else { state }
    }

    pub fn summary(&self) -> String {
        let name = &self.name;
        match (self.state(), self.brief(), &self.last_seen) {
            (State::Down, _, Some(LastSeen { bottleneck, load, .. })) => format!(
                "{name}: reading its metrics fails, so its load is not known. {bottleneck} was last seen at {}.",
                percent(load.value)
            ),
            (State::Down, ..) => format!("{name}: its metrics cannot be read, so nothing is predicted."),
            (_, Some(brief), _) => {
                self.cause.iter().fold(brief.summary.clone(), |text, cause| format!("{text} {cause}"))
            }
            (_, None, Some(_)) => format!("{name}: waiting for fresh samples."),
            (_, None, None) => format!("{name}: waiting for its first samples."),
        }
    }
}

impl Exported for SystemStatus {
    fn identity(&self) -> (&str, &[(String, String)]) {
        (&self.name, &self.labels)
    }

    fn is_up(&self) -> bool {
        self.outage.is_none()
    }

    fn series(&self) -> Option<&Series> {
        self.digest.as_ref().map(|digest| &digest.series)
    }
}
