//! Each class's demand at each resource, from utilizations, rates and response times.
//!
//! [`track`] finds the rows since the last change, [`regression`] fits the utilization law to them, and
//! [`response`] adds what the response times say.

mod adequacy;
mod belief;
mod change;
mod noise;
mod past;
mod prior;
mod regression;
mod response;
mod saturation;
mod segment;
mod timing;
mod track;

use std::sync::Arc;

pub use adequacy::Adequacy;
use belief::Belief;
use response::{Account, Combined};
pub use saturation::BUSY;
use segment::{Pasts, Segment};
use timing::{Measured, Timing};
pub use track::Track;

use super::calibration::Uncertainty;
use super::frame::{Block, Frame, Measure};
use super::{Estimate, queue, stats};
use crate::queueing::Discipline;
use crate::window::{Name, ResourceHistory, Window};

/// The relative error that no amount of data removes: clocks, ticks, and the model's own form.
const LEAST_ERROR: f64 = 0.005;
/// The wander assumed of a resource of which nothing is known, and the least assumed of any.
const UNKNOWN_WANDER: f64 = 0.05;
const LEAST_WANDER: f64 = 0.01;
/// Wander that is over in less time than this builds no lasting queue.
const WANDER_SECONDS: f64 = 20.0;

/// The demands at one resource.
#[derive(Debug, Clone)]
pub struct Demands {
    pub resource: Name,
    pub each: Vec<Estimate>,
    /// The values of `each`.
    pub values: Vec<f64>,
    /// Busy servers a replica that are not serving requests.
    pub background: f64,
    pub discipline: Discipline,
    pub visits: Option<Vec<f64>>,
    pub wander: f64,
    pub evidence: String,
    pub uncertainty: Arc<Uncertainty>,
    pub adequacy: Adequacy,
    /// The squared coefficient of variation of service that the noise in the work leaves room for.
    pub scv_limit: Option<f64>,
    /// The variance of one second's work around the fit, in busy servers squared.
    pub scatter: f64,
    /// Rows in a block of the regression.
    pub block_rows: usize,
    /// The first row of the frame since the last change.
    pub first_row: usize,
    /// Whether a change may be under way.
    pub suspected: bool,
    /// Groups of classes, by place, that the data cannot tell apart.
    pub inseparable: Vec<Vec<usize>>,
}

/// Fits every resource that has enough data, and updates `tracks` to match.
pub fn fit(window: &Window, frame: &Frame, classes: &[Name], tracks: &mut Vec<Track>) -> Vec<Demands> {
    let now = frame.rows.last().map_or(0.0, |row| row.time);
    let mut known = std::mem::take(tracks);
    let mut fits = Vec::new();
    for resource in window.resources() {
        let place = known.iter().position(|track| track.name == *resource.name());
        let mut track =
            place.map_or_else(|| Track::new(resource.name().clone()), |place| known.swap_remove(place));
        fits.push(track.current(frame, resource, classes));
        tracks.push(track);
    }
    let residences: Vec<Vec<Measured>> =
        fits.iter().map(|fit| fit.as_ref().map(|fit| residence(&fit.segment)).unwrap_or_default()).collect();

    let mut all = Vec::new();
    for (place, ((resource, track), current)) in window.resources().iter().zip(tracks).zip(fits).enumerate() {
        let Some(current) = current else { continue };
        let elsewhere = time_elsewhere(&residences, place, classes.len());
        if let Some(before) = &current.before {
            let belief = with_response_times(before, &elsewhere).0.belief;
            track.set_before(classes, &estimates(&belief), belief.mean[classes.len()]);
        }
        let segment = &current.segment;
        let (combined, timing) = with_response_times(segment, &elsewhere);
        let mut belief = combined.belief.clone();
        belief.mean.iter_mut().for_each(|value| *value = value.max(0.0));
        track.remember(now, classes, segment, &combined.unconstrained, &belief.mean);
        let spikes = allow_for_the_unmodelled(&mut belief, segment);
        if !belief.mean.iter().chain(&belief.covariance).all(|value| value.is_finite()) {
            continue;
        }
        let each = estimates(&belief);
        let wander = wander(segment);
        track.compare(now, classes, &each, wander, &segment.blocks);
        track.discipline =
            timing.map_or(track.discipline, |timing| discipline(&timing, &combined, track.discipline));

        let exposures = &segment.regression.exposures;
        let noise = segment.regression.noise.filter(|_| !exposures.is_empty());
        let scatter = noise
            .and_then(|noise| stats::mean(exposures.iter().map(|block| noise.quick(block) * block.duration)));
        all.push(Demands {
            resource: resource.name().clone(),
            values: belief.mean[..classes.len()].to_vec(),
            background: belief.mean[classes.len()] + spikes,
            discipline: track.discipline,
            visits: visits(frame, resource),
            wander,
            evidence: evidence(segment, &combined),
            uncertainty: Arc::new(uncertainty(&belief, segment)),
            adequacy: Adequacy::of(segment, &each),
            scv_limit: noise.map(|noise| noise.scv(exposures)),
            scatter: scatter.unwrap_or(0.0),
            block_rows: segment.blocks.iter().map(|block| block.rows.len()).max().unwrap_or(1),
            first_row: track.since().map_or(0, |since| frame.after(since)),
            suspected: current.suspected,
            inseparable: inseparable(&belief, &segment.blocks),
            each,
        });
    }
    all
}

