//! Sums, means and order statistics.

/// Standard deviations to either side that hold 95% of a normal distribution.
pub const Z95: f64 = 1.96;
/// Stands in for a divisor of zero. It is far below any measurement, and its square is still a normal float.
pub const TINY: f64 = 1e-150;

/// Over the length of the shorter slice.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let length = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..length].as_chunks::<4>(), b[..length].as_chunks::<4>());
    // Four separate sums let the processor work on them at once.
    let mut sums = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        sums = [sums[0] + a[0] * b[0], sums[1] + a[1] * b[1], sums[2] + a[2] * b[2], sums[3] + a[3] * b[3]];
    }
    sums[0] + sums[1] + sums[2] + sums[3] + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

pub fn add_scaled(sum: &mut [f64], more: &[f64], factor: f64) {
    sum.iter_mut().zip(more).for_each(|(sum, more)| *sum += more * factor);
}

/// Of `(value, weight)` pairs. `None` without weight.
pub fn weighted_mean(pairs: impl IntoIterator<Item = (f64, f64)>) -> Option<f64> {
    let add = |(sum, total): (f64, f64), (value, weight): (f64, f64)| (sum + value * weight, total + weight);
    let (sum, total) = pairs.into_iter().fold((0.0, 0.0), add);
    (total > 0.0).then(|| sum / total)
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    weighted_mean(values.into_iter().map(|value| (value, 1.0)))
}

/// The value whose rank is nearest to `quantile` of the way from the least to the greatest.
pub fn quantile(values: impl IntoIterator<Item = f64>, quantile: f64) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    let last = values.len().checked_sub(1)?;
    let place = ((last as f64 * quantile).round() as usize).min(last);
    Some(*values.select_nth_unstable_by(place, f64::total_cmp).1)
}

pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}

/// The median absolute deviation (MAD) from zero, scaled to be the standard deviation of normal values.
pub fn robust_deviation(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    median(values.into_iter().map(f64::abs)).map(|size| 1.4826 * size)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn order_statistics_match_numpy_with_the_nearest_rank() {
        let values = [9.0, -1.0, 4.0, 100.0, 2.0, -3.0, 5.0];
        assert_eq!([0.0, 0.3, 0.9].map(|share| quantile(values, share)), [-3.0, 2.0, 9.0].map(Some));
        assert_eq!((median(values), median([])), (Some(4.0), None));
        assert_eq!(robust_deviation(values), Some(1.4826 * 4.0));
    }
}
