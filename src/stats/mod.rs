//! General statistics, which know nothing of servers.

mod gaussian;
mod line;
mod positive;
mod step;
mod summary;

pub use gaussian::{Gaussian, Information, Normal};
pub use line::FittedLine;
pub use positive::Positive;
pub use step::Step;
pub use summary::{TINY, Z95, add_scaled, dot, mean, median, quantile, robust_deviation, weighted_mean};
