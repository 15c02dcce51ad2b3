//! Which replicas, at which times, stand on each side of a comparison.

use std::collections::BTreeMap;

use super::log::{Block, Log, Reading};
use crate::window::Name;
use crate::words::{printable, some_of};

/// A release that is not seen for this many blocks has ended. If it returns, that is a new rollout.
const ENDED_AFTER: usize = 3;
/// In units of [`Log::warm_up_scale`]: how long before and after a stated time its rollout may begin, and how long
/// a rolling update may take.
const EARLIEST: f64 = 0.5;
const LATEST: f64 = 1.5;
const LONGEST_UPDATE: f64 = 6.0;

/// What to compare.
#[derive(Debug, Clone, PartialEq)]
pub enum Question {
    /// A release with another. By default, the latest with the one that it replaces.
    Releases { release: Option<Name>, baseline: Option<Name> },
    /// Before a time with after it.
    At(f64),
}

impl Question {
    pub const LATEST: Self = Self::Releases { release: None, baseline: None };
}

/// Why a history holds nothing to compare.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum NoRollout {
    #[error("no requests were read")]
    Empty,
    #[error("no replica names its release")]
    Unnamed,
    #[error("only the release {} ran", printable(.0))]
    OneRelease(Name),
    #[error("the release {} has not been seen, only {}", printable(.0), some_of(.1))]
    NotSeen(Name, Vec<Name>),
    #[error("the time lies outside the history")]
    Outside { first: f64, last: f64 },
}

/// One change, and the rule that sorts replicas into before and after it.
#[derive(Debug, Clone, PartialEq)]
pub struct Rollout {
    /// When the first replica changed.
    pub start: f64,
    /// When the last changed replica was seen.
    pub end: f64,
    split: Split,
}

#[derive(Debug, Clone, PartialEq)]
enum Split {
    Release {
        baseline: Name,
        release: Name,
    },
    /// A rolling update of replicas that name no release: those that started from this time on are new.
    Birth(f64),
    Time,
}

/// An unbroken stretch in which a release ran.
#[derive(Debug, Clone)]
struct Stint {
    release: Name,
    start: f64,
    end: f64,
    last_block: usize,
    /// Its requests a second when it began.
    first_rate: f64,
}

impl Rollout {
    pub fn find(log: &Log, question: &Question) -> Result<Self, NoRollout> {
        let (first, last) = log.blocks().front().zip(log.blocks().back()).ok_or(NoRollout::Empty)?;
        let stints = stints(log);
        match question {
            &Question::At(time) if time <= first.start || time >= last.end => {
                Err(NoRollout::Outside { first: first.start, last: last.end })
            }
            &Question::At(time) => Ok(Self::at(log, &stints, time, last.end)),
            Question::Releases { release, baseline } => {
                let latest_of = |name: &Name| {
                    let mut names: Vec<Name> = stints.iter().map(|stint| stint.release.clone()).collect();
                    names.sort();
                    names.dedup();
                    let stint = stints.iter().rfind(|stint| is_named(&stint.release, name));
                    stint.ok_or_else(|| NoRollout::NotSeen(name.clone(), names))
                };
                let newest = stints
                    .iter()
                    .rfind(|stint| baseline.as_ref().is_none_or(|name| !is_named(&stint.release, name)));
                let newest = newest.or(stints.last()).ok_or(NoRollout::Unnamed)?;
                let stint = release.as_ref().map_or(Ok(newest), latest_of)?;
                let baseline = match baseline {
                    Some(name) => Some(latest_of(name)?.release.clone()),
                    None => replaced(log, stint),
                };
                let baseline = baseline.filter(|baseline| *baseline != stint.release);
                Ok(Self::of(stint, baseline.ok_or_else(|| NoRollout::OneRelease(stint.release.clone()))?))
            }
        }
    }

    /// Every rollout whose start the log has seen, oldest first.
    pub fn all(log: &Log) -> Vec<Self> {
        let first = log.blocks().front().map_or(0.0, |block| block.start);
        let stints = stints(log);
        let seen = stints.iter().filter(|stint| stint.start > first);
        seen.filter_map(|stint| Some(Self::of(stint, replaced(log, stint)?))).collect()
    }

    fn of(stint: &Stint, baseline: Name) -> Self {
        let split = Split::Release { baseline, release: stint.release.clone() };
        Self { start: stint.start, end: stint.end, split }
    }

