//! Runs the estimators for every resource, and gathers their results.

use std::sync::Arc;

use super::discipline::{discipline, time_slice};
use super::feedback;
use super::goodness_of_fit::GoodnessOfFit;
use super::history::{History, INFORMATIVE_BLOCKS};
use super::hypotheses::{self, Average, Hypothesis};
use super::response_times::{Measured, ResponseTimes};
use super::result::Demands;
use super::saturation::BUSY;
use super::segment::{Carryovers, Segment};
use crate::calibrate::cost::CostCurve;
use crate::calibrate::data::{Block, Frame, Measure, queue};
use crate::calibrate::estimate::{Estimate, Uncertainty};
use crate::queueing::Discipline;
use crate::stats::{self, Gaussian, Normal, TINY};
use crate::window::{Name, ResourceHistory, ResourceKind, Window};

/// The relative error that no amount of data removes: clocks, ticks, and the model's own form.
const LEAST_ERROR: f64 = 0.005;
/// The relative error of the total work where only saturation was seen, in which a process shows 85 to 100%.
const SATURATED_ERROR: f64 = 0.15;
/// A handful of requests may all be cheap or all be costly. Their mean is given the error of this many more exponential
/// ones, fading to nothing by the second number, from which the noise model sees that error itself.
const HANDFUL: (f64, f64) = (4.0, 100.0);
/// Spikes that were left out count as background once there have been this many: they take capacity like any other.
const RECURRING: usize = 3;
/// The drift assumed of a resource of which nothing is known, and the least assumed of any.
const UNKNOWN_DRIFT: f64 = 0.05;
const LEAST_DRIFT: f64 = 0.01;
/// Drift that is over in less time than this builds no lasting queue.
const DRIFT_SECONDS: f64 = 20.0;
/// The relative error of the wait at another resource, whose discipline is not known yet.
const WAIT_ERROR: f64 = 0.3;
/// Operations are fitted if one of this many latest rows has them.
const OPERATIONS_ROWS: usize = 64;
/// Classes are inseparable if each has a relative deviation over the first number, which is more than the second share of
/// the work; their errors correlate below the third; and their sum has less than the fourth share of their variances.
const VAGUE: f64 = 0.3;
const MATTERS: f64 = 0.02;
const OFFSETTING: f64 = -0.1;
const SUM_IS_KNOWN: f64 = 0.6;

