//! The likeliest single change point in a series, by least squares (the CUSUM statistic; Hinkley, 1970).
//!
//! `y = β x` before the step and `y = (β + size) x` from it on. With x = 1 that is a shift of the mean. Some split is
//! always the best, so whether it is more than chance, a spike or a ramp is for the caller to judge.

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Step {
    /// The place of the first point after it.
    pub at: usize,
    pub size: f64,
    /// The drop in the weighted sum of squared residuals. Where weights are inverse variances, it is a chi-square.
    pub gain: f64,
}

impl Step {
    /// Among `(x, y, weight)`, with at least so many points before and after it.
    pub fn best(points: impl Iterator<Item = (f64, f64, f64)>, [before, after]: [usize; 2]) -> Option<Self> {
        let terms: Vec<(f64, f64)> = points.map(|(x, y, weight)| (weight * x * x, weight * x * y)).collect();
        let (all_weight, all_sum) =
            terms.iter().fold((0.0, 0.0), |all, term| (all.0 + term.0, all.1 + term.1));
        let last = terms.len().checked_sub(after)?;
        let (mut weight, mut sum, mut best) = (0.0, 0.0, None::<Self>);
        for at in (before.max(1)..terms.len()).rev() {
            (weight, sum) = (weight + terms[at].0, sum + terms[at].1);
            let earlier = all_weight - weight;
            // With under half a point's worth of x before it, there is no earlier β to differ from.
            if at <= last && weight > 0.0 && 2.0 * earlier * terms.len() as f64 > all_weight {
                let size = sum / weight - (all_sum - sum) / earlier;
                let gain = size * size * weight * earlier / all_weight;
                if best.is_none_or(|best| gain > best.gain) {
                    best = Some(Self { at, size, gain });
                }
            }
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shift_of_the_mean_gives_the_two_sample_chi_square() {
        // Means 0 and 1.5 over 12 and 8 values of variance 0.25: 1.5² / (0.25 / 12 + 0.25 / 8).
        let points = || (0..20).map(|n| (1.0, if n < 12 { 0.0 } else { 1.5 } + [0.1, -0.1][n % 2], 4.0));
        let step = Step::best(points(), [1, 1]).unwrap();
        assert!(
            step.at == 12 && (step.size - 1.5).abs() < 1e-12 && (step.gain - 43.2).abs() < 1e-9,
            "{step:?}"
        );
        assert_eq!(Step::best(points(), [1, 10]).unwrap().at, 10);
        assert_eq!(Step::best(points(), [11, 10]), None);
    }
}