fn with_response_times(segment: &Segment, elsewhere: &[Measured]) -> (Combined, Option<Timing>) {
    let regression = &segment.regression;
    let timing = Timing::of(&segment.kept().collect::<Vec<_>>(), &regression.values, elsewhere);
    (
        response::combine(&regression.unconstrained, &regression.values, &segment.priors, timing.as_ref()),
        timing,
    )
}

fn estimates(belief: &Belief) -> Vec<Estimate> {
    (0..belief.len() - 1)
        .map(|class| Estimate::around(belief.mean[class], belief.variance(class).sqrt()))
        .collect()
}

/// Each class's time at a resource, roughly, by the regression alone.
fn residence(segment: &Segment) -> Vec<Measured> {
    let mut belief = segment.regression.unconstrained.clone();
    belief.constrain(&segment.priors.all());
    let stretch =
        Block::mean(&segment.blocks, |block| queue::stretch(block.servers, block.utilization().min(0.85)));
    let rates: Vec<f64> =
        (0..belief.len() - 1).map(|class| Block::mean(&segment.blocks, |block| block.rates[class])).collect();
    // Whether the resource is shared or first-come is not known yet.
    let typical = queue::typical_demand(&rates, &belief.mean);
    let of_class = |demand: Estimate| Measured {
        value: demand.value * stretch,
        error: (demand.deviation() * stretch).hypot(0.3 * (stretch - 1.0) * demand.value.max(typical)),
    };
    estimates(&belief).into_iter().map(of_class).collect()
}

fn time_elsewhere(residences: &[Vec<Measured>], here: usize, classes: usize) -> Vec<Measured> {
    let mut sums = vec![Measured::default(); classes];
    for (_, times) in residences.iter().enumerate().filter(|&(place, _)| place != here) {
        for (sum, time) in sums.iter_mut().zip(times) {
            *sum = Measured { value: sum.value + time.value, error: sum.error.hypot(time.error) };
        }
    }
    sums
}

/// Widens the belief by the errors that the fit does not see. Returns the mean work a replica of the
/// spikes that it left out, if they recur: they take capacity like any other background.
fn allow_for_the_unmodelled(belief: &mut Belief, segment: &Segment) -> f64 {
    let background = belief.len() - 1;
    let together = if segment.saturated { 0.15 } else { LEAST_ERROR };
    belief.widen_together(&belief.mean.iter().map(|value| together * value).collect::<Vec<_>>());
    for class in 0..background {
        // A handful of requests may all be cheap or all be costly, however well each was measured.
        let requests = Block::requests(&segment.blocks, class);
        let of_a_handful =
            if requests > 0.0 { ((requests + 4.0).recip() - 0.01).max(0.0).sqrt() } else { 0.0 };
        belief.widen(class, LEAST_ERROR.max(of_a_handful) * belief.mean[class]);
    }

    let regression = &segment.regression;
    let spikes = regression.kept.windows(2).filter(|pair| pair[0] && !pair[1]).count();
    let left_out = (regression.residuals.iter().zip(&regression.kept).zip(&segment.blocks)).map(
        |((&residual, &kept), block)| (if kept { 0.0 } else { residual / block.replicas }, block.duration),
    );
    stats::weighted_mean(left_out).filter(|_| spikes >= 3).unwrap_or(0.0).max(0.0)
}

/// Wander that is quicker than a block looks like independent noise, of which service explains only so much.
fn wander(segment: &Segment) -> f64 {
    let regression = &segment.regression;
    let Some(noise) = regression.noise else { return UNKNOWN_WANDER };
    let quick = |block: &noise::Exposure| {
        let excess =
            (noise.independent(block) - 2.0 * block.service).max(0.0) * (block.duration / 60.0).min(1.0);
        (excess / block.work.powi(2).max(1e-300), block.work.powi(2))
    };
    (noise.wander_over(WANDER_SECONDS)
        + stats::weighted_mean(regression.exposures.iter().map(quick)).unwrap_or(0.0))
    .sqrt()
    .hypot(LEAST_WANDER)
    .min(1.0)
}

fn uncertainty(belief: &Belief, segment: &Segment) -> Uncertainty {
    let deviations: Vec<f64> =
        (0..belief.len()).map(|unknown| belief.variance(unknown).sqrt().max(1e-150)).collect();
    let row = |row: usize| {
        belief
            .row(row)
            .iter()
            .zip(&deviations)
            .map(|(entry, other)| entry / (deviations[row] * other))
            .collect::<Vec<_>>()
    };
    Uncertainty {
        correlation: (0..belief.len()).flat_map(row).collect(),
        background: deviations[belief.len() - 1],
        observed_up_to: stats::quantile(segment.kept().map(Block::utilization), 0.9).unwrap_or(BUSY),
    }
}