/// Fits every resource whose work is measured and that has enough data, and updates `histories` to match.
pub fn fit(window: &Window, frame: &Frame, classes: &[Name], histories: &mut Vec<History>) -> Vec<Demands> {
    let now = frame.rows.last().map_or(0.0, |row| row.time);
    let mut known = std::mem::take(histories);
    let (mut fits, mut gains) = (Vec::new(), Vec::new());
    let has_users = window.classes().iter().any(|class| class.has_population());
    for resource in window.resources() {
        let place = known.iter().position(|history| history.name == *resource.name());
        let mut history =
            place.map_or_else(|| History::new(resource.name().clone()), |place| known.swap_remove(place));
        let is_measured = resource.kind() != ResourceKind::RequestPool;
        let mut current = is_measured.then(|| history.current(frame, resource, classes)).flatten();
        let correct = |segment: &mut Segment| {
            feedback::correct(&mut segment.regression, &mut segment.priors, &segment.blocks, has_users)
        };
        let segments =
            current.iter_mut().flat_map(|current| current.before.iter_mut().chain([&mut current.segment]));
        gains.push(segments.map(correct).last().flatten());
        fits.push(current);
        histories.push(history);
    }
    let residences: Vec<Vec<Measured>> = fits
        .iter()
        .map(|fit| {
            fit.as_ref()
                .filter(|fit| !fit.segment.sampled)
                .map(|fit| residence(&fit.segment))
                .unwrap_or_default()
        })
        .collect();

    let mut all = Vec::new();
    for (place, ((resource, history), current)) in
        window.resources().iter().zip(histories).zip(fits).enumerate()
    {
        let Some(current) = current else { continue };
        // A pool is around the other resources, and not in series with them.
        let in_series = if resource.kind().is_pool() { &[] } else { &residences[..] };
        let elsewhere = time_elsewhere(in_series, place, classes.len());
        if let Some(before) =
            current.before.as_ref().filter(|before| before.blocks.len() >= INFORMATIVE_BLOCKS)
        {
            let posterior = with_response_times(before, &elsewhere, gains[place]).0.posterior;
            history.set_before(classes, &estimates(&posterior, classes.len()), posterior.mean[classes.len()]);
        }
        let segment = &current.segment;
        let (average, times) = with_response_times(segment, &elsewhere, gains[place]);
        let mut posterior = average.posterior.clone();
        posterior.mean[..=classes.len()].iter_mut().for_each(|value| *value = value.max(0.0));
        history.remember(now, classes, segment, &average.unconstrained, &posterior.mean);
        add_unmodelled_errors(&mut posterior, segment);
        if !posterior.mean.iter().chain(&posterior.covariance).all(|value| value.is_finite()) {
            continue;
        }
        let (each, noise) = (estimates(&posterior, classes.len()), segment.regression.noise);
        let drift = noise.map_or(UNKNOWN_DRIFT, |noise| {
            noise.drift_over(DRIFT_SECONDS).sqrt().hypot(LEAST_DRIFT).min(1.0)
        });
        history.compare(now, classes, &each, drift, &segment.blocks);
        if let Some(times) = times.filter(|_| !segment.sampled) {
            history.discipline = discipline(&times, &average).unwrap_or(history.discipline);
            if let Some(slice) = time_slice(&times, &average) {
                (history.time_slice, history.is_ideal) = (slice, slice == 0.0);
            }
        }

        let exposures = &segment.regression.exposures;
        let noise = noise.filter(|_| !exposures.is_empty());
        let scatter = noise.and_then(|noise| {
            stats::mean(exposures.iter().map(|block| noise.without_drift(block) * block.duration))
        });
        all.push(Demands {
            resource: resource.name().clone(),
            values: posterior.mean[..classes.len()].to_vec(),
            background: posterior.mean[classes.len()] + recurring_spikes(segment),
            kind: resource.kind(),
            capacity: None,
            discipline: if segment.sampled { Discipline::Fcfs } else { history.discipline },
            time_slice: history.time_slice,
            is_ideal: history.is_ideal,
            cost: CostCurve::new(posterior.mean[classes.len() + 1], segment.regression.reference_load),
            visits: visits(frame, resource),
            drift,
            evidence: evidence(segment, &average, gains[place].is_some()),
            uncertainty: Arc::new(uncertainty(&posterior, segment)),
            goodness: GoodnessOfFit::of(segment, &each),
            scv_limit: noise.map(|noise| noise.scv(exposures)),
            scatter: scatter.unwrap_or(0.0),
            block_rows: segment.blocks.iter().map(|block| block.rows.len()).max().unwrap_or(1),
            first_row: history.since().map_or(0, |since| frame.after(since)),
            suspected: current.suspected,
            inseparable: inseparable(&posterior, &Block::mean_rates(&segment.blocks, classes.len())),
            each,
        });
    }
    all
}

fn with_response_times(
    segment: &Segment,
    elsewhere: &[Measured],
    gain: Option<Normal>,
) -> (Average, Option<ResponseTimes>) {
    let regression = &segment.regression;
    let mut times = ResponseTimes::of(&segment.kept().collect::<Vec<_>>(), &regression.values, elsewhere);
    // Under feedback the counts are no instrument.
    times
        .iter_mut()
        .filter(|_| gain.is_some())
        .flat_map(|times| times.classes.iter_mut().flatten())
        .for_each(|class| class.rise = None);
    (
        hypotheses::average(
            &regression.unconstrained,
            &regression.values,
            &segment.priors,
            times.as_ref(),
            gain,
        ),
        times,
    )
}

fn estimates(posterior: &Gaussian, classes: usize) -> Vec<Estimate> {
    (0..classes)
        .map(|class| Estimate::around(posterior.mean[class], posterior.variance(class).sqrt()))
        .collect()
}

