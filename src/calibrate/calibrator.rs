//! Keeps one system's calibration up to date at a small cost per assessment.
//!
//! Rates and capacities are read every time, and the window is fitted again only when the [`Schedule`] says so.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::arrivals::ArrivalFit;
use super::calibration::Calibration;
use super::ceiling::Ceiling;
use super::counts::{self, Participation};
use super::data::{Block, Folding, Frame};
use super::demand::{self, History};
use super::fit::Fit;
use super::latency::{Period, ScrapeLog, Shape};
use super::limits::{self, UNSEEN, UnseenLimit};
use super::recent::{self, LATEST_ROWS, RECENT_ROWS};
use super::releases::{Releases, Step, Tracker};
use super::schedule::{Schedule, contradicts};
use super::settings::{Learning, Settings};
use super::tiers::{TierTracker, Tiers};
use super::trust::{Confirmations, Diagnostics, Review, SCORED_ROWS, Scores, TrustState};
use crate::stats;
use crate::window::{Sample, Window};

/// Samples with both requests and a utilization before the first estimates.
const NEEDED: usize = 24;
/// Rows kept however short the window is set.
const LEAST_ROWS: usize = 40;
/// The most rows that one assessment scores, and the part of a file that is held out to score it: one in this many.
const MOST_SCORED: u64 = 4 * RECENT_ROWS as u64;
const HELD_OUT: usize = 4;
/// A fit with more classes than this would take too long to be of use.
const MOST_CLASSES: usize = 200;

/// What replaying the window cannot rebuild. It is stored, so a field added to it needs a default.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    #[serde(rename = "tracks")]
    histories: Vec<History>,
    shapes: Vec<Shape>,
    arrivals: Option<ArrivalFit>,
    participation: Participation,
    unseen: Option<UnseenLimit>,
    ceiling: Option<Ceiling>,
    scores: Scores,
    #[serde(rename = "standing")]
    trust: TrustState,
    confirmations: Confirmations,
    releases: Releases,
}

#[derive(Debug, Clone)]
pub struct Calibrator {
    settings: Settings,
    window: Window,
    tiers: TierTracker,
    memory: Memory,
    scrapes: ScrapeLog,
    fit: Option<Fit>,
    schedule: Schedule,
    review: Review,
    releases: Tracker,
    /// A release's step that the next fit starts from.
    step: Option<Step>,
}

impl Calibrator {
    #[cfg(any(test, feature = "internals"))]
    pub fn new(settings: Settings) -> Self {
        Self::restore(settings, Memory::default())
    }

    /// Carries on from [`Self::memory`], once the stored samples have been observed again.
    pub fn restore(settings: Settings, memory: Memory) -> Self {
        let mut calibrator = Self {
            releases: Tracker::new(settings.interval, settings.window, memory.releases.clone()),
            step: None,
            window: Window::new(settings.window, LEAST_ROWS),
            settings,
            tiers: TierTracker::default(),
            memory,
            scrapes: ScrapeLog::default(),
            fit: None,
            schedule: Schedule::default(),
            review: Review::default(),
        };
        calibrator.pin();
        calibrator
    }

    pub fn reconfigure(&mut self, settings: Settings) {
        if settings != self.settings {
            self.window.set_span(settings.window);
            self.releases.reconfigure(settings.interval, settings.window);
            self.settings = settings;
            self.schedule.due = 0;
            self.pin();
        }
    }

    pub fn memory(&self) -> Memory {
        Memory { releases: self.releases.releases().clone(), ..self.memory.clone() }
    }

    pub fn window(&self) -> &Window {
        &self.window
    }

    /// Takes in a sample. One that is no newer than the latest is ignored.
    pub fn observe(&mut self, sample: &Sample) {
        self.releases.observe(sample);
        if let Some(row) = self.window.push(sample) {
            self.scrapes.observe(row.number, sample);
            self.tiers.observe(sample);
            // While nothing at all is measured, the tiers are kept for the alerts that go on.
            if !self.window.resources().is_empty() {
                self.tiers.retain(|name| self.window.resource(name).is_some());
            }
        }
    }

    /// As last measured. They are known before there is a calibration.
    pub fn tiers(&self) -> Tiers {
        self.tiers.tiers(&self.settings.shared, None)
    }

    /// As of the last calibration, whether or not that gave a model.
    pub fn ceiling(&self) -> Option<&Ceiling> {
        self.memory.ceiling.as_ref()
    }

    /// The calibration as of the latest sample, fitted again only if that is due.
    pub fn calibrate(&mut self) -> Result<Arc<Calibration>, Learning> {
        self.memory.ceiling = Ceiling::of(&self.window, self.memory.ceiling.take());
        let row = self.window.latest().map_or(0, |row| row.number);
        self.follow_releases();
        if let Some(fit) = &self.fit {
            let unscored = (row - self.schedule.fitted).min(MOST_SCORED) as usize;
            let frame = Frame::of(&self.window, &fit.folding, RECENT_ROWS.max(unscored));
            score(&mut self.memory.scores, &self.window, &frame, fit);
            let may_hurry = row >= self.schedule.fitted + self.schedule.patience;
            let has_new_resource = self.window.resources().len() != self.memory.histories.len();
            let contradicted = may_hurry && (has_new_resource || contradicts(&self.window, &frame, fit));
            if row < self.schedule.due
                && !contradicted
                && let Some(calibration) = self.assemble(&frame, &self.memory.scores)
            {
                return Ok(calibration);
            }
            self.schedule.hurried |= contradicted;
        }
        self.refit(false)
    }

