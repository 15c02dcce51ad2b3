//! The variance of counts over their mean, at several time scales. It is 1 at every scale for Poisson traffic.

use serde::Serialize;

use super::series::Series;
use super::{Count, Trend};
use crate::queueing::Mmpp;

/// A scale is measured only over at least this many spans.
const FEWEST_SPANS: usize = 12;
/// The deviations by which a dispersion must exceed 1 before states are looked for.
const SIGNIFICANT: f64 = 3.0;

/// The dispersion at one time scale.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Scale {
    pub seconds: f64,
    pub observed: f64,
    pub fitted: f64,
}

/// The requests, and those expected, in successive spans.
#[derive(Debug, Clone, Copy, Default)]
struct Span {
    requests: f64,
    expected: f64,
}

/// Joins the intervals into spans of about `length`, for lengths that grow fourfold while there are enough.
fn scales(series: &Series) -> impl Iterator<Item = (f64, Vec<Span>)> + '_ {
    let spans = |length: f64| {
        let (mut spans, mut span, mut time) = (Vec::new(), Span::default(), 0.0);
        for point in &series.points {
            span = Span {
                requests: span.requests + point.count.requests,
                expected: span.expected + point.expected,
            };
            time += point.count.duration;
            if time >= length - 0.5 * series.resolution {
                spans.extend(Some(std::mem::take(&mut span)).filter(|span| span.expected > 1e-9));
                time = 0.0;
            }
        }
        (length, spans)
    };
    (0..20)
        .map(|power| series.resolution * 4f64.powi(power))
        .map(spans)
        .take_while(|(_, spans)| spans.len() >= FEWEST_SPANS)
}

/// The data's dispersion beside a fit's.
pub fn dispersion(counts: &[Count], trend: Trend, mmpp: &Mmpp) -> Vec<Scale> {
    let Some(series) = Series::new(counts, trend) else { return Vec::new() };
    let scale = |(seconds, spans): (f64, Vec<Span>)| {
        let squares: f64 = spans.iter().map(|span| (span.requests - span.expected).powi(2)).sum();
        let expected: f64 = spans.iter().map(|span| span.expected).sum();
        Scale {
            seconds,
            observed: squares / (expected * (1.0 - 1.0 / spans.len() as f64)),
            fitted: mmpp.dispersion(seconds),
        }
    };
    scales(&series).map(scale).collect()
}

/// Whether chance explains the counts at every scale, so that a search for states would be wasted.
pub fn looks_poisson(series: &Series) -> bool {
    scales(series).all(|(_, spans)| {
        let squares = spans.iter().map(|span| {
            (span.requests - span.expected).powi(2) / span.expected * series.chance_share(span.expected)
        });
        let variance: f64 = spans.iter().map(|span| 2.0 + 1.0 / span.expected.max(1e-3)).sum();
        squares.sum::<f64>() - spans.len() as f64 <= SIGNIFICANT * variance.sqrt()
    })
}