/// Each class's time at a resource, roughly, by the regression alone.
fn residence(segment: &Segment) -> Vec<Measured> {
    let mut posterior = segment.regression.unconstrained.clone();
    posterior.constrain(&segment.priors.all());
    let stretch = Block::mean(&segment.blocks, |block| {
        queue::response_over_demand(
            block.usage.servers,
            block.utilization().min(BUSY),
            queue::typical_demand(&block.rates, &posterior.mean),
        )
    });
    let typical =
        queue::typical_demand(&Block::mean_rates(&segment.blocks, segment.classes()), &posterior.mean);
    let of_class = |demand: Estimate| Measured {
        value: demand.value * stretch,
        error: (demand.deviation() * stretch).hypot(WAIT_ERROR * (stretch - 1.0) * demand.value.max(typical)),
    };
    estimates(&posterior, segment.classes()).into_iter().map(of_class).collect()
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

fn add_unmodelled_errors(posterior: &mut Gaussian, segment: &Segment) {
    let together = if segment.saturated { SATURATED_ERROR } else { LEAST_ERROR };
    posterior.widen_together(&posterior.mean.iter().map(|value| together * value).collect::<Vec<_>>());
    for class in 0..segment.classes() {
        let requests = Block::requests(&segment.blocks, class);
        let of_a_handful =
            f64::from(requests > 0.0) * ((requests + HANDFUL.0).recip() - HANDFUL.1.recip()).max(0.0).sqrt();
        posterior.widen(class, LEAST_ERROR.max(of_a_handful) * posterior.mean[class]);
    }
}

/// The mean work a replica of the outliers, if they recur.
fn recurring_spikes(segment: &Segment) -> f64 {
    let regression = &segment.regression;
    let spikes = regression.kept.windows(2).filter(|pair| pair[0] && !pair[1]).count();
    let left_out = (regression.residuals.iter().zip(&regression.kept).zip(&segment.blocks)).map(
        |((&residual, &kept), block)| {
            (if kept { 0.0 } else { residual / block.usage.replicas }, block.duration)
        },
    );
    stats::weighted_mean(left_out).filter(|_| spikes >= RECURRING).unwrap_or(0.0).max(0.0)
}

fn uncertainty(posterior: &Gaussian, segment: &Segment) -> Uncertainty {
    let deviations: Vec<f64> =
        (0..posterior.len()).map(|unknown| posterior.variance(unknown).sqrt().max(TINY)).collect();
    let products = deviations.iter().flat_map(|row| deviations.iter().map(move |column| row * column));
    Uncertainty {
        correlation: posterior
            .covariance
            .iter()
            .zip(products)
            .map(|(entry, product)| entry / product)
            .collect(),
        background: deviations[segment.classes()],
        cost_slope: segment.regression.cost_slope_error.max(deviations[segment.classes() + 1]),
    }
}

/// The forced flow law: operations = Σ rate × visits, fitted like the work.
fn visits(frame: &Frame, resource: &ResourceHistory) -> Option<Vec<f64>> {
    frame.rows.iter().rev().take(OPERATIONS_ROWS).find_map(|row| resource.operations(row.number))?;
    let segment =
        Segment::fit(frame, resource, Measure::Operations, 0..frame.rows.len(), &Carryovers::default())?;
    Some(segment.regression.values[..frame.classes].to_vec())
}

fn evidence(segment: &Segment, average: &Average, is_closed: bool) -> String {
    let classes = segment.classes();
    let rows: usize = segment.kept().map(|block| block.rows.len()).sum();
    let mut parts = Vec::new();
    if rows > 0 {
        let method = if classes == 1 { "the utilization law" } else { "regression of utilization on rates" };
        parts.push(format!(
            "{method} over {rows} {}samples",
            if segment.saturated { "saturated " } else { "" }
        ));
    }
    parts.extend(is_closed.then(|| "a correction for traffic that slows down with the server".into()));
    parts.extend(average.hypothesis.map(|hypothesis| match hypothesis {
        Hypothesis::Limit => "response times as upper limits only".into(),
        _ if average.agreeing == classes => "the response times".into(),
        _ => format!("the response times of {} of the {classes} classes", average.agreeing),
    }));
    parts.extend(segment.regression.used_carryover.then(|| "earlier samples".into()));
    match segment.blocks.iter().map(|block| block.rows.len()).sum::<usize>() - rows {
        0 => parts.join(", and "),
        1 => format!("{}; 1 outlier left out", parts.join(", and ")),
        left_out => format!("{}; {left_out} outliers left out", parts.join(", and ")),
    }
}

/// Groups of classes with vague demands whose errors offset each other.
fn inseparable(posterior: &Gaussian, rates: &[f64]) -> Vec<Vec<usize>> {
    let work = stats::dot(rates, &posterior.mean);
    let deviation = |class: usize| posterior.variance(class).sqrt();
    let is_vague = |&class: &usize| {
        deviation(class) > VAGUE * posterior.mean[class] && deviation(class) * rates[class] > MATTERS * work
    };
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for class in (0..rates.len()).filter(is_vague) {
        let offsets =
            |&other: &usize| posterior.row(class)[other] < OFFSETTING * deviation(class) * deviation(other);
        let joined = groups.extract_if(.., |group| group.iter().any(offsets)).flatten();
        let mut group: Vec<usize> = joined.chain([class]).collect();
        group.sort_unstable();
        groups.push(group);
    }
    groups.retain(|group| {
        let terms: Vec<(usize, f64)> = group.iter().map(|&class| (class, rates[class])).collect();
        let apart: f64 = group.iter().map(|&class| (deviation(class) * rates[class]).powi(2)).sum();
        posterior.of_sum(&terms).variance < SUM_IS_KNOWN * apart
    });
    groups
}
