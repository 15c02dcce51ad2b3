//! How the cost of a request varies with load.
//!
//! `load = background + x (1 + slope × (x − reference))`, where x is the load that the demands imply. So a demand is the
//! cost at the `reference` load. Warm caches and fewer wake-ups make the slope negative; contention and garbage collection
//! make it positive. A straight line in cost is the simplest form that the data can test, and no more than that.

/// Beyond this load the cost stays as it is, since nothing is known of it there.
const HIGHEST_LOAD: f64 = 1.2;
/// The first keeps the load rising with the rates. The second is a cost that trebles between idle and full.
const SLOPES: (f64, f64) = (-0.4, 2.0);

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct CostCurve {
    slope: f64,
    reference: f64,
}

impl CostCurve {
    pub fn new(slope: f64, reference: f64) -> Self {
        let reference = reference.clamp(0.0, 1.0);
        // The cost at no load stays positive.
        Self { slope: slope.clamp(SLOPES.0, SLOPES.1).min(1.0 / (reference + HIGHEST_LOAD / 2.0)), reference }
    }

    pub fn slope(self) -> f64 {
        self.slope
    }

    /// The cost at the load x, over the demand.
    pub fn factor(self, x: f64) -> f64 {
        1.0 + self.slope * self.distance(x)
    }

    /// The derivative of `x × factor(x)`.
    pub fn marginal(self, x: f64) -> f64 {
        self.factor(x) + if x < HIGHEST_LOAD { self.slope * x } else { 0.0 }
    }

    /// How far x lies beyond the reference.
    pub fn distance(self, x: f64) -> f64 {
        x.min(HIGHEST_LOAD) - self.reference
    }
}
