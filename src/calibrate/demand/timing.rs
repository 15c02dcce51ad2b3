//! What each class's response times look like beside one resource's load.
//!
//! Two things are measured: the mean, with the queueing that the utilization explains taken out, and
//! how much it rises when the counts say that the resource is busier. A wait elsewhere adds to the
//! first and not to the second.

use super::BUSY;
use crate::calibrate::frame::Block;
use crate::calibrate::queue::{stretch, typical_demand};
use crate::calibrate::stats::{self, dot};

/// Above this utilization, a small error in it is a large one in the stretch.
const CALM: f64 = 0.85;
const LEAST_SPANS: usize = 4;

/// A measured quantity and its standard error.
#[derive(Debug, Clone, Copy, Default)]
pub struct Measured {
    pub value: f64,
    pub error: f64,
}

#[derive(Debug, Clone)]
pub struct ClassTiming {
    /// Mean response time at this resource.
    pub mean: f64,
    /// The demand, if the resource is shared evenly and the class waits nowhere else. The error is that
    /// relative to the other classes.
    pub if_shared: Measured,
    /// The demand plus the mean wait, if all classes wait in one line.
    pub if_queued: Measured,
    /// The seconds by which the response time rises when all response times double.
    pub rise: Option<Measured>,
}

#[derive(Debug, Clone)]
pub struct Timing {
    /// `None` for a class with too few timed requests.
    pub classes: Vec<Option<ClassTiming>>,
    /// The relative error that `if_shared` has in common for all classes.
    pub common_error: f64,
    /// The relative growth of the stretch for each busy server a replica.
    pub stretch_slope: f64,
    /// The mean wait in one line, if service is exponential.
    pub wait: f64,
}

/// Blocks merged until their utilization is steady enough to give a stretch.
struct Span {
    /// At the measured utilization.
    stretch: f64,
    /// Lower where the counts say that the resource was busy. It must not depend on the measured
    /// utilization, which the slowest requests raise themselves.
    weight: f64,
    requests: Vec<f64>,
    seconds: Vec<f64>,
}

impl Timing {
    /// `values` are rough demands and the background; `elsewhere` is each class's time at other resources.
    pub fn of(blocks: &[&Block], values: &[f64], elsewhere: &[Measured]) -> Option<Self> {
        let classes = elsewhere.len();
        if !blocks.iter().any(|block| block.timed.iter().any(|&rate| rate > 0.0)) {
            return None;
        }
        let mean = |of: &dyn Fn(&Block) -> f64| Block::mean(blocks.iter().copied(), of);
        let (servers, utilization) = (mean(&|block| block.servers), mean(&Block::utilization).min(CALM));
        let usual_stretch = stretch(servers, utilization);
        let duration = mean(&|block| block.duration);
        let typical = mean(&|block| typical_demand(&block.rates, values));
        let spans =
            spans(blocks, values, 200.0 * typical * usual_stretch * (usual_stretch - 1.0) / servers.max(1.0));
        if spans.len() < LEAST_SPANS {
            return None;
        }
        let total = |of: &dyn Fn(&Span) -> f64| spans.iter().map(of).sum::<f64>();
        let requests: Vec<f64> = (0..classes).map(|c| total(&|span| span.requests[c])).collect();
        let per_request = |c: usize, of: &dyn Fn(&Span) -> f64| {
            if requests[c] > 0.0 { total(of) / requests[c] } else { 0.0 }
        };
        let means: Vec<f64> = (0..classes).map(|c| per_request(c, &|span| span.seconds[c])).collect();
        let stretched: Vec<f64> = (0..classes)
            .map(|c| total(&|span| span.weight * span.stretch * span.requests[c]).max(1e-300))
            .collect();
        let shared: Vec<f64> =
            (0..classes).map(|c| total(&|span| span.weight * span.seconds[c]) / stretched[c]).collect();
        let levels: Vec<f64> = (spans.iter())
            .map(|span| {
                span.seconds.iter().sum::<f64>() / (span.stretch * dot(&span.requests, &shared)).max(1e-300)
            })
            .collect();
        let few_spans = 1.0 + 3.0 / spans.len() as f64;
        let queued = less_common_wait(&spans, &requests, &means);
        let alone = (0..classes).map(|c| requests[c] * elsewhere[c].value).sum::<f64>()
            < 0.2 * dot(&requests, &means);
        let rises = alone.then(|| rises(blocks, values, &means, &requests)).flatten();

        let class = |c: usize| {
            let off = |(span, level): (&Span, &f64)| {
                (span.weight * (span.seconds[c] - shared[c] * level * span.stretch * span.requests[c]))
                    .powi(2)
            };
            let scatter = few_spans * spans.iter().zip(&levels).map(off).sum::<f64>().sqrt() / stretched[c];
            let here = (means[c] - elsewhere[c].value).max(0.02 * means[c]);
            let unstretched = shared[c] / means[c];
            let error = scatter.max(3.0 * shared[c] / requests[c]).hypot(elsewhere[c].error * unstretched);
            ClassTiming {
                mean: here,
                if_shared: Measured { value: here * unstretched, error },
                if_queued: Measured {
                    value: queued[c].value - elsewhere[c].value,
                    error: (few_spans * queued[c].error)
                        .max(3.0 * means[c] / requests[c])
                        .hypot(elsewhere[c].error),
                },
                // A slow request spends part of its time in an earlier block, under another load.
                rise: rises.as_ref().and_then(|rises| rises[c]).map(|rise| Measured {
                    error: rise.error.hypot(1.5 * rise.value * (here / duration).min(1.0)),
                    ..rise
                }),
            }
        };
        let level_variance = stats::mean(levels.iter().map(|level| (level - 1.0).powi(2)))?;
        Some(Self {
            classes: (0..classes)
                .map(|c| (requests[c] >= 3.0 && means[c] > 1e-9).then(|| class(c)))
                .collect(),
            common_error: few_spans * (level_variance / spans.len() as f64).sqrt(),
            stretch_slope: (stretch(servers, utilization + 0.01) / usual_stretch).ln() / 0.01 / servers,
            wait: typical * (usual_stretch - 1.0),
        })
    }
}