    /// The calibration with everything fitted now. Where no prediction has been scored yet, the errors
    /// are those of a fit to the first three quarters of the window on the last quarter.
    pub fn calibrate_fully(&mut self) -> Result<Arc<Calibration>, Learning> {
        self.memory.ceiling = Ceiling::of(&self.window, self.memory.ceiling.take());
        self.schedule.bursts_due = 0;
        self.follow_releases();
        self.refit(true)
    }

    fn follow_releases(&mut self) {
        self.releases.update();
        if let Some(step) = self.releases.take_step() {
            (self.step, self.schedule.due) = (Some(step), 0);
        }
    }

    fn pin(&mut self) {
        let named = self.memory.shapes.iter().map(|shape| &shape.class);
        self.window.pin(self.settings.keep.iter().chain(named).cloned().collect());
    }

    fn refit(&mut self, fully: bool) -> Result<Arc<Calibration>, Learning> {
        self.fit = None;
        let samples = self.readiness()?;
        let learning = |reason: &str| Learning { samples, needed: NEEDED, reason: reason.into() };
        let known: Vec<_> = self.memory.shapes.iter().map(|shape| shape.class.clone()).collect();
        let folding = Folding::choose(
            &self.window,
            self.settings.max_classes.min(MOST_CLASSES),
            &self.settings.keep,
            &known,
        );
        let Some(latest) = self.window.latest().filter(|_| folding.len() > 0) else {
            return Err(learning("no request has been seen yet"));
        };
        let frame = Frame::of(&self.window, &folding, usize::MAX);
        let rows = frame.rows.len();
        let replicas = self.tiers().replicas().unwrap_or(1) as f64;
        let Self { window, memory, schedule, scrapes, step, .. } = self;
        let step = step.take();
        let last_step = |histories: &[History]| {
            histories.iter().filter_map(History::since).fold(f64::NEG_INFINITY, f64::max)
        };
        let step_before = last_step(&memory.histories);
        if let Some(step) = step {
            for history in &mut memory.histories {
                window
                    .resource(&history.name)
                    .and_then(|own| history.adopt(&step, &frame, own, &folding.names));
            }
        }
        let mut demands = demand::fit(window, &frame, &folding.names, &mut memory.histories);
        let fewest_slots =
            limits::complete(window, &frame, &folding.names, replicas, &mut demands, &mut memory.unseen);
        if latest.number >= schedule.bursts_due {
            let (arrivals, participation) =
                counts::fit(window, &frame, &folding.names, &demands, memory.arrivals.as_ref()).unzip();
            (memory.arrivals, memory.participation) = (arrivals, participation.unwrap_or_default());
            schedule.after_bursts(latest.number, rows);
        }
        let burst = memory.arrivals.as_ref().map_or(1.0, |fit| {
            fit.mmpp.rates().last().map_or(1.0, |top| top / fit.mmpp.mean_rate()).max(1.0)
        });

        let (mut fit, periods) =
            Fit::new(window, &frame, folding, demands, &memory.shapes, burst > 1.0, (fewest_slots, replicas))
                .ok_or_else(|| {
                    learning(
                        "the rates and utilizations are too extreme to be measurements; check their units",
                    )
                })?;
        scrapes.lengthen_slice(
            window,
            &mut fit.demands,
            &Block::mean_rates(&periods, frame.classes),
            &fit.shapes,
        );
        memory.shapes.clone_from(&fit.shapes);
        if last_step(&memory.histories) > step_before {
            memory.scores.restart();
            schedule.patience = 0;
        }
        memory.scores.through.get_or_insert(latest.time);
        let diagnostics = Diagnostics {
            now: latest.time,
            interval: stats::median(frame.rows.iter().rev().take(RECENT_ROWS).map(|row| row.duration))
                .unwrap_or(self.settings.interval),
            fits: &fit.demands,
            histories: &memory.histories,
            scores: &memory.scores,
            periods: &periods,
            latest: &Period::split(
                window,
                &frame,
                &fit.demands,
                rows.saturating_sub(2 * LATEST_ROWS)..rows,
                1,
            ),
            burst,
        };
        if memory.trust.judge(&diagnostics, fully) {
            memory.histories.iter_mut().for_each(History::withdraw_changes);
        }
        self.review = memory.confirmations.review(&self.settings.guesses, window, &frame, &fit.demands);
        schedule.after_fit(latest.number, rows, &fit, &memory.trust);

        let held_out = (fully && memory.scores.utilization_error().is_none())
            .then(|| held_out_scores(window, frame, &fit));
        let recent = Frame::of(window, &fit.folding, RECENT_ROWS);
        self.fit = Some(fit);
        self.pin();
        self.assemble(&recent, held_out.as_ref().unwrap_or(&self.memory.scores))
            .ok_or_else(|| learning("the requests have not been readable lately"))
    }

