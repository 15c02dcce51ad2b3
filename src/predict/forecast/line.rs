//! A straight line through a series, by ordinary least squares.

#[derive(Debug, Clone, Copy)]
pub struct FittedLine {
    /// The value at x = 0.
    pub intercept: f64,
    pub slope: f64,
    /// The slope's standard error, if the residuals are independent.
    pub slope_error: f64,
    pub mean: f64,
    /// The sum of the squared residuals.
    pub residuals: f64,
}

impl FittedLine {
    /// Through the points that are finite, which should lie near x = 0. `None` with fewer than `least`.
    pub fn through(points: impl Iterator<Item = (f64, f64)>, least: usize) -> Option<Self> {
        let (mut count, mut sx, mut sy, mut sxx, mut sxy, mut syy) = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0);
        for (x, y) in points.filter(|(_, y)| y.is_finite()) {
            (count, sx, sy) = (count + 1.0, sx + x, sy + y);
            (sxx, sxy, syy) = (sxx + x * x, sxy + x * y, syy + y * y);
        }
        let (sxx, sxy, syy) = (sxx - sx * sx / count, sxy - sx * sy / count, syy - sy * sy / count);
        let slope = sxy / sxx;
        let residuals = (syy - slope * sxy).max(0.0);
        (count >= least as f64 && slope.is_finite()).then(|| Self {
            intercept: (sy - slope * sx) / count,
            slope,
            slope_error: (residuals / (count - 2.0) / sxx).sqrt(),
            mean: sy / count,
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
}
