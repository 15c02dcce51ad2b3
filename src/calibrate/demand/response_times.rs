//! What each class's response times look like beside one resource's load: the statistics that [`super::hypotheses`] weighs.
//!
//! | Statistic | Estimator |
//! |---|---|
//! | The demand, if the resource is shared | Ratio estimator of `R = D × stretch(U)` |
//! | The demand plus the mean wait, if it has one line | Fixed effects of `R_ct = D_c + W_t` |
//! | How the response time rises with everyone's | Instrumental variables, with the load from counts as the instrument |
//!
//! A wait elsewhere adds to the first two and not to the third. Standard errors come from the scatter between spans of
//! blocks, and are too small where a drift outlasts a span.

use super::saturation::BUSY;
use crate::calibrate::data::Block;
use crate::calibrate::data::queue::{response_over_demand, typical_demand};
use crate::stats::{self, TINY, dot};

/// Above this utilization, a small error in it is a large one in the stretch.
const STEADY_STRETCH: f64 = 0.85;
/// A span lasts this many times `D × stretch × (stretch − 1) / servers`, which makes its stretch good to about a tenth.
const SPAN_LENGTH: f64 = 200.0;
/// Spans are shortened until there are the first number, and say nothing if fewer than the second are calm.
const WANTED_SPANS: usize = 6;
const LEAST_SPANS: usize = 4;
/// Errors from n spans are raised by this many parts in n, as Student's t is over the normal.
const FEW_SPANS: f64 = 3.0;
/// A class needs this many timed requests. Its relative error is at least this many parts in their number.
const LEAST_REQUESTS: f64 = 3.0;
/// At least this share of a response time is taken to be at this resource, whatever the others claim.
const LEAST_SHARE_HERE: f64 = 0.02;
/// The step in utilization over which the stretch's slope is taken.
const SLOPE_STEP: f64 = 0.01;
/// Rises are measured only where other resources hold less than this share of the time, since their loads rise too.
const MOSTLY_HERE: f64 = 0.2;
/// A rise needs this many blocks and requests, and an instrument this many errors strong (a first-stage F of 16).
const RISE_BLOCKS: usize = 16;
const RISE_REQUESTS: f64 = 30.0;
const STRONG_INSTRUMENT: f64 = 4.0;
/// The instrument is the stretch at the load from counts, capped here so that no block outweighs the rest.
const INSTRUMENT_LOAD: f64 = 0.8;
/// The factor on a rise's sandwich error, which ignores that neighbouring blocks are correlated.
const RISE_ERROR: f64 = 1.2;
/// A slow request spends a part of its time under an earlier block's load, which biases a rise by this much times `R / T`.
const STRADDLING: f64 = 1.5;

/// A measured quantity and its standard error.
#[derive(Debug, Clone, Copy, Default)]
pub struct Measured {
    pub value: f64,
    pub error: f64,
}

#[derive(Debug, Clone)]
pub struct ClassTimes {
    /// Mean response time at this resource.
    pub mean: f64,
    /// The demand, if the resource is shared and the class waits nowhere else. The error is relative to the other classes.
    pub if_shared: Measured,
    /// The demand plus the mean wait, if all classes wait in one line.
    pub if_queued: Measured,
    /// The seconds by which the response time rises when all response times double.
    pub rise: Option<Measured>,
}

#[derive(Debug, Clone)]
pub struct ResponseTimes {
    /// `None` for a class with too few timed requests.
    pub classes: Vec<Option<ClassTimes>>,
    /// The relative error that `if_shared` has in common for all classes.
    pub common_error: f64,
    /// The relative growth of the stretch for each busy server a replica.
    pub stretch_slope: f64,
    /// The mean wait in one line, if service is exponential.
    pub wait: f64,
    /// At the mean utilization.
    pub stretch: f64,
    /// Whether the servers are a fraction.
    pub is_quota: bool,
    /// How all response times rise with the load, relative to the stretch: 1 under sharing, 0 if they show no queue.
    pub elasticity: Option<Measured>,
}

/// Mean response time over demand, from the servers and the utilization.
type Stretch<'a> = &'a dyn Fn(f64, f64) -> f64;

/// Blocks merged until their utilization is steady enough to give a stretch.
struct Span {
    /// At the measured utilization.
    stretch: f64,
    /// One over the stretch at the load from counts. The measured utilization would not do: slow requests raise it.
    weight: f64,
    requests: Vec<f64>,
    seconds: Vec<f64>,
}