    /// The number of usable samples, if there are enough.
    fn readiness(&self) -> Result<usize, Learning> {
        let rows = || self.window.rows().iter().rev();
        let is_measured = |number: u64| {
            self.window.resources().iter().any(|resource| resource.utilization(number).is_some())
        };
        let samples = rows().filter(|row| row.has_requests && is_measured(row.number)).take(NEEDED).count();
        let reason = match samples {
            NEEDED.. => return Ok(samples),
            1.. if !self.memory.shapes.is_empty() => return Ok(samples),
            0 if rows().any(|row| row.has_requests) && self.window.resources().is_empty() => {
                "no resource's utilization has been read yet"
            }
            0 if !self.window.resources().is_empty() && !rows().any(|row| row.has_requests) => {
                "the requests have not been read yet"
            }
            _ => "collecting the first samples",
        };
        Err(Learning { samples, needed: NEEDED, reason: reason.into() })
    }

    /// `None` if a fitted resource has left the window, or no recent row has requests.
    fn assemble(&self, frame: &Frame, scores: &Scores) -> Option<Arc<Calibration>> {
        let (fit, memory) = (self.fit.as_ref()?, &self.memory);
        frame.complete.contains(&true).then_some(())?;
        let rows = frame.rows.len();
        let latest = Period::split(
            &self.window,
            frame,
            &fit.demands,
            rows.saturating_sub(LATEST_ROWS)..rows,
            LATEST_ROWS,
        );
        let classes = recent::classes(&self.window, frame, fit, latest.last(), &memory.participation.steady);
        let mut inseparable: Vec<Vec<_>> = Vec::new();
        for group in fit.demands.iter().flat_map(|fit| &fit.inseparable) {
            let names = group.iter().map(|&class| fit.folding.names[class].clone()).collect();
            if !inseparable.contains(&names) {
                inseparable.push(names);
            }
        }
        let mut changes: Vec<_> =
            memory.histories.iter().flat_map(|history| history.changes.iter().cloned()).collect();
        changes.retain(|change| !self.releases.explains(change.time));
        changes.sort_by(|a, b| a.time.total_cmp(&b.time));
        let poisson =
            || ArrivalFit::poisson(classes.iter().map(|class| class.rate).sum(), self.settings.interval);
        let resources =
            fit.demands.iter().map(|each| recent::resource(&self.window, frame, each, fit.proof.peak_rate));
        let mut resources: Vec<_> = resources.collect::<Option<_>>()?;
        let tiers = self.tiers();
        limits::nest(&mut resources, &classes, &tiers);
        for resource in resources.iter_mut().filter(|resource| &*resource.name == UNSEEN) {
            resource.slots_range = memory.unseen.as_ref().map(|limit| limit.slots_range);
        }
        Some(Arc::new(Calibration {
            resources,
            tiers,
            proof: fit.proof.clone(),
            ceiling: memory.ceiling.clone(),
            bursty_share: memory.participation.share,
            arrivals: memory.arrivals.clone().unwrap_or_else(poisson),
            classes,
            inseparable,
            changes,
            releases: self.releases.releases().clone(),
            trust: self.review.applied_to(memory.trust.trust(&fit.demands, scores)),
        }))
    }
}

/// Scores the whole periods that have passed since the last one scored.
fn score(scores: &mut Scores, window: &Window, frame: &Frame, fit: &Fit) {
    let first = scores.through.map_or(0, |through| frame.after(through));
    let end = first + (frame.rows.len() - first) / SCORED_ROWS * SCORED_ROWS;
    if end > first {
        for period in Period::split(window, frame, &fit.demands, first..end, SCORED_ROWS) {
            scores.add(&period, &fit.demands, &fit.shapes);
        }
        scores.through = Some(frame.rows[end - 1].time);
    }
}

/// Scores the last quarter of the rows since the last change by a fit to the rows before it.
fn held_out_scores(window: &Window, frame: Frame, fit: &Fit) -> Scores {
    let mut scores = Scores::default();
    let since_change = frame.rows.len() - fit.demands.iter().map(|fit| fit.first_row).max().unwrap_or(0);
    if since_change >= 2 * NEEDED {
        let mut earlier = frame.clone();
        earlier.truncate(frame.rows.len() - since_change / HELD_OUT);
        let mut demands = demand::fit(window, &earlier, &fit.folding.names, &mut Vec::new());
        limits::complete(window, &earlier, &fit.folding.names, fit.proof.replicas, &mut demands, &mut None);
        if let Some((earlier_fit, _)) =
            Fit::new(window, &earlier, fit.folding.clone(), demands, &[], false, (0.0, fit.proof.replicas))
        {
            scores.through = earlier.rows.last().map(|row| row.time);
            score(&mut scores, window, &frame, &earlier_fit);
        }
    }
    scores
}
