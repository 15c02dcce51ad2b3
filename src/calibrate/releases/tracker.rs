//! Follows a running system's releases, and keeps what each did.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::comparison::{Comparison, ResourceChange};
use super::log::{Block, Log};
use super::rollout::{Question, Rollout};
use super::verdict::{MAX_LOSS, Verdict};
use crate::window::{Name, Sample};

const MOST_RELEASES: usize = 20;
/// A release is compared after every block for this many, and from then on after every tenth.
const YOUNG_BLOCKS: f64 = 60.0;
/// A step in a cost this long before or after a rollout is put down to it, in units of [`Log::warm_up_scale`].
const REACH: (f64, f64) = (1.0, 3.0);
/// A gain of capacity is announced from this factor.
const ANNOUNCED_GAIN: f64 = 1.15;

/// It is stored, so a field added to it needs a default.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Release {
    pub comparison: Comparison,
    pub notice: Option<Notice>,
    /// The end of the last block that was compared, and of the last in which the baseline ran.
    compared: f64,
    overlapped: f64,
}

/// The moment at which a release was first shown to have changed the capacity, and what was known then.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Notice {
    pub time: f64,
    /// Only if the data single out one class.
    pub class: Option<Name>,
}

/// A rollout that is complete and warm, and that changed the costs.
#[derive(Debug, Clone)]
pub struct Step {
    /// The samples between these times are of both releases, or of warm-up.
    pub from: f64,
    pub to: f64,
    /// A step that is found between these times is this one.
    pub reach: std::ops::Range<f64>,
    pub resources: Vec<ResourceChange>,
}

/// Oldest first.
pub type Releases = Arc<Vec<Release>>;

#[derive(Debug, Clone)]
pub struct Tracker {
    log: Log,
    window: f64,
    releases: Releases,
    /// The end of the last block that [`Self::update`] saw.
    updated: f64,
    /// The start of the last step that was handed out, and the classes that it named.
    handed_out: Option<(f64, Vec<Name>)>,
}

impl Tracker {
    /// Carries on from [`Self::releases`], once the stored samples have been observed again.
    pub fn new(interval: f64, window: f64, releases: Releases) -> Self {
        Self {
            log: Log::new(interval, window, 0.0),
            window,
            releases,
            updated: f64::NEG_INFINITY,
            handed_out: None,
        }
    }

    /// Keeps the releases, and the log too unless its blocks would change.
    pub fn reconfigure(&mut self, interval: f64, window: f64) {
        let fresh = Log::new(interval, window, 0.0);
        if fresh.block_length() != self.log.block_length() {
            self.log = fresh;
        }
        self.log.set_span(window);
        self.window = window;
    }

    /// A system that names no release costs nothing.
    pub fn observe(&mut self, sample: &Sample) {
        if sample.replicas.iter().flatten().any(|replica| replica.release.is_some()) {
            self.log.observe(sample);
        }
    }

    pub fn releases(&self) -> &Releases {
        &self.releases
    }

    /// Whether a rollout accounts for a step in a cost at this time.
    pub fn explains(&self, time: f64) -> bool {
        self.releases.iter().any(|release| self.reach(release).contains(&time))
    }

    fn reach(&self, release: &Release) -> std::ops::Range<f64> {
        let scale = self.log.warm_up_scale();
        release.comparison.time - REACH.0 * scale..release.overlapped + REACH.1 * scale
    }

    /// The latest release's step, once when it is complete and again whenever it is put down to other classes.
    pub fn take_step(&mut self) -> Option<Step> {
        let release = self.releases.last().filter(|release| release.notice.is_some())?;
        let Release { comparison, overlapped, .. } = release;
        let to = overlapped + comparison.after.warm_up.map_or(0.0, |warm_up| warm_up.seconds);
        let is_complete =
            !comparison.is_canary && !comparison.has_ended && self.updated >= to + self.log.block_length();
        let key = Some((comparison.time, comparison.resources.first()?.changed.clone()));
        if !is_complete || self.updated > overlapped + 0.5 * self.window || key == self.handed_out {
            return None;
        }
        let step = Step {
            from: comparison.time,
            to,
            reach: self.reach(release),
            resources: comparison.resources.clone(),
        };
        self.handed_out = key;
        Some(step)
    }

