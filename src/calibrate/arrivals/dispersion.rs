//! The index of dispersion: the variance of counts over their mean, at several time scales. It is 1 at every scale for Poisson traffic.

use serde::Serialize;

use super::count::{Count, Trend};
use super::series::{Series, Span};
use crate::queueing::Mmpp;

/// The dispersion at one time scale.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Scale {
    pub seconds: f64,
    pub observed: f64,
    pub fitted: f64,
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
    series.scales().map(scale).collect()
}
