//! A straight line through points, by weighted least squares.

#[derive(Debug, Clone, Copy, Default)]
pub struct FittedLine {
    /// The value at x = 0.
    pub intercept: f64,
    /// 0 where all points have the same x.
    pub slope: f64,
    /// The slope's standard error, if the residuals are independent.
    pub slope_error: f64,
    /// The weighted mean of y.
    pub mean: f64,
    /// The weighted sum of the squared residuals.
    pub residuals: f64,
}

impl FittedLine {
    /// Through the `(x, y)` whose y is finite, which should lie near x = 0. `None` with fewer than `least`.
    pub fn through(points: impl Iterator<Item = (f64, f64)>, least: usize) -> Option<Self> {
        Self::weighted(points.map(|(x, y)| (x, y, 1.0)), least)
    }

    /// The same for `(x, y, weight)`. Points without weight do not count.
    pub fn weighted(points: impl Iterator<Item = (f64, f64, f64)>, least: usize) -> Option<Self> {
        let (mut count, mut total, mut sx, mut sy, mut sxx, mut sxy, mut syy) =
            (0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0);
        for (x, y, weight) in points.filter(|&(_, y, weight)| y.is_finite() && weight > 0.0) {
            let (wx, wy) = (weight * x, weight * y);
            (count, total, sx, sy) = (count + 1, total + weight, sx + wx, sy + wy);
            (sxx, sxy, syy) = (sxx + wx * x, sxy + wx * y, syy + wy * y);
        }
        let (spread, sxy, syy) = (sxx - sx * sx / total, sxy - sx * sy / total, syy - sy * sy / total);
        // A smaller spread is what rounding leaves of none.
        let spread = if spread > 1e-12 * sxx { spread } else { 0.0 };
        let slope = if spread > 0.0 { sxy / spread } else { 0.0 };
        let residuals = (syy - slope * sxy).max(0.0);
        (count >= least.max(1) && slope.is_finite()).then(|| Self {
            intercept: (sy - slope * sx) / total,
            slope,
            slope_error: (residuals / (count as f64 - 2.0) / spread).sqrt(),
            mean: sy / total,
            residuals,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_scipy() {
        // scipy.stats.linregress([-4, -3, -2, -1, 0], [1, 3, 2, 5, 4])
        let points = (-5..).map(f64::from).zip([f64::NAN, 1.0, 3.0, 2.0, 5.0, 4.0]);
        let line = FittedLine::through(points.clone(), 5).unwrap();
        for (got, expected) in [(line.intercept, 4.6), (line.slope, 0.8), (line.slope_error, 0.346_410_161_5)]
        {
            assert!((got - expected).abs() < 1e-9, "{line:?}");
        }
        assert!(FittedLine::through(points, 6).is_none());
    }

    #[test]
    fn a_weight_of_two_counts_a_point_twice_and_one_x_gives_a_flat_line() {
        let twice =
            FittedLine::through([(0.0, 1.0), (1.0, 5.0), (1.0, 5.0), (3.0, 4.0)].into_iter(), 2).unwrap();
        let points = [(0.0, 1.0, 1.0), (1.0, 5.0, 2.0), (3.0, 4.0, 1.0), (9.0, 99.0, 0.0)];
        let weighted = FittedLine::weighted(points.into_iter(), 2).unwrap();
        assert!((twice.slope - weighted.slope).abs() + (twice.residuals - weighted.residuals).abs() < 1e-12);
        let flat = FittedLine::through([(0.3, 1.0), (0.3, 2.0), (0.3, 6.0)].into_iter(), 2).unwrap();
        assert_eq!((flat.intercept, flat.slope), (3.0, 0.0));
    }
}