    /// Compares the releases that have new evidence.
    pub fn update(&mut self) {
        let Some(last) = self.log.blocks().back().filter(|last| last.end > self.updated) else { return };
        self.updated = last.end;
        for rollout in self.rollouts() {
            self.compare(&rollout);
        }
        let Some(last) = self.log.blocks().back() else { return };
        let has_ended = |release: &Release| {
            !last.readings.iter().any(|reading| reading.release == release.comparison.after.release)
        };
        if self.releases.iter().any(|release| !release.comparison.has_ended && has_ended(release)) {
            for release in Arc::make_mut(&mut self.releases).iter_mut().filter(|release| has_ended(release)) {
                (release.comparison.has_ended, release.comparison.is_canary) = (true, false);
            }
        }
    }

    /// Those that began within the log, or else the one that was under way when the log began.
    fn rollouts(&self) -> Vec<Rollout> {
        let seen = Rollout::all(&self.log);
        if !seen.is_empty() {
            return seen;
        }
        let question = self.releases.last().map_or(Question::LATEST, |Release { comparison, .. }| {
            let [release, baseline] =
                [&comparison.after, &comparison.before].map(|side| side.release.clone());
            Question::Releases { release, baseline }
        });
        Rollout::find(&self.log, &question).into_iter().collect()
    }

    fn compare(&mut self, rollout: &Rollout) {
        let (name, now, block) =
            (rollout.names().map(|names| names.1), self.updated, self.log.block_length());
        let known = self.releases.iter().rposition(|Release { comparison, .. }| {
            comparison.after.release.as_ref() == name && rollout.start <= comparison.until
        });
        let earlier = known.map(|index| &self.releases[index]);
        if let Some(Release { comparison, compared, overlapped, .. }) = earlier {
            // Its baseline is about to leave the window, so the answer can get no better.
            let is_final = now > overlapped + 0.5 * self.window
                || (comparison.has_ended && rollout.end <= comparison.until);
            let is_young = now < comparison.time + YOUNG_BLOCKS * block;
            if (is_final && !comparison.is_canary)
                || now < compared + if is_young { 0.5 } else { 9.5 } * block
            {
                return;
            }
        }
        let mut comparison = Comparison { chart: Vec::new(), ..Comparison::of(&self.log, rollout, &[]) };
        comparison.time = earlier.map_or(comparison.time, |earlier| earlier.comparison.time);
        let has_baseline = |block: &&Block| {
            block.start < rollout.end
                && block.readings.iter().any(|one| rollout.is_new(block, one) == Some(false))
        };
        let overlapped =
            self.log.blocks().iter().rfind(has_baseline).map_or(rollout.start, |block| block.end);
        let notice =
            earlier.and_then(|earlier| earlier.notice.clone()).or_else(|| Notice::of(&comparison, now));
        let release = Release { comparison, notice, compared: now, overlapped };
        let releases = Arc::make_mut(&mut self.releases);
        match known {
            Some(index) => releases[index] = release,
            // One that is older than all that are kept has been dropped before.
            None if releases.last().is_some_and(|last| last.comparison.time > rollout.start) => {}
            None => {
                // All are stored at every assessment, so the earlier ones keep only the classes that matter.
                for resource in releases.iter_mut().flat_map(|earlier| &mut earlier.comparison.resources) {
                    let ResourceChange { classes, changed, suspects, .. } = resource;
                    classes.retain(|class| changed.contains(&class.name) || suspects.contains(&class.name));
                }
                releases.push(release);
            }
        }
        releases.drain(..releases.len().saturating_sub(MOST_RELEASES));
    }
}

impl Notice {
    fn of(comparison: &Comparison, time: f64) -> Option<Self> {
        let is_news = match comparison.verdict(MAX_LOSS) {
            Verdict::Dearer => true,
            Verdict::Cheaper => comparison.capacity?.value > ANNOUNCED_GAIN,
            Verdict::Same | Verdict::Unknown => false,
        };
        let class = match &comparison.resources.first()?.changed[..] {
            [only] => Some(only.clone()),
            _ => None,
        };
        (is_news && !comparison.has_ended).then_some(Self { time, class })
    }
}
