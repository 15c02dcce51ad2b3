//! The distribution that a mean service time and its squared coefficient of variation stand for.

use super::Visit;

/// A gamma distribution, which a service time follows with the probability `weight`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Branch {
    pub weight: f64,
    pub mean: f64,
    /// At most 1.
    pub scv: f64,
}

impl Visit {
    /// One gamma distribution, or above an `scv` of 1 two exponentials that carry half of the work each.
    pub(super) fn branches(&self) -> impl Iterator<Item = Branch> + use<> {
        let Self { service_time, scv, .. } = *self;
        let exponential = |weight: f64| Branch { weight, mean: service_time / (2.0 * weight), scv: 1.0 };
        let branches = if scv <= 1.0 {
            [Some(Branch { weight: 1.0, mean: service_time, scv }), None]
        } else {
            let rare = 1.0 / ((scv + 1.0) * (1.0 + ((scv - 1.0) / (scv + 1.0)).sqrt()));
            [Some(exponential(1.0 - rare)), Some(exponential(rare))]
        };
        branches.into_iter().flatten()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_branches_have_the_mean_and_variance_asked_for() {
        for scv in [0.0, 0.25, 1.0, 4.0, 1e4] {
            let branches = || Visit::new(0, 3.0).with_scv(scv).branches();
            let mean: f64 = branches().map(|branch| branch.weight * branch.mean).sum();
            let square: f64 = branches().map(|b| b.weight * b.mean * b.mean * (1.0 + b.scv)).sum();
            assert!((mean - 3.0).abs() < 1e-12 && (square / 9.0 - 1.0 - scv).abs() < 1e-9, "{scv}");
        }
    }
}