impl ResponseTimes {
    /// `values` are rough demands and the background; `elsewhere` is each class's time at other resources.
    pub fn of(blocks: &[&Block], values: &[f64], elsewhere: &[Measured]) -> Option<Self> {
        let classes = elsewhere.len();
        blocks.iter().any(|block| block.timed.iter().any(|&rate| rate > 0.0)).then_some(())?;
        let mean = |of: &dyn Fn(&Block) -> f64| Block::mean(blocks.iter().copied(), of);
        let (servers, utilization) =
            (mean(&|block| block.usage.servers), mean(&Block::utilization).min(STEADY_STRETCH));
        let (typical, duration) =
            (mean(&|block| typical_demand(&block.rates, values)), mean(&|block| block.duration));
        let stretch = |servers: f64, utilization: f64| response_over_demand(servers, utilization, typical);
        let usual_stretch = stretch(servers, utilization);
        let wait = typical * (usual_stretch - stretch(servers, 0.0));
        let spans =
            spans(blocks, values, &stretch, SPAN_LENGTH * wait * usual_stretch / servers.max(1.0) / duration);
        (spans.len() >= LEAST_SPANS).then_some(())?;

        let by_class = |of: &dyn Fn(&Span, usize) -> f64| -> Vec<f64> {
            (0..classes).map(|c| spans.iter().map(|span| of(span, c)).sum()).collect()
        };
        let ratios = |above: Vec<f64>, below: &[f64]| -> Vec<f64> {
            above.iter().zip(below).map(|(a, b)| a / b.max(TINY)).collect()
        };
        let requests = by_class(&|span, c| span.requests[c]);
        let means = ratios(by_class(&|span, c| span.seconds[c]), &requests);
        let stretched = by_class(&|span, c| span.weight * span.stretch * span.requests[c]);
        let shared = ratios(by_class(&|span, c| span.weight * span.seconds[c]), &stretched);
        // By span, all response times over what sharing explains.
        let level = |span: &Span| {
            span.seconds.iter().sum::<f64>() / (span.stretch * dot(&span.requests, &shared)).max(TINY)
        };
        let levels: Vec<f64> = spans.iter().map(level).collect();
        let few_spans = 1.0 + FEW_SPANS / spans.len() as f64;
        let queued = less_common_wait(&spans, &requests, &means);
        let alone = (0..classes).map(|c| requests[c] * elsewhere[c].value).sum::<f64>()
            < MOSTLY_HERE * dot(&requests, &means);
        let (elasticity, rises) =
            alone.then(|| rises(blocks, values, &stretch, &means, &requests)).flatten().unzip();

        let class = |c: usize| {
            let off = |(span, level): (&Span, &f64)| {
                (span.weight * (span.seconds[c] - shared[c] * level * span.stretch * span.requests[c]))
                    .powi(2)
            };
            let scatter = few_spans * spans.iter().zip(&levels).map(off).sum::<f64>().sqrt() / stretched[c];
            let here = (means[c] - elsewhere[c].value).max(LEAST_SHARE_HERE * means[c]);
            let (unstretched, least_error) = (shared[c] / means[c], LEAST_REQUESTS / requests[c]);
            ClassTimes {
                mean: here,
                if_shared: Measured {
                    value: here * unstretched,
                    error: scatter.max(least_error * shared[c]).hypot(elsewhere[c].error * unstretched),
                },
                if_queued: Measured {
                    value: queued[c].value - elsewhere[c].value,
                    error: (few_spans * queued[c].error)
                        .max(least_error * means[c])
                        .hypot(elsewhere[c].error),
                },
                rise: rises.as_ref().and_then(|rises| *rises.get(c)?).map(|rise| Measured {
                    error: rise.error.hypot(STRADDLING * rise.value * (here / duration).min(1.0)),
                    ..rise
                }),
            }
        };
        let level_variance = stats::mean(levels.iter().map(|level| (level - 1.0).powi(2)))?;
        Some(Self {
            classes: (0..classes)
                .map(|c| (requests[c] >= LEAST_REQUESTS && means[c] > f64::EPSILON).then(|| class(c)))
                .collect(),
            common_error: few_spans * (level_variance / spans.len() as f64).sqrt(),
            stretch_slope: (stretch(servers, utilization + SLOPE_STEP) / usual_stretch).ln()
                / SLOPE_STEP
                / servers,
            wait,
            stretch: usual_stretch,
            is_quota: (servers - servers.round()).abs() > SLOPE_STEP,
            elasticity,
        })
    }
}

fn spans(blocks: &[&Block], values: &[f64], stretch: Stretch, size: f64) -> Vec<Span> {
    let span = |blocks: &[&Block]| {
        let utilization = Block::mean(blocks.iter().copied(), Block::utilization);
        let load = Block::mean(blocks.iter().copied(), |block| block.load(values));
        let first = blocks.first().filter(|_| load < STEADY_STRETCH && utilization < BUSY)?;
        let zeros = vec![0.0; first.rates.len()];
        let mut span = Span {
            stretch: stretch(first.usage.servers, utilization),
            weight: stretch(first.usage.servers, load).recip(),
            requests: zeros.clone(),
            seconds: zeros,
        };
        for block in blocks {
            stats::add_scaled(&mut span.requests, &block.timed, block.duration);
            stats::add_scaled(&mut span.seconds, &block.present, block.duration);
        }
        span.seconds.iter().any(|&seconds| seconds > 0.0).then_some(span)
    };
    blocks
        .rchunks_exact((size.ceil() as usize).min(blocks.len() / WANTED_SPANS).max(1))
        .filter_map(span)
        .collect()
}