/// In one line, all classes' response times rise alike with load. On a shared server each rises in
/// proportion to its demand. Where neither shows, the last verdict stands.
fn discipline(timing: &Timing, combined: &Combined, last: Discipline) -> Discipline {
    let rises = || {
        timing
            .classes
            .iter()
            .zip(&combined.belief.mean)
            .filter_map(|(class, &demand)| Some((class.as_ref()?.rise?, demand)))
    };
    let largest = rises().map(|(rise, _)| rise.value - rise.error).fold(0.0, f64::max);
    let misfit = |size: fn(f64) -> f64| {
        let weight = |rise: Measured| {
            (rise.error.powi(2) + (0.15 * rise.value).powi(2) + (0.02 * largest).powi(2)).recip()
        };
        let scaled =
            rises().map(|(rise, demand)| (rise.value / size(demand), weight(rise) * size(demand).powi(2)));
        let factor = stats::weighted_mean(scaled).unwrap_or(0.0);
        rises()
            .map(|(rise, demand)| (weight(rise) * (rise.value - factor * size(demand)).powi(2)).min(25.0))
            .sum::<f64>()
    };
    let for_one_line = misfit(|demand| demand.max(1e-9)) - misfit(|_| 1.0);
    match combined.account {
        _ if largest > 0.0 && for_one_line.abs() > 9.0 => {
            [Discipline::Ps, Discipline::Fcfs][usize::from(for_one_line > 0.0)]
        }
        _ if combined.queued > 0.9 => Discipline::Fcfs,
        Some(Account::Shared | Account::Proportional) if combined.queued < 0.05 && combined.agreeing > 1 => {
            Discipline::Ps
        }
        _ => last,
    }
}

/// The forced flow law: operations = Σ rate × visits, fitted like the work.
fn visits(frame: &Frame, resource: &ResourceHistory) -> Option<Vec<f64>> {
    frame.rows.iter().rev().take(64).find_map(|row| resource.operations(row.number))?;
    let segment = Segment::fit(frame, resource, Measure::Operations, 0..frame.rows.len(), &Pasts::default())?;
    Some(segment.regression.values[..frame.classes].to_vec())
}

fn evidence(segment: &Segment, combined: &Combined) -> String {
    let classes = segment.priors.each.len() - 1;
    let rows: usize = segment.kept().map(|block| block.rows.len()).sum();
    let mut parts = Vec::new();
    if rows > 0 {
        let method = if classes == 1 { "the utilization law" } else { "regression of utilization on rates" };
        parts.push(format!(
            "{method} over {rows} {}samples",
            if segment.saturated { "saturated " } else { "" }
        ));
    }
    let whose = if combined.agreeing == classes {
        String::new()
    } else {
        format!(" of {} of the {classes} classes", combined.agreeing)
    };
    parts.extend(combined.account.map(|account| match account {
        Account::Shared | Account::Proportional | Account::Queued => format!("the response times{whose}"),
        Account::Rising => format!("the rise with load of the response times{whose}"),
        Account::Limit => "response times as upper limits only".into(),
    }));
    parts.extend(segment.regression.used_past.then(|| "earlier samples".into()));
    let left_out = segment
        .regression
        .kept
        .iter()
        .zip(&segment.blocks)
        .filter(|(kept, _)| !**kept)
        .map(|(_, block)| block.rows.len());
    match left_out.sum::<usize>() {
        0 => parts.join(", and "),
        1 => format!("{}; 1 outlier left out", parts.join(", and ")),
        left_out => format!("{}; {left_out} outliers left out", parts.join(", and ")),
    }
}

/// Groups of classes with vague demands whose errors offset each other.
fn inseparable(belief: &Belief, blocks: &[Block]) -> Vec<Vec<usize>> {
    let rates: Vec<f64> =
        (0..belief.len() - 1).map(|class| Block::mean(blocks, |block| block.rates[class])).collect();
    let work = stats::dot(&rates, &belief.mean);
    let deviation = |class: usize| belief.variance(class).sqrt();
    let is_vague = |&class: &usize| {
        deviation(class) > 0.3 * belief.mean[class] && deviation(class) * rates[class] > 0.02 * work
    };
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for class in (0..rates.len()).filter(is_vague) {
        let offsets = |&other: &usize| belief.row(class)[other] < -0.1 * deviation(class) * deviation(other);
        let joined = groups.extract_if(.., |group| group.iter().any(offsets)).flatten();
        let mut group: Vec<usize> = joined.chain([class]).collect();
        group.sort_unstable();
        groups.push(group);
    }
    groups.retain(|group| {
        let terms: Vec<(usize, f64)> = group.iter().map(|&class| (class, rates[class])).collect();
        belief.of_sum(&terms).variance
            < 0.6 * group.iter().map(|&class| (deviation(class) * rates[class]).powi(2)).sum::<f64>()
    });
    groups
}