fn spans(blocks: &[&Block], values: &[f64], seconds: f64) -> Vec<Span> {
    let duration = Block::mean(blocks.iter().copied(), |block| block.duration);
    let size = ((seconds / duration).ceil() as usize).min(blocks.len() / 6).max(1);
    let span = |blocks: &[&Block]| {
        let utilization = Block::mean(blocks.iter().copied(), Block::utilization);
        let load = Block::mean(blocks.iter().copied(), |block| block.load(values));
        let first = blocks.first().filter(|_| load < CALM && utilization < BUSY)?;
        let zeros = vec![0.0; first.rates.len()];
        let mut span = Span {
            stretch: stretch(first.servers, utilization),
            weight: stretch(first.servers, load).recip(),
            requests: zeros.clone(),
            seconds: zeros,
        };
        for block in blocks {
            stats::add_scaled(&mut span.requests, &block.timed, block.duration);
            stats::add_scaled(&mut span.seconds, &block.present, block.duration);
        }
        span.seconds.iter().any(|&seconds| seconds > 0.0).then_some(span)
    };
    blocks.rchunks_exact(size).filter_map(span).collect()
}

/// Each class's mean response time as if its requests had met the same waits as everyone's.
fn less_common_wait(spans: &[Span], requests: &[f64], means: &[f64]) -> Vec<Measured> {
    let mut own: Vec<Measured> = means.iter().map(|&value| Measured { value, error: 0.0 }).collect();
    for _ in 0..3 {
        let values: Vec<f64> = own.iter().map(|own| own.value).collect();
        let extra_wait = |span: &Span| {
            (span.seconds.iter().sum::<f64>() - dot(&span.requests, &values))
                / span.requests.iter().sum::<f64>()
        };
        let waits: Vec<f64> = spans.iter().map(extra_wait).collect();
        for (c, own) in own.iter_mut().enumerate().filter(|&(c, _)| requests[c] > 0.0) {
            let off = spans
                .iter()
                .zip(&waits)
                .map(|(span, wait)| span.seconds[c] - span.requests[c] * (own.value + wait));
            let (sum, squares) = off.fold((0.0, 0.0), |(sum, squares), off| (sum + off, squares + off * off));
            *own = Measured { value: own.value + sum / requests[c], error: squares.sqrt() / requests[c] };
        }
    }
    own
}

/// How each class's response time follows the common level of all of them. `None` where the load
/// does not measurably move that level.
///
/// A slow request raises both its class's mean and the level, so the two are compared only in how they
/// follow the load computed from counts, which knows nothing of any one request (an instrument).
fn rises(
    blocks: &[&Block],
    values: &[f64],
    means: &[f64],
    requests: &[f64],
) -> Option<Vec<Option<Measured>>> {
    struct Point<'a> {
        block: &'a Block,
        level: f64,
        load: f64,
    }

    type Triple<'a> = &'a dyn Fn(&Point) -> Option<(f64, f64, f64)>;
    let points: Vec<Point> = (blocks.iter())
        .filter_map(|&block| {
            let relative = (0..means.len())
                .filter(|&c| means[c] > 0.0)
                .filter_map(|c| Some((block.latency(c)? / means[c], block.timed[c].sqrt())));
            let load = block.load(values);
            Some(Point {
                block,
                level: stats::weighted_mean(relative)?,
                load: stretch(block.servers, load.min(0.8)),
            })
        })
        .collect();
    // The slope of one series on another through the load, from triples of weight, cause and effect.
    let slope = |of: Triple| {
        let rows: Vec<(f64, [f64; 3])> = (points.iter())
            .filter_map(|point| {
                of(point)
                    .map(|(weight, cause, effect)| (weight / point.load.powi(3), [point.load, cause, effect]))
            })
            .collect();
        let centre =
            |part: usize| stats::weighted_mean(rows.iter().map(|(weight, row)| (row[part], *weight)));
        let (load, cause, effect) = (centre(0)?, centre(1)?, centre(2)?);
        let centred =
            || rows.iter().map(|(weight, row)| (weight * (row[0] - load), row[1] - cause, row[2] - effect));
        let moved: f64 = centred().map(|(lever, cause, _)| lever * cause).sum();
        let value = centred().map(|(lever, _, effect)| lever * effect).sum::<f64>() / moved;
        let scatter: f64 =
            centred().map(|(lever, cause, effect)| (lever * (effect - value * cause)).powi(2)).sum();
        (rows.len() >= 16 && moved > 0.0).then(|| Measured { value, error: 1.2 * scatter.sqrt() / moved })
    };
    let response = slope(&|point| Some((1.0, point.load, point.level)))?;
    let of_class =
        |c: usize| slope(&|point| Some((point.block.timed[c], point.level, point.block.latency(c)?)));
    (response.value > 4.0 * response.error)
        .then(|| (0..means.len()).map(|c| of_class(c).filter(|_| requests[c] >= 30.0)).collect())
}
