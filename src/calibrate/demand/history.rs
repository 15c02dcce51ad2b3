//! What is remembered of one resource between fits: its carryover, and the changes in its demands.
//!
//! Several changes in a window are found by binary segmentation: the rows are split at one, and each side is tested again.

use serde::{Deserialize, Serialize};

use super::carryover::StoredPosterior;
use super::change_point::{self, Verdict};
use super::segment::{Carryovers, MOST_BLOCKS, Segment};
use crate::calibrate::data::{Block, Frame, Measure};
use crate::calibrate::estimate::Estimate;
use crate::calibrate::releases::Step;
use crate::queueing::Discipline;
use crate::stats::Gaussian;
use crate::window::{Name, ResourceHistory};

/// Changes that one fit will split the rows at.
const MOST_SPLITS: usize = 16;
/// A demand must change by this factor to be reported.
const REPORTED: f64 = 1.2;
/// The rows that are searched on their own for a change, when a long window's blocks are too coarse.
const LATEST_ROWS: usize = 480;
/// A fit to fewer blocks is not worth carrying over, or comparing with.
pub const INFORMATIVE_BLOCKS: usize = 20;
/// The standard errors by which a demand must differ to be reported. One class explains the step, so a second needs more.
const PLAIN: (f64, f64) = (3.0, 4.5);
/// A change of less than this share of the capacity is not reported, so a service that is nearly idle reports none.
const LEAST_SHARE: f64 = 0.03;

/// A lasting change in what a class costs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DemandChange {
    /// When the demand changed.
    pub time: f64,
    /// When the data first showed it beyond doubt.
    pub noticed: f64,
    pub class: Name,
    pub resource: Name,
    pub old: f64,
    pub new: f64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct History {
    pub name: Name,
    pub discipline: Discipline,
    /// The seconds for which a request runs before another gets its turn, on a shared resource. 0 is ideal sharing.
    pub time_slice: f64,
    /// Whether the response times have shown ideal sharing, and so hold the whole wait.
    pub is_ideal: bool,
    /// Samples up to this time came before the last change.
    since: Option<f64>,
    settled: Option<StoredPosterior>,
    recent: Option<StoredPosterior>,
    /// Each class's demand before the last change.
    before: Vec<(Name, Estimate)>,
    /// The background before the last change, in busy servers a replica.
    pub background_before: Option<f64>,
    /// The times of all steps within the window, whatever their cause.
    pub steps: Vec<f64>,
    pub changes: Vec<DemandChange>,
}

/// The rows since the last change, fitted.
pub struct Current {
    pub segment: Segment,
    /// The rows before a change that this fit found.
    pub before: Option<Segment>,
    pub suspected: bool,
}

impl History {
    pub fn new(name: Name) -> Self {
        Self { name, ..Self::default() }
    }

    /// The time of the last step.
    pub fn since(&self) -> Option<f64> {
        self.since
    }

    /// Fits the rows since the last change, after looking for a later one.
    pub fn current(
        &mut self,
        frame: &Frame,
        resource: &ResourceHistory,
        classes: &[Name],
    ) -> Option<Current> {
        let start = frame.rows.first()?.time;
        self.steps.retain(|&time| time >= start);
        self.changes.retain(|change| change.noticed >= start);
        if self.since.is_some_and(|since| since < start) {
            (self.since, self.before, self.background_before) = (None, Vec::new(), None);
        }
        if self.recent.as_ref().is_some_and(|recent| recent.time < start) {
            self.settled = self.recent.take();
        }
        self.until(frame.rows.len(), frame, resource, classes, &mut MOST_SPLITS.clone())
    }

    fn until(
        &mut self,
        end: usize,
        frame: &Frame,
        resource: &ResourceHistory,
        classes: &[Name],
        splits: &mut usize,
    ) -> Option<Current> {
        let mut before = None;
        loop {
            let matched = |stored: &Option<StoredPosterior>| stored.as_ref()?.matched(classes);
            let carryovers = Carryovers { settled: matched(&self.settled), recent: matched(&self.recent) };
            let start = self.since.map_or(0, |since| frame.after(since)).min(end);
            let segment = Segment::fit(frame, resource, Measure::Work, start..end, &carryovers)?;
            let mut verdict = if *splits > 0 { change_point::find(&segment) } else { Verdict::Steady };
            if matches!(verdict, Verdict::Steady) && *splits > 0 && end - start > 2 * MOST_BLOCKS {
                let latest = Segment::fit(
                    frame,
                    resource,
                    Measure::Work,
                    end - LATEST_ROWS..end,
                    &Carryovers::default(),
                );
                verdict = latest.map_or(Verdict::Steady, |latest| change_point::find(&latest));
            }
            let Verdict::Changed(change) = verdict else {
                return Some(Current { segment, before, suspected: matches!(verdict, Verdict::Suspected) });
            };
            *splits -= 1;
            let earlier = self.until(change.rows.start, frame, resource, classes, splits)?.segment;
            self.start_over(frame.rows[change.rows.end - 1].time, &change.directions, &earlier, classes);
            before = Some(earlier);
        }
    }