/// Each class's mean response time as if its requests had met the same waits as everyone's.
fn less_common_wait(spans: &[Span], requests: &[f64], means: &[f64]) -> Vec<Measured> {
    let extra_wait = |span: &Span| {
        (span.seconds.iter().sum::<f64>() - dot(&span.requests, means)) / span.requests.iter().sum::<f64>()
    };
    let waits: Vec<f64> = spans.iter().map(extra_wait).collect();
    let of_class = |c: usize| {
        let total = requests[c].max(TINY);
        let value = means[c]
            - spans.iter().zip(&waits).map(|(span, wait)| span.requests[c] * wait).sum::<f64>() / total;
        let off = spans
            .iter()
            .zip(&waits)
            .map(|(span, wait)| (span.seconds[c] - span.requests[c] * (value + wait)).powi(2));
        Measured { value, error: off.sum::<f64>().sqrt() / total }
    };
    (0..means.len()).map(of_class).collect()
}

/// The elasticity of the common level of all response times, and how each class follows that level, where the load
/// measurably moves it. A slow request raises both its class's mean and the level, hence the instrument.
fn rises(
    blocks: &[&Block],
    values: &[f64],
    stretch: Stretch,
    means: &[f64],
    requests: &[f64],
) -> Option<(Measured, Vec<Option<Measured>>)> {
    let point = |&block: &_| {
        let block: &Block = block;
        let timed = (0..means.len()).filter(|&c| means[c] > 0.0);
        let level = stats::weighted_mean(
            timed.filter_map(|c| Some((block.latency(c)? / means[c], block.timed[c].sqrt()))),
        )?;
        let instrument = stretch(block.usage.servers, block.load(values).min(INSTRUMENT_LOAD));
        // The variance of a mean response time grows about as the cube of the stretch.
        Some((
            block,
            Observation { weight: instrument.powi(-3), instrument, cause: instrument, effect: level },
        ))
    };
    let points: Vec<(&Block, Observation)> = blocks.iter().filter_map(point).collect();
    let instruments = || points.iter().map(|point| point.1.instrument);
    (instruments().fold(0.0, f64::max) > (1.0 + SLOPE_STEP) * instruments().fold(f64::INFINITY, f64::min))
        .then_some(())?;
    let first_stage = instrumented_slope(points.iter().map(|point| point.1).collect())?;
    let of_class = |c: usize| {
        let observation = |&(block, level): &(&Block, Observation)| {
            Some(Observation {
                weight: level.weight * block.timed[c],
                cause: level.effect,
                effect: block.latency(c)?,
                ..level
            })
        };
        instrumented_slope(points.iter().filter_map(observation).collect())
            .filter(|_| requests[c] >= RISE_REQUESTS)
    };
    let (is_strong, usual) =
        (first_stage.value > STRONG_INSTRUMENT * first_stage.error, stats::mean(instruments())?);
    let elasticity = Measured { value: first_stage.value * usual, error: first_stage.error * usual };
    Some((elasticity, (0..means.len()).filter(|_| is_strong).map(of_class).collect()))
}

#[derive(Clone, Copy)]
struct Observation {
    weight: f64,
    instrument: f64,
    cause: f64,
    effect: f64,
}

/// `cov(instrument, effect) / cov(instrument, cause)`, with White's standard error. `None` unless the cause rises with it.
fn instrumented_slope(rows: Vec<Observation>) -> Option<Measured> {
    let centre =
        |of: fn(&Observation) -> f64| stats::weighted_mean(rows.iter().map(|row| (of(row), row.weight)));
    let (instrument, cause, effect) =
        (centre(|row| row.instrument)?, centre(|row| row.cause)?, centre(|row| row.effect)?);
    let centred = || {
        rows.iter()
            .map(|row| (row.weight * (row.instrument - instrument), row.cause - cause, row.effect - effect))
    };
    let moved: f64 = centred().map(|(lever, cause, _)| lever * cause).sum();
    let value = centred().map(|(lever, _, effect)| lever * effect).sum::<f64>() / moved;
    let scatter: f64 =
        centred().map(|(lever, cause, effect)| (lever * (effect - value * cause)).powi(2)).sum();
    (rows.len() >= RISE_BLOCKS && moved > 0.0)
        .then(|| Measured { value, error: RISE_ERROR * scatter.sqrt() / moved })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_instrumented_slope_matches_two_stage_least_squares() {
        let row = |n: u32| {
            let (instrument, shock) = (f64::from(n % 5), f64::from(n * 7 % 11) / 10.0);
            Observation {
                weight: 1.0,
                instrument,
                cause: instrument + shock,
                effect: 2.0 * instrument + 5.0 * shock,
            }
        };
        let slope = instrumented_slope((0..20).map(row).collect()).unwrap();
        // The slope of statsmodels' `IV2SLS`, and its HC0 error by numpy.
        assert!(
            (slope.value - 2.189_696).abs() < 1e-6 && (slope.error / RISE_ERROR - 0.125_673).abs() < 1e-6,
            "{slope:?}"
        );
    }
}
