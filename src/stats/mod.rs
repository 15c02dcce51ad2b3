//! General statistics, which know nothing of servers.

mod gaussian;
mod positive;
mod summary;

pub use gaussian::{Gaussian, Information, Normal};
pub use positive::Positive;
pub use summary::{TINY, Z95, add_scaled, dot, mean, median, quantile, robust_deviation, weighted_mean};