    /// Starts over after a release, from the costs before it and what it is known to have added to them.
    pub fn adopt(
        &mut self,
        step: &Step,
        frame: &Frame,
        resource: &ResourceHistory,
        classes: &[Name],
    ) -> Option<()> {
        let known = step.resources.iter().find(|known| known.name == self.name)?;
        if (known.capacity.low..known.capacity.high).contains(&1.0) || self.since >= Some(step.reach.end) {
            return None;
        }
        let last_step = self.steps.iter().rfind(|&&time| time < step.reach.start);
        let rows = last_step.map_or(0, |&time| frame.after(time))..frame.after(step.from);
        let mut earlier = Segment::fit(frame, resource, Measure::Work, rows, &Carryovers::default())?;
        let regression = &mut earlier.regression;
        // Where no class is named, all may have changed in proportion.
        let of_all = if known.changed.is_empty() {
            known.capacity.value.recip() - 1.0
        } else {
            known.capacity.deviation()
        };
        let mut directions = vec![Vec::from_iter(
            regression.values[..classes.len()].iter().map(|demand| of_all * demand).chain([0.0]),
        )];
        for (place, name) in classes.iter().enumerate() {
            let Some(class) = known.classes.iter().find(|class| class.name == *name) else { continue };
            let added = class.before.value * (class.ratio.value - 1.0);
            regression.unconstrained.mean[place] += added;
            regression.values[place] = (regression.values[place] + added).max(0.0);
            let doubt = class.before.value * class.ratio.deviation();
            directions
                .push((0..=classes.len()).map(|other| if other == place { doubt } else { 0.0 }).collect());
        }
        self.steps.retain(|time| !step.reach.contains(time));
        self.start_over(step.to, &directions, &earlier, classes);
        Some(())
    }

    /// Keeps of the rows before a change only what the change leaves true.
    fn start_over(&mut self, time: f64, directions: &[Vec<f64>], earlier: &Segment, classes: &[Name]) {
        let mut posterior = earlier.regression.unconstrained.first(classes.len() + 1);
        directions.iter().for_each(|direction| posterior.widen_together(direction));
        let mut stored = StoredPosterior::new(
            time,
            classes,
            &posterior,
            &earlier.regression.values,
            earlier.regression.noise,
        );
        stored.superseded = true;
        (self.since, self.settled, self.recent) = (Some(time), Some(stored), None);
        (self.before, self.background_before) = (Vec::new(), None);
        self.steps.push(time);
    }

    pub fn set_before(&mut self, classes: &[Name], demands: &[Estimate], background: f64) {
        self.before = classes.iter().cloned().zip(demands.iter().copied()).collect();
        self.background_before = Some(background);
    }

    pub fn withdraw_changes(&mut self) {
        self.changes.clear();
        self.before.clear();
    }

    /// Keeps a fit as the carryover of later ones, once a window.
    pub fn remember(
        &mut self,
        time: f64,
        classes: &[Name],
        segment: &Segment,
        posterior: &Gaussian,
        values: &[f64],
    ) {
        let informed = segment.blocks.len() >= INFORMATIVE_BLOCKS
            || segment.carryover.as_ref().is_some_and(|stored| !stored.superseded);
        if self.recent.is_none() && informed && !segment.saturated {
            let noise = segment.regression.noise.or(self.settled.as_ref().and_then(|stored| stored.noise));
            self.recent = Some(StoredPosterior::new(
                time,
                classes,
                &posterior.first(classes.len() + 1),
                &values[..=classes.len()],
                noise,
            ));
        }
    }

    /// Lists the classes whose demands now differ plainly from those before the last change.
    ///
    /// The data may show that the work has changed long before they show whose it is, so every fit asks again.
    pub fn compare(
        &mut self,
        now: f64,
        classes: &[Name],
        demands: &[Estimate],
        drift: f64,
        blocks: &[Block],
    ) {
        let Some(time) = self.since else { return };
        let capacity = Block::mean(blocks, Block::capacity);
        for (class, (name, new)) in classes.iter().zip(demands).enumerate() {
            let Some((_, old)) = self.before.iter().find(|(before, _)| before == name) else { continue };
            let factor = (new.value / old.value).max(old.value / new.value);
            let listed = self.changes.iter().position(|change| change.time == time && change.class == *name);
            if let Some(listed) = listed {
                self.changes[listed].new = new.value;
                if factor < REPORTED.sqrt() {
                    self.changes.remove(listed);
                }
                continue;
            }
            let difference = (new.value - old.value).abs();
            let errors =
                if self.changes.iter().any(|change| change.time == time) { PLAIN.1 } else { PLAIN.0 };
            let plain = Block::requests(blocks, class) >= change_point::LEAST_REQUESTS
                && difference > errors * old.deviation().hypot(new.deviation()).hypot(drift * old.value);
            if plain
                && factor >= REPORTED
                && difference * Block::mean(blocks, |block| block.rates[class]) > LEAST_SHARE * capacity
            {
                let (class, resource) = (name.clone(), self.name.clone());
                self.changes.push(DemandChange {
                    time,
                    noticed: now,
                    class,
                    resource,
                    old: old.value,
                    new: new.value,
                });
            }
        }
    }
}
