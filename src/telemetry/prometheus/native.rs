//! Native histograms, brought onto one fixed set of bounds.
//!
//! Exponential buckets come and go, and change width when an exporter lowers its resolution. The fixed bounds are
//! powers of √2 seconds, which are bounds of every schema from 1 up, so that those convert exactly. A wider or a
//! custom bucket is spread evenly over the logarithm of time. The requests of a bucket with no upper bound are put
//! at its lower one, as in PromQL's `histogram_quantile`.

use super::api::{Native, number};
use crate::telemetry::assembler::{Bucket, Point};

/// Half-powers of two, from 61 µs to 128 s.
const STEPS: std::ops::RangeInclusive<i32> = -28..=14;

/// A reading in the metric's own unit, which `scale` turns into seconds.
pub fn point(time: f64, native: &Native<'_>, scale: f64) -> Option<Point> {
    let mut buckets: Vec<Bucket> =
        STEPS.map(|step| Bucket { bound: (f64::from(step) / 2.0).exp2() / scale, below: 0.0 }).collect();
    for &(_, low, high, count) in &native.buckets {
        let (low, high, count) = (number(low), number(high), number(count));
        for bucket in &mut buckets {
            bucket.below += count * share_below(bucket.bound, low, high);
        }
    }
    if native.buckets.is_empty() && number(native.count) > 0.0
        || buckets.iter().any(|bucket| !bucket.below.is_finite())
    {
        buckets.clear();
    }
    let point = Point {
        count: number(native.count),
        sum: number(native.sum),
        buckets,
        native: true,
        ..Point::empty(time, 0)
    };
    point.count.is_finite().then_some(point)
}

/// The share of a bucket from `low` to `high` that lies below `bound`.
fn share_below(bound: f64, low: f64, high: f64) -> f64 {
    // The two sides compute the same power of √2 to within rounding.
    if high.is_infinite() {
        f64::from(bound >= low * (1.0 - 1e-9))
    } else if bound >= high * (1.0 - 1e-9) {
        1.0
    } else if bound <= low * (1.0 + 1e-9) {
        0.0
    } else if low > 0.0 {
        (bound / low).ln() / (high / low).ln()
    } else {
        bound / high
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fine_buckets_convert_exactly_and_wide_ones_are_spread() {
        let buckets =
            vec![(3, "-1e-9", "1e-9", "1"), (0, "0.25", "0.2973017787506803", "4"), (0, "1", "2", "6")];
        let point = point(1.0, &Native { count: "11", sum: "9.5", buckets }, 1.0).unwrap();
        let below =
            |bound: f64| point.buckets.iter().find(|b| (b.bound / bound - 1.0).abs() < 1e-3).unwrap().below;
        assert_eq!([0.25, 0.3536, 1.0, 2.0].map(below), [1.0, 5.0, 5.0, 11.0]);
        assert!((below(2_f64.sqrt()) - 8.0).abs() < 1e-9);
    }

    #[test]
    fn the_last_custom_bucket_ends_at_its_lower_bound() {
        let buckets = vec![(3, "-Inf", "0.1", "50"), (0, "0.1", "1", "40"), (0, "1", "+Inf", "10")];
        let point = point(1.0, &Native { count: "100", sum: "30", buckets }, 1.0).unwrap();
        let p95 = point.buckets.iter().find(|bucket| bucket.below >= 95.0).unwrap();
        assert_eq!(p95.bound, 1.0);
    }
}