    fn at(log: &Log, stints: &[Stint], time: f64, last: f64) -> Self {
        let scale = log.warm_up_scale();
        let near = time - EARLIEST * scale..time + LATEST * scale;
        let begun = stints.iter().filter(|stint| near.contains(&stint.start));
        let named = begun.filter_map(|stint| Some(Self::of(stint, replaced(log, stint)?)));
        let distance = |rollout: &Self| (rollout.start - time).abs();
        let first = log.blocks().front().map_or(0.0, |block| block.start);
        let named = named.filter(|rollout| rollout.start > first);
        if let Some(rollout) = named.min_by(|a, b| distance(a).total_cmp(&distance(b))) {
            return rollout;
        }
        let end = stints.iter().map(|stint| stint.start).find(|&start| start > time).unwrap_or(last);
        let mut last_seen = BTreeMap::<(u64, u64), f64>::new();
        for block in log.blocks() {
            last_seen.extend(block.readings.iter().map(|one| ((one.id, one.born.to_bits()), block.end)));
        }
        let lives = || last_seen.iter().map(|(&(_, born), &seen)| (f64::from_bits(born), seen));
        let old = || lives().filter(|&(born, seen)| born < near.start && seen > near.start);
        let is_rolling = stints.is_empty()
            && lives().any(|(born, _)| near.contains(&born))
            && old().any(|(_, seen)| seen < near.end.min(last))
            && old().all(|(_, seen)| seen < time + LONGEST_UPDATE * scale);
        if !is_rolling {
            return Self { start: time, end, split: Split::Time };
        }
        let start = lives().map(|(born, _)| born).filter(|born| near.contains(born)).fold(time, f64::min);
        Self { start, end, split: Split::Birth(near.start) }
    }

    /// The baseline and the release, where they have names.
    pub fn names(&self) -> Option<(&Name, &Name)> {
        match &self.split {
            Split::Release { baseline, release } => Some((baseline, release)),
            _ => None,
        }
    }

    /// Whether a replica has changed. `None` if it is on neither side.
    pub fn is_new(&self, block: &Block, reading: &Reading) -> Option<bool> {
        let is_during = (self.start..self.end).contains(&block.middle());
        let is_new = match &self.split {
            Split::Release { baseline, release } => match reading.release.as_ref()? {
                name if name == release => true,
                name => (name == baseline).then_some(false)?,
            },
            Split::Birth(time) => reading.born >= *time,
            Split::Time => block.middle() >= self.start,
        };
        (is_during || !is_new).then_some(is_new)
    }

    /// The share of a block's requests that changed replicas took. `None` if some were on neither side.
    pub fn new_share(&self, block: &Block) -> Option<f64> {
        if self.split == Split::Time {
            return (block.middle() < self.end).then_some(f64::from(block.middle() >= self.start));
        }
        let (mut new, mut all) = (0.0, 0.0);
        for reading in block.readings.iter().filter(|reading| reading.rate() > 0.0) {
            new += reading.rate() * f64::from(self.is_new(block, reading)?);
            all += reading.rate();
        }
        (all > 0.0).then(|| new / all)
    }
}

/// Whether `given` is a release's name, or its last part: an image's tag or digest, or a ReplicaSet's hash.
pub fn is_named(release: &str, given: &str) -> bool {
    let rest = release.strip_suffix(given).filter(|_| !given.is_empty());
    rest.is_some_and(|rest| rest.is_empty() || rest.ends_with(['-', ':', '@']))
}

/// In the order in which they began.
fn stints(log: &Log) -> Vec<Stint> {
    let mut stints: Vec<Stint> = Vec::new();
    for (index, block) in log.blocks().iter().filter(|block| !block.readings.is_empty()).enumerate() {
        for reading in &block.readings {
            let Some(release) = &reading.release else { continue };
            let goes_on =
                |stint: &&mut Stint| stint.release == *release && index <= stint.last_block + ENDED_AFTER;
            match stints.iter_mut().rfind(goes_on) {
                Some(stint) => {
                    stint.first_rate += if stint.start == block.start { reading.rate() } else { 0.0 };
                    (stint.end, stint.last_block) = (block.end, index);
                }
                None => stints.push(Stint {
                    release: release.clone(),
                    start: block.start,
                    end: block.end,
                    last_block: index,
                    first_rate: reading.rate(),
                }),
            }
        }
    }
    // Of releases that were both there at first, the newer has the higher version, or else less traffic.
    let are_numbered = stints.iter().all(|stint| !version(&stint.release).is_empty());
    let number = |stint: &Stint| if are_numbered { version(&stint.release) } else { Vec::new() };
    stints.sort_by(|a, b| {
        let by_number = || number(a).cmp(&number(b));
        a.start.total_cmp(&b.start).then_with(by_number).then(b.first_rate.total_cmp(&a.first_rate))
    });
    stints
}

/// The numbers of `v1.20.3-rc1`: 1, 20 and 3. Empty for a name such as a hash.
fn version(name: &str) -> Vec<u64> {
    let numbers = name.trim_start_matches(['v', 'V']).split(['-', '+']).next().unwrap_or_default();
    numbers.split('.').map(|part| part.parse().ok()).collect::<Option<_>>().unwrap_or_default()
}

/// The other release that had the most traffic when a stint began, or last before that.
fn replaced(log: &Log, stint: &Stint) -> Option<Name> {
    log.blocks().iter().rev().skip_while(|block| block.start > stint.start).find_map(|block| {
        let mut rates = BTreeMap::<&Name, f64>::new();
        for reading in &block.readings {
            if let Some(release) = reading.release.as_ref().filter(|release| **release != stint.release) {
                *rates.entry(release).or_default() += reading.rate();
            }
        }
        Some(rates.into_iter().max_by(|a, b| a.1.total_cmp(&b.1))?.0.clone())
    })
}
